//! Answers a program that makes one call after another on that program's own core.
//!
//! Linux wakes a thread on an idle core if there is one, so a request and its reply each wake a sleeping core. That
//! costs many times what most answers do, above all in a virtual machine. During a run of calls one thread, the
//! *escort*, is therefore pinned to the caller's core, and the others stand by. Its replies go through the `courier`.
//! The `watch` ends this as soon as anyone would have to wait for it, and `runs` decides when it is worth starting.

mod courier;
mod runs;
mod watch;

use std::cell::RefCell;
use std::io;
use std::os::fd::BorrowedFd;
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};
use rustix::process::Pid;
use rustix::thread::{CpuSet, gettid, sched_getaffinity, sched_setaffinity};

use crate::process::Caller;
use courier::Courier;
use runs::{Ending, Runs};

/// How often the escort looks whether the caller has moved.
const FOLLOW_EVERY: Duration = Duration::from_millis(4);

thread_local! {
    static THREAD: Pid = gettid();
    /// Set while this thread answers as the escort.
    static COURIER: RefCell<Option<Arc<Courier>>> = const { RefCell::new(None) };
}

#[derive(Default)]
pub(crate) struct Escort {
    post: Arc<Post>,
    courier: OnceLock<Arc<Courier>>,
}

/// What the answering threads share with the watch.
#[derive(Default)]
struct Post {
    state: Mutex<State>,
    /// Told when a spell begins or ends.
    changed: Condvar,
}

#[derive(Default)]
struct State {
    runs: Runs,
    spell: Option<Spell>,
    answering: u32,
    answered: u64,
    is_closed: bool,
}

/// The time for which one thread is the escort.
struct Spell {
    thread: Pid,
    courier: Pid,
    /// The cores that it had before, and gets back.
    allowed: CpuSet,
    core: Option<usize>,
    began: Instant,
    follow_at: Instant,
}

impl Escort {
    /// Until then, and on one core, every thread answers wherever it is woken.
    pub fn connect(&self, device: BorrowedFd) -> io::Result<()> {
        if thread::available_parallelism().is_ok_and(|cores| cores.get() > 1) {
            let courier = Courier::start()?;
            let (post, device) = (Arc::clone(&self.post), device.try_clone_to_owned()?);
            let courier = Arc::clone(self.courier.get_or_init(|| courier));
            thread::Builder::new().name("watch".into()).spawn(move || watch::keep(&post, &courier, &device))?;
        }
        Ok(())
    }

    /// Runs `answer`. While another thread is the escort, this one then stands by.
    pub fn serve(&self, caller: Caller, answer: impl FnOnce()) {
        let Some(courier) = self.courier.get() else { return answer() };
        let (thread, mut state) = (THREAD.with(|thread| *thread), self.post.state.lock());
        if !state.runs.note(caller.pid, Instant::now()) {
            self.post.end(&mut state, Ending::RunOver);
        }
        let was_escort = state.is_escort(thread);
        COURIER.set(was_escort.then(|| Arc::clone(courier)));
        state.answering += 1;
        MutexGuard::unlocked(&mut state, answer);
        COURIER.set(None);
        if was_escort && !state.is_escort(thread) {
            // The watch has gone to sleep meanwhile.
            MutexGuard::unlocked(&mut state, || courier.relieve(Duration::ZERO));
        }
        state.answering -= 1;
        state.answered += 1;
        let now = Instant::now();
        state.runs.note_answer(caller.pid, now);
        if state.spell.is_none() && state.answering == 0 && state.runs.is_worth_escorting(now) && courier.is_ready() {
            state.spell = Spell::begin(thread, courier.thread, now);
            self.post.changed.notify_all();
        }
        match &state.spell {
            Some(spell) if spell.thread != thread => {
                self.post.changed.wait_while(&mut state, |state| state.spell.is_some())
            }
            Some(spell) if spell.follow_at <= now && caller.pid != 0 => self.follow(state, caller),
            _ => {}
        }
    }

    /// Asking where the caller is, and moving there, can both take long. So the lock is not held meanwhile.
    fn follow(&self, mut state: MutexGuard<State>, caller: Caller) {
        let Some(spell) = &mut state.spell else { return };
        spell.follow_at = Instant::now() + FOLLOW_EVERY;
        let (threads, allowed, old) = ([spell.courier, spell.thread], spell.allowed, spell.core);
        let core = MutexGuard::unlocked(&mut state, || {
            let core = caller.core().filter(|core| *core < CpuSet::MAX_CPU && allowed.is_set(*core))?;
            let mut only = CpuSet::new();
            only.set(core);
            (old == Some(core) || confine(threads, &only)).then_some(core)
        });
        match &mut state.spell {
            Some(spell) if spell.thread == threads[1] && core.is_some() => spell.core = core,
            Some(spell) if spell.thread == threads[1] => self.post.end(&mut state, Ending::Disturbed),
            // The courier is another escort's by now.
            Some(_) => _ = sched_setaffinity(None, &allowed),
            None => _ = confine(threads, &allowed),
        }
    }
}

impl Drop for Escort {
    fn drop(&mut self) {
        self.post.state.lock().is_closed = true;
        self.post.changed.notify_all();
        self.courier.get().into_iter().for_each(|courier| courier.stop());
    }
}

/// Sends a reply that a program waits for.
pub(crate) fn reply(send: impl FnOnce() + Send + 'static) {
    COURIER.with_borrow(|courier| match courier {
        Some(courier) => courier.carry(Box::new(send)),
        None => send(),
    });
}

impl Post {
    fn end(&self, state: &mut State, ending: Ending) {
        if let Some(spell) = state.spell.take() {
            confine([spell.courier, spell.thread], &spell.allowed);
            state.runs.rest_after(spell.began..Instant::now(), ending);
            self.changed.notify_all();
        }
    }
}

impl State {
    fn is_escort(&self, thread: Pid) -> bool {
        self.spell.as_ref().is_some_and(|spell| spell.thread == thread && spell.core.is_some())
    }
}

impl Spell {
    fn begin(thread: Pid, courier: Pid, now: Instant) -> Option<Self> {
        Some(Self { thread, courier, allowed: sched_getaffinity(None).ok()?, core: None, began: now, follow_at: now })
    }
}

/// Returns whether both threads now run only on those cores.
fn confine(threads: [Pid; 2], cores: &CpuSet) -> bool {
    threads.map(|thread| sched_setaffinity(Some(thread), cores).is_ok()) == [true; 2]
}
