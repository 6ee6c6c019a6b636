//! A filesystem of limited size that holds fake devices as sparse images.

use std::io;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::device::HostSpace;

/// How a host finds room for what is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HostKind {
    /// As ext4 or tmpfs: what was allocated or written once can be overwritten when the host is full.
    InPlace,
    /// The same, but room is taken only by writing: there is no `fallocate`.
    WithoutFallocate,
    /// As btrfs without NOCOW: every write needs as much free room as it is long, if only for a moment.
    CopyOnWrite,
}

/// A host that can run out of room. Clones are handles on the same host.
///
/// A write that finds no room fails with `StorageFull`, and changes nothing.
/// [`super::FakeDevice::store_on`] puts a device on it.
#[derive(Clone)]
pub struct FakeHost(Arc<Shared>);

struct Shared {
    kind: HostKind,
    total_bytes: u64,
    taken: Mutex<Taken>,
}

#[derive(Default)]
struct Taken {
    by_images: u64,
    by_others: u64,
}

impl FakeHost {
    /// An empty host.
    pub fn new(total_bytes: u64, kind: HostKind) -> Self {
        Self(Arc::new(Shared { kind, total_bytes, taken: Mutex::default() }))
    }

    /// A separate host of the same size and kind, with what other programs took and no image.
    /// Store the copies of the devices on it, after a fork or a power cut.
    pub fn without_images(&self) -> Self {
        let copy = Self::new(self.0.total_bytes, self.0.kind);
        copy.0.taken.lock().by_others = self.0.taken.lock().by_others;
        copy
    }

    /// Another program takes all the room but `leave_bytes`.
    pub fn fill(&self, leave_bytes: u64) {
        let mut taken = self.0.taken.lock();
        taken.by_others = self.0.total_bytes.saturating_sub(taken.by_images + leave_bytes);
    }

    /// Other programs give back all that they took.
    pub fn empty(&self) {
        self.0.taken.lock().by_others = 0;
    }

    /// The room that nobody has taken.
    pub fn available_bytes(&self) -> u64 {
        let taken = self.0.taken.lock();
        self.0.total_bytes.saturating_sub(taken.by_images + taken.by_others)
    }

    pub(super) fn kind(&self) -> HostKind {
        self.0.kind
    }

    pub(super) fn require(&self, bytes: u64) -> io::Result<()> {
        if bytes <= self.available_bytes() { Ok(()) } else { Err(io::ErrorKind::StorageFull.into()) }
    }

    pub(super) fn take(&self, bytes: u64) {
        self.0.taken.lock().by_images += bytes;
    }

    pub(super) fn release(&self, bytes: u64) {
        self.0.taken.lock().by_images -= bytes;
    }

    pub(super) fn space(&self, allocated_bytes: u64) -> HostSpace {
        HostSpace {
            filesystem: Arc::as_ptr(&self.0).addr() as u64,
            total_bytes: self.0.total_bytes,
            available_bytes: self.available_bytes(),
            allocated_bytes,
            overwrites_in_place: self.0.kind != HostKind::CopyOnWrite,
        }
    }
}
