//! The committer: commits, checkpoints and recovery. Only it writes to the devices.
//!
//! The root holds the keys of the manifest and of the journal. The manifest holds those of the two
//! trees' top pages. A commit appends to the journal; a checkpoint writes a new root, and so
//! destroys every key that only the old one led to.

mod checkpoint;
pub mod journal;
pub mod manifest;
mod recovery;
pub mod root;
mod writer;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

pub(crate) use manifest::Balance;
use parking_lot::Mutex;
pub(crate) use recovery::{format, recover};
pub(crate) use writer::{Durability, Writer};

use crate::catalog::Edit;
use crate::freshness::Found;
use crate::lock::{Rank, Ranked};
use crate::space::Floor;
use crate::state::State;
use crate::{Freshness, Result};

/// A change waits so long for its commit to start, which leaves as long again for the devices.
const COMMIT_DELAY: Duration = Duration::from_secs(1);
/// Many changes that each wait so long stand in for one that would wait for a whole checkpoint.
const LONGEST_PAUSE: Duration = Duration::from_millis(50);
const LOOK_EVERY: Duration = Duration::from_micros(500);

pub(crate) struct Committer {
    state: Arc<State>,
    writer: Ranked<Mutex<Writer>>,
    /// Whether its thread runs.
    is_served: AtomicBool,
    /// Synced commits were given up when the volume was opened.
    pub has_lost_commits: bool,
    pub found: Found,
}

impl Committer {
    fn new(state: &Arc<State>, writer: Writer, has_lost_commits: bool, found: Found) -> Arc<Self> {
        let (state, writer) = (Arc::clone(state), Ranked::new(Rank::Writer, writer));
        Arc::new(Self { state, writer, is_served: false.into(), has_lost_commits, found })
    }

    /// No other thread commits, or changes the extent map, while `work` runs.
    pub fn with_writer<T>(&self, work: impl FnOnce(&mut Writer) -> T) -> T {
        work(&mut self.writer.lock())
    }

    /// [`State::edit`], after which a caller that is far ahead of the devices waits a moment for the committer's
    /// thread. One that is too far ahead does the writing itself.
    pub fn edit<T>(&self, floor: Option<Floor>, change: impl FnOnce(&mut Edit) -> Result<T>) -> Result<T> {
        let (state, outcome) = (&*self.state, self.state.edit(floor, change));
        if state.signals.is_backlog_high.load(Ordering::Relaxed) {
            let start = Instant::now();
            while self.is_served.load(Ordering::Relaxed) && start.elapsed() < LONGEST_PAUSE && state.backlog().is_high {
                std::thread::sleep(LOOK_EVERY);
            }
            // A failure here halts the volume, which the next call reports.
            if state.backlog().is_over && state.top_up().is_ok() {
                let (mut writer, backlog) = (self.writer.lock(), state.backlog());
                let _ = backlog.is_over.then(|| writer.work_off(state, backlog));
            }
        }
        outcome
    }

    /// Makes every change so far durable.
    pub fn commit(&self) -> Result<()> {
        if !self.state.store.lease.is_writable() {
            return Ok(());
        }
        let (sequence, mut writer) = (self.state.sequence(), self.writer.lock());
        if writer.flushed_sequence >= sequence { Ok(()) } else { writer.commit(&self.state, Durability::Flushed) }
    }

    /// Commits, and returns a state that no crash can take back.
    pub fn durable_freshness(&self) -> Option<Freshness> {
        if !self.state.store.lease.is_writable() {
            return self.found.checkpoint;
        }
        let revision = self.state.summary().revision;
        self.commit().ok()?;
        // A checkpoint that fails has counted its generation, and has halted the volume.
        self.with_writer(|writer| {
            self.state.health.halted().is_none().then(|| Freshness::new(writer.generation, revision))
        })
    }

    pub fn checkpoint(&self) -> Result<()> {
        self.writer.lock().checkpoint(&self.state)
    }

    /// Whether a checkpoint would store or free anything.
    pub fn is_checkpoint_useful(&self) -> bool {
        let sequence = self.state.sequence();
        self.writer.lock().checkpointed_sequence < sequence || self.state.space.budget().released_bytes() > 0
    }

    /// The committer's thread. Any failure here has halted the volume, which then has nothing more to write.
    pub fn serve(&self) {
        let (state, signals, mut deadline) = (&*self.state, &self.state.signals, None);
        self.is_served.store(true, Ordering::Relaxed);
        while state.health.go_on().is_ok() && state.health.halted().is_none() {
            if deadline.is_none() && signals.is_commit_due.load(Ordering::Acquire) {
                deadline = Some(Instant::now() + COMMIT_DELAY);
            }
            if deadline.take_if(|deadline| *deadline <= Instant::now()).is_some() {
                signals.is_commit_due.store(false, Ordering::SeqCst);
                let mut writer = self.writer.lock();
                drop(writer.vouch(state));
                signals.is_commit_due.fetch_or(writer.is_unvouched, Ordering::SeqCst);
            } else if state.backlog().is_worth_writing {
                drop(state.top_up().and_then(|_| self.with_writer(|writer| writer.work_off(state, state.backlog()))));
            } else {
                signals.committer.wait(deadline.map(|deadline| deadline.saturating_duration_since(Instant::now())));
            }
        }
        self.is_served.store(false, Ordering::Relaxed);
    }
}
