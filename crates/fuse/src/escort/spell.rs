//! The time for which one thread is the escort, and the state that the answering threads share with the watch.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Instant;

use parking_lot::{Condvar, Mutex};
use rustix::process::Pid;
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use super::courier::Courier;
use super::runs::{Ending, Runs};

#[derive(Default)]
pub(super) struct Shared {
    pub state: Mutex<State>,
    /// Told when a spell begins or ends.
    pub changed: Condvar,
}

#[derive(Default)]
pub(super) struct State {
    pub runs: Runs,
    pub spell: Option<Spell>,
    pub answering: u32,
    pub answered: u64,
    /// No spell begins without a watch.
    pub is_watched: bool,
    /// Those that may not have ended yet.
    pub couriers: Vec<JoinHandle<()>>,
}

pub(super) struct Spell {
    pub escort: Pid,
    /// The cores that it had before, and gets back.
    pub allowed: CpuSet,
    /// Once it has reached the caller.
    pub station: Option<Station>,
    pub follow_at: Instant,
    began: Instant,
}

#[derive(Clone)]
pub(super) struct Station {
    pub core: usize,
    pub courier: Arc<Courier>,
}

impl Shared {
    /// `escort` must be this thread.
    pub fn begin(&self, state: &mut State, escort: Pid) {
        let (allowed, began) = (sched_getaffinity(None).ok(), Instant::now());
        state.spell = allowed.map(|allowed| Spell { escort, allowed, station: None, follow_at: began, began });
        self.changed.notify_all();
    }

    pub fn end(&self, state: &mut State, ending: Ending) {
        if let Some(spell) = state.spell.take() {
            release(spell.escort, spell.station, &spell.allowed);
            state.runs.rest_after(spell.began..Instant::now(), ending);
            self.changed.notify_all();
        }
    }
}

impl State {
    pub fn spell_of(&mut self, thread: Pid) -> Option<&mut Spell> {
        self.spell.as_mut().filter(|spell| spell.escort == thread)
    }

    pub fn courier(&self) -> Option<&Arc<Courier>> {
        Some(&self.spell.as_ref()?.station.as_ref()?.courier)
    }
}

/// Gives the escort its cores back, and lets the courier go.
pub(super) fn release(escort: Pid, station: Option<Station>, allowed: &CpuSet) {
    // It has ended if the mount has.
    let _ = sched_setaffinity(Some(escort), allowed);
    if let Some(Station { courier, .. }) = station {
        let _ = sched_setaffinity(Some(courier.thread), allowed);
        courier.stop();
    }
}
