//! A volume's root ring, across all devices.

use std::collections::BTreeSet;
use std::io;
use std::sync::Arc;

use crate::layout::{Header, ROOT_SLOT_BYTES, Ring};
use crate::locks::{self, LockSet};
use crate::member::flush_all;
use crate::state::{PoolState, PoolView};
use crate::{DeviceNumber, LockKind, Result};

/// One slot of a root ring on one device.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RootSlot {
    /// The device that holds it.
    pub device: DeviceNumber,
    /// Which of the device's slots it is: 0 and 1 are at the front, and any others at the far end.
    pub index: u8,
    /// Its content, unless it could not be read.
    pub bytes: Option<Vec<u8>>,
}

pub(super) fn read_ring(view: &PoolView, ring: Ring) -> Vec<RootSlot> {
    let slots = view.online_records().flat_map(|(member, record)| {
        (0..).zip(record.headers()).map(move |(index, header)| {
            let mut bytes = vec![0; ROOT_SLOT_BYTES];
            let outcome = member.device.read(header.root_slot(ring), &mut bytes);
            RootSlot { device: member.number(), index, bytes: outcome.ok().map(|()| bytes) }
        })
    });
    slots.collect()
}

/// Returns the view whose devices were written. Each either took all its slots or has been dropped.
pub(super) fn write_ring(
    state: &PoolState,
    ring: Ring,
    current: &[(DeviceNumber, u8)],
    seal: &mut dyn FnMut() -> Vec<u8>,
) -> Arc<PoolView> {
    let settled = settle_membership(state);
    let view = state.view();
    if let Err(error) = &settled {
        view.online().for_each(|member| member.attempt(|_| Err(io::Error::other(error.to_string()))));
    }
    // A slot that a killed process left in the host's cache must not be the one that is spared.
    flush_all(view.online().filter(|member| !member.was_ever_flushed()));
    for round in 0..Header::FRONT.len() {
        for (member, record) in view.online_records() {
            let is_current = |slot| current.contains(&(member.number(), slot));
            let front = Header::FRONT[usize::from(is_current(0) && !is_current(1)) ^ round];
            // The far slot shares the last flush. So it is spared while the first is written, and no
            // space is used again while it still holds the old root.
            for header in [&front].into_iter().chain(record.far_headers.iter().filter(|_| round == 1)) {
                let bytes = seal();
                if bytes.len() == ROOT_SLOT_BYTES {
                    member.write_root(header.root_slot(ring), &bytes);
                } else {
                    member.attempt(|_| Err(io::Error::other("a root does not match the size of its slot")));
                }
            }
        }
        flush_all(view.online());
    }
    if let Err(error) = record_whereabouts(state, &view, ring) {
        tracing::warn!(%error, "cannot record which devices hold the root");
    }
    view
}

/// Learns which devices are members now, and keeps any from being removed.
fn settle_membership(state: &PoolState) -> Result<LockSet> {
    let lock = LockSet::over(&state.view().members)?;
    lock.lock(locks::ROOT_WRITERS, LockKind::Shared)?;
    state.inspect()?;
    Ok(lock)
}

/// Changes the description only when the set of devices does, and never for a hidden volume.
fn record_whereabouts(state: &PoolState, view: &PoolView, ring: Ring) -> Result<()> {
    let rooted: BTreeSet<_> = view.online().map(|member| member.number()).collect();
    let absent = view.absent();
    let record = view.description.volume(ring);
    if record.is_none_or(|volume| volume.rooted == rooted && volume.stale.is_superset(&absent)) {
        return Ok(());
    }
    state.update(|description, _| {
        if let Some(volume) = description.volume_mut(ring) {
            volume.rooted = rooted;
            volume.stale.extend(absent);
        }
        Ok(())
    })
}
