//! Keeping a revision whole, or an inode alive, for as long as someone uses it.

use std::sync::Arc;

use super::State;
use crate::catalog::{JITTER, OpenView, Reader};
use crate::ids::At;
use crate::{Error, InodeId, Point, Result, Revision};

/// The state as it is at each call, or as it was at one revision.
#[derive(Clone)]
pub(crate) struct StateView {
    pub state: Arc<State>,
    pin: Option<Arc<Pin>>,
}

struct Pin {
    state: Arc<State>,
    view: OpenView,
}

impl Drop for Pin {
    fn drop(&mut self) {
        if self.state.views.close(self.view) {
            self.state.signals.cleaner.raise();
        }
    }
}

impl StateView {
    pub fn present(state: Arc<State>) -> Self {
        Self { state, pin: None }
    }

    pub fn at(&self) -> At {
        self.pin.as_ref().map_or(At::Now, |pin| At::Past(pin.view.revision))
    }

    pub fn revision(&self) -> Revision {
        self.pin.as_ref().map_or_else(|| self.state.summary().revision, |pin| pin.view.revision)
    }

    pub fn with<T>(&self, read: impl FnOnce(Reader) -> Result<T>) -> Result<T> {
        self.state.read(self.at(), read)
    }

    /// The reader's lock keeps the revision from going between the choice and the pin.
    fn pinned(&self, _locked: Reader, view: OpenView) -> Self {
        self.state.views.open(view);
        Self { state: Arc::clone(&self.state), pin: Some(Arc::new(Pin { state: Arc::clone(&self.state), view })) }
    }

    fn frozen_with(&self, subject: Option<InodeId>) -> Self {
        let pin = |reader: Reader| self.pinned(reader, OpenView { revision: reader.catalog.summary.revision, subject });
        if self.pin.is_some() { self.clone() } else { self.state.read(At::Now, pin) }
    }

    /// This view, or the newest revision if it is the present.
    pub fn frozen(&self) -> Self {
        self.frozen_with(None)
    }

    /// The same for an inode that need have no name, unless it is in a transaction, which has no revisions.
    pub fn frozen_for(&self, inode: InodeId) -> Result<Self> {
        let is_private = self.with(|reader| reader.inode(inode))?.is_private();
        Ok(if is_private { self.clone() } else { self.frozen_with(Some(inode)) })
    }

    pub fn at_point(&self, point: &Point) -> Result<Self> {
        self.state.read(At::Now, |reader| {
            let (summary, snapshots) = (&reader.catalog.summary, &reader.catalog.snapshots);
            let expired = Error::ExpiredRevision { horizon: summary.horizon };
            let revision = match *point {
                Point::Snapshot(ref name) => snapshots.named(name).ok_or(Error::NoSuchSnapshot)?.revision,
                Point::Time(asked) => {
                    let now = self.state.clock.now();
                    let found = reader.revision_at(asked, now)?.ok_or(expired)?;
                    // A clock that ran ahead may have shown it all the same.
                    if found == summary.revision && asked > now.max(summary.time).plus(JITTER) {
                        return Err(Error::FutureTime { asked, now });
                    }
                    found
                }
                Point::Revision(asked) if asked > summary.revision => {
                    return Err(Error::FutureRevision { asked, newest: summary.revision });
                }
                Point::Revision(asked)
                    if asked < summary.horizon && snapshots.within(asked..asked.next()).is_empty() =>
                {
                    return Err(expired);
                }
                Point::Revision(asked) => asked,
            };
            Ok(self.pinned(reader, OpenView { revision, subject: None }))
        })
    }
}

impl State {
    /// The revisions that open views show.
    pub fn viewed_revisions(&self) -> Vec<Revision> {
        self.views.revisions()
    }

    /// Whether a revision has lost its last view since this was last asked.
    pub fn take_closed_views(&self) -> bool {
        self.views.take_shrunk()
    }

    /// Undoes one hold of an inode.
    pub fn release(&self, inode: InodeId) {
        self.holds.remove(inode);
        self.signals.cleaner.raise();
    }
}

/// Holds one inode until it is dropped.
pub(crate) struct Hold {
    pub state: Arc<State>,
    pub inode: InodeId,
}

impl Hold {
    pub fn new(state: &Arc<State>, inode: InodeId) -> Self {
        state.holds.add(inode);
        Self { state: Arc::clone(state), inode }
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        self.state.release(self.inode);
    }
}
