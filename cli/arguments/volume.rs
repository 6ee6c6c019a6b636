//! `cameleon volume …`, and the commands that read an unmounted volume.

use std::ffi::OsString;
use std::path::PathBuf;

use cameleon_conduit::quantity::size;
use cameleon_conduit::{Keep, Point};
use cameleon_crypto::Cipher;
use cameleon_volume::Compression;
use clap::{Args, Subcommand, ValueEnum, value_parser};

use super::access::{Devices, Open, PassphraseSource};

#[derive(Subcommand)]
pub enum Command {
    Create(Create),
    /// List the pool's volumes; hidden ones never show
    #[command(after_help = "Example:\n  cameleon volume list --pool vault.img")]
    List(Devices),
    Passwd(Passwd),
    Destroy(Destroy),
    Forget(Forget),
}

/// Make a volume in a pool
#[derive(Args)]
#[command(after_help = "Examples:
  cameleon volume create --pool a.img,b.img home --keep 90d
  cameleon volume create --pool filled.img --hidden diary

A hidden volume needs a filled pool. Other volumes can overwrite it, unless it is mounted or they get --protect.")]
pub struct Create {
    #[command(flatten)]
    pub open: Open,

    /// The new volume's name
    pub name: String,

    /// How many devices hold each piece of data [default: 2, or 1 on a single device]
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(1..=3))]
    pub copies: Option<u8>,

    /// How to compress data that shrinks
    #[arg(long, value_enum, default_value_t = Compress::Zstd)]
    pub compress: Compress,

    /// How long history is kept [default: 30d]
    #[arg(long, value_name = "30d|off|forever")]
    pub keep: Option<Keep>,

    /// The unit of allocation, a power of two from 1 to 4096 [default: 16]
    #[arg(long, value_name = "BYTES", value_parser = grain)]
    pub grain: Option<u32>,

    /// Store data in the clear, with checksums; the volume has no passphrase and cannot wipe
    #[arg(long, conflicts_with_all = ["hidden", "kdf_memory", "kdf_passes", "cipher"])]
    pub no_encryption: bool,

    /// The cipher; AES is quicker on a processor that has instructions for it [default: xchacha20-poly1305]
    #[arg(long)]
    pub cipher: Option<CipherName>,

    #[command(flatten)]
    pub cost: Cost,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Compress {
    Zstd,
    Snappy,
    Off,
}

impl From<Compress> for Compression {
    fn from(choice: Compress) -> Compression {
        match choice {
            Compress::Zstd => Compression::Zstd,
            Compress::Snappy => Compression::Snappy,
            Compress::Off => Compression::Off,
        }
    }
}

#[derive(Clone, Copy, ValueEnum)]
pub enum CipherName {
    #[value(name = "xchacha20-poly1305")]
    XChaCha,
    #[value(name = "aes-256-gcm")]
    Aes,
}

impl From<CipherName> for Cipher {
    fn from(name: CipherName) -> Cipher {
        match name {
            CipherName::XChaCha => Cipher::XChaCha20Poly1305,
            CipherName::Aes => Cipher::Aes256Gcm,
        }
    }
}

/// What it costs to try a passphrase.
#[derive(Args)]
pub struct Cost {
    /// The memory that Argon2id uses to try a passphrase [default: 64M]
    #[arg(long, value_name = "SIZE", value_parser = size, conflicts_with = "hidden")]
    pub kdf_memory: Option<u64>,

    /// The passes that Argon2id makes over it [default: 3]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..), conflicts_with = "hidden")]
    pub kdf_passes: Option<u32>,
}

/// Change, add or remove a passphrase, without rewriting data
#[derive(Args)]
#[command(after_help = "Examples:
  cameleon volume passwd --pool vault.img home
  cameleon volume passwd --pool vault.img home --add --new-keyfile /media/stick/key
  cameleon volume passwd --pool vault.img home --add-recovery
  cameleon volume passwd --pool vault.img home --only --kdf-memory 1G

When both come from standard input, the present passphrase is the first line and the new one the second.")]
pub struct Passwd {
    #[command(flatten)]
    pub open: Open,

    /// The volume [default: the only one that the pool lists]
    #[arg(default_value = "", hide_default_value = true)]
    pub name: String,

    #[command(flatten)]
    pub new: NewPassphrase,

    /// Keep the present passphrase, and add another
    #[arg(long)]
    pub add: bool,

    /// Remove the passphrase that was given; another must remain
    #[arg(long, conflicts_with_all = ["add", "NewPassphrase"])]
    pub remove: bool,

    /// Add a generated recovery key, and print it
    #[arg(long, conflicts_with_all = ["add", "remove", "NewPassphrase"])]
    pub add_recovery: bool,

    /// Make the new passphrase the only one, which shuts out all others and every recovery key
    #[arg(long, conflicts_with_all = ["add", "remove", "add_recovery"])]
    pub only: bool,

    #[command(flatten)]
    pub cost: NewCost,
}

/// All passphrases of a volume share one cost, so it changes only along with them all.
#[derive(Args)]
#[group(requires = "only", conflicts_with_all = ["hidden", "add", "remove", "add_recovery"])]
pub struct NewCost {
    /// With --only: the memory that Argon2id uses to try a passphrase [default: as it is]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub kdf_memory: Option<u64>,

    /// With --only: the passes that Argon2id makes over it [default: as it is]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    pub kdf_passes: Option<u32>,
}

#[derive(Args)]
#[group(multiple = false)]
pub struct NewPassphrase {
    /// Take the new passphrase from the first line of FILE [default: standard input, or a prompt]
    #[arg(long, value_name = "FILE")]
    new_passfile: Option<PathBuf>,

    /// Take it from the first line that the shell command CMD prints
    #[arg(long, value_name = "CMD")]
    new_passcommand: Option<OsString>,

    /// Use the raw bytes of FILE
    #[arg(long, value_name = "FILE")]
    new_keyfile: Option<PathBuf>,
}

impl From<NewPassphrase> for PassphraseSource {
    fn from(new: NewPassphrase) -> PassphraseSource {
        PassphraseSource { passfile: new.new_passfile, passcommand: new.new_passcommand, keyfile: new.new_keyfile }
    }
}

/// Destroy a volume's master key, and so all that it holds
#[derive(Args)]
#[command(after_help = "Examples:
  cameleon volume destroy --pool vault.img scratch
  cameleon volume destroy --pool a.img --degraded forgotten --without-passphrase")]
pub struct Destroy {
    #[command(flatten)]
    pub open: Open,

    /// The volume [default: the only one that the pool lists]
    #[arg(default_value = "", hide_default_value = true)]
    pub name: String,

    /// For a listed volume whose passphrase is lost; asks for its name instead
    #[arg(long, conflicts_with_all = ["hidden", "PassphraseSource"])]
    pub without_passphrase: bool,

    /// Go on although a device is missing, which then keeps the volume's keys
    #[arg(long, requires = "without_passphrase", conflicts_with_all = ["hidden", "PassphraseSource"])]
    pub degraded: bool,

    /// Do not ask
    #[arg(short, long)]
    pub yes: bool,
}

/// Have this machine forget what it has seen of a volume, and take it as it is now
#[derive(Args)]
#[command(after_help = "Example:
  cameleon volume forget --pool vault.img home

Use it after you have put an older or an unencrypted volume in another's place. The devices are not changed.")]
pub struct Forget {
    #[command(flatten)]
    pub devices: Devices,

    /// The volume
    pub name: String,
}

/// Verify every structure and every byte of an unmounted volume, changing nothing
#[derive(Args)]
#[command(after_help = "Example:\n  cameleon check --pool a.img,b.img home\n\nExits 13 if it finds damage.")]
pub struct Check {
    #[command(flatten)]
    pub open: Open,

    /// The volume [default: the only one that the pool lists]
    #[arg(default_value = "", hide_default_value = true)]
    pub name: String,

    /// Go on although a device is missing
    #[arg(long)]
    pub degraded: bool,
}

/// Copy all files out of an unmounted volume; needs no FUSE
#[derive(Args)]
#[command(allow_missing_positional = true)]
#[command(after_help = "Examples:
  cameleon dump --pool vault.img home ~/rescued
  cameleon dump --pool vault.img home - --at monday | zstd > monday.tar.zst
  cameleon dump --pool vault.img home report --anonymous

From a damaged or degraded volume it saves all that is readable. It lists whatever is not, and then exits 13.")]
pub struct Dump {
    #[command(flatten)]
    pub open: Open,

    /// The volume [default: the only one that the pool lists]
    #[arg(default_value = "", hide_default_value = true)]
    pub name: String,

    /// A missing or empty directory, or - for tar on standard output
    pub out: PathBuf,

    /// Dump the volume as it was at this revision, snapshot or time
    #[arg(long, value_name = "POINT")]
    pub at: Option<Point>,

    /// Write only the structures, sizes and damage, for a bug report: no name, content or key
    #[arg(long, conflicts_with = "at")]
    pub anonymous: bool,

    /// Accepted as for mount; a dump always goes on without missing devices
    #[arg(long, hide = true)]
    pub degraded: bool,
}

fn grain(text: &str) -> Result<u32, String> {
    let bytes = u32::try_from(size(text)?).ok().filter(|bytes| bytes.is_power_of_two() && *bytes <= 4096);
    bytes.ok_or_else(|| "a grain is a power of two from 1 to 4096".into())
}
