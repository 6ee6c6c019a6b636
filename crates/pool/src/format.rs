//! Turns devices into members. A crash at any point leaves them free to be formatted again.

use std::sync::Arc;

use crate::description::{Description, DeviceRecord, ring};
use crate::entropy::random;
use crate::identity::Identity;
use crate::layout::{Geometry, HEADER_BYTES, Header, MAX_DEVICES, MAX_POOL_SEGMENTS};
use crate::member::Member;
use crate::probe::{self, Content};
use crate::state::PoolState;
use crate::{Device, DeviceNumber, Entropy, Error, FillState, Host, Result, Tier, header, locks, room};

const MIN_SEGMENTS: usize = 4;

pub(crate) fn create(devices: Vec<Arc<dyn Device>>, host: Host, force: bool, version: u32) -> Result<PoolState> {
    check_distinct(&devices)?;
    let mut locks = Vec::new();
    let mut sizes = Vec::new();
    for device in &devices {
        locks.push(locks::whole_device(&**device, host.patience)?);
        if !force {
            check_vacant(&**device)?;
        }
        sizes.push(device.size().map_err(Error::io("measure", device.path()))?);
    }
    let (Some(&smallest), Some(&largest)) = (sizes.iter().min(), sizes.iter().max()) else {
        return Err(Error::NoDevices);
    };
    let entropy = &*host.entropy;
    let mut description = Description {
        version,
        pool: random(entropy),
        sequence: 0,
        salt: random(entropy),
        geometry: Geometry::for_devices(smallest, largest).within(host_share(&devices), largest),
        fill: FillState::Unfilled,
        next_device: 0,
        devices: Vec::new(),
        volumes: Vec::new(),
        departed: Vec::new(),
    };
    let mut members = Vec::new();
    for (device, bytes) in devices.into_iter().zip(sizes) {
        let (segments, far) = lay_out(&*device, bytes, &description, 0)?;
        let far = Some(far).filter(|_| description.has_far_headers());
        let segments = if far.is_some() { segments } else { description.geometry.segments_before(bytes) };
        room::require_in_all(&*device, HEADER_BYTES + Header::MAX_BYTES)?;
        let identity = next_identity(&description, entropy);
        description.devices.push(DeviceRecord::new(&identity, device.path(), Tier::Fast, segments, far));
        description.next_device += 1;
        members.push(Member::new(identity, device)?);
    }
    let unfinished = ring::slot_bytes(&description)?;
    for (member, record) in members.iter().zip(&description.devices) {
        header::clear(member, record, entropy)?;
        member.write_durably(Header::FRONT[0].description_slot().start, &unfinished);
        header::mark_member(member, record, version);
        member.check()?;
    }
    drop(locks);
    let state = PoolState::new(description, members.clone(), host, true);
    state.edit()?.write()?;
    members.iter().try_for_each(|member| member.check())?;
    Ok(state)
}

/// The least that an image can get of its host, if those on one host share it equally.
fn host_share(devices: &[Arc<dyn Device>]) -> u64 {
    let spaces: Vec<_> = devices.iter().filter_map(|device| device.host_space()).collect();
    let shares = spaces.iter().map(|space| {
        let sharing = spaces.iter().filter(|other| other.filesystem == space.filesystem).count();
        room::spare_bytes(space) / sharing as u64 + space.allocated_bytes
    });
    shares.min().unwrap_or(u64::MAX)
}

pub(crate) fn check_distinct(devices: &[Arc<dyn Device>]) -> Result<()> {
    if devices.len() > MAX_DEVICES {
        return Err(Error::TooManyDevices);
    }
    for (index, device) in devices.iter().enumerate() {
        if let Some(same) = devices[..index].iter().find(|other| other.fingerprint() == device.fingerprint()) {
            return Err(Error::NamedTwice(same.path().to_owned(), device.path().to_owned()));
        }
    }
    Ok(())
}

/// Refuses a device that holds anything worth keeping.
pub(crate) fn check_vacant(device: &dyn Device) -> Result<()> {
    let path = device.path().to_owned();
    match probe::examine(device)? {
        Content::Zeros | Content::Erased(_) => Ok(()),
        Content::Member(identity) => match probe::description(device, &identity)? {
            Some(unfinished) if unfinished.sequence == 0 => Ok(()),
            _ => Err(Error::AlreadyInPool(path)),
        },
        Content::DamagedMember => Err(Error::AlreadyInPool(path)),
        Content::Other | Content::Reformatted(..) => Err(Error::OtherData(path)),
    }
}

pub(crate) fn next_identity(description: &Description, entropy: &dyn Entropy) -> Identity {
    Identity { pool: description.pool, device: random(entropy), number: DeviceNumber(description.next_device) }
}

/// The segments and the far header in `bytes` of a device, of which the description already counts `known`
/// segments. A pool in format 1 leaves the header's place free, so that it can be upgraded.
pub(crate) fn lay_out(
    device: &dyn Device,
    bytes: u64,
    description: &Description,
    known: usize,
) -> Result<(usize, Header)> {
    let path = device.path().to_owned();
    let needed = Header::device_bytes_for(description.geometry.offset_of(MIN_SEGMENTS));
    if bytes < needed {
        return Err(Error::TooSmall { path, bytes, needed });
    }
    let layout = Header::far_for(bytes).map(|far| (description.geometry.segments_before(far.offset()), far));
    let fits =
        |(segments, _): &(usize, Header)| (description.total_segments() - known + segments) as u64 <= MAX_POOL_SEGMENTS;
    layout.filter(fits).ok_or(Error::TooLarge(path))
}
