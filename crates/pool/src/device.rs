//! What a pool needs from a device.

use std::io;
use std::ops::Range;
use std::path::Path;

/// Keeps others off a device, until dropped.
pub type Claim = Box<dyn Send + Sync>;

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

    /// Waits for the writes that the host's cache holds, also those of other processes and also if
    /// this handle is read-only. Unlike a flush, it need not make them durable.
    fn write_back(&self) -> io::Result<()>;

    /// Makes the next reads of these ranges come from the medium, but for writes that are pending.
    fn drop_cache(&self, ranges: &[Range<u64>]);

    /// `None` unless the device takes its room from a host as it is written.
    fn host_space(&self) -> Option<HostSpace>;

    /// Takes room on the host for the range, and keeps its content.
    fn allocate(&self, range: Range<u64>) -> io::Result<()>;

    /// Offers the range back to the host. Its content is undefined afterwards.
    fn discard(&self, range: Range<u64>);

    /// Says that small flushed writes will follow in the range. Its content is undefined afterwards.
    fn prime(&self, _range: Range<u64>) {}

    /// The first offset from `offset` on that may hold anything but zeros.
    fn next_data(&self, offset: u64) -> Option<u64>;

    /// Whether I/O takes long enough to be worth a thread.
    fn makes_callers_wait(&self) -> bool;

    /// Fails if what is written can no longer be found under any name.
    fn check_reachable(&self) -> io::Result<()>;

    /// Keeps off all who do not share this device's locks, or returns `None` if such a one is there.
    fn try_claim(&self, writable: bool) -> io::Result<Option<Claim>>;

    /// A new owner of locks on this device, in conflict with every other owner.
    fn lock_owner(&self) -> io::Result<Box<dyn DeviceLocks>>;

    /// `Some` if it is kept as objects.
    fn as_objects(&self) -> Option<&dyn ObjectDevice> {
        None
    }
}

/// A device that is kept as objects, in a store which may lag behind it and keeps what it overwrites.
pub trait ObjectDevice {
    /// Whether reading it may take the network.
    fn is_remote(&self) -> bool;

    /// Writes root slots, so that [`Self::destroy_old_roots`] can find them once they are overwritten.
    fn write_root(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    /// Returns once the store has every finished write. A failure leaves the device usable, unless it says otherwise.
    fn upload(&self) -> io::Result<()>;

    /// From memory.
    fn uploads(&self) -> Uploads;

    /// Once this root slot is next overwritten, the store is to lose every old root, even after a crash.
    fn condemn_root(&self, offset: u64) -> io::Result<()>;

    /// Uploads, and then deletes from the store every root that has been overwritten. What fails is done later.
    fn destroy_old_roots(&self) -> io::Result<()>;

    /// Makes the next reads come from the store, but for writes that it does not have yet.
    ///
    /// While the store is out of reach, this fails with `HostUnreachable`, as reads do.
    fn drop_copies(&self) -> io::Result<()>;
}

/// How a device stands with its store.
#[derive(Clone, Debug, Default)]
pub struct Uploads {
    /// What the store does not have yet.
    pub pending_bytes: u64,
    /// Why uploads fail, while they do.
    pub trouble: Option<String>,
    /// The last read that failed.
    pub read_failure: Option<String>,
    /// Where old roots may remain, as of the last attempt to destroy them. Each is a sentence.
    pub unreached: Vec<String>,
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

    /// Every part of `range` that somebody else has locked.
    fn held_by_others(&self, range: Range<u64>) -> io::Result<Vec<Range<u64>>> {
        let (mut unknown, mut held) = (vec![range], Vec::new());
        while let Some(range) = unknown.pop() {
            if !range.is_empty()
                && let Some(found) = self.held_by_other(range.clone())?
            {
                let found = found.start.max(range.start)..found.end.min(range.end);
                unknown.extend([range.start..found.start, found.end..range.end]);
                held.push(found);
            }
        }
        Ok(held)
    }
}

/// The filesystem that holds an image, and the image's part in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HostSpace {
    /// Equal for images that draw on the same room.
    pub filesystem: u64,
    /// The size of the filesystem.
    pub total_bytes: u64,
    /// What this user may still take.
    pub available_bytes: u64,
    /// What the image has taken.
    pub allocated_bytes: u64,
    /// Whether what the image has taken can be written again without taking more.
    pub overwrites_in_place: bool,
}
