//! All that an open volume holds in memory, and the one way in which it changes. Nothing here writes to a device.

mod backlog;
pub mod read;
pub mod scan;
mod used_list;
mod view;
mod walk;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

pub(crate) use backlog::Backlog;
use parking_lot::RwLock;
pub(crate) use used_list::{Section, UsedList};
pub(crate) use view::{Hold, StateView};
pub(crate) use walk::walk;

use crate::catalog::{Catalog, Edit, EditParts, ExtentMap, Holds, OpenViews, Reader, Summary};
use crate::health::Health;
use crate::ids::At;
use crate::limits::Limits;
use crate::lock::{Rank, Ranked};
use crate::signal::Signal;
use crate::space::{Floor, FreeSpace, Usage};
use crate::store::Store;
use crate::tree::Tree;
use crate::{Clock, Result};

pub(crate) struct State {
    pub store: Arc<Store>,
    pub space: FreeSpace,
    pub used_list: UsedList,
    pub extents: ExtentMap,
    pub holds: Holds,
    pub health: Health,
    pub signals: Signals,
    pub limits: Limits,
    pub clock: Arc<dyn Clock>,
    catalog: Ranked<RwLock<Catalog>>,
    views: OpenViews,
}

/// How changes reach the threads that work behind them.
#[derive(Default)]
pub(crate) struct Signals {
    pub committer: Signal,
    pub cleaner: Arc<Signal>,
    /// Whether the committer's thread knows that something waits for it.
    pub is_commit_due: AtomicBool,
    /// Whether the last change found that thread far behind.
    pub is_backlog_high: AtomicBool,
    /// Whether some device may need catching up.
    pub have_devices_changed: AtomicBool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum TreeName {
    Catalog,
    Extents,
}

impl State {
    pub fn new(
        store: Arc<Store>,
        (space, used_list): (FreeSpace, UsedList),
        catalog: Catalog,
        extents: ExtentMap,
        limits: Limits,
        clock: Arc<dyn Clock>,
    ) -> Self {
        let signals = Signals {
            cleaner: Arc::clone(&store.bad_copy_found),
            have_devices_changed: true.into(),
            ..Signals::default()
        };
        let (health, catalog) = (Health::new(store.lease.is_writable()), Ranked::new(Rank::Catalog, catalog));
        let (holds, views) = Default::default();
        let state = Self { store, space, used_list, extents, holds, health, signals, limits, clock, catalog, views };
        state.backlog();
        state
    }

    pub fn read<T>(&self, at: At, read: impl FnOnce(Reader) -> T) -> T {
        read(self.catalog.read().reader(&self.store, at))
    }

    pub fn summary(&self) -> Summary {
        self.catalog.read().summary
    }

    /// How many edits there have been.
    pub fn sequence(&self) -> u64 {
        self.catalog.read().sequence
    }

    /// For what is no edit: handing changes to a commit, and the counters that are kept in memory only.
    pub fn with_catalog<T>(&self, work: impl FnOnce(&mut Catalog) -> T) -> T {
        work(&mut self.catalog.write())
    }

    /// For long work, between two steps.
    pub fn let_waiters_pass(&self) {
        self.catalog.let_waiters_pass();
    }

    pub fn read_tree<T>(&self, name: TreeName, read: impl FnOnce(&Tree) -> T) -> T {
        match name {
            TreeName::Catalog => read(&self.catalog.read().tree),
            TreeName::Extents => self.extents.read_tree(read),
        }
    }

    pub fn with_tree<T>(&self, name: TreeName, work: impl FnOnce(&mut Tree) -> T) -> T {
        match name {
            TreeName::Catalog => work(&mut self.catalog.write().tree),
            TreeName::Extents => self.extents.with_tree(work),
        }
    }

    pub fn usage(&self) -> Usage {
        let history_bytes = self.catalog.read().history_bytes();
        self.space.budget().usage(history_bytes)
    }

    /// Takes room from the stored list and then from the pool, as needed. Returns whether it got any.
    pub fn top_up(&self) -> Result<bool> {
        let has_read = self.used_list.read_as_needed(&self.store, &self.space);
        let has_grown = self.space.top_up().map_err(|error| self.health.halt(&error.to_string()))?;
        // The pool may have had less than it seemed.
        Ok(self.used_list.read_as_needed(&self.store, &self.space) || has_read || has_grown)
    }

    /// For work that looks at all the free space.
    pub fn read_free_map(&self) -> Result<()> {
        self.used_list.read_all(&self.store, &self.space)
    }

    /// Fails unless a change with this floor would be admitted now.
    pub fn require_floor(&self, floor: Floor) -> Result<()> {
        let catalog = self.catalog.read();
        self.space.admit(Some(floor), catalog.demand(&self.extents)).map(drop)
    }

    /// Makes one atomic change. It is undone if it fails, or would not leave its floor free.
    pub fn edit<T>(&self, floor: Option<Floor>, change: impl FnOnce(&mut Edit) -> Result<T>) -> Result<T> {
        let mut catalog = self.catalog.write();
        self.health.require_writable()?;
        let before = (catalog.sequence, catalog.tree.dirty_bytes());
        let _on_panic = self.health.halt_on_panic();
        let Self { store, space, extents, holds, views, limits, .. } = self;
        let mut edit =
            Edit::new(EditParts { store, space, extents, holds, views, limits }, &mut catalog, floor, self.clock.now());
        let outcome = change(&mut edit).and_then(|outcome| {
            edit.complete()?;
            let floor = edit.floor.filter(|_| edit.has_changed_anything());
            Ok((outcome, space.admit(floor, edit.catalog.demand(extents))?))
        });
        match &outcome {
            Ok(_) => edit.keep(),
            Err(_) => edit.undo().map_err(|error| self.health.halt(&error.to_string()))?,
        }
        // An edit that was undone has dirtied pages too.
        if (catalog.sequence, catalog.tree.dirty_bytes()) != before {
            let backlog = self.backlog_of(&catalog, outcome.as_ref().ok().map(|(_, budget)| budget));
            drop(catalog);
            self.announce(backlog);
        }
        outcome.map(|(outcome, _)| outcome)
    }

    fn announce(&self, backlog: Backlog) {
        self.signals.cleaner.raise();
        self.signals.is_backlog_high.store(backlog.is_high, Ordering::Relaxed);
        if !self.signals.is_commit_due.swap(true, Ordering::AcqRel) || backlog.is_worth_writing {
            self.signals.committer.raise();
        }
    }
}
