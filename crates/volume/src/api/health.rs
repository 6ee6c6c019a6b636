//! What about an open volume needs attention.

use std::sync::atomic::Ordering;
use std::time::Duration;

use cameleon_pool::{DeviceInfo, DeviceState, FillState, Status};

use crate::ids::At;
use crate::{Concern, Space, Volume};

/// History that went early is a concern for as long as it would have been kept, within these bounds.
const WARNS_AT_LEAST: Duration = Duration::from_secs(2 * 60 * 60);
const WARNS_AT_MOST: Duration = Duration::from_secs(7 * 24 * 60 * 60);
/// A volume counts as full with less room than this, if that is also under a hundredth of it.
const FULL_BYTES: u64 = 64 << 20;

impl Volume {
    /// All that needs its owner's attention.
    pub fn concerns(&self) -> Vec<Concern> {
        let state = self.state();
        // An idle volume has not looked at its hosts and images.
        state.space.refresh();
        let pool = self.lease().pool().status().ok();
        let is_host_full =
            |device: &DeviceInfo| device.writable_bytes == 0 || pool.iter().any(|pool| is_held_back(device, pool));
        let devices = self.lease().devices().into_iter().filter_map(|device| match device.state {
            DeviceState::Online if is_host_full(&device) => Some(Concern::HostFull(device.path)),
            DeviceState::Online => None,
            DeviceState::Missing => Some(Concern::DeviceMissing(device.path)),
            DeviceState::Failed => Some(Concern::DeviceFailed(device.path)),
        });
        let (now, fell_from) = (self.now(), self.0.cleaner.clock_fell_from());
        let behind = fell_from.map(|from| from.max(now).distance(now).as_secs()).filter(|seconds| *seconds >= 60);
        let is_wiping = !self.0.changes.is_held_alone() && state.summary().is_wiping;
        let (scrub, housekeeping) = (self.scrub_status().unwrap_or_default(), self.housekeeping().unwrap_or_default());
        let dropped = state.read(At::Now, |reader| reader.dropped_early()).ok().flatten();
        let Space { total_bytes, available_bytes, .. } = self.space();
        let is_full = self.is_writable() && available_bytes < (total_bytes / 100).min(FULL_BYTES);
        let others = [
            (is_full && !self.lease().devices().iter().any(is_host_full)).then_some(Concern::Full),
            dropped
                .filter(|then| then.distance(now) < self.settings().keep.time().clamp(WARNS_AT_LEAST, WARNS_AT_MOST))
                .map(|_| Concern::HistoryCutShort { is_bounded: housekeeping.history.is_bounded() }),
            self.halted().map(Concern::Halted),
            self.has_lost_commits().then_some(Concern::CommitsLost),
            self.rollback().map(Concern::RolledBack),
            (self.0.upkeep.lacks_room_for_copies() || scrub.unrepaired > 0).then_some(Concern::CopiesLacking),
            (state.store.has_lost_data.load(Ordering::Relaxed) || scrub.lost > 0).then_some(Concern::DataLost),
            behind.map(|seconds| Concern::ClockWentBack { seconds }),
            is_wiping.then_some(Concern::WipeUnfinished),
        ];
        devices.chain(others.into_iter().flatten()).collect()
    }
}

/// Whether an image has free segments, and its host no room for them. In a filled pool, hidden volumes may hold those.
fn is_held_back(device: &DeviceInfo, pool: &Status) -> bool {
    let mut records = pool.devices.iter().filter(|record| record.number == device.number);
    (pool.fill != FillState::Filled && !device.leaving && device.ungranted_bytes == 0)
        && records.any(|record| record.used_bytes < record.capacity_bytes)
}
