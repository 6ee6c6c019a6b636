//! Ends a spell when it keeps anyone waiting, or has no more use. Between spells it sleeps.

use std::os::fd::OwnedFd;
use std::time::{Duration, Instant};

use parking_lot::MutexGuard;
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::courier::ON_TIME;
use super::runs::Ending;
use super::spell::{Shared, State};

/// A request that is stuck behind a slow one is found at the second look.
const LOOK_EVERY: Duration = Duration::from_millis(2);
/// Replies may be late for a quarter of the time, and by this much more.
const MAX_LATENESS: Duration = Duration::from_millis(8);

pub(super) fn keep(shared: &Shared, device: &OwnedFd) {
    let mut state = shared.state.lock();
    while state.is_watched {
        if state.spell.is_none() {
            shared.changed.wait(&mut state);
        } else {
            watch_spell(shared, &mut state, device);
        }
    }
}

fn watch_spell(shared: &Shared, state: &mut MutexGuard<State>, device: &OwnedFd) {
    let mut lateness = Duration::ZERO;
    while state.spell.is_some() {
        let answered = state.answered;
        if !shared.changed.wait_for(state, LOOK_EVERY).timed_out() {
            return;
        }
        let is_still = state.answered == answered;
        let (is_blocking, is_one_slow_call) = (is_still && has_request(device), is_still && state.answering > 0);
        if let Some(courier) = state.courier() {
            courier.relieve(ON_TIME);
            lateness = (lateness + courier.take_lateness()).saturating_sub(LOOK_EVERY / 4);
        }
        if is_blocking || lateness > MAX_LATENESS {
            shared.end(state, Ending::Disturbed);
        } else if !is_one_slow_call && state.runs.has_paused(Instant::now()) {
            shared.end(state, Ending::RunOver);
        }
    }
}

/// Also true once the mount has gone.
fn has_request(device: &OwnedFd) -> bool {
    poll(&mut [PollFd::new(device, PollFlags::IN)], Some(&Timespec::default())) != Ok(0)
}
