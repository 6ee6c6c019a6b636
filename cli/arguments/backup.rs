//! `cameleon backup`

use std::path::PathBuf;

use cameleon_conduit::SnapshotSchedule;
use cameleon_conduit::quantity::size;
use clap::Args;

use super::access::Open;
use super::volume::Cost;

/// Copy what has changed in a mounted directory into a volume of another pool
///
/// Each run leaves a snapshot on both sides, and thins those that it made before. It is safe to stop and run
/// again. The target must not be mounted; to get a file back, mount it with --read-only.
#[derive(Args)]
#[command(after_help = "Examples:
  cameleon backup ~/Vault --pool /media/disk/backup.img --create --size 100G home
  cameleon backup ~/Vault --pool s3://bucket/backup --keep daily:7,monthly:12 home")]
pub struct Backup {
    /// A mount, or a directory in one
    pub path: PathBuf,

    #[command(flatten)]
    pub open: Open,

    /// The volume that holds the backup
    pub name: String,

    /// Keep the last backup of so many hours, days, weeks and months, in UTC; off keeps every one
    #[arg(long, value_name = "SCHEDULE", default_value = "daily:7,weekly:4")]
    pub keep: SnapshotSchedule,

    /// Make whichever of the images, pool and volume are missing
    #[arg(long, conflicts_with = "hidden")]
    pub create: bool,

    /// The size of each device that --create makes; they are sparse [default: 4G]
    #[arg(long, value_parser = size, requires = "create")]
    pub size: Option<u64>,

    /// Let --create format devices that hold other data, which is lost
    #[arg(long, requires = "create")]
    pub force: bool,

    /// Write a bundle that a machine which has died left open; if that one lives, it goes read-only
    #[arg(long)]
    pub take_over: bool,

    #[command(flatten, next_help_heading = "For a volume that --create makes")]
    pub cost: Cost,
}
