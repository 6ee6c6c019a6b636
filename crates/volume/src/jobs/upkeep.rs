//! The work that no caller asks for, and `gc`, which does all of it at once.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;

use super::pause::Pause;
use super::regroup::Regrouper;
use super::tiers::Tiers;
use super::{patrol, rebalance, schedule, scrub};
use crate::changes::Changes;
use crate::cleaner::retention::aging;
use crate::cleaner::{Cleaner, Price, Reach};
use crate::commit::Committer;
use crate::ids::At;
use crate::observe::report;
use crate::space::Floor;
use crate::state::State;
use crate::{Error, Progress, Result, Revision, SnapshotSchedule};

/// The thread rests between rounds, so that a stream of changes does not wake it for each.
const REST: Duration = Duration::from_millis(20);
/// Also the longest sleep before a scrub, since the machine may have slept meanwhile.
const RETRY_AFTER: Duration = Duration::from_secs(60 * 60);
const IDLE_AFTER: Duration = Duration::from_secs(3);

pub(crate) struct Upkeep {
    state: Arc<State>,
    committer: Arc<Committer>,
    cleaner: Arc<Cleaner>,
    changes: Arc<Changes>,
    tiers: Tiers,
    /// The schedule and the period for which a snapshot was last considered.
    considered: Mutex<Option<(SnapshotSchedule, i64)>>,
    /// Some copies found no room. It tries again once so many bytes are available.
    copies_await_bytes: Mutex<Option<u64>>,
    /// One thread at a time gives everything its copies, so that no older verdict replaces a newer.
    catching_up: Mutex<()>,
    /// How often history had been dropped for room, at the last compaction.
    compacted_at: AtomicU64,
    pub pause: Pause,
    /// How much had been freed by then.
    freed_at_compaction: AtomicU64,
    regrouper: Mutex<Regrouper>,
}

impl Upkeep {
    pub fn new(
        state: &Arc<State>,
        committer: &Arc<Committer>,
        cleaner: &Arc<Cleaner>,
        changes: &Arc<Changes>,
    ) -> Arc<Self> {
        let (state, committer, cleaner, changes) = (state.clone(), committer.clone(), cleaner.clone(), changes.clone());
        let tiers = Tiers::new(&state);
        let (considered, copies_await_bytes, compacted_at, freed_at_compaction, regrouper, pause) = Default::default();
        Arc::new(Self {
            state,
            committer,
            cleaner,
            changes,
            tiers,
            considered,
            copies_await_bytes,
            catching_up: Mutex::default(),
            compacted_at,
            pause,
            freed_at_compaction,
            regrouper,
        })
    }

    /// The cleaner's thread.
    pub fn serve(&self) {
        let note = |outcome: Result<()>| match outcome {
            Ok(()) | Err(Error::Cancelled | Error::Halted(_)) => {}
            Err(error) => tracing::warn!(%error, "upkeep could not finish"),
        };
        let (state, mut tidied) = (&*self.state, None);
        while state.health.go_on().is_ok() && state.health.halted().is_none() {
            if self.pause.is_on() {
                state.signals.cleaner.wait(Some(IDLE_AFTER));
                continue;
            }
            note(self.pause.or(|| self.round()));
            std::thread::sleep(REST);
            if tidied != Some(state.sequence()) {
                if !state.signals.cleaner.wait(Some(IDLE_AFTER)) {
                    note(self.pause.or(|| self.tidy()));
                    tidied = Some(state.sequence());
                }
                continue;
            }
            let reads = state.store.reads.load(Ordering::Relaxed);
            match self.pause.or(|| Ok(self.regroup()? || self.patrol()?)) {
                // What it stored itself is no sign of use, but a read by anyone else is.
                Ok(true) if state.store.reads.load(Ordering::Relaxed) == reads => tidied = Some(state.sequence()),
                Ok(true) => tidied = None,
                Ok(false) => _ = state.signals.cleaner.wait(self.next_duty()),
                Err(error) => {
                    note(Err(error));
                    state.signals.cleaner.wait(Some(RETRY_AFTER));
                }
            }
        }
    }

    /// How long it can sleep, if nothing changes.
    fn next_duty(&self) -> Option<Duration> {
        let now = self.state.clock.now();
        self.state.read(At::Now, |reader| {
            let snapshots = reader.housekeeping().ok().and_then(|plan| schedule::period_at(plan.snapshots, now));
            let scrub = patrol::time_left(reader, now).ok().flatten().map(|left| left.min(RETRY_AFTER));
            [aging::next_expiry(reader), snapshots.map(|_| schedule::until_next_hour(now)), scrub]
                .into_iter()
                .flatten()
                .min()
        })
    }

    /// Returns whether there was anything to look at.
    pub fn regroup(&self) -> Result<bool> {
        let has_worked = self.regrouper.lock().step(&self.state, &self.committer, &self.cleaner)?;
        if has_worked { self.state.space.rest().map(|_| true) } else { Ok(false) }
    }

    pub fn patrol(&self) -> Result<bool> {
        patrol::patrol(&self.state, &self.committer, &self.cleaner)
    }

    /// Once in each period, at its start or when the volume is opened, so that a snapshot is not taken amid a burst.
    pub fn follow_schedule(&self) -> Result<()> {
        let schedule = self.state.read(At::Now, |reader| reader.housekeeping())?.snapshots;
        let now = schedule::period_at(schedule, self.state.clock.now()).map(|period| (schedule, period));
        if std::mem::replace(&mut *self.considered.lock(), now) == now || now.is_none() {
            return Ok(());
        }
        let mut id = [0; 16];
        self.state.store.lease.entropy().fill(&mut id);
        for name in self.changes.change(Floor::Deleting, |edit| schedule::take_if_due(edit, schedule, id))? {
            self.changes.shared().step(None, |edit| schedule::delete(edit, &name))?;
        }
        self.committer.commit()
    }

    /// It does nothing while there is nothing to gain.
    pub fn round(&self) -> Result<()> {
        let Self { state, committer, cleaner, .. } = self;
        state.health.require_writable()?;
        state.top_up()?;
        // Damage that stops one duty for good must not stop the others.
        let duties = [
            cleaner.catch_up(),
            cleaner.expire(),
            self.follow_schedule(),
            cleaner.catch_up(),
            scrub::repair_suspects(state, committer, cleaner),
            self.catch_up_devices(),
            cleaner.keep_margin(),
        ];
        let budget = state.space.budget();
        if budget.released_bytes() > (budget.free_bytes() / 4).max(budget.capacity_bytes() / 64) {
            committer.checkpoint()?;
        }
        if duties.iter().all(Result::is_ok) && self.tiers.are_due(state) {
            self.tiers.balance(state, committer, cleaner)?;
        }
        // The host is slow to take room and hand it out again, and writes to an image wait meanwhile.
        if !cleaner.has_hungry_writers() {
            state.space.give_back()?;
        }
        duties.into_iter().collect()
    }

    fn dead_bytes(&self) -> u64 {
        self.state.read(At::Now, |reader| reader.catalog.hints.dead_bytes)
    }

    pub fn lacks_room_for_copies(&self) -> bool {
        self.copies_await_bytes.lock().is_some()
    }

    /// For a scrub that left nothing unrepaired, so that the warning which asked for it is gone when it returns.
    pub fn retry_copies(&self) -> Result<()> {
        if !self.lacks_room_for_copies() {
            return Ok(());
        }
        self.state.signals.have_devices_changed.store(true, Ordering::Relaxed);
        self.catch_up_devices().or_else(|error| if matches!(error, Error::NoSpace) { Ok(()) } else { Err(error) })
    }

    /// Gives everything its copies after a device came back or joined. Short of room, it waits until there is more.
    fn catch_up_devices(&self) -> Result<()> {
        let (state, available_bytes) = (&self.state, || self.state.usage().available_file_bytes);
        let _turn = self.catching_up.lock();
        let awaited = *self.copies_await_bytes.lock();
        if state.signals.have_devices_changed.swap(false, Ordering::Relaxed)
            || awaited.is_some_and(|bytes| available_bytes() >= bytes)
        {
            let outcome = rebalance::catch_up(state, &self.committer, &self.cleaner);
            let more = available_bytes() + state.space.budget().capacity_bytes() / 64;
            *self.copies_await_bytes.lock() = matches!(outcome, Ok(false) | Err(Error::NoSpace)).then_some(more);
            outcome?;
        }
        Ok(())
    }

    /// What is worth doing once changes have stopped: giving space back to the pool.
    pub fn tidy(&self) -> Result<()> {
        let (state, segment_bytes) = (&*self.state, self.state.store.lease.segment_bytes());
        state.with_catalog(|catalog| catalog.pending.buffers.free());
        if self.dead_bytes() >= segment_bytes {
            self.cleaner.trim(Price::Low, Reach::Slice, u64::MAX)?;
        }
        if state.space.budget().released_bytes() >= segment_bytes {
            self.committer.checkpoint()?;
        }
        // Compacting reads all the metadata, so it waits until as much has been freed.
        let (freed_bytes, catalog_bytes) =
            (state.space.freed_bytes(), state.with_catalog(|catalog| catalog.stored_bytes));
        if freed_bytes.saturating_sub(self.freed_at_compaction.load(Ordering::Relaxed)) >= catalog_bytes {
            // Whoever bounds history wants what was dropped for the host.
            let is_bounded = state.read(At::Now, |reader| reader.housekeeping())?.history.is_bounded();
            let has_dropped = self.compacted_at.swap(self.cleaner.drops(), Ordering::Relaxed) != self.cleaner.drops();
            self.cleaner.compact(if is_bounded && has_dropped { Price::High } else { Price::Low })?;
            self.freed_at_compaction.store(state.space.freed_bytes(), Ordering::Relaxed);
        }
        self.committer.with_writer(|writer| writer.vouch(state))?;
        state.space.rest().map(drop)
    }

    /// Drops history before `before`, and gives back all the space that it can. Returns the bytes that it freed.
    pub fn collect(&self, before: Option<Revision>, progress: Progress) -> Result<u64> {
        let Self { state, committer, cleaner, .. } = self;
        committer.checkpoint()?;
        let used_bytes = state.usage().used_bytes;
        let stages: [&dyn Fn() -> Result<()>; 6] = [
            &|| before.map_or(Ok(()), |before| cleaner.drop_before(before)),
            &|| cleaner.expire().and_then(|()| cleaner.catch_up()).and_then(|()| committer.checkpoint()),
            &|| cleaner.trim(Price::High, Reach::Whole, u64::MAX).map(drop),
            &|| self.tiers.balance(state, committer, cleaner),
            &|| committer.checkpoint().and_then(|()| cleaner.repack(Price::Low, Reach::Whole, u64::MAX)).map(drop),
            &|| cleaner.compact(Price::High),
        ];
        for (done, stage) in stages.iter().enumerate() {
            report(progress, done as u64, stages.len() as u64)?;
            stage()?;
        }
        cleaner.catch_up()?;
        committer.checkpoint()?;
        state.space.rest()?;
        Ok(used_bytes.saturating_sub(state.usage().used_bytes))
    }
}
