//! A volume's root ring, across all devices.

use std::collections::BTreeSet;
use std::io;
use std::sync::Arc;

use crate::layout::{ROOT_SLOT_BYTES, Ring, SLOTS};
use crate::locks::{self, LockSet};
use crate::member::flush_all;
use crate::state::{PoolState, PoolView};
use crate::{DeviceNumber, LockKind, Result};

/// One slot of a root ring on one device.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RootSlot {
    /// The device that holds it.
    pub device: DeviceNumber,
    /// Which of the device's two slots it is.
    pub index: u8,
    /// Its content, unless it could not be read.
    pub bytes: Option<Vec<u8>>,
}

pub(crate) fn read_ring(view: &PoolView, ring: Ring) -> Vec<RootSlot> {
    let slots = view.online().flat_map(|member| {
        SLOTS.map(|index| {
            let mut bytes = vec![0; ROOT_SLOT_BYTES];
            let outcome = member.device.read(ring.slot_offset(index), &mut bytes);
            RootSlot { device: member.number(), index, bytes: outcome.ok().map(|()| bytes) }
        })
    });
    slots.collect()
}

/// Returns the view whose devices were written. Each either took both slots or has been dropped.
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
    for round in SLOTS {
        for member in view.online() {
            let is_current = |slot| current.contains(&(member.number(), slot));
            let slot = u8::from(is_current(0) && !is_current(1)) ^ round;
            let bytes = seal();
            if bytes.len() == ROOT_SLOT_BYTES {
                member.write(ring.slot_offset(slot), &[&bytes]);
            } else {
                member.attempt(|_| Err(io::Error::other("a root does not match the size of its slot")));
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
