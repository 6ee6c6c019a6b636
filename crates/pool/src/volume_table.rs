//! The list of volumes: inserting one, and removing one.
//!
//! A volume is unpublished while it is being created or destroyed. Whoever finds such a record
//! with its lock free has found the remains of a crash, and sweeps them away.

use std::collections::BTreeSet;

use crate::description::{MAX_PUBLIC_BYTES, Owner, VolumeRecord, check_volume_name};
use crate::entropy::random;
use crate::layout::{Ring, SECTOR_BYTES};
use crate::locks::{self, LockSet};
use crate::member::flush_all;
use crate::state::{PoolState, PoolView};
use crate::{DeviceNumber, Error, FillState, LockKind, Result, noise};

/// Records an unpublished volume, and returns it with its lock held.
pub(crate) fn insert(
    state: &PoolState,
    name: &str,
    public: &[u8],
    mut locks: LockSet,
) -> Result<(VolumeRecord, LockSet)> {
    check_volume_name(name)?;
    if public.len() > MAX_PUBLIC_BYTES {
        return Err(Error::DescriptionFull);
    }
    remove_unpublished(state)?;
    state.update(|description, view| {
        if description.published(name).is_some() {
            return Err(Error::VolumeExists(name.to_owned()));
        }
        locks.follow(&view.members)?;
        for ring in Ring::listed() {
            if description.volume(ring).is_none() && locks.try_lock(locks::volume(ring), LockKind::Exclusive)? {
                let record = VolumeRecord {
                    ring,
                    id: random(&*state.host.entropy),
                    name: name.to_owned(),
                    published: false,
                    clear_text: false,
                    public: public.to_vec(),
                    rooted: BTreeSet::new(),
                    stale: view.absent(),
                };
                description.volumes.push(record.clone());
                return Ok((record, locks));
            }
        }
        Err(Error::TooManyVolumes)
    })
}

pub(crate) fn set_published(state: &PoolState, ring: Ring, published: bool) -> Result<()> {
    state.update(|description, view| {
        let Some(volume) = description.volume_mut(ring) else { return Ok(()) };
        if published && view.description.published(&volume.name).is_some_and(|other| other.ring != ring) {
            return Err(Error::VolumeExists(volume.name.clone()));
        }
        volume.published = published;
        Ok(())
    })
}

/// Finishes with every volume whose creation or destruction was cut short.
pub(crate) fn remove_unpublished(state: &PoolState) -> Result<()> {
    let view = state.edit()?.view;
    if view.require_whole().is_err() {
        return Ok(());
    }
    for volume in view.description.volumes.iter().filter(|volume| !volume.published) {
        let mut locks = LockSet::over(&view.members)?;
        // Its creator may have published it and left since the view was taken.
        if locks.try_lock(locks::volume(volume.ring), LockKind::Exclusive)?
            && state.inspect()?.draft.volume(volume.ring).is_some_and(|now| !now.published)
        {
            remove(state, volume.ring, &BTreeSet::new())?;
        }
    }
    Ok(())
}

/// Overwrites all of a ring's slots, then frees what the description gives to it.
/// The caller holds the ring's lock, and accepts that the devices `away` keep their slots.
pub(crate) fn remove(state: &PoolState, ring: Ring, away: &BTreeSet<DeviceNumber>) -> Result<()> {
    let headers_stay = LockSet::over(&state.view().members)?;
    headers_stay.lock(locks::ROOT_WRITERS, LockKind::Shared)?;
    let view = state.inspect()?.view;
    crate::objects::condemn_roots(&view, ring);
    for (member, record) in view.online_records() {
        for offset in record.headers().map(|header| header.root_slot(ring)) {
            noise::write(member, offset..offset + SECTOR_BYTES, &*state.host.entropy);
        }
    }
    flush_all(view.online());
    drop(headers_stay);
    if !view.absent().is_subset(away) {
        view.require_whole()?;
    }
    view.online().try_for_each(|member| crate::objects::destroy_old_roots(member))?;
    if !ring.is_listed() {
        return Ok(());
    }
    let devices = view.description.devices.iter();
    let owned = devices.flat_map(|record| record.segments_of(ring).map(|segment| (record.number, segment)));
    let owned: Vec<_> = owned.collect();
    blank_segments(state, &view, ring, &owned);
    state.update(|description, now| {
        if fill_has_moved(&view, now) {
            blank_segments(state, now, ring, &owned);
        }
        description.volumes.retain(|volume| volume.ring != ring);
        let owners = description.devices.iter_mut().flat_map(|record| &mut record.owners);
        owners.filter(|owner| owner.ring() == Some(ring)).for_each(|owner| *owner = Owner::FREE);
        Ok(())
    })
}

/// Whether a fill may have passed over segments since they were blanked.
pub(crate) fn fill_has_moved(before: &PoolView, now: &PoolView) -> bool {
    let progress = |view: &PoolView| -> usize { view.description.devices.iter().map(|record| record.filled).sum() };
    progress(before) != progress(now)
}

/// Makes segments look like free ones, while `ring` still owns them: holes in an unfilled pool,
/// noise in a filled one.
pub(crate) fn blank_segments(state: &PoolState, view: &PoolView, ring: Ring, segments: &[(DeviceNumber, usize)]) {
    let description = &view.description;
    let clear_text = description.volume(ring).is_some_and(|volume| volume.clear_text);
    let mut written = BTreeSet::new();
    for &(device, segment) in segments {
        let (Some(member), Some(record)) = (view.online_member(device), description.device(device)) else {
            continue;
        };
        let bytes = description.geometry.bytes_of(segment..segment + 1);
        if description.fill == FillState::Unfilled {
            member.device.discard(bytes);
        } else if clear_text || record.owners[segment].was_skipped_by_fill() {
            noise::write(member, bytes, &*state.host.entropy);
            written.insert(device);
        }
    }
    flush_all(view.online().filter(|member| written.contains(&member.number())));
}
