//! Ends a spell when it would keep anyone waiting, or has no more use. Between spells it sleeps.

use std::os::fd::OwnedFd;
use std::time::{Duration, Instant};

use parking_lot::MutexGuard;
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::courier::{Courier, ON_TIME};
use super::runs::Ending;
use super::{Post, State};

/// A request that is stuck behind a slow one is found at the second look.
const LOOK_EVERY: Duration = Duration::from_millis(2);
/// Replies may be late for a quarter of the time, and by this much more.
const MAX_LATENESS: Duration = Duration::from_millis(8);

pub(super) fn keep(post: &Post, courier: &Courier, device: &OwnedFd) {
    let mut state = post.state.lock();
    while !state.is_closed {
        if state.spell.is_none() {
            post.changed.wait(&mut state);
        } else {
            watch_spell(post, &mut state, courier, device);
        }
    }
}

fn watch_spell(post: &Post, state: &mut MutexGuard<State>, courier: &Courier, device: &OwnedFd) {
    let mut lateness = Duration::ZERO;
    courier.take_lateness();
    while state.spell.is_some() && !state.is_closed {
        let answered = state.answered;
        if !post.changed.wait_for(state, LOOK_EVERY).timed_out() {
            continue;
        }
        let is_still = state.answered == answered;
        let is_blocking = is_still && has_request(device);
        let is_one_slow_call = is_still && state.answering > 0;
        MutexGuard::unlocked(state, || courier.relieve(ON_TIME));
        lateness = (lateness + courier.take_lateness()).saturating_sub(LOOK_EVERY / 4);
        if is_blocking || lateness > MAX_LATENESS {
            post.end(state, Ending::Disturbed);
        } else if !is_one_slow_call && state.runs.has_paused(Instant::now()) {
            post.end(state, Ending::RunOver);
        }
    }
    MutexGuard::unlocked(state, || courier.relieve(Duration::ZERO));
}

/// Also true once the mount has gone.
fn has_request(device: &OwnedFd) -> bool {
    poll(&mut [PollFd::new(device, PollFlags::IN)], Some(&Timespec::default())) != Ok(0)
}
