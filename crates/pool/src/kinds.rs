//! From a name to a device: an image, a block device, or one of a kind that another crate brings.

use std::path::Path;
use std::sync::{Arc, OnceLock};

use crate::device::Device;
use crate::error::Result;
use crate::file::{FileDevice, NewImages};

static INSTALLED: OnceLock<Arc<dyn DeviceKind>> = OnceLock::new();

/// Devices that are no files.
pub trait DeviceKind: Send + Sync {
    /// Whether a name is meant for this kind.
    fn is_named_by(&self, path: &Path) -> bool;

    /// Opens one that exists.
    fn open(&self, path: &Path, writable: bool) -> Result<Arc<dyn Device>>;

    /// Opens one that is about to be formatted. With a `size`, a missing one is made; with `force`, also among other data.
    fn prepare(&self, path: &Path, size: Option<u64>, force: bool) -> Result<Arc<dyn Device>>;
}

/// For every pool of this process. Only the first call counts.
pub fn install_device_kind(kind: Arc<dyn DeviceKind>) {
    INSTALLED.get_or_init(|| kind);
}

pub(crate) fn open(path: &Path, writable: bool) -> Result<Arc<dyn Device>> {
    match INSTALLED.get().filter(|kind| kind.is_named_by(path)) {
        Some(kind) => kind.open(path, writable),
        None => Ok(Arc::new(FileDevice::open(path, writable)?)),
    }
}

pub(crate) fn prepare(path: &Path, size: Option<u64>, force: bool, made: &mut NewImages) -> Result<Arc<dyn Device>> {
    match INSTALLED.get().filter(|kind| kind.is_named_by(path)) {
        Some(kind) => kind.prepare(path, size, force),
        None => Ok(Arc::new(FileDevice::prepare(path, size, made)?)),
    }
}
