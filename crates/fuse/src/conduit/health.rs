//! What needs the owner's attention.

use std::path::PathBuf;

use cameleon_conduit::ScrubInterval;
use cameleon_conduit::wire::literal::{DeviceHealth, Health, ScrubStatus};
use cameleon_pool::{DeviceInfo, DeviceState, DeviceStatus, Uploads};
use cameleon_volume::Volume;

use super::history::time;

/// It never fails: the worse off a volume is, the more its report is needed.
pub(super) fn health(volume: &Volume) -> Health {
    let recorded = volume.lease().pool().status().map(|status| status.devices).unwrap_or_default();
    let (devices, uploads) = (volume.lease().devices().into_iter(), volume.lease().uploads());
    let devices =
        devices.map(|info| device(&info, recorded.iter().find(|record| record.number == info.number), &uploads));
    let mut warnings: Vec<String> = volume.concerns().iter().map(ToString::to_string).collect();
    warnings.extend(uploads.iter().flat_map(upload_warnings));
    Health {
        volume: volume.lease().volume_name(),
        healthy: warnings.is_empty(),
        warnings,
        history_since: volume.history_since().ok().map(time),
        devices: devices.collect(),
        scrub: scrub(volume).ok(),
    }
}

fn scrub(volume: &Volume) -> cameleon_volume::Result<ScrubStatus> {
    let status = volume.scrub_status()?;
    Ok(ScrubStatus {
        every: volume.housekeeping()?.scrub_every.map_or(ScrubInterval::Off, ScrubInterval::Every),
        under_way: status.is_under_way(),
        finished: status.finished.map(time),
        checked_bytes: status.checked_bytes,
        repaired: status.repaired,
        unrepaired: status.unrepaired,
        lost: status.lost,
    })
}

fn upload_warnings((path, uploads): &(PathBuf, Uploads)) -> impl Iterator<Item = String> {
    let trouble = uploads.trouble.as_ref().map(|trouble| format!("changes do not reach {path:?}: {trouble}"));
    let advise = |failure| format!("{failure}; `cameleon scrub` tells whether anything is lost");
    trouble.into_iter().chain(uploads.read_failure.as_ref().map(advise))
}

fn device(info: &DeviceInfo, record: Option<&DeviceStatus>, uploads: &[(PathBuf, Uploads)]) -> DeviceHealth {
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
        pending_upload_bytes: uploads.iter().find(|(path, _)| *path == info.path).map(|(_, it)| it.pending_bytes),
        errors: errors.map(|errors| errors.reads.saturating_add(errors.writes).saturating_add(errors.bad_copies)),
    }
}
