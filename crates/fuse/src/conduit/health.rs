//! What needs the owner's attention.

use cameleon_conduit::wire::literal::{DeviceHealth, Health};
use cameleon_pool::{DeviceInfo, DeviceState, DeviceStatus, FillState};
use cameleon_volume::{Concern, Volume};

use super::history::time;

/// It never fails: the worse off a volume is, the more its report is needed.
pub(super) fn health(volume: &Volume) -> Health {
    // An idle volume has not looked at its hosts and images. What fails here shows in the devices' states.
    let _ = volume.lease().refresh();
    let pool = volume.lease().pool().status().ok();
    // In a filled pool, hidden volumes may hold what counts as free.
    let is_sparse = pool.as_ref().is_some_and(|pool| pool.fill != FillState::Filled);
    let (mut concerns, mut devices) = (volume.concerns(), Vec::new());
    for info in volume.lease().devices() {
        let record = pool.iter().flat_map(|pool| &pool.devices).find(|record| record.number == info.number);
        let host_full = Concern::HostFull(info.path.clone());
        if is_sparse && record.is_some_and(|record| is_held_back(&info, record)) && !concerns.contains(&host_full) {
            concerns.push(host_full);
        }
        devices.push(device(&info, record));
    }
    let warnings: Vec<String> = concerns.iter().map(ToString::to_string).collect();
    Health {
        volume: volume.lease().volume_name(),
        healthy: warnings.is_empty(),
        warnings,
        history_since: volume.history_since().ok().map(time),
        devices,
    }
}

/// Whether an image has free segments, and its host no room for them.
fn is_held_back(info: &DeviceInfo, record: &DeviceStatus) -> bool {
    let is_in_service = info.state == DeviceState::Online && !info.leaving;
    is_in_service && info.ungranted_bytes == 0 && record.used_bytes < record.capacity_bytes
}

fn device(info: &DeviceInfo, record: Option<&DeviceStatus>) -> DeviceHealth {
    let state = match info.state {
        DeviceState::Missing => "missing",
        DeviceState::Failed => "failed",
        DeviceState::Online if info.leaving => "leaving",
        DeviceState::Online if record.is_some_and(|record| !record.stale_for.is_empty()) => "stale",
        DeviceState::Online => "online",
    };
    let errors = record.map(|record| record.errors);
    DeviceHealth {
        path: info.path.as_path().into(),
        state: state.into(),
        capacity_bytes: Some(info.capacity_bytes),
        errors: errors.map(|errors| errors.reads.saturating_add(errors.writes).saturating_add(errors.bad_copies)),
    }
}
