//! What anyone can learn about a pool without a passphrase.

use std::path::PathBuf;

use crate::description::{DeviceRecord, VolumeRecord};
use crate::layout::FORMAT_VERSION;
use crate::locks::{self, LockSet};
use crate::state::PoolView;
use crate::{DeviceNumber, DeviceState, ErrorCounts, FillState, Result, Tier, repair};

/// A pool at a glance. Hidden volumes count as free space.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// The pool's random id.
    pub id: [u8; 16],
    /// The format that it is kept in.
    pub format_version: u32,
    /// Whether [`crate::Maintenance::upgrade`] has a newer one.
    pub can_upgrade: bool,
    /// The unit in which volumes are granted space.
    pub segment_bytes: u64,
    /// Whether the free space holds noise.
    pub fill: FillState,
    /// Every member, present or not.
    pub devices: Vec<DeviceStatus>,
    /// The listed volumes.
    pub volumes: Vec<VolumeStatus>,
    /// Devices that left with keys still on them, named for a message.
    pub departed_unerased: Vec<String>,
}

/// One member of a pool.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeviceStatus {
    /// Its number in the pool.
    pub number: DeviceNumber,
    /// Where it is, or was last seen.
    pub path: PathBuf,
    /// Its tier.
    pub tier: Tier,
    /// Whether it is at hand.
    pub state: DeviceState,
    /// Whether it is being removed.
    pub leaving: bool,
    /// The volumes that were written without it and have not caught it up.
    pub stale_for: Vec<String>,
    /// The size of all its segments.
    pub capacity_bytes: u64,
    /// The size of those granted to listed volumes.
    pub used_bytes: u64,
    /// What has gone wrong on it.
    pub errors: ErrorCounts,
    /// Whether one of its headers is damaged or unfinished. The next writer repairs it.
    pub has_damaged_header: bool,
    /// How much was cut off its end, in a pool that was opened to salvage it.
    pub lacking_bytes: u64,
}

/// One listed volume.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct VolumeStatus {
    /// Its name.
    pub name: String,
    /// Its random id.
    pub id: [u8; 16],
    /// False if it is only checksummed.
    pub encrypted: bool,
    /// Whether some process has it open.
    pub in_use: bool,
    /// The size of the segments granted to it.
    pub granted_bytes: u64,
    /// The devices on which it has segments.
    pub devices: Vec<DeviceNumber>,
}

impl Status {
    pub(crate) fn of(view: &PoolView) -> Result<Self> {
        let description = &view.description;
        let probe = LockSet::over(&view.members)?;
        let listed = description.volumes.iter().filter(|volume| volume.published);
        Ok(Self {
            id: description.pool,
            format_version: description.version,
            can_upgrade: description.version < FORMAT_VERSION,
            segment_bytes: description.geometry.segment_bytes,
            fill: description.fill,
            devices: description.devices.iter().map(|record| device_status(view, record)).collect(),
            volumes: listed.map(|volume| volume_status(view, volume, &probe)).collect::<Result<_>>()?,
            departed_unerased: description.departed_names(),
        })
    }
}

fn device_status(view: &PoolView, record: &DeviceRecord) -> DeviceStatus {
    let segment_bytes = view.description.geometry.segment_bytes;
    let volumes = view.description.volumes.iter();
    let behind = volumes.filter(|volume| volume.published && volume.stale.contains(&record.number));
    let member = view.online_member(record.number);
    let bytes = member.and_then(|member| member.device.size().ok());
    DeviceStatus {
        number: record.number,
        path: view.path(record).to_owned(),
        tier: record.tier,
        state: view.state(record.number),
        leaving: record.leaving,
        stale_for: behind.map(|volume| volume.name.clone()).collect(),
        capacity_bytes: record.owners.len() as u64 * segment_bytes,
        used_bytes: (record.owners.len() - record.free_segments()) as u64 * segment_bytes,
        errors: record.errors,
        has_damaged_header: member.is_some_and(|member| repair::is_needed_on(view, member, record)),
        lacking_bytes: bytes.map_or(0, |bytes| view.description.required_bytes(record).saturating_sub(bytes)),
    }
}

fn volume_status(view: &PoolView, volume: &VolumeRecord, probe: &LockSet) -> Result<VolumeStatus> {
    let mut status = VolumeStatus {
        name: volume.name.clone(),
        id: volume.id,
        encrypted: !volume.clear_text,
        in_use: false,
        granted_bytes: 0,
        devices: Vec::new(),
    };
    for record in &view.description.devices {
        let segments = record.segments_of(volume.ring).count() as u64;
        status.granted_bytes += segments * view.description.geometry.segment_bytes;
        status.devices.extend((segments > 0).then_some(record.number));
        if let Some(holder) = probe.on(record.number) {
            status.in_use |= !holder.held_by_others(locks::volume(volume.ring))?.is_empty();
        }
    }
    Ok(status)
}
