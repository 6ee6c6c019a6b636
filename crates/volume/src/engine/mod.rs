//! The parts of an open volume, and the one way in which it changes.
//!
//! Locks are taken in the order of the fields: gate, relief, writer, catalog, then extents or allocator.

mod backlog;
mod health;
mod holds;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

pub(crate) use backlog::Backlog;
use cameleon_pool::DeviceState;
pub(crate) use health::Health;
pub(crate) use holds::{Hold, Holds, Whereabouts};
use parking_lot::{Mutex, RwLock};

use crate::catalog::{Catalog, Edit, OpenViews, Reader, Summary};
use crate::files::running_digest::RunningDigests;
use crate::ids::At;
use crate::limits::Limits;
use crate::persist::{Durability, Writer};
use crate::signal::Signal;
use crate::space::{Allocator, Class, Grants, Usage};
use crate::store::{Extent, ExtentMap, Store};
use crate::upkeep::read_ahead::ReadAhead;
use crate::upkeep::{Heat, Relief, pressure, repack};
use crate::{Error, ExtentId, Options, Result};

pub(crate) struct Engine {
    /// Shared by ordinary changes. One that takes many steps holds it alone.
    pub gate: RwLock<()>,
    pub relief: Mutex<Relief>,
    pub writer: Mutex<Writer>,
    pub catalog: RwLock<Catalog>,
    /// Only the writer changes it.
    pub extents: RwLock<ExtentMap>,
    pub allocator: Mutex<Allocator>,
    pub store: Store,
    pub grants: Grants,
    pub health: Health,
    pub holds: Holds,
    pub views: OpenViews,
    pub heat: Heat,
    pub clock_watch: Mutex<crate::upkeep::aging::ClockWatch>,
    pub digests: RunningDigests,
    pub read_ahead: ReadAhead,
    pub signals: Signals,
    /// Counts the times that released space became free.
    pub reclaims: AtomicU64,
    /// That count when the reserve was last seen to.
    pub rescued_at: AtomicU64,
    pub refreshed: Mutex<Option<Instant>>,
    pub limits: Limits,
    pub options: Options,
}

#[derive(Default)]
pub(crate) struct Signals {
    pub writer: Signal,
    pub keeper: Arc<Signal>,
    /// Whether the writer's thread knows that something waits for a commit.
    pub is_commit_due: AtomicBool,
    /// Whether the keeper should look if a device needs catching up.
    pub is_balance_due: AtomicBool,
    /// It should also look once so many bytes are available.
    pub balance_awaits_bytes: Mutex<Option<u64>>,
    pub is_stopping: AtomicBool,
}

impl Engine {
    pub fn read<T>(&self, at: At, read: impl FnOnce(Reader) -> Result<T>) -> Result<T> {
        read(self.catalog.read().reader(&self.store, at))
    }

    pub fn summary(&self) -> Summary {
        self.catalog.read().summary
    }

    pub fn extent(&self, id: ExtentId) -> Result<Option<Extent>> {
        self.extents.read().get(&self.store, id)
    }

    pub fn usage(&self) -> Usage {
        let totals = self.summary().totals;
        self.allocator.lock().usage(&totals)
    }

    /// Whether every device is online.
    pub fn is_whole(&self) -> bool {
        self.store.lease.devices().iter().all(|device| device.state == DeviceState::Online)
    }

    /// Learns what other processes have done to the pool.
    pub fn refresh(&self) {
        if let Err(error) = self.store.lease.refresh() {
            tracing::warn!(%error, "cannot read the pool's description");
        }
        self.allocator.lock().follow(self.store.lease.devices());
    }

    /// The same, but rarely enough for a program that polls `statfs`.
    pub fn refresh_if_stale(&self) {
        let mut refreshed = self.refreshed.lock();
        if refreshed.is_none_or(|then| then.elapsed() > Duration::from_millis(5)) {
            self.refresh();
            *refreshed = Some(Instant::now());
        }
    }

    pub fn top_up(&self, is_ahead: bool) -> Result<bool> {
        let outcome = self.grants.top_up(&self.store.lease, &self.allocator, is_ahead);
        outcome.map_err(|error| self.health.halt(&error.to_string()))
    }

    /// A user's change: one edit, tried again for as long as room can be made for it.
    pub fn change<T>(&self, class: Class, change: impl FnMut(&mut Edit) -> Result<T>) -> Result<T> {
        let _gate = self.gate.read();
        self.admitted(class, change)
    }

    /// The same, for a caller that holds the gate.
    pub fn admitted<T>(&self, class: Class, mut change: impl FnMut(&mut Edit) -> Result<T>) -> Result<T> {
        pressure::with_room(self, || self.edit(Some(class), &mut change))
    }

    /// Waits until a change of this class would be admitted.
    pub fn make_room(&self, class: Class) -> Result<()> {
        self.health.require_writable()?;
        pressure::with_room(self, || {
            let summary = self.summary();
            self.allocator.lock().admit(class, &summary)
        })
    }

    /// One small edit of long work. It is never refused, and so runs once.
    pub fn step<T>(&self, step: impl FnOnce(&mut Edit) -> Result<T>) -> Result<T> {
        let outcome = self.edit(None, step)?;
        repack::rescue(self).map(|()| outcome)
    }

    pub fn edit<T>(&self, class: Option<Class>, change: impl FnOnce(&mut Edit) -> Result<T>) -> Result<T> {
        let mut catalog = self.catalog.write();
        self.health.require_writable()?;
        let before = (catalog.sequence, catalog.tree.dirty_bytes());
        let _on_panic = self.health.halt_on_panic();
        let mut edit = Edit::new(self, &mut catalog, class);
        let outcome = change(&mut edit).and_then(|outcome| {
            edit.complete()?;
            if let Some(class) = edit.class.filter(|_| edit.has_changed_anything()) {
                self.allocator.lock().admit(class, edit.summary())?;
            }
            Ok(outcome)
        });
        match &outcome {
            Ok(_) => edit.keep(),
            Err(_) => edit.undo().map_err(|error| self.health.halt(&error.to_string()))?,
        }
        // An edit that was undone has dirtied pages too.
        if (catalog.sequence, catalog.tree.dirty_bytes()) != before {
            let backlog = Backlog::of(self, &catalog);
            drop(catalog);
            self.announce(backlog);
        }
        outcome
    }

    /// Wakes the background threads, and makes a caller that is too far ahead of them do their work.
    fn announce(&self, backlog: Backlog) {
        self.signals.keeper.raise();
        if !self.signals.is_commit_due.swap(true, Ordering::AcqRel) || backlog.is_worth_writing(&self.limits) {
            self.signals.writer.raise();
        }
        if backlog.is_over(&self.limits) {
            let mut writer = self.writer.lock();
            let backlog = self.backlog();
            // The change itself has succeeded. A failure here halts the volume, which the next call reports.
            let _ = backlog.is_over(&self.limits).then(|| writer.work_off(self, backlog));
        }
    }

    pub fn backlog(&self) -> Backlog {
        Backlog::of(self, &self.catalog.read())
    }

    /// Makes every change so far durable.
    pub fn commit(&self) -> Result<()> {
        if !self.store.lease.is_writable() {
            return Ok(());
        }
        let sequence = self.catalog.read().sequence;
        let mut writer = self.writer.lock();
        if writer.has_flushed(sequence) { Ok(()) } else { writer.commit(self, Durability::Flushed) }
    }

    pub fn checkpoint(&self) -> Result<()> {
        self.writer.lock().checkpoint(self)
    }

    /// Fails once the volume is closing, so that upkeep ends soon.
    pub fn go_on(&self) -> Result<()> {
        if self.signals.is_stopping.load(Ordering::Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
    }
}
