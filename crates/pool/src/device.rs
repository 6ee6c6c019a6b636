//! What a pool needs from a device, and from the machine around it.

use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use crate::{Entropy, FileDevice, OsEntropy, Result};

/// Storage that keeps what was flushed. Until then a write may be lost, reordered or torn.
pub trait Device: Send + Sync {
    /// The name to show, and to look under next time.
    fn path(&self) -> &Path;

    /// Equal for two handles exactly when they reach the same storage.
    fn fingerprint(&self) -> (u64, u64);

    /// The present size in bytes.
    fn size(&self) -> io::Result<u64>;

    /// Makes the device `bytes` long, if it is of a kind that can be resized.
    fn resize(&self, bytes: u64) -> io::Result<()>;

    /// Fills all of `into`.
    fn read(&self, offset: u64, into: &mut [u8]) -> io::Result<()>;

    /// Writes all of `parts`, one after the other.
    fn write(&self, offset: u64, parts: &[&[u8]]) -> io::Result<()>;

    /// Writes and waits for these bytes alone to be durable.
    fn write_durably(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    /// Makes every finished write durable.
    fn flush(&self) -> io::Result<()>;

    /// Offers the range back to the host. Its content is undefined afterwards.
    fn discard(&self, range: Range<u64>);

    /// Says that small flushed writes will follow in the range. Its content is undefined afterwards.
    fn prime(&self, _range: Range<u64>) {}

    /// The first offset from `offset` on that may hold anything but zeros.
    fn next_data(&self, offset: u64) -> Option<u64>;

    /// Whether I/O takes long enough to be worth a thread.
    fn makes_callers_wait(&self) -> bool;

    /// A new owner of locks on this device, in conflict with every other owner.
    fn lock_owner(&self) -> io::Result<Box<dyn DeviceLocks>>;
}

/// Whether others may hold the same lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LockKind {
    /// Excludes only exclusive holders.
    Shared,
    /// Excludes everybody.
    Exclusive,
}

/// One owner's advisory byte-range locks. All are released on drop.
pub trait DeviceLocks: Send + Sync {
    /// Takes the lock, or returns `false` if another owner is in the way.
    fn try_lock(&self, range: Range<u64>, kind: LockKind) -> io::Result<bool>;

    /// Waits for the lock.
    fn lock(&self, range: Range<u64>, kind: LockKind) -> io::Result<()>;

    /// Releases whatever this owner holds in the range.
    fn unlock(&self, range: Range<u64>);

    /// Any one lock of another owner that overlaps the range.
    fn held_by_other(&self, range: Range<u64>) -> io::Result<Option<Range<u64>>>;
}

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
        Self {
            entropy: Arc::new(OsEntropy),
            finder: Arc::new(|path, writable| Ok(Arc::new(FileDevice::open(path, writable)?))),
            patience: Duration::from_secs(2),
        }
    }
}
