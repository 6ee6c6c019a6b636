//! Gives everything its copies when devices come or go.

use cameleon_pool::{DeviceNumber, DeviceState};

use super::scrub::{Aim, Pass};
use crate::cleaner::Cleaner;
use crate::commit::{Balance, Committer};
use crate::space::Floor;
use crate::state::{State, scan};
use crate::{Error, Progress, Result};

/// Pages that are rewritten while a device is out of room need another pass.
const MAX_PASSES: usize = 3;

/// Returns whether the volume counts as balanced now. Until every device is there and has its reserve, it does not.
fn restore_copies(
    state: &State,
    committer: &Committer,
    cleaner: &Cleaner,
    replaces_absent: bool,
    progress: Progress,
) -> Result<bool> {
    let is_doubtful = committer.with_writer(|writer| writer.balance == Balance::Doubtful) && state.store.is_whole();
    for pass in 1.. {
        state.space.forget_doubling_up();
        let aim = Aim { verifies: is_doubtful && pass == 1, replaces_absent };
        if Pass::new(state, cleaner, aim, progress).run(committer)?.unrepaired > 0
            || (state.space.has_doubled_up() && pass == MAX_PASSES)
        {
            return Err(Error::NoSpace);
        } else if !state.space.has_doubled_up() {
            break;
        }
    }
    let budget = state.space.budget();
    if !state.store.is_whole() || (budget.is_catching_up && !budget.has_floor_for_all_copies(Floor::Deleting)) {
        return Ok(false);
    }
    committer.with_writer(|writer| writer.balance = Balance::Settled);
    committer.checkpoint()?;
    Ok(state.store.lease.mark_synced().map(|()| true)?)
}

/// After a device came back or joined. Returns `false` if that must wait for more room.
pub fn catch_up(state: &State, committer: &Committer, cleaner: &Cleaner) -> Result<bool> {
    let is_due = committer.with_writer(|writer| writer.balance != Balance::Settled) && state.store.is_whole();
    Ok(!is_due || restore_copies(state, committer, cleaner, false, &mut |_, _| true)?)
}

pub fn rebalance(state: &State, committer: &Committer, cleaner: &Cleaner, progress: Progress) -> Result<()> {
    state.space.refresh();
    cleaner.catch_up()?;
    // The journal goes first, since it needs its room on one device.
    cleaner.with_room(Floor::Deleting, || {
        committer.checkpoint()?;
        let leaving = Vec::from_iter(
            state.store.lease.devices().iter().filter(|device| device.leaving).map(|device| device.number),
        );
        let lingers =
            committer.with_writer(|writer| writer.journal.places.iter().any(|place| leaving.contains(&place.device)));
        if lingers { Err(Error::NoSpace) } else { Ok(()) }
    })?;
    restore_copies(state, committer, cleaner, true, progress)?;
    committer.checkpoint()?;
    state.space.rest()?;
    if state.space.budget().uses_leaving_device() {
        return Err(Error::Damaged("some of what the leaving device holds".to_owned()));
    }
    Ok(())
}

pub fn check_evacuation(state: &State, leaving: DeviceNumber) -> Result<()> {
    state.space.refresh();
    let mut others = state.store.lease.devices();
    others.retain(|device| device.number != leaving && !device.leaving && device.state == DeviceState::Online);
    let (mut wanted, mut missing_bytes) = (state.summary().settings.data_copies(), 0);
    scan::extents(state, |extent| {
        let copies = extent.policy.copies.unwrap_or(1);
        wanted = wanted.max(copies);
        missing_bytes +=
            u64::from(extent.sealed_bytes()) * u64::from(copies).saturating_sub(extent.places.len() as u64);
        Ok(())
    })?;
    if others.len() < wanted.into() {
        return Err(Error::TooFewDevices { wanted, devices: others.len() });
    }
    if state.space.budget().fits_without(leaving, missing_bytes) { Ok(()) } else { Err(Error::NoSpace) }
}
