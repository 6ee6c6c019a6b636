//! Wakes a background thread, which otherwise sleeps without polling.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

#[derive(Default)]
pub(crate) struct Signal {
    raised: AtomicBool,
    lock: Mutex<()>,
    changed: Condvar,
}

impl Signal {
    pub fn raise(&self) {
        if !self.raised.swap(true, Ordering::AcqRel) {
            drop(self.lock.lock());
            self.changed.notify_all();
        }
    }

    /// Returns once the signal is raised, and lowers it; or after `limit`. Says which.
    pub fn wait(&self, limit: Option<Duration>) -> bool {
        let mut guard = self.lock.lock();
        if !self.raised.load(Ordering::Acquire) {
            match limit {
                Some(limit) => drop(self.changed.wait_for(&mut guard, limit)),
                None => self.changed.wait(&mut guard),
            }
        }
        self.raised.swap(false, Ordering::AcqRel)
    }
}
