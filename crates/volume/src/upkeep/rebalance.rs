//! Gives everything its copies when devices come or go.

use std::sync::atomic::Ordering;

use cameleon_pool::{DeviceNumber, DeviceState};

use super::mend::Pass;
use super::scan;
use crate::engine::Engine;
use crate::space::{Class, Spare};
use crate::{Error, Progress, Result};

fn mark_balanced(engine: &Engine) -> Result<()> {
    // Until every device has its reserve, deleting may have to do without one of them.
    if engine.allocator.lock().has_floor_for_all_copies(Class::Freeing) {
        engine.writer.lock().mark_balanced();
    }
    engine.checkpoint()?;
    Ok(engine.store.lease.mark_synced()?)
}

/// Gives everything its copies after a device came back or joined.
pub fn catch_up_devices(engine: &Engine) -> Result<()> {
    if !engine.signals.is_balance_due.swap(false, Ordering::Relaxed) {
        return Ok(());
    }
    let Some(verifies) = engine.writer.lock().unbalanced().filter(|_| engine.is_whole()) else {
        return Ok(());
    };
    Pass::run(engine, verifies, false, &mut |_, _| true)?;
    mark_balanced(engine)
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
    Pass::run(engine, verifies, true, progress)?;
    if engine.is_whole() {
        mark_balanced(engine)?
    } else {
        engine.checkpoint()?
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
