//! Takes up the rest of a device.

use crate::address::DeviceNumber;
use crate::description::{FillState, Owner};
use crate::error::{Error, Result};
use crate::layout::Header;
use crate::member::Member;
use crate::noise::{self, Progress};
use crate::repair::{self, RootsFrozen};
use crate::state::PoolState;
use crate::{format, header, room};

/// Returns the bytes gained.
pub(super) fn grow(state: &PoolState, device: DeviceNumber, size: Option<u64>, progress: Progress) -> Result<u64> {
    let view = state.view();
    let (description, member) = (&view.description, view.require_online(device)?);
    let Some(record) = description.device(device) else { return Err(Error::NoSuchDevice(device.to_string())) };
    let (known, is_filled) = (record.owners.len(), description.fill == FillState::Filled);
    let bytes = member.device.size().map_err(Error::io("measure", member.path()))?;
    let wanted = size.unwrap_or(bytes);
    if wanted < bytes {
        return Err(Error::CannotShrink { path: member.path().to_owned(), bytes });
    }
    let (segments, far) = format::lay_out(&*member.device, wanted, description, known)?;
    if is_filled && segments > known {
        room::require_in_all(&*member.device, far.bytes().end)?;
    }
    if wanted > bytes {
        member.device.resize(wanted).map_err(Error::io("resize", member.path()))?;
    }
    // The new length must be durable before a description relies on it.
    member.attempt(|device| device.flush());
    member.check()?;
    if let [old] = record.far_headers[..]
        && old < far
    {
        move_far_header(state, member, old, far)?;
    }
    if segments <= known {
        return Ok(0);
    }
    let gained = description.geometry.bytes_of(known..segments);
    if is_filled {
        noise::fill_new_space(member, gained.clone(), &*state.host.entropy, progress)?;
    } else {
        member.device.discard(gained.clone());
    }
    state.update(|description, _| {
        let record = description.device_mut(device)?;
        record.owners.resize(segments, Owner::FREE);
        if is_filled {
            record.filled = segments;
        }
        Ok(gained.end - gained.start)
    })
}

/// The description names both places meanwhile, so whoever writes or destroys a root does so in both.
/// The new one counts once it has its identity, and the repair then destroys the old.
fn move_far_header(state: &PoolState, member: &Member, old: Header, new: Header) -> Result<()> {
    room::require_more(&*member.device, Header::MAX_BYTES)?;
    header::zero(member, new);
    member.check()?;
    let frozen = RootsFrozen::wait_for(state)?;
    let (record, version) = state.update(|description, _| {
        let version = description.version;
        let record = description.device_mut(member.number())?;
        record.far_headers = vec![old, new];
        Ok((record.clone(), version))
    })?;
    header::copy_roots(member, old, new);
    header::mark_member(member, &record, version);
    repair::headers(state, &frozen)?;
    member.check()
}
