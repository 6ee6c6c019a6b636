//! The commands that get things back.

use std::path::PathBuf;

use cameleon_conduit::Point;
use clap::Args;

/// List what was deleted and can come back, newest first; a whole tree is one line
#[derive(Args)]
#[command(after_help = "Examples:
  cameleon deleted ~/Vault --since yesterday
  cameleon deleted ~/Vault invoice
  cameleon deleted ~/Vault/photos '*.jpg'")]
pub struct Deleted {
    /// A path in a mounted volume; it may have been deleted
    #[arg(default_value = ".")]
    pub path: PathBuf,

    /// A part of the name, or a pattern for all of it, in either case; this also looks inside deleted trees
    pub glob: Option<String>,

    /// Only what was deleted after this revision, snapshot or time
    #[arg(long, value_name = "POINT")]
    pub since: Option<Point>,
}

/// Get back what was deleted, or a file's previous save; this removes nothing, and can be undone
///
/// A deleted file or tree comes back as it was before the deleting began. A file that is still there gets its
/// previous save, and a directory that is still there gets back what was last deleted in it.
#[derive(Args)]
#[command(after_help = "Examples:
  cameleon restore ~/Vault/thesis
  cameleon restore ~/Vault/notes.txt --at 'yesterday 17:00' --as ~/Vault/old-notes.txt")]
pub struct Restore {
    /// Paths in mounted volumes, deleted or not
    #[arg(value_name = "PATH", required = true)]
    pub paths: Vec<PathBuf>,

    /// Bring back what was there at this revision, snapshot or time; newer files stay
    #[arg(long, value_name = "POINT")]
    pub at: Option<Point>,

    /// Leave PATH as it is, and put the old version under this new name
    #[arg(long = "as", value_name = "NEW")]
    pub target: Option<PathBuf>,

    /// Bring back the old modification times too [default: what changes gets the present time]
    #[arg(long)]
    pub keep_times: bool,

    #[command(flatten)]
    pub caution: Caution,
}

/// Put a file, a directory or the whole volume back as it was, and remove what is newer; this can be undone
#[derive(Args)]
#[command(after_help = "Examples:
  cameleon revert ~/Vault/notes.txt --to '10m ago'
  cameleon revert ~/Vault --to monday --dry-run")]
pub struct Revert {
    /// A path in a mounted volume; it may have been deleted
    pub path: PathBuf,

    /// The revision, snapshot or time to go back to
    #[arg(long, alias = "at", value_name = "POINT")]
    pub to: Point,

    /// Give what changes the present modification time, so that make and rsync notice
    #[arg(long)]
    pub touch: bool,

    #[command(flatten)]
    pub caution: Caution,
}

#[derive(Args)]
pub struct Caution {
    /// Only list what would change
    #[arg(short = 'n', long)]
    pub dry_run: bool,

    /// Go on although history has dropped some of it; those paths stay as they are, and are listed
    #[arg(long)]
    pub partial: bool,
}
