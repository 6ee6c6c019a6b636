//! Recognises a pool in a list of devices, given in any order and under any path.

use std::slice;
use std::sync::Arc;

use crate::description::Description;
use crate::layout::{HEADER_BYTES, MAX_DEVICES};
use crate::locks::DescriptionLock;
use crate::member::Member;
use crate::state::PoolState;
use crate::{Device, Error, Host, LockKind, OpenOptions, Result, probe};

/// Writes nothing. `devices` holds an error for each path that could not be opened.
pub(crate) fn assemble(devices: Vec<Result<Arc<dyn Device>>>, host: Host, options: OpenOptions) -> Result<PoolState> {
    if devices.len() > MAX_DEVICES {
        return Err(Error::TooManyDevices);
    }
    let salvage = options.salvage && options.read_only;
    let mut lost = Vec::new();
    let mut tolerate = |error: Error| {
        if !options.degraded || !error.means_lost_device() {
            return Err(error);
        }
        lost.push(error);
        Ok(())
    };
    let mut members: Vec<Arc<Member>> = Vec::new();
    for device in devices {
        match device.and_then(|device| identify(device, salvage)) {
            Ok(member) => {
                members.iter().try_for_each(|other| check_pair(other, &member))?;
                members.push(member);
            }
            Err(error) => tolerate(error)?,
        }
    }
    if members.is_empty() {
        return Err(lost.into_iter().next().unwrap_or(Error::NoDevices));
    }
    members.sort_by_key(|member| member.number());
    let description = newest_description(&members)?;
    let mut usable = Vec::new();
    for member in members {
        let record = description.record_of(&member.identity);
        let record = record.ok_or_else(|| Error::NotAMember(member.path().to_owned()))?;
        match description.check_length(&*member.device, record) {
            Err(Error::Short { .. }) if salvage => usable.push(member),
            Ok(()) => usable.push(member),
            Err(error) => tolerate(error)?,
        }
    }
    if usable.is_empty() {
        return Err(lost.pop().unwrap_or(Error::NoDevices));
    }
    let state = PoolState::new(description, usable, host, !options.read_only);
    let absent = state.view().absent_names();
    match lost.into_iter().next() {
        // With no member absent, a bad path is a mistake rather than a lost device.
        Some(error) if absent.is_empty() => Err(error),
        _ if absent.is_empty() || options.degraded => Ok(state),
        _ => Err(Error::Missing(absent)),
    }
}

fn identify(device: Arc<dyn Device>, salvage: bool) -> Result<Arc<Member>> {
    // The rest of the cache may be serving a mounted volume. Each lease drops its own part.
    device.drop_cache(slice::from_ref(&(0..HEADER_BYTES)));
    Member::new(probe::identify(&*device, salvage)?, device)
}

pub(crate) fn check_pair(earlier: &Member, later: &Member) -> Result<()> {
    let (other, path) = (earlier.path().to_owned(), later.path().to_owned());
    if earlier.identity.pool != later.identity.pool {
        Err(Error::Foreign { path, other })
    } else if earlier.identity == later.identity {
        Err(Error::NamedTwice(other, path))
    } else {
        Ok(())
    }
}

fn newest_description(members: &[Arc<Member>]) -> Result<Description> {
    let _lock = DescriptionLock::take(members.iter(), LockKind::Shared)?;
    let mut found = Vec::new();
    for member in members {
        if let Some(own) = probe::description(&*member.device, &member.identity)? {
            found.push((member, own));
        }
    }
    let Some((_, newest)) = found.iter().max_by_key(|(_, own)| own.sequence) else {
        return Err(Error::DamagedHeader(members[0].path().to_owned()));
    };
    for (holder, _) in found.iter().filter(|(_, own)| own == newest) {
        if let Some((other, _)) = found.iter().find(|(other, own)| diverged((holder, newest), (other, own))) {
            return Err(Error::Diverged(holder.path().to_owned(), other.path().to_owned()));
        }
    }
    Ok(newest.clone())
}

/// Whether `other` was knowingly written without `holder`, after they were last written together.
fn diverged((holder, newest): (&Member, &Description), (other, own): (&Member, &Description)) -> bool {
    let seen_by =
        |description: &Description, member: &Member| description.record_of(&member.identity).map(|record| record.seen);
    own != newest
        && seen_by(newest, other).is_some_and(|seen| seen < own.sequence)
        && seen_by(own, holder).is_some_and(|seen| seen < own.sequence)
}
