//! From format 1 to format 2: every device gets a far header.
//!
//! Room is made first, in steps that format 1 allows. One write of the description then changes the
//! format, and what remains is a repair, which the next writer finishes after a crash. So no key ever
//! lies where the description does not say.

use crate::description::{DeviceRecord, Owner};
use crate::error::{Error, Result};
use crate::layout::{FORMAT_VERSION, Header, Ring};
use crate::locks::{self, LockSet};
use crate::member::Member;
use crate::repair::{self, RootsFrozen};
use crate::state::{PoolState, PoolView};
use crate::{FillState, LockKind, header, room};

/// Returns whether the pool was in an older format.
pub(super) fn upgrade(state: &PoolState, is_free_space_unused: bool) -> Result<bool> {
    let view = state.inspect()?.view;
    if view.description.version >= FORMAT_VERSION {
        return Ok(false);
    } else if !view.absent().is_empty() {
        return Err(Error::Missing(view.absent_names()));
    }
    let no_writers = exclude_writers(&view)?;
    let frozen = RootsFrozen::wait_for(state)?;
    let mut guard = state.edit()?;
    let (view, mut far_headers) = (guard.view.clone(), Vec::new());
    for (member, record) in view.online_records() {
        let far = place_far_header(&view, member, record)?;
        let record = guard.draft.device_mut(member.number())?;
        let kept = view.description.geometry.segments_before(far.offset()).min(record.owners.len());
        check_unused(&view, member, record, kept, &no_writers, is_free_space_unused)?;
        record.owners.truncate(kept);
        record.filled = record.filled.min(kept);
        far_headers.push((member, far));
    }
    guard.commit()?;
    for &(member, far) in &far_headers {
        header::zero(member, far);
        member.check()?;
    }
    state.update(|description, _| {
        description.version = FORMAT_VERSION;
        far_headers.iter().try_for_each(|&(member, far)| {
            description.device_mut(member.number()).map(|record| record.far_headers = vec![far])
        })
    })?;
    repair::headers(state, &frozen)?;
    view.members.iter().try_for_each(|member| member.check()).map(|()| true)
}

/// A server of the first release could not follow the change.
fn exclude_writers(view: &PoolView) -> Result<LockSet> {
    let mut lock = LockSet::over(&view.members)?;
    for ring in Ring::listed().chain(Ring::spare()) {
        if !lock.try_lock(locks::volume(ring), LockKind::Shared)? {
            return Err(Error::InUse("a volume of the pool".into()));
        }
    }
    Ok(lock)
}

/// Past the last segment, if the device reaches that far or can be lengthened. Otherwise at its end.
fn place_far_header(view: &PoolView, member: &Member, record: &DeviceRecord) -> Result<Header> {
    let measure = || member.device.size().map_err(Error::io("measure", member.path()));
    let needed = Header::device_bytes_for(view.description.geometry.offset_of(record.owners.len()));
    room::require_more(&*member.device, Header::MAX_BYTES)?;
    if measure()? < needed
        && let Err(error) = member.device.resize(needed)
    {
        tracing::debug!(%error, "the far header has to take the place of segments");
    }
    // The new length must be durable before a description relies on it.
    member.attempt(|device| device.flush());
    member.check()?;
    Header::far_for(measure()?).ok_or_else(|| Error::EndInUse(member.path().to_owned()))
}

/// Refuses unless the segments from `first` on can be given up.
fn check_unused(
    view: &PoolView,
    member: &Member,
    record: &DeviceRecord,
    first: usize,
    probe: &LockSet,
    is_free_space_unused: bool,
) -> Result<()> {
    let (lost, path) = (&record.owners[first..], member.path().to_owned());
    let bytes = view.description.geometry.bytes_of(first..record.owners.len());
    let locked = probe.on(member.number()).map(|locks| locks.held_by_others(bytes)).transpose()?;
    if lost.iter().any(|&owner| owner != Owner::FREE) || locked.is_some_and(|locked| !locked.is_empty()) {
        Err(Error::EndInUse(path))
    } else if !lost.is_empty() && view.description.fill == FillState::Filled && !is_free_space_unused {
        Err(Error::EndMayBeHidden(path))
    } else {
        Ok(())
    }
}
