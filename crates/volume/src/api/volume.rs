//! Opening, syncing and closing a volume.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use cameleon_pool::{DeviceState, Lease};
use parking_lot::Mutex;

use crate::engine::Engine;
use crate::history::{stage, wipe};
use crate::space::Spare;
use crate::upkeep::background::Threads;
use crate::upkeep::{self, retention};
use crate::{Concern, Fsync, Keep, Options, Owner, Result, Revision, Sealer, Settings, Timestamp, View, persist};

/// An open volume. Clones are handles to the same one, and any thread may use them.
///
/// It checks no permissions. Paths start at its root, and follow no symbolic links. Dropping the
/// last handle without [`Self::close`] loses what was not committed, as a crash would.
#[derive(Clone)]
pub struct Volume(Arc<Handle>);

struct Handle {
    present: View,
    threads: Mutex<Threads>,
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.threads.get_mut().stop(self.present.engine());
    }
}

impl std::fmt::Debug for Volume {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Volume").finish_non_exhaustive()
    }
}

impl Volume {
    fn new(engine: Engine) -> Self {
        engine.heat.follow(&engine);
        engine.signals.is_balance_due.store(true, Ordering::Relaxed);
        Self(Arc::new(Handle { present: View::present(Arc::new(engine)), threads: Mutex::default() }))
    }

    pub(crate) fn engine(&self) -> &Arc<Engine> {
        self.0.present.engine()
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
        persist::format(lease, sealer, settings, owner, options).map(Self::new)
    }

    /// Opens a volume at its last commit. With a writable lease, it also ends what a crash cut short.
    #[doc(hidden)]
    pub fn open(lease: Lease, sealer: Arc<dyn Sealer>, options: Options) -> Result<Self> {
        let engine = persist::open(lease, sealer, options)?;
        if engine.store.lease.is_writable() {
            stage::roll_back(&engine)?;
            wipe::resume(&engine)?;
            engine.step(retention::review_held_back)?;
            engine.step(|edit| engine.clock_watch.lock().look(edit, engine.options.clock.running_time()))?;
        }
        Ok(Self::new(engine))
    }

    /// Starts the threads that commit, clean and read ahead. Without them, callers do the work that cannot wait.
    pub fn start_background(&self) {
        self.0.threads.lock().start(self.engine());
    }

    /// Does on this thread what the background would do now, and after a while of quiet.
    /// Returns whether that changed anything.
    #[doc(hidden)]
    pub fn upkeep(&self) -> Result<bool> {
        let (engine, sequence) = (self.engine(), self.engine().catalog.read().sequence);
        upkeep::round(engine).and_then(|()| upkeep::tidy(engine))?;
        Ok(engine.catalog.read().sequence != sequence)
    }

    /// Stops the threads, and returns once everything is on the devices. From then on it is read-only.
    pub fn close(&self) -> Result<()> {
        let engine = self.engine();
        self.0.threads.lock().stop(engine);
        let _gate = engine.gate.write();
        if !engine.health.is_open() {
            return Ok(());
        }
        engine.commit()?;
        engine.holds.clear();
        if let Err(error) = upkeep::catch_up(engine).and_then(|()| upkeep::mend::repair_suspects(engine)) {
            tracing::warn!(%error, "upkeep could not finish");
        }
        let noted = engine.step(|edit| {
            engine.clock_watch.lock().look(edit, engine.options.clock.running_time())?;
            edit.store_calendar()
        });
        noted.unwrap_or_else(|error| tracing::warn!(%error, "cannot record the time"));
        engine.checkpoint()?;
        engine.health.close();
        engine.grants.give_back(&engine.store.lease, &engine.allocator, Spare::Least)
    }

    /// Its access to the pool.
    #[doc(hidden)]
    pub fn lease(&self) -> &Lease {
        &self.engine().store.lease
    }

    /// Whether it was opened for writing.
    pub fn is_writable(&self) -> bool {
        self.lease().is_writable()
    }

    /// Why it stopped taking changes, if it has.
    pub fn halted(&self) -> Option<String> {
        self.engine().health.halted()
    }

    /// Makes it read-only until it is opened again. `cause` completes "it went read-only because".
    pub fn halt(&self, cause: &str) {
        self.engine().health.halt(cause);
    }

    /// Whether synced changes were given up to open it, as [`Options::accept_journal_loss`] allows.
    pub fn has_lost_commits(&self) -> bool {
        self.engine().writer.lock().has_lost_commits
    }

    /// All that needs its owner's attention. It reads no device.
    pub fn concerns(&self) -> Vec<Concern> {
        let engine = self.engine();
        let devices = self.lease().devices().into_iter().filter_map(|device| match device.state {
            DeviceState::Online => None,
            DeviceState::Missing => Some(Concern::DeviceMissing(device.path)),
            DeviceState::Failed => Some(Concern::DeviceFailed(device.path)),
        });
        let (now, fell_from) = (self.now(), engine.clock_watch.lock().fell_from);
        let behind = fell_from.map(|from| from.max(now).distance(now).as_secs()).filter(|seconds| *seconds >= 60);
        let is_wiping = engine.gate.try_read().is_some() && engine.summary().is_wiping;
        let others = [
            self.halted().map(Concern::Halted),
            self.has_lost_commits().then_some(Concern::CommitsLost),
            engine.signals.balance_awaits_bytes.lock().map(|_| Concern::CopiesLacking),
            engine.store.has_lost_data.load(Ordering::Relaxed).then_some(Concern::DataLost),
            behind.map(|seconds| Concern::ClockWentBack { seconds }),
            is_wiping.then_some(Concern::WipeUnfinished),
        ];
        devices.chain(others.into_iter().flatten()).collect()
    }

    /// The time of the oldest revision from which all history is kept.
    pub fn history_since(&self) -> Result<Timestamp> {
        self.present().with(|reader| reader.time_of(reader.catalog.summary.horizon))
    }

    /// The time by its clock.
    pub fn now(&self) -> Timestamp {
        self.engine().options.clock.now()
    }

    /// Its stored settings.
    pub fn settings(&self) -> Settings {
        self.engine().summary().settings
    }

    fn amend_settings(&self, amend: impl FnOnce(&mut Settings)) -> Result<()> {
        let _gate = self.engine().gate.read();
        self.engine().step(|edit| {
            amend(&mut edit.summary().settings);
            Ok(())
        })?;
        self.engine().commit()
    }

    /// Sets how long history is kept.
    pub fn set_keep(&self, keep: Keep) -> Result<()> {
        self.amend_settings(|settings| settings.keep = keep)?;
        retention::expire(self.engine())
    }

    /// Sets what [`Self::fsync`] waits for, unless [`Options::fsync`] says.
    pub fn set_fsync(&self, fsync: Fsync) -> Result<()> {
        self.amend_settings(|settings| settings.fsync = fsync)
    }

    /// Commits, unless that is set to [`Fsync::Ordered`].
    pub fn fsync(&self) -> Result<()> {
        match self.engine().options.fsync.unwrap_or_else(|| self.settings().fsync) {
            Fsync::Ordered if self.halted().is_none() => Ok(()),
            _ => self.engine().commit(),
        }
    }

    /// Makes every change so far durable, and returns the newest revision among them.
    pub fn commit(&self) -> Result<Revision> {
        let revision = self.revision();
        self.engine().commit().map(|()| revision)
    }

    /// Writes all changed pages and every root slot, which frees released space and destroys dropped keys.
    pub fn checkpoint(&self) -> Result<()> {
        self.engine().checkpoint()
    }

    /// The newest revision. It may not be durable yet.
    pub fn revision(&self) -> Revision {
        self.engine().summary().revision
    }

    /// Reads the volume as it is at each call.
    pub fn present(&self) -> &View {
        &self.0.present
    }
}
