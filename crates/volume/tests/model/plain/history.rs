//! Every revision's whole tree, and the snapshots.

use std::collections::BTreeMap;
use std::rc::Rc;

use cameleon_volume::{Revision, Timestamp};

use super::Tree;
use super::saves::{Succession, successions};

#[derive(Clone)]
pub struct History {
    /// Revision 1 comes first. Those that the volume has dropped stay.
    revisions: Vec<(Timestamp, Rc<Tree>)>,
    pub snapshots: BTreeMap<String, Revision>,
    pub successions: Vec<Succession>,
    /// No crash may lose this revision.
    pub synced: Revision,
}

impl std::ops::Index<Revision> for History {
    type Output = Tree;

    fn index(&self, revision: Revision) -> &Tree {
        &self.revisions[revision.0 as usize - 1].1
    }
}

impl History {
    pub fn new(empty: Tree, now: Timestamp) -> Self {
        let revisions = vec![(now, Rc::new(empty))];
        Self { revisions, snapshots: BTreeMap::new(), successions: Vec::new(), synced: Revision(1) }
    }

    pub fn newest(&self) -> Revision {
        Revision(self.revisions.len() as u64)
    }

    pub fn since(&self, first: Revision) -> impl Iterator<Item = Revision> + use<> {
        (first.0..=self.newest().0).map(Revision)
    }

    pub fn present(&self) -> &Tree {
        &self[self.newest()]
    }

    pub fn rewrite(&mut self, revision: Revision) -> &mut Tree {
        Rc::make_mut(&mut self.revisions[revision.0 as usize - 1].1)
    }

    pub fn push(&mut self, tree: Tree, now: Timestamp) {
        self.revisions.push((now, Rc::new(tree)));
        self.successions.extend(successions(self));
    }

    pub fn mark_synced(&mut self) {
        self.synced = self.newest();
    }

    /// Forgets what a crash lost.
    pub fn rewind(&mut self, newest: Revision) {
        self.revisions.truncate(newest.0 as usize);
        self.successions.retain(|succession| succession.revision <= newest);
    }

    pub fn time_of(&self, revision: Revision) -> Timestamp {
        self.revisions[revision.0 as usize - 1].0
    }

    /// The last revision that was made by then, or zero.
    pub fn at(&self, time: Timestamp) -> Revision {
        Revision(self.revisions.partition_point(|(made, _)| *made <= time) as u64)
    }
}
