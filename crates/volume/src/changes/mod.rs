//! The gate that every change by a user passes. Ordinary ones share it; one that takes many steps holds it alone.

mod stage;

use std::ops::Deref;
use std::sync::Arc;

use parking_lot::{RwLock, RwLockReadGuard, RwLockWriteGuard};
pub(crate) use stage::Stage;

use crate::catalog::Edit;
use crate::cleaner::Cleaner;
use crate::commit::Committer;
use crate::lock::{Guard, Rank, Ranked};
use crate::observe::Touches;
use crate::space::Floor;
use crate::state::State;
use crate::{Outcome, Result, Touched};

pub(crate) struct Changes {
    gate: Ranked<RwLock<()>>,
    editor: Editor,
}

/// The ways to change the catalog. Only a [`Permit`] leads to them.
pub(crate) struct Editor {
    pub state: Arc<State>,
    committer: Arc<Committer>,
    cleaner: Arc<Cleaner>,
}

pub(crate) struct Permit<'a, G> {
    editor: &'a Editor,
    _gate: Guard<G>,
}

pub(crate) type Shared<'a> = Permit<'a, RwLockReadGuard<'a, ()>>;
pub(crate) type Exclusive<'a> = Permit<'a, RwLockWriteGuard<'a, ()>>;

impl<G> Deref for Permit<'_, G> {
    type Target = Editor;

    fn deref(&self) -> &Editor {
        self.editor
    }
}

impl Changes {
    pub fn new(state: &Arc<State>, committer: &Arc<Committer>, cleaner: &Arc<Cleaner>) -> Arc<Self> {
        let editor =
            Editor { state: Arc::clone(state), committer: Arc::clone(committer), cleaner: Arc::clone(cleaner) };
        Arc::new(Self { gate: Ranked::new(Rank::Gate, ()), editor })
    }

    pub fn shared(&self) -> Shared<'_> {
        Permit { editor: &self.editor, _gate: self.gate.read() }
    }

    pub fn exclusive(&self) -> Exclusive<'_> {
        Permit { editor: &self.editor, _gate: self.gate.write() }
    }

    pub fn is_held_alone(&self) -> bool {
        self.gate.is_held_alone()
    }

    /// An ordinary change.
    pub fn change<T>(&self, floor: Floor, change: impl FnMut(&mut Edit) -> Result<T>) -> Result<T> {
        self.shared().change(floor, change)
    }

    /// Builds one revision in a stage, tells the caches above what it touched, and commits it.
    pub fn publish(
        &self,
        floor: Floor,
        touched: Touched,
        build: impl FnOnce(&Stage) -> Result<Touches>,
    ) -> Result<Outcome> {
        let (touches, undo) = self.exclusive().stage(floor, |stage| Ok((build(stage)?, stage.base)))?;
        touches.deliver(touched);
        self.editor.committer.commit().map(|()| Outcome { revision: undo.next(), undo })
    }
}

impl Editor {
    /// One edit, tried again for as long as room can be made for it.
    pub fn change<T>(&self, floor: Floor, mut change: impl FnMut(&mut Edit) -> Result<T>) -> Result<T> {
        self.cleaner.with_room(floor, || self.change_if_room(floor, &mut change))
    }

    /// One edit that is not worth making room for.
    pub fn change_if_room<T>(&self, floor: Floor, change: impl FnOnce(&mut Edit) -> Result<T>) -> Result<T> {
        self.committer.edit(Some(floor), change)
    }

    /// One small edit of long work. It runs once: if it has a floor, room for that is made first.
    pub fn step<T>(&self, floor: Option<Floor>, step: impl FnOnce(&mut Edit) -> Result<T>) -> Result<T> {
        self.state.health.require_writable()?;
        floor.map_or(Ok(()), |floor| self.cleaner.with_room(floor, || self.state.require_floor(floor)))?;
        self.cleaner.step(step)
    }
}
