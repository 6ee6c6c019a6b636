//! Deletes every superseded root at once, with its versions and copies.

use std::collections::HashSet;
use std::io;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::heads::Head;
use crate::name::{Folder, ObjectId, Stamp};
use crate::store::Store;

/// The uploader runs it for a head that asks for it, and so does whoever waits to hear the outcome.
pub(crate) struct Purger {
    store: Arc<dyn Store>,
    /// The newest head that it is done for. Held during a run.
    done: Mutex<Option<Stamp>>,
    outcome: Mutex<Option<Outcome>>,
}

/// What was out of reach, or why the run failed.
pub(crate) type Outcome = Result<Vec<String>, String>;

impl Purger {
    pub fn new(store: Arc<dyn Store>) -> Self {
        Self { store, done: Mutex::default(), outcome: Mutex::default() }
    }

    pub fn run(&self, head: &Head) -> io::Result<()> {
        let mut done = self.done.lock();
        if done.is_some_and(|done| done >= head.stamp()) {
            return Ok(());
        }
        let outcome = destroy_old_roots(&*self.store, head);
        *self.outcome.lock() = Some(outcome.as_ref().cloned().map_err(ToString::to_string));
        outcome.map(|_| *done = Some(head.stamp()))
    }

    /// Of the last run.
    pub fn outcome(&self) -> Option<Outcome> {
        self.outcome.lock().clone()
    }
}

fn destroy_old_roots(store: &dyn Store, head: &Head) -> io::Result<Vec<String>> {
    let (folder, stamp) = (Folder::Roots.to_string(), head.stamp());
    let live = HashSet::<_>::from_iter(head.state.tree.roots.values().map(|root| root.id));
    let is_newer = |id: &ObjectId| id.stamp.session == stamp.session && id.stamp.sequence > stamp.sequence;
    let old = |name: &str| ObjectId::within(name).filter(|id| !live.contains(id) && !is_newer(id));
    let mut unreached = store.destroy(&folder, &|name| old(name).is_some_and(|id| head.lineage.owns(id.stamp)))?;
    let foreign =
        store.list(&folder)?.into_iter().filter(|name| old(name).is_some_and(|id| !head.lineage.owns(id.stamp)));
    unreached.extend(foreign.map(|name| format!("{:?} is another machine's, and stays", format!("{folder}/{name}"))));
    Ok(unreached)
}
