//! Turns devices into members. A crash at any point leaves them free to be formatted again.

use std::sync::Arc;

use crate::description::ring::{self, Slots};
use crate::description::{Description, DeviceRecord};
use crate::entropy::random;
use crate::identity::{self, Content, Identity};
use crate::layout::{
    DESCRIPTION_SLOT_BYTES, Geometry, HEADER_BYTES, MAX_DEVICES, MAX_POOL_SEGMENTS, MIN_DEVICE_BYTES, SLOTS,
    description_offset, root_slots,
};
use crate::member::Member;
use crate::state::PoolState;
use crate::{Address, Device, DeviceNumber, Entropy, Error, FillState, Host, Result, Tier, locks, noise, room};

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
        let segments = count_segments(&*device, bytes, &description, 0)?;
        room::require(
            &*device,
            HEADER_BYTES.saturating_sub(device.host_space().map_or(0, |space| space.allocated_bytes)),
        )?;
        let identity = next_identity(&description, entropy);
        description.devices.push(DeviceRecord::new(&identity, device.path(), Tier::Fast, segments));
        description.next_device += 1;
        members.push(Member::new(identity, device)?);
    }
    let unfinished = ring::slot_bytes(&description)?;
    for member in &members {
        clear(member, entropy)?;
        member.attempt(|device| device.write_durably(description_offset(0), &unfinished));
        mark_member(member, version)?;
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
    match identity::examine(device)? {
        Content::Zeros | Content::Erased(_) => Ok(()),
        Content::Member(identity) => match Slots::read(device, identity.pool)?.newest() {
            Some(unfinished) if unfinished.sequence == 0 => Ok(()),
            _ => Err(Error::AlreadyInPool(path)),
        },
        Content::DamagedMember => Err(Error::AlreadyInPool(path)),
        Content::Other => Err(Error::OtherData(path)),
    }
}

pub(crate) fn next_identity(description: &Description, entropy: &dyn Entropy) -> Identity {
    Identity { pool: description.pool, device: random(entropy), number: DeviceNumber(description.next_device) }
}

/// The segments in `bytes` of a device, of which the description already counts `known`.
pub(crate) fn count_segments(
    device: &dyn Device,
    bytes: u64,
    description: &Description,
    known: usize,
) -> Result<usize> {
    let path = device.path().to_owned();
    let needed = MIN_DEVICE_BYTES.max(description.geometry.offset_of(MIN_SEGMENTS));
    let segments = description.geometry.segments_before(bytes);
    if bytes < needed {
        Err(Error::TooSmall { path, bytes, needed })
    } else if bytes >= Address::OFFSET_LIMIT
        || (description.total_segments() - known + segments) as u64 > MAX_POOL_SEGMENTS
    {
        Err(Error::TooLarge(path))
    } else {
        Ok(segments)
    }
}

/// Durably replaces every root on a device with noise.
pub(crate) fn overwrite_roots(member: &Member, entropy: &dyn Entropy) -> Result<()> {
    for slot in SLOTS {
        noise::write(member, root_slots(slot), entropy);
    }
    member.flush();
    member.check()
}

/// Marks a device as erased and blanks its description. Writing the slots in full also makes the
/// host allocate them, so that they can be rewritten when its disk is full.
pub(crate) fn mark_erased(member: &Member) -> Result<()> {
    member.attempt(|device| identity::write(device, &member.identity, identity::Membership::Erased));
    let zeros = vec![0; DESCRIPTION_SLOT_BYTES];
    for slot in SLOTS {
        member.write(description_offset(slot), &[&zeros]);
    }
    member.flush();
    member.check()
}

/// Leaves a device with noise in its root rings, no description and no identity.
pub(crate) fn clear(member: &Member, entropy: &dyn Entropy) -> Result<()> {
    mark_erased(member)?;
    member.attempt(|device| device.size().map(|bytes| device.discard(HEADER_BYTES..bytes)));
    room::back(&*member.device, 0..HEADER_BYTES);
    overwrite_roots(member, entropy)
}

/// Gives a cleared device its identity.
pub(crate) fn mark_member(member: &Member, version: u32) -> Result<()> {
    member.attempt(|device| identity::write(device, &member.identity, identity::Membership::Member(version)));
    member.check()
}
