//! Answers a program that makes one call after another on that program's own core.
//!
//! Linux wakes a thread on an idle core if there is one, so a request and its reply each wake a sleeping core. That
//! can cost many times what the answer does, above all in a virtual machine. During a run of calls one thread, the
//! *escort*, is therefore pinned to the caller's core, and the others stand by. Its replies go through the `courier`.
//! The `watch` ends such a `spell` when anyone has to wait for it, and `runs` decides when one is worth beginning.

mod courier;
mod runs;
mod spell;
mod watch;

use std::cell::RefCell;
use std::io;
use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::MutexGuard;
use rustix::process::Pid;
use rustix::thread::{CpuSet, gettid, sched_setaffinity};

use crate::process::Caller;
use courier::Courier;
use runs::Ending;
use spell::{Shared, State, Station};

/// How often the escort looks whether the caller has moved.
const FOLLOW_EVERY: Duration = Duration::from_millis(4);

thread_local! {
    static THREAD: Pid = gettid();
    /// Set while this thread answers as the escort.
    static COURIER: RefCell<Option<Arc<Courier>>> = const { RefCell::new(None) };
}

#[derive(Default)]
pub(crate) struct Escort(Arc<Shared>);

impl Escort {
    /// Until then, and on one core, every thread answers wherever it is woken.
    pub fn connect(&self, device: BorrowedFd) -> io::Result<()> {
        if thread::available_parallelism().is_ok_and(|cores| cores.get() > 1) {
            let (shared, device, mut state) = (Arc::clone(&self.0), device.try_clone_to_owned()?, self.0.state.lock());
            thread::Builder::new().name("watch".into()).spawn(move || watch::keep(&shared, &device))?;
            state.is_watched = true;
        }
        Ok(())
    }

    /// Runs `answer`. While another thread is the escort, this one then stands by.
    pub fn serve(&self, caller: Caller, answer: impl FnOnce()) {
        let (shared, thread) = (&*self.0, THREAD.with(|thread| *thread));
        let mut state = shared.state.lock();
        if !state.runs.note(caller.pid, Instant::now()) {
            shared.end(&mut state, Ending::RunOver);
        }
        if state.spell_of(thread).is_some() {
            COURIER.set(state.courier().cloned());
        }
        state.answering += 1;
        MutexGuard::unlocked(&mut state, answer);
        COURIER.set(None);
        state.answering -= 1;
        state.answered += 1;
        let now = Instant::now();
        state.runs.note_answer(caller.pid, now);
        if state.spell.is_none() && state.answering == 0 && state.is_watched && state.runs.is_worth_escorting(now) {
            shared.begin(&mut state, thread);
        }
        match &state.spell {
            Some(spell) if spell.escort != thread => {
                shared.changed.wait_while(&mut state, |state| state.spell.is_some())
            }
            Some(spell) if spell.follow_at <= now && caller.pid != 0 => self.follow(state, thread, caller),
            _ => {}
        }
    }

    /// Asking where the caller is, and moving there, can both take long. So the spell may end meanwhile.
    fn follow(&self, mut state: MutexGuard<State>, thread: Pid, caller: Caller) {
        let Some(spell) = state.spell_of(thread) else { return };
        spell.follow_at = Instant::now() + FOLLOW_EVERY;
        let (allowed, old, mut started) = (spell.allowed, spell.station.clone(), None);
        let station = MutexGuard::unlocked(&mut state, || {
            let core = caller.core().filter(|core| *core < CpuSet::MAX_CPU && allowed.is_set(*core))?;
            let courier = match old {
                Some(old) if old.core == core => return Some(old),
                Some(Station { courier, .. }) => (pin(courier.thread, core) && pin(thread, core)).then_some(courier)?,
                None => Arc::clone(&started.insert(pin(thread, core).then(Courier::start)??).0),
            };
            Some(Station { core, courier })
        });
        if let Some((_, handle)) = started {
            state.couriers.retain(|courier| !courier.is_finished());
            state.couriers.push(handle);
        }
        match (state.spell_of(thread), station) {
            (Some(spell), station @ Some(_)) => spell.station = station,
            (Some(_), None) => self.0.end(&mut state, Ending::Disturbed),
            (None, station) => spell::release(thread, station, &allowed),
        }
    }
}

impl Drop for Escort {
    fn drop(&mut self) {
        let mut state = self.0.state.lock();
        state.is_watched = false;
        self.0.end(&mut state, Ending::RunOver);
        self.0.changed.notify_all();
        state.couriers.drain(..).for_each(|courier| drop(courier.join()));
    }
}

/// Sends a reply that a program waits for.
pub(crate) fn reply(send: impl FnOnce() + Send + 'static) {
    COURIER.with_borrow(|courier| match courier {
        Some(courier) => courier.carry(Box::new(send)),
        None => send(),
    });
}

fn pin(thread: Pid, core: usize) -> bool {
    let mut only = CpuSet::new();
    only.set(core);
    sched_setaffinity(Some(thread), &only).is_ok()
}
