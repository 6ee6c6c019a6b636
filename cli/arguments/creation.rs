//! The options with which `mount` and `backup` make the volume that they need.

use cameleon_conduit::quantity::size;
use clap::Args;

use super::volume::{CipherName, Cost};

/// Its heading also takes every option that is declared after it.
#[derive(Args)]
#[command(next_help_heading = "Making what is missing")]
pub struct Creation {
    /// Make whichever of the images, pool, volume and mount point are missing
    #[arg(long, conflicts_with = "hidden")]
    pub create: bool,

    /// The size of each device that --create makes; they are sparse [default: 4G]
    #[arg(long, value_parser = size, requires = "create")]
    pub size: Option<u64>,

    /// Let --create format devices that hold other data, which is lost
    #[arg(long, requires = "create")]
    pub force: bool,

    /// The cipher of a volume that --create makes [default: xchacha20-poly1305]
    #[arg(long, requires = "create")]
    pub cipher: Option<CipherName>,

    #[command(flatten)]
    pub cost: Cost,
}
