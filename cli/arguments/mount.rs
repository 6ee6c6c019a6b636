//! `cameleon mount` and `cameleon unmount`

use std::path::PathBuf;
use std::time::Duration;

use cameleon_conduit::quantity::size;
use clap::{Args, ValueEnum};

use super::access::Open;
use super::creation::Creation;

/// Mount a volume, and serve it in the background
///
/// Exits 0 once the mount answers. If the volume later goes read-only, `cameleon status` and `cameleon unmount`
/// say why, and so does the system log; CAMELEON_SYSLOG names another socket for it than /dev/log.
/// A hidden volume never writes to a log.
#[derive(Args)]
#[command(
    args_override_self = true,
    allow_missing_positional = true,
    after_help = "Examples:
  cameleon mount --create --pool vault.img home ~/Vault
  cameleon mount --pool vault.img ~/Vault
  cameleon mount --pool a.img --degraded --passcommand 'pass show vault' home ~/Vault
  cameleon mount --pool vault.img -o remount,ro home ~/Vault

In /etc/fstab, where the long options are mount options too:
  /srv/a.img,/srv/b.img:home  /mnt/home  cameleon  passfile=/etc/home.pass,allow_other,nofail  0  0
  /dev/sdb  /mnt/work  cameleon  volume=work,device=/dev/sdc,passfile=/etc/work.pass  0  0"
)]
pub struct Mount {
    #[command(flatten)]
    pub open: Open,

    /// The volume [default: the only one that the pool lists]
    #[arg(default_value = "", hide_default_value = true)]
    pub name: String,

    /// Where to mount it
    #[arg(value_name = "DIR")]
    pub directory: PathBuf,

    /// Stay in the foreground, and log to standard error
    #[arg(short, long)]
    pub foreground: bool,

    /// Write nothing to the devices
    #[arg(long)]
    pub read_only: bool,

    /// Go on although a device is missing
    #[arg(long)]
    pub degraded: bool,

    /// Refuse a volume that is older than this machine has seen it, and do not just warn
    #[arg(long)]
    pub refuse_rollback: bool,

    /// Unmount and forget the keys after this long without use, once nothing is open
    #[arg(long, value_name = "TIME", value_parser = cameleon_conduit::quantity::time)]
    pub idle: Option<Duration>,

    /// Let other users at the live files, by their ordinary permissions
    #[arg(long)]
    pub allow_other: bool,

    /// What fsync does [default: the volume's setting]
    #[arg(long, value_enum)]
    pub fsync: Option<Fsync>,

    /// Memory for cached data and metadata [default: 256M]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub cache: Option<u64>,

    /// Disk space for the cache of each bundle on S3 [default: 1G]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub local_cache: Option<u64>,

    /// Write a bundle that a machine which has died left open; if that one lives, it goes read-only
    #[arg(long)]
    pub take_over: bool,

    /// Treat names such as page?rev=3 as ordinary ones
    #[arg(long)]
    pub no_history_names: bool,

    /// Mount options, such as ro, noexec, sync or allow_other
    ///
    /// remount changes the flags of a mount that stands, and needs only DIR. accept_journal_loss goes on from
    /// before a damaged journal.
    #[arg(short = 'o', value_name = "OPTIONS", value_delimiter = ',')]
    pub options: Vec<String>,

    /// Warn of unknown mount options, and go on without them
    #[arg(short, long)]
    pub sloppy: bool,

    /// Say what was mounted
    #[arg(short, long)]
    pub verbose: bool,

    /// Only check the arguments, for `mount --fake`
    #[arg(long, hide = true)]
    pub fake: bool,

    /// What the table of mounts shows as the source
    #[arg(long, hide = true)]
    pub source: Option<String>,

    #[command(flatten)]
    pub creation: Creation,

    /// Marks the server that a background mount starts
    #[arg(long, hide = true)]
    pub server: bool,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Fsync {
    /// Return once the data is on the devices
    Durable,
    /// Return at once; order and atomicity hold, and a crash can lose the last 2 seconds
    Ordered,
    /// Return once S3 has the data, and not only the local cache
    Remote,
}

/// Unmount a volume, and return once everything is on the devices
#[derive(Args)]
#[command(alias = "umount", after_help = "Example:\n  cameleon unmount ~/Vault")]
pub struct Unmount {
    /// The mount point
    #[arg(value_name = "DIR")]
    pub directory: PathBuf,
}
