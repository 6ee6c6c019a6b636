//! Tells when a mount has not been used for a while, and whether it may end.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant, SystemTime};

use cameleon_pool::DeviceState;
use cameleon_volume::Volume;

/// Whether any request has come since the last look.
#[derive(Default)]
pub(crate) struct Activity(AtomicBool);

impl Activity {
    pub fn note(&self) {
        // Reading first keeps the cores from fighting over the line.
        if !self.0.load(Ordering::Relaxed) {
            self.0.store(true, Ordering::Relaxed);
        }
    }

    pub fn take(&self) -> bool {
        self.0.swap(false, Ordering::Relaxed)
    }
}

pub(crate) struct IdleTimer {
    limit: Duration,
    /// The first clock stops while the machine sleeps, and the second can be set back.
    last_use: (Instant, SystemTime),
}

impl IdleTimer {
    pub fn new(limit: Duration) -> Self {
        Self { limit, last_use: (Instant::now(), SystemTime::now()) }
    }

    /// How often to ask [`Self::has_run_out`].
    pub fn period(&self) -> Duration {
        (self.limit / 10).clamp(Duration::from_millis(50), Duration::from_secs(5))
    }

    pub fn has_run_out(&mut self, was_used: bool) -> bool {
        if was_used {
            *self = Self::new(self.limit);
        }
        self.last_use.0.elapsed().max(self.last_use.1.elapsed().unwrap_or_default()) >= self.limit
    }
}

/// Whether the devices hold all that the mount shows. If not, the mount may be the last copy.
pub(crate) fn is_safely_stored(volume: &Volume) -> bool {
    if !volume.is_writable() {
        return true;
    }
    // A commit without changes touches no device. Only a checkpoint tells whether those that remain are enough.
    let lease = volume.lease();
    let has_lost_none =
        lease.refresh().is_ok() && lease.devices().iter().all(|device| device.state != DeviceState::Failed);
    let stored = if has_lost_none { volume.commit().map(drop) } else { volume.checkpoint() };
    stored.is_ok() && volume.halted().is_none()
}
