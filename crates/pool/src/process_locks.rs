//! Byte-range locks on a device that no other process shares.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::{Condvar, Mutex};

use crate::device::{DeviceLocks, LockKind};

/// The locks on one device.
#[derive(Clone, Default)]
pub struct ProcessLocks(Arc<LockTable>);

impl ProcessLocks {
    /// An owner that is in conflict with every other.
    pub fn new_owner(&self) -> Box<dyn DeviceLocks> {
        Box::new(LockOwner { id: self.0.owners.fetch_add(1, Ordering::Relaxed), table: Arc::clone(&self.0) })
    }
}

#[derive(Default)]
struct LockTable {
    locks: Mutex<Vec<Lock>>,
    released: Condvar,
    owners: AtomicU64,
}

struct Lock {
    owner: u64,
    range: Range<u64>,
    kind: LockKind,
}

struct LockOwner {
    table: Arc<LockTable>,
    id: u64,
}

impl LockOwner {
    fn conflict(&self, locks: &[Lock], range: &Range<u64>, kind: LockKind) -> Option<Range<u64>> {
        let found = locks.iter().find(|lock| {
            lock.owner != self.id
                && lock.range.start < range.end
                && range.start < lock.range.end
                && (kind == LockKind::Exclusive || lock.kind == LockKind::Exclusive)
        });
        found.map(|lock| lock.range.clone())
    }

    fn take(&self, locks: &mut Vec<Lock>, range: &Range<u64>, kind: LockKind) -> bool {
        let is_free = self.conflict(locks, range, kind).is_none();
        if is_free {
            locks.push(Lock { owner: self.id, range: range.clone(), kind });
        }
        is_free
    }
}

impl DeviceLocks for LockOwner {
    fn try_lock(&self, range: Range<u64>, kind: LockKind) -> io::Result<bool> {
        Ok(self.take(&mut self.table.locks.lock(), &range, kind))
    }

    fn lock(&self, range: Range<u64>, kind: LockKind) -> io::Result<()> {
        let mut locks = self.table.locks.lock();
        while !self.take(&mut locks, &range, kind) {
            self.table.released.wait(&mut locks);
        }
        Ok(())
    }

    fn unlock(&self, range: Range<u64>) {
        let mut locks = self.table.locks.lock();
        for lock in locks.extract_if(.., |lock| lock.owner == self.id).collect::<Vec<_>>() {
            let before = lock.range.start..lock.range.end.min(range.start);
            let after = lock.range.start.max(range.end)..lock.range.end;
            let rests = [before, after].into_iter().filter(|rest| !rest.is_empty());
            locks.extend(rests.map(|range| Lock { range, ..lock }));
        }
        self.table.released.notify_all();
    }

    fn held_by_other(&self, range: Range<u64>) -> io::Result<Option<Range<u64>>> {
        Ok(self.conflict(&self.table.locks.lock(), &range, LockKind::Exclusive))
    }
}

impl Drop for LockOwner {
    fn drop(&mut self) {
        self.unlock(0..u64::MAX);
    }
}
