//! The background threads. Each sleeps until it is signalled, so an idle volume uses no CPU.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::aging;
use crate::engine::Engine;
use crate::{Error, Result};

/// A change waits so long for its commit to start, which leaves as long again for the devices.
const COMMIT_DELAY: Duration = Duration::from_secs(1);
/// The keeper rests between rounds, so that a stream of changes does not wake it for each.
const KEEPER_REST: Duration = Duration::from_millis(20);
const IDLE_AFTER: Duration = Duration::from_secs(3);

#[derive(Default)]
pub(crate) struct Threads(Vec<JoinHandle<()>>);

impl Threads {
    pub fn start(&mut self, engine: &Arc<Engine>) {
        if !self.0.is_empty() || engine.go_on().is_err() {
            return;
        }
        self.spawn(engine, "read-ahead", |engine| engine.read_ahead.serve(engine));
        if engine.store.lease.is_writable() {
            self.spawn(engine, "writer", write);
            self.spawn(engine, "keeper", keep);
        }
    }

    fn spawn(&mut self, engine: &Arc<Engine>, name: &str, work: fn(&Engine)) {
        let own = Arc::clone(engine);
        let thread = std::thread::Builder::new().name(name.to_owned()).spawn(move || {
            if catch_unwind(AssertUnwindSafe(|| work(&own))).is_err() {
                own.health.halt("a background thread panicked");
            }
        });
        match thread {
            Ok(thread) => self.0.push(thread),
            Err(error) => drop(engine.health.halt(&format!("a thread could not be started ({error})"))),
        }
    }

    pub fn stop(&mut self, engine: &Engine) {
        if self.0.is_empty() {
            return;
        }
        engine.signals.is_stopping.store(true, Ordering::SeqCst);
        for signal in [&engine.signals.writer, &*engine.signals.keeper, &engine.read_ahead.signal] {
            signal.raise();
        }
        self.0.drain(..).for_each(|thread| drop(thread.join()));
        engine.signals.is_stopping.store(false, Ordering::SeqCst);
    }
}

/// Any failure here has halted the volume, which then has nothing more to write.
fn write(engine: &Engine) {
    let mut deadline: Option<Instant> = None;
    while engine.go_on().is_ok() && engine.health.halted().is_none() {
        if deadline.is_none() && engine.signals.is_commit_due.load(Ordering::Acquire) {
            deadline = Some(Instant::now() + COMMIT_DELAY);
        }
        let backlog = engine.backlog();
        if deadline.take_if(|deadline| *deadline <= Instant::now()).is_some() {
            engine.signals.is_commit_due.store(false, Ordering::SeqCst);
            let sequence = engine.catalog.read().sequence;
            let mut writer = engine.writer.lock();
            if writer.has_flushed(sequence) {
                drop(writer.vouch(engine));
            } else {
                drop(writer.commit(engine, crate::persist::Durability::Flushed));
                deadline = Some(Instant::now() + COMMIT_DELAY);
            }
        } else if backlog.is_worth_writing(&engine.limits) {
            drop(engine.writer.lock().work_off(engine, backlog));
        } else {
            engine.signals.writer.wait(deadline.map(|deadline| deadline.saturating_duration_since(Instant::now())));
        }
    }
}

fn keep(engine: &Engine) {
    let note = |outcome: Result<()>| match outcome {
        Ok(()) | Err(Error::Cancelled | Error::Halted(_)) => {}
        Err(error) => tracing::warn!(%error, "upkeep could not finish"),
    };
    let mut tidied = None;
    while engine.go_on().is_ok() && engine.health.halted().is_none() {
        note(super::round(engine));
        std::thread::sleep(KEEPER_REST);
        let sequence = Some(engine.catalog.read().sequence);
        if sequence == tidied {
            let expiry = aging::next_expiry(engine.catalog.read().reader(&engine.store, crate::ids::At::Now));
            engine.signals.keeper.wait(expiry);
        } else if !engine.signals.keeper.wait(Some(IDLE_AFTER)) {
            note(super::tidy(engine));
            tidied = Some(engine.catalog.read().sequence);
        }
    }
}
