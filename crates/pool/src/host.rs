//! What a pool takes from the machine around it.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use crate::device::Device;
use crate::entropy::{Entropy, OsEntropy};
use crate::error::Result;
use crate::kinds;

/// Opens the device at a path, for writing or not.
pub(crate) type Finder = dyn Fn(&Path, bool) -> Result<Arc<dyn Device>> + Send + Sync;

/// Everything that a pool takes from its surroundings.
#[derive(Clone)]
pub struct Host {
    /// The source of ids, keys and noise.
    pub entropy: Arc<dyn Entropy>,
    /// Opens a device that another process has added, given its path and whether to write.
    pub finder: Arc<Finder>,
    /// How long to wait for a volume whose server may be about to exit.
    pub patience: Duration,
}

impl Host {
    /// The real machine.
    pub fn system() -> Self {
        Self { entropy: Arc::new(OsEntropy), finder: Arc::new(kinds::open), patience: Duration::from_secs(2) }
    }
}
