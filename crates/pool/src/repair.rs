//! Brings every header of every device back to what the description says.
//!
//! This mends damage, and also finishes an upgrade or the move of a far header.

use crate::LockKind;
use crate::description::ring::Slots;
use crate::description::{DeviceRecord, hint_for};
use crate::error::Result;
use crate::header;
use crate::locks::{self, LockSet};
use crate::member::Member;
use crate::state::{PoolState, PoolView};

/// Keeps every volume from writing a root, until dropped.
pub(crate) struct RootsFrozen(pub LockSet);

impl RootsFrozen {
    pub fn wait_for(state: &PoolState) -> Result<Self> {
        let lock = LockSet::over(&state.view().members)?;
        lock.lock(locks::ROOT_WRITERS, LockKind::Exclusive)?;
        Ok(Self(lock))
    }
}

/// Whether a header of this device has lost its identity, or is yet to get it.
pub(crate) fn is_needed_on(view: &PoolView, member: &Member, record: &DeviceRecord) -> bool {
    record.far_headers.len() > 1
        || record.headers().any(|header| !header::has_identity(member, header, view.description.version))
}

/// Writes nothing unless a header is damaged. Every writer does this first, so it gives no hidden one away.
pub(crate) fn headers_if_needed(state: &PoolState) -> Result<()> {
    let view = state.edit()?.view;
    if view.online_records().any(|(member, record)| is_needed_on(&view, member, record)) {
        headers(state, &RootsFrozen::wait_for(state)?)?;
    }
    Ok(())
}

pub(crate) fn headers(state: &PoolState, _: &RootsFrozen) -> Result<()> {
    let mut guard = state.edit()?;
    let (view, version) = (guard.view.clone(), guard.draft.version);
    for (member, record) in view.online_records().filter(|(member, record)| is_needed_on(&view, member, record)) {
        let mut record = record.clone();
        if let [old, new] = record.far_headers[..] {
            let (kept, dropped) = if header::has_identity(member, new, version) { (new, old) } else { (old, new) };
            header::zero(member, dropped);
            record.far_headers = vec![kept];
        }
        header::restock_roots(member, &view.description, &record, &*state.host.entropy);
        if member.is_online() {
            *guard.draft.device_mut(member.number())? = record;
        }
    }
    guard.write()?;
    let view = state.view();
    view.online_records().for_each(|(member, record)| header::mark_member(member, record, version));
    view.require_any()
}

/// Makes all description slots good, and notes where the devices are now.
pub(crate) fn descriptions(state: &PoolState) -> Result<()> {
    let mut guard = state.edit()?;
    let (view, mut is_sound) = (guard.view.clone(), true);
    for (member, record) in view.online_records() {
        guard.draft.device_mut(member.number())?.hint = hint_for(member.path());
        let headers: Vec<_> = record.headers().collect();
        is_sound &= Slots::read(&*member.device, view.description.pool, &headers)?.all_hold(&view.description);
    }
    if is_sound { guard.commit() } else { guard.write() }
}
