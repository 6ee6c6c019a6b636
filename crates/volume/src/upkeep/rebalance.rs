//! Gives everything its copies when devices come or go.

use std::sync::atomic::Ordering;

use cameleon_pool::{DeviceNumber, DeviceState};

use super::mend::Pass;
use super::scan;
use crate::engine::Engine;
use crate::space::{Class, Spare};
use crate::{Error, Progress, Result};

/// Pages that are rewritten while a device is out of room need another pass.
const MAX_PASSES: usize = 3;

fn restore_copies(engine: &Engine, verifies: bool, replaces_absent: bool, progress: Progress) -> Result<()> {
    for pass in 0..MAX_PASSES {
        engine.allocator.lock().has_doubled_up = false;
        if Pass::run(engine, verifies && pass == 0, replaces_absent, progress)?.unrepaired > 0 {
            break;
        } else if !engine.allocator.lock().has_doubled_up {
            return Ok(());
        }
    }
    Err(Error::NoSpace)
}

/// Returns whether it could. Until every device has its reserve, deleting may have to do without one of them.
fn mark_balanced(engine: &Engine) -> Result<bool> {
    let mut allocator = engine.allocator.lock();
    if allocator.lacks_copies && !allocator.has_floor_for_all_copies(Class::Freeing) {
        return Ok(false);
    }
    drop(allocator);
    engine.writer.lock().mark_balanced();
    engine.checkpoint()?;
    engine.store.lease.mark_synced()?;
    Ok(true)
}

/// Gives everything its copies after a device came back or joined. Short of room, it waits until there is more.
pub fn catch_up_devices(engine: &Engine) -> Result<()> {
    let (signals, available_bytes) = (&engine.signals, || engine.usage().available_file_bytes);
    let has_more_room = signals.balance_awaits_bytes.lock().take_if(|bytes| available_bytes() >= *bytes).is_some();
    if !signals.is_balance_due.swap(false, Ordering::Relaxed) && !has_more_room {
        return Ok(());
    }
    let Some(verifies) = engine.writer.lock().unbalanced().filter(|_| engine.is_whole()) else {
        return Ok(());
    };
    let outcome = restore_copies(engine, verifies, false, &mut |_, _| true).and_then(|()| mark_balanced(engine));
    if matches!(outcome, Ok(false) | Err(Error::NoSpace)) {
        let more_bytes = engine.allocator.lock().capacity_bytes() / 64;
        *signals.balance_awaits_bytes.lock() = Some(available_bytes() + more_bytes);
    }
    outcome.map(drop)
}

pub fn rebalance(engine: &Engine, progress: Progress) -> Result<()> {
    engine.refresh();
    super::catch_up(engine)?;
    // The journal goes first, since it needs its room on one device.
    super::pressure::with_room(engine, || {
        let mut writer = engine.writer.lock();
        writer.checkpoint(engine)?;
        let has_left = !writer.journal_places().iter().any(|place| {
            engine.store.lease.devices().iter().any(|device| device.number == place.device && device.leaving)
        });
        has_left.then_some(()).ok_or(Error::NoSpace)
    })?;
    let verifies = engine.writer.lock().unbalanced() == Some(true) && engine.is_whole();
    restore_copies(engine, verifies, true, progress)?;
    if !engine.is_whole() || !mark_balanced(engine)? {
        engine.checkpoint()?;
    }
    engine.grants.give_back(&engine.store.lease, &engine.allocator, Spare::Least)?;
    if engine.allocator.lock().uses_leaving_device() {
        return Err(Error::Damaged("some of what the leaving device holds".to_owned()));
    }
    Ok(())
}

pub fn check_evacuation(engine: &Engine, leaving: DeviceNumber) -> Result<()> {
    engine.refresh();
    let devices = engine.store.lease.devices();
    let others = devices
        .iter()
        .filter(|device| device.number != leaving && !device.leaving && device.state == DeviceState::Online)
        .count();
    let mut wanted = engine.summary().settings.data_copies();
    let mut missing_bytes = 0;
    scan::extents(engine, |extent| {
        let copies = extent.policy.copies.unwrap_or(1);
        wanted = wanted.max(copies);
        missing_bytes +=
            u64::from(extent.sealed_bytes()) * u64::from(copies).saturating_sub(extent.places.len() as u64);
        Ok(())
    })?;
    if others < wanted.into() {
        return Err(Error::TooFewDevices { wanted, devices: others });
    }
    if engine.allocator.lock().fits_without(leaving, missing_bytes) { Ok(()) } else { Err(Error::NoSpace) }
}
