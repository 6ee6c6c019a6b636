//! The commands that act on a mounted volume.

use std::ffi::OsString;
use std::path::PathBuf;

use cameleon_conduit::{Algorithm, Point};
use clap::{Args, Subcommand};

use super::access::PassphraseSource;
use super::{one_of, undo};

const BROWSE_HELP: &str = "\
Example:
  cameleon browse ~/Vault

Keys:
  Tab          go to the next pane: timeline, files, preview
  Up, Down     move in it; also j, k, PageUp, PageDown, Home, End
  Right, Left  unfold and fold a directory
  [ and ]      go back and forth in time, from any pane
  t            go to a time, such as 10:30 or yesterday
  /, n         find a name, deleted ones too; go to the next match
  d            switch between the content and what has changed since
  r, c, w      restore, clone or wipe the chosen file; each asks first
  u            show what has changed meanwhile
  q            quit";

#[derive(Subcommand)]
pub enum Command {
    Status(Status),
    List(List),
    /// Print the newest revision number
    #[command(after_help = "Example:\n  cameleon rev ~/Vault")]
    Rev(AnyPath),
    Log(Log),
    Diff(Diff),
    Snapshot(Snapshot),
    Deleted(undo::Deleted),
    Restore(undo::Restore),
    Revert(undo::Revert),
    Clone(ClonePath),
    Wipe(Wipe),
    /// Make standard input a file's content, in one revision
    #[command(after_help = "Example:\n  sort names.txt | cameleon put ~/Vault/names.txt")]
    Put {
        /// The file to make or replace
        path: PathBuf,
    },
    Transaction(Transaction),
    Hash(Hash),
    Cat(Cat),
    Set(Set),
    /// Show a file's stored size, fragments, devices and settings
    #[command(after_help = "Example:\n  cameleon info ~/Vault/video.mkv")]
    Info(Subject),
    Stats(Stats),
    /// Return once every change is on the devices, and in the bucket if one is on S3
    #[command(after_help = "Example:\n  cameleon sync ~/Vault")]
    Sync(AnyPath),
    Gc(Gc),
    /// Rewrite fragmented files in one piece
    #[command(after_help = "Example:\n  cameleon defrag ~/Vault/mail")]
    Defrag(Subject),
    /// Find equal data and store it once, in history too
    #[command(after_help = "Example:\n  cameleon dedup ~/Vault")]
    Dedup(Subject),
    /// Read every copy of everything, and repair bad copies from good ones
    #[command(after_help = "Example:\n  cameleon scrub ~/Vault\n\nExits 13 if anything is lost.")]
    Scrub(AnyPath),
    Send(SendStream),
    Receive(ReceiveStream),
    /// Look through a path's history in the terminal, and restore, clone or wipe files
    #[command(after_help = BROWSE_HELP)]
    Browse(Subject),
}

#[derive(Args)]
pub struct AnyPath {
    /// Any path in the mounted volume
    pub path: PathBuf,
}

#[derive(Args)]
pub struct Subject {
    /// A file or directory in a mounted volume
    pub path: PathBuf,
}

/// Say whether a mounted volume needs attention, and what to do
#[derive(Args)]
#[command(after_help = "Example:\n  cameleon status ~/Vault\n\nExits 0 if all is well, and 1 if not.")]
pub struct Status {
    /// Any path in the mounted volume
    #[arg(default_value = ".")]
    pub path: PathBuf,

    /// Be the process that asks the server
    #[arg(long, hide = true)]
    pub probe: bool,
}

/// List the mounted volumes, with their devices and health
#[derive(Args)]
#[command(after_help = "Example:\n  cameleon list")]
pub struct List {
    /// Be the process that asks the server of the mount with this id
    #[arg(long, hide = true)]
    pub probe: Option<u64>,
}

/// List what happened to a file, or beneath a directory, newest first
#[derive(Args)]
#[command(after_help = "Examples:
  cameleon log ~/Vault/notes.txt
  cameleon log ~/Vault -n 20
  cameleon log ~/Vault/project --since '2h ago' --exclude .git --exclude '*.o'
  cameleon log ~/Vault --summary")]
pub struct Log {
    /// A path in a mounted volume; it may have been deleted
    #[arg(default_value = ".")]
    pub path: PathBuf,

    /// Show every revision, not only save points
    #[arg(long)]
    pub all: bool,

    /// Show only the newest N
    #[arg(short = 'n', long, value_name = "N")]
    pub limit: Option<usize>,

    /// Show only what came after this revision, snapshot or time
    #[arg(long, value_name = "POINT")]
    pub since: Option<Point>,

    /// Show only what came by then
    #[arg(long, value_name = "POINT")]
    pub until: Option<Point>,

    /// Leave out what matches at any depth, and all beneath it; may be repeated
    #[arg(long, value_name = "GLOB")]
    pub exclude: Vec<String>,

    /// Show one line for each burst of work, with the revision before it
    #[arg(long)]
    pub summary: bool,

    /// Do not send long output through $PAGER
    #[arg(long)]
    pub no_pager: bool,
}

/// Show what changed: the paths in a tree, or the lines of a text file
#[derive(Args)]
#[command(after_help = "Examples:
  cameleon diff ~/Vault --from monday
  cameleon diff ~/Vault/site --from yesterday --patch > changes.patch
  cameleon diff ~/Vault/notes.txt --from '1h ago' --to 4210")]
pub struct Diff {
    /// A path in a mounted volume; it may have been deleted
    pub path: PathBuf,

    /// The older revision, snapshot or time
    #[arg(long, value_name = "POINT")]
    pub from: Point,

    /// The newer one [default: now]
    #[arg(long, value_name = "POINT")]
    pub to: Option<Point>,

    /// Print one patch, which `patch -p1` applies in the directory as it was
    #[arg(short, long)]
    pub patch: bool,
}

/// Keep the whole volume as it is now, until the snapshot is deleted
#[derive(Args)]
#[command(after_help = "Examples:
  cameleon snapshot ~/Vault monday
  cameleon snapshot ~/Vault --list
  cameleon snapshot ~/Vault --delete monday")]
pub struct Snapshot {
    /// Any path in the mounted volume
    pub path: PathBuf,

    /// The snapshot's name, which must not read as a number, a date or '1h ago' [default: made from the time]
    #[arg(group = "action")]
    pub name: Option<String>,

    /// List the snapshots, and what deleting each would free
    #[arg(short, long, group = "action")]
    pub list: bool,

    /// Delete a snapshot
    #[arg(long, value_name = "NAME", group = "action")]
    pub delete: Option<String>,
}

/// Copy a file or a tree without copying its data
#[derive(Args)]
#[command(after_help = "Example:\n  cameleon clone ~/Vault/thesis ~/Vault/old-thesis --at monday")]
pub struct ClonePath {
    /// What to clone; with --at it may have been deleted
    #[arg(value_name = "SRC")]
    pub source: PathBuf,

    /// The new name, in the same mount; it must not exist
    #[arg(value_name = "DST")]
    pub target: PathBuf,

    /// Clone SRC as it was at this revision, snapshot or time
    #[arg(long, value_name = "POINT")]
    pub at: Option<Point>,
}

/// Destroy paths for good, in every revision and snapshot
#[derive(Args)]
#[command(after_help = "Examples:
  cameleon wipe ~/Vault/secret.txt
  cameleon wipe ~/Vault/old-clients --dry-run")]
pub struct Wipe {
    /// Paths in one mounted volume, deleted ones too; a directory goes whole
    #[arg(value_name = "PATH", required = true)]
    pub paths: Vec<PathBuf>,

    /// Do not ask
    #[arg(short, long)]
    pub yes: bool,

    /// Only list what would go
    #[arg(short = 'n', long)]
    pub dry_run: bool,
}

/// Run a command in a private clone of a directory, and commit all its changes at once or none
#[derive(Args)]
#[command(after_help = "Example:
  cameleon transaction ~/Vault/site -- sh -c 'make clean && make'

If CMD fails, nothing changes and this exits 1. If DIR changed meanwhile, nothing changes and this exits 14.")]
pub struct Transaction {
    /// The directory to change
    #[arg(value_name = "DIR")]
    pub directory: PathBuf,

    /// The command, which starts in the clone
    #[arg(value_name = "CMD", last = true, required = true)]
    pub command: Vec<OsString>,
}

/// Print digests of files, as b3sum and sha256sum do; unchanged files are not read again
#[derive(Args)]
#[command(after_help = "Examples:
  cameleon hash ~/Vault/disk.iso
  cameleon hash --algorithm sha256 'notes.txt?snap=monday'")]
pub struct Hash {
    /// The digest to print
    #[arg(short, long, default_value = "blake3", value_parser = one_of::<Algorithm>(&["blake3", "sha256", "sha1"]))]
    pub algorithm: Algorithm,

    /// Files in mounted volumes, present or past
    #[arg(value_name = "FILE", required = true)]
    pub files: Vec<PathBuf>,
}

/// Write a file to standard output, as it is or as a .zst stream
#[derive(Args)]
#[command(after_help = "Example:\n  cameleon cat --zstd ~/Vault/server.log > server.log.zst")]
pub struct Cat {
    /// Make a .zst stream from the stored frames, without compressing them again
    #[arg(long)]
    pub zstd: bool,

    /// A file in a mounted volume, present or past
    pub file: PathBuf,
}

/// Change how a file, a tree or the volume is stored
#[derive(Args)]
#[command(after_help = "Examples:
  cameleon set ~/Vault/photos copies=2 compress=off tier=slow
  cameleon set ~/Vault keep=6mo history=25% snapshots=hourly:24,daily:7 scrub=30d
  cameleon set ~/Vault/build keep=off

Anywhere, and inherited: copies=1|2|3, compress=zstd|snappy|off, tier=fast|slow|auto.
On a directory, and inherited: keep=TIME|off|forever|inherit.
On a directory: preload=on|off stores its files together, and reads them ahead as one.
On the mount's root: history=SIZE|PERCENT%|all, scrub=TIME|off, fsync=durable|ordered,
snapshots=hourly:24,daily:7,weekly:4,monthly:12|off.
A TIME is such as 90m (minutes), 12h, 30d, 8w, 6mo or 1y.")]
pub struct Set {
    /// A file or directory in a mounted volume
    pub path: PathBuf,

    /// The settings to change
    #[arg(value_name = "KEY=VALUE", required = true)]
    pub settings: Vec<String>,

    /// On a terminal, do not ask before a shorter keep drops history
    #[arg(short, long)]
    pub yes: bool,
}

/// Show how the volume's space is used, and why it went read-only if it did
#[derive(Args)]
#[command(after_help = "Examples:\n  cameleon stats ~/Vault\n  cameleon stats ~/Vault --history")]
pub struct Stats {
    /// Any path in the mounted volume
    #[arg(default_value = ".")]
    pub path: PathBuf,

    /// List the paths beneath it that hold the most history, and how far back each goes
    #[arg(long)]
    pub history: bool,
}

/// Give space back now: drop expired history, clean segments and move data between tiers
#[derive(Args)]
#[command(after_help = "Examples:\n  cameleon gc ~/Vault\n  cameleon gc ~/Vault --before '7d ago'")]
pub struct Gc {
    /// Any path in the mounted volume
    pub path: PathBuf,

    /// Also drop all history before this revision, snapshot or time; snapshots stay
    #[arg(long, value_name = "POINT|now")]
    pub before: Option<Point>,
}

/// Write a snapshot, or the difference between two, to standard output as an age file
#[derive(Args)]
#[command(after_help = "Examples:
  cameleon send ~/Vault --to monday --passfile backup.pass > monday.age
  cameleon send ~/Vault --to monday --recipient age1ql3z7hjy54pw3hyww5ayyfg7zqgvc7w3j2elw8zmrj2kg5sfn9aqmcac8p > monday.age
  cameleon send ~/Vault --from monday --to tuesday --plain | ssh host cameleon receive Backup

A later wipe does not reach streams that were already sent.")]
pub struct SendStream {
    /// The mount point, or a directory in it to send alone
    pub path: PathBuf,

    /// The snapshot to send
    #[arg(long, value_name = "SNAPSHOT")]
    pub to: String,

    /// Send only what changed since this snapshot, which the receiver must have
    #[arg(long, value_name = "SNAPSHOT")]
    pub from: Option<String>,

    #[command(flatten)]
    pub passphrase: StreamPassphrase,

    /// Seal it to this age or SSH public key, so that no secret is needed here; can be repeated
    #[arg(long, value_name = "KEY", conflicts_with_all = ["StreamPassphrase", "plain"])]
    pub recipient: Vec<String>,

    /// Do not encrypt the stream
    #[arg(long, conflicts_with = "StreamPassphrase")]
    pub plain: bool,
}

/// Apply a stream from standard input as one revision, and make its snapshot
#[derive(Args)]
#[command(after_help = "Example:\n  cameleon receive ~/Backup --passfile backup.pass < monday.age")]
pub struct ReceiveStream {
    /// The mount point or a directory in it; it must be empty for a whole snapshot
    pub path: PathBuf,

    #[command(flatten)]
    pub passphrase: StreamPassphrase,

    /// Open it with the age or SSH private key in FILE; can be repeated
    #[arg(long, value_name = "FILE", conflicts_with = "StreamPassphrase")]
    pub identity: Vec<PathBuf>,
}

/// The age format takes text, so a stream has no key file.
#[derive(Args)]
#[group(multiple = false)]
pub struct StreamPassphrase {
    /// Take the stream's passphrase from the first line of FILE [default: ask]
    #[arg(long, value_name = "FILE")]
    passfile: Option<PathBuf>,

    /// Take it from the first line that the shell command CMD prints
    #[arg(long, value_name = "CMD")]
    passcommand: Option<OsString>,
}

impl From<StreamPassphrase> for PassphraseSource {
    fn from(stream: StreamPassphrase) -> PassphraseSource {
        PassphraseSource { passfile: stream.passfile, passcommand: stream.passcommand, keyfile: None }
    }
}
