//! `cameleon backup`

use std::path::PathBuf;

use cameleon_conduit::SnapshotSchedule;
use clap::Args;

use super::access::Open;
use super::creation::Creation;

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

    /// Write a bundle that a machine which has died left open; if that one lives, it goes read-only
    #[arg(long)]
    pub take_over: bool,

    #[command(flatten)]
    pub creation: Creation,
}
