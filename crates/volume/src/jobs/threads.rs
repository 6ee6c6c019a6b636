//! The background threads. Each sleeps until it is signalled, so an idle volume uses no CPU.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::JoinHandle;

use crate::signal::Signal;
use crate::state::State;

#[derive(Default)]
pub(crate) struct Threads(Vec<JoinHandle<()>>);

impl Threads {
    pub fn are_running(&self) -> bool {
        !self.0.is_empty()
    }

    /// `work` must end once the volume's health says that it is stopping.
    pub fn spawn(&mut self, state: &Arc<State>, name: &str, work: impl FnOnce() + Send + 'static) {
        let own = Arc::clone(state);
        let thread = std::thread::Builder::new().name(name.to_owned()).spawn(move || {
            if catch_unwind(AssertUnwindSafe(work)).is_err() {
                own.health.halt("a background thread panicked");
            }
        });
        match thread {
            Ok(thread) => self.0.push(thread),
            Err(error) => drop(state.health.halt(&format!("a thread could not be started ({error})"))),
        }
    }

    pub fn stop(&mut self, state: &State, read_ahead: &Signal) {
        state.health.is_stopping.store(self.are_running(), Ordering::SeqCst);
        [&state.signals.committer, &state.signals.cleaner, read_ahead].into_iter().for_each(Signal::raise);
        self.0.drain(..).for_each(|thread| drop(thread.join()));
        state.health.is_stopping.store(false, Ordering::SeqCst);
    }
}
