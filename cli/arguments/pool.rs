//! `cameleon pool …`

use std::path::PathBuf;

use cameleon_conduit::quantity::size;
use clap::{Args, Subcommand, ValueEnum};

use super::access::{Devices, Open};

#[derive(Subcommand)]
pub enum Command {
    Create(Create),
    Status(Status),
    /// Write noise over never-used space, so that the pool can hold hidden volumes
    ///
    /// This is done once per pool. If it is stopped, running it again goes on from there.
    #[command(after_help = "Example:\n  cameleon pool fill --pool vault.img")]
    Fill(Devices),
    Add(Add),
    Grow(Grow),
    Remove(Remove),
    Replace(Replace),
    Upgrade(Upgrade),
    Erase(Erase),
}

/// Make a pool of image files, block devices, directories or S3 prefixes
#[derive(Args)]
#[command(after_help = "Examples:
  cameleon pool create --pool a.img,b.img --size 8G
  cameleon pool create --pool /dev/sdx --fill")]
pub struct Create {
    #[command(flatten)]
    pub devices: Devices,

    /// Make missing images, sparse and each this big
    #[arg(long, value_parser = size)]
    pub size: Option<u64>,

    /// Also fill the pool with noise, so that it can hold hidden volumes
    #[arg(long)]
    pub fill: bool,

    /// Format devices even if they hold other data, which is lost
    #[arg(long)]
    pub force: bool,
}

/// Show the format, and each device's size, use, tier, state and errors
#[derive(Args)]
#[command(mut_arg("paths", |pool| pool.required(false).required_unless_present("mount_point")))]
#[command(after_help = "Examples:\n  cameleon pool status ~/Vault\n  cameleon pool status --pool a.img,b.img")]
pub struct Status {
    #[command(flatten)]
    pub devices: Devices,

    /// Where one of its volumes is mounted, in place of --pool
    #[arg(value_name = "DIR")]
    pub mount_point: Option<PathBuf>,
}

/// Add a device; mounted volumes start using it by themselves
#[derive(Args)]
#[command(after_help = "Example:\n  cameleon pool add --pool a.img b.img --size 8G --tier slow")]
pub struct Add {
    #[command(flatten)]
    pub devices: Devices,

    /// The image file, block device, directory or s3://BUCKET/PREFIX to add
    pub new: PathBuf,

    /// Make NEW as a sparse image this big, if it is missing
    #[arg(long, value_parser = size)]
    pub size: Option<u64>,

    /// New data and metadata go to fast devices; cold data and history move to slow ones
    #[arg(long, value_enum, default_value_t = Tier::Fast)]
    pub tier: Tier,

    /// Format NEW even if it holds other data, which is lost
    #[arg(long)]
    pub force: bool,

    /// Go on although a device is missing
    #[arg(long)]
    pub degraded: bool,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Tier {
    Fast,
    Slow,
}

/// Grow an image to a new size, or take up the rest of a block device
#[derive(Args)]
#[command(mut_arg("paths", |pool| pool.required(false)))]
#[command(
    after_help = "Examples:\n  cameleon pool grow ~/Vault --size 16G\n  cameleon pool grow --pool vault.img vault.img --size 16G"
)]
pub struct Grow {
    #[command(flatten)]
    pub devices: Devices,

    /// The member to grow; or, in place of --pool too, a mount point, to grow every member
    #[arg(value_name = "DEV|DIR")]
    pub device: PathBuf,

    /// The image's new size [default: the device's present end]
    #[arg(long, value_parser = size)]
    pub size: Option<u64>,
}

/// Move everything off a device, destroy the keys on it, and drop it from the pool
///
/// Unmount the pool's volumes first. It moves those that the passphrase opens; if others remain, run it again
/// with the passphrase of each. Move hidden volumes first, with --hidden. It is safe to stop and run again.
#[derive(Args)]
#[command(after_help = "Example:\n  cameleon pool remove --pool a.img,b.img,c.img c.img")]
pub struct Remove {
    #[command(flatten)]
    pub open: Open,

    /// The member to remove
    #[arg(value_name = "DEV")]
    pub device: PathBuf,

    /// Go on although another device is missing
    #[arg(long)]
    pub degraded: bool,
}

/// Put a new device in the place of a missing or failing one
///
/// Unmount the pool's volumes first. It moves those that the passphrase opens; if others remain, run it again
/// with the passphrase of each. Move hidden volumes first, with --hidden. It is safe to stop and run again.
#[derive(Args)]
#[command(after_help = "Examples:
  cameleon pool replace --pool a.img new.img --size 8G
  cameleon pool replace --pool /dev/sdx,/dev/sdy /dev/sdz --old /dev/sdy")]
pub struct Replace {
    #[command(flatten)]
    pub open: Open,

    /// The image file, block device, directory or s3://BUCKET/PREFIX that takes over
    pub new: PathBuf,

    /// Make NEW as a sparse image this big, if it is missing
    #[arg(long, value_parser = size)]
    pub size: Option<u64>,

    /// The member to replace [default: the missing one]
    #[arg(long, value_name = "DEV")]
    pub old: Option<PathBuf>,

    /// Format NEW even if it holds other data, which is lost
    #[arg(long)]
    pub force: bool,

    /// Go on although another device is missing
    #[arg(long)]
    pub degraded: bool,
}

/// Bring a pool to the newest format, which earlier releases cannot read
///
/// Each device gets a second header at its end, so that the pool survives losing its start. An image may grow by
/// up to 2 MiB. Unmount the pool's volumes first, and name hidden ones with --protect. It is safe to stop and run again.
#[derive(Args)]
#[command(after_help = "Example:\n  cameleon pool upgrade --pool a.img,b.img")]
pub struct Upgrade {
    #[command(flatten)]
    pub open: Open,

    /// The pool is filled but holds no hidden volume, so the end of a block device may be overwritten
    #[arg(long)]
    pub force: bool,
}

/// Destroy every key in the pool, and so every volume; needs no passphrase
#[derive(Args)]
#[command(after_help = "Example:\n  cameleon pool erase --pool a.img,b.img")]
pub struct Erase {
    #[command(flatten)]
    pub devices: Devices,

    /// Do not ask
    #[arg(short, long)]
    pub yes: bool,

    /// Go on although a device is missing, which keeps its keys
    #[arg(long)]
    pub degraded: bool,
}
