//! Opening, syncing and closing a volume.

use std::sync::Arc;

use cameleon_pool::Lease;
use parking_lot::Mutex;

use crate::changes::{Changes, Exclusive};
use crate::cleaner::{Cleaner, Order};
use crate::commit::{self, Balance, Committer};
use crate::files::running_digest::RunningDigests;
use crate::history::wipe::{Eraser, build_indexes};
use crate::jobs::scrub;
use crate::jobs::threads::Threads;
use crate::jobs::upkeep::Upkeep;
use crate::space::Floor;
use crate::state::{State, StateView};
use crate::store::Store;
use crate::{Error, Fsync, Options, Owner, Result, Revision, Sealer, Settings, Timestamp, View};

/// An open volume. Clones are handles to the same one, and any thread may use them.
///
/// It checks no permissions. Paths start at its root, and follow no symbolic links. Dropping the
/// last handle without [`Self::close`] loses what was not committed, as a crash would.
#[derive(Clone)]
pub struct Volume(pub(crate) Arc<Parts>);

/// The calls of the API hand each piece of work the parts that it needs. Each knows only those before it.
pub(crate) struct Parts {
    pub state: Arc<State>,
    pub committer: Arc<Committer>,
    pub cleaner: Arc<Cleaner>,
    pub changes: Arc<Changes>,
    pub upkeep: Arc<Upkeep>,
    pub digests: RunningDigests,
    present: View,
    options: Options,
    threads: Mutex<Threads>,
}

impl Parts {
    fn stop_threads(&self) {
        self.threads.lock().stop(&self.state, &self.present.read_ahead.signal);
    }
}

impl Drop for Parts {
    fn drop(&mut self) {
        self.stop_threads();
    }
}

impl std::fmt::Debug for Volume {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Volume").finish_non_exhaustive()
    }
}

impl Volume {
    fn new((state, committer): (Arc<State>, Arc<Committer>), options: Options) -> Self {
        let cleaner = Cleaner::new(&state, &committer);
        let changes = Changes::new(&state, &committer, &cleaner);
        let upkeep = Upkeep::new(&state, &committer, &cleaner, &changes);
        let (read_ahead, digests, threads) = Default::default();
        let present = View { inner: StateView::present(Arc::clone(&state)), read_ahead, changes: Arc::clone(&changes) };
        Self(Arc::new(Parts { state, committer, cleaner, changes, upkeep, digests, present, options, threads }))
    }

    pub(crate) fn state(&self) -> &Arc<State> {
        &self.0.state
    }

    pub(super) fn eraser<'a>(&'a self, permit: &'a Exclusive) -> Eraser<'a> {
        Eraser { permit, committer: &self.0.committer, cleaner: &self.0.cleaner }
    }

    /// Makes an empty volume whose top directory belongs to `owner`, and lists it in its pool.
    #[doc(hidden)]
    pub fn format(
        lease: Lease,
        sealer: Arc<dyn Sealer>,
        settings: Settings,
        owner: Owner,
        options: Options,
    ) -> Result<Self> {
        let store = Arc::new(Store::new(lease, sealer, options.cache_bytes));
        let volume = Self::new(commit::format(store, settings, owner, &options)?, options);
        volume.lease().publish()?;
        Ok(volume)
    }

    /// Opens a volume at its last commit. With a writable lease, it also ends what a crash cut short.
    #[doc(hidden)]
    pub fn open(lease: Lease, sealer: Arc<dyn Sealer>, options: Options) -> Result<Self> {
        let store = Arc::new(Store::new(lease, sealer, options.cache_bytes));
        let volume = Self::new(commit::recover(store, &options)?, options);
        if volume.is_writable() {
            volume.mend_torn_copies()?;
            // A journal is never continued, so this comes before any commit.
            volume.checkpoint()?;
            let permit = volume.0.changes.exclusive();
            permit.roll_back()?;
            volume.eraser(&permit).resume()?;
            let indexing = build_indexes(&permit);
            drop(permit);
            // The snapshot comes before anything can change what was left at the last unmount.
            match volume.0.cleaner.take_stock().and(volume.0.upkeep.follow_schedule()).and(indexing) {
                Err(error) if volume.halted().is_none() => tracing::warn!(%error, "upkeep could not finish"),
                outcome => outcome?,
            }
        }
        Ok(volume)
    }

    fn mend_torn_copies(&self) -> Result<()> {
        let Parts { state, committer, cleaner, .. } = &*self.0;
        state.top_up()?;
        let orders: Vec<_> = committer.with_writer(|writer| writer.torn.iter().copied().map(Order::plain).collect());
        match cleaner.mover(Floor::Cleaning).carry_out(&mut &orders[..]) {
            // Upkeep may drop history for them, which a mount must not wait for.
            Err(Error::NoSpace) => committer.with_writer(|writer| writer.balance = Balance::Doubtful),
            outcome => outcome?,
        }
        committer.with_writer(|writer| writer.torn.clear());
        Ok(())
    }

    /// Starts the threads that commit, clean and read ahead. Without them, callers do the work that cannot wait.
    pub fn start_background(&self) {
        let Parts { state, committer, upkeep, present, options, threads, .. } = &*self.0;
        let (mut threads, cache_bytes) = (threads.lock(), options.cache_bytes);
        if threads.are_running() {
            return;
        }
        let (own, read_ahead, committer, upkeep) =
            (state.clone(), present.read_ahead.clone(), committer.clone(), upkeep.clone());
        threads.spawn(state, "read-ahead", move || read_ahead.serve(&own, cache_bytes));
        if state.health.is_open() {
            threads.spawn(state, "committer", move || committer.serve());
            threads.spawn(state, "cleaner", move || upkeep.serve());
        }
    }

    /// Has the background start no upkeep while `condition` holds. Changes are still committed. The first call counts.
    #[doc(hidden)]
    pub fn pause_upkeep_while(&self, condition: impl Fn() -> bool + Send + Sync + 'static) {
        self.0.upkeep.pause.condition.get_or_init(|| Box::new(condition));
    }

    /// Does on this thread what the background would do now, and after a while of quiet.
    /// Returns whether that changed anything.
    #[doc(hidden)]
    pub fn upkeep(&self) -> Result<bool> {
        let sequence = self.state().sequence();
        self.0.upkeep.round().and_then(|()| self.0.upkeep.tidy()).and_then(|()| self.0.upkeep.patrol())?;
        Ok(self.state().sequence() != sequence)
    }

    /// The same, and then all that a long quiet would give time for.
    #[doc(hidden)]
    pub fn idle(&self) -> Result<()> {
        self.upkeep()?;
        while self.0.upkeep.regroup()? {}
        Ok(())
    }

    /// Stops the threads, and returns once everything is on the devices. From then on it is read-only.
    pub fn close(&self) -> Result<()> {
        self.0.stop_threads();
        let Parts { state, committer, cleaner, changes, .. } = &*self.0;
        let _permit = changes.exclusive();
        if !state.health.is_open() {
            return Ok(());
        }
        committer.commit()?;
        state.holds.clear();
        let upkeep = cleaner.take_stock().and_then(|()| cleaner.catch_up());
        if let Err(error) = upkeep.and_then(|()| scrub::repair_suspects(state, committer, cleaner)) {
            tracing::warn!(%error, "upkeep could not finish");
        }
        committer.with_writer(|writer| writer.close(state))?;
        state.space.rest().and_then(|_| Ok(self.lease().upload()?))
    }

    /// Its access to the pool.
    #[doc(hidden)]
    pub fn lease(&self) -> &Lease {
        &self.state().store.lease
    }

    /// Whether it was opened for writing.
    pub fn is_writable(&self) -> bool {
        self.lease().is_writable()
    }

    /// Why it stopped taking changes, if it has.
    pub fn halted(&self) -> Option<String> {
        self.state().health.halted()
    }

    /// Makes it read-only until it is opened again. `cause` completes "it went read-only because".
    pub fn halt(&self, cause: &str) {
        self.state().health.halt(cause);
    }

    /// Whether synced changes were given up to open it, as [`Options::accept_journal_loss`] allows.
    pub fn has_lost_commits(&self) -> bool {
        self.0.committer.has_lost_commits
    }

    /// Whether it was opened in an older state than [`Options::seen`].
    pub fn rollback(&self) -> Option<crate::Rollback> {
        self.0.committer.found.rollback
    }

    /// Commits, and returns a state that no crash can take back, for [`Options::seen`]. `None` if it cannot be sure.
    pub fn durable_freshness(&self) -> Option<crate::Freshness> {
        self.0.committer.durable_freshness()
    }

    /// The time by its clock.
    pub fn now(&self) -> Timestamp {
        self.state().clock.now()
    }

    /// Its stored settings.
    pub fn settings(&self) -> Settings {
        self.state().summary().settings
    }

    /// Sets what [`Self::fsync`] waits for, unless [`Options::fsync`] says.
    pub fn set_fsync(&self, fsync: Fsync) -> Result<()> {
        self.0.changes.shared().step(None, |edit| {
            edit.summary().settings.fsync = fsync;
            Ok(())
        })?;
        self.0.committer.commit()
    }

    /// Commits, unless that is set to [`Fsync::Ordered`].
    pub fn fsync(&self) -> Result<()> {
        match self.0.options.fsync.unwrap_or_else(|| self.settings().fsync) {
            Fsync::Ordered if self.halted().is_none() => Ok(()),
            _ => self.0.committer.commit(),
        }
    }

    /// Makes every change so far durable, and returns the newest revision among them.
    pub fn commit(&self) -> Result<Revision> {
        let revision = self.revision();
        self.0.committer.commit().map(|()| revision)
    }

    /// Writes all changed pages and every root slot, which frees released space and destroys dropped keys.
    pub fn checkpoint(&self) -> Result<()> {
        self.0.upkeep.pause.take_hold();
        self.0.committer.checkpoint()
    }

    /// The newest revision. It may not be durable yet.
    pub fn revision(&self) -> Revision {
        self.state().summary().revision
    }

    /// Reads the volume as it is at each call.
    pub fn present(&self) -> &View {
        &self.0.present
    }
}
