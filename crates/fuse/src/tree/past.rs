//! The past trees that the kernel knows.
//!
//! Each history name opens a tree of its own, since the kernel allows a directory only one name.
//! A tree keeps its revision from being dropped only while something in it is open: the kernel
//! may remember names for days, and that must not keep space from being freed.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use cameleon_volume::{Point, Revision, View, Volume};
use fuser::Errno;
use parking_lot::Mutex;

use super::Node;
use crate::refusal::Answer;

/// How long the kernel may trust what lies inside a past tree. Only a wipe can change that.
pub(super) const LIFETIME: Duration = Duration::from_secs(1);

/// The kernel counts lifetimes in ticks of its clock, from when it gets round to the reply.
const LIFETIME_SLACK: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct TreeNumber(pub u32);

impl TreeNumber {
    /// How many fit in a node.
    pub const COUNT: u32 = 1 << 23;
}

/// The name that leads into a tree.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Entrance {
    pub parent: Node,
    pub name: Vec<u8>,
    pub revision: Revision,
}

struct Tree {
    entrance: Entrance,
    /// Of all its nodes together.
    lookups: u64,
    opens: u64,
    pinned: Option<View>,
}

#[derive(Default)]
pub(crate) struct PastTrees(Mutex<Trees>);

#[derive(Default)]
struct Trees {
    by_number: HashMap<TreeNumber, Tree>,
    by_entrance: HashMap<Entrance, TreeNumber>,
    last_number: u32,
    last_used: Option<Instant>,
}

impl PastTrees {
    /// Counts one lookup of the tree behind `entrance`.
    pub(super) fn enter(&self, entrance: Entrance) -> Answer<TreeNumber> {
        let mut trees = self.0.lock();
        let number = match trees.by_entrance.get(&entrance) {
            Some(number) => *number,
            None => trees.add(entrance)?,
        };
        trees.get(number)?.lookups += 1;
        Ok(number)
    }

    pub(super) fn remember(&self, number: TreeNumber) -> Answer<()> {
        self.0.lock().get(number)?.lookups += 1;
        Ok(())
    }

    pub(super) fn forget(&self, number: TreeNumber, lookups: u64) {
        self.update(number, |tree| tree.lookups = tree.lookups.saturating_sub(lookups));
    }

    pub(super) fn view(&self, volume: &Volume, number: TreeNumber) -> Answer<View> {
        let (pinned, revision) = {
            let mut trees = self.0.lock();
            let tree = trees.get(number)?;
            (tree.pinned.clone(), tree.entrance.revision)
        };
        pinned.map_or_else(|| Ok(volume.view(&Point::Revision(revision))?), Ok)
    }

    /// Keeps the tree's revision until [`unpin`](Self::unpin).
    pub fn pin(&self, number: TreeNumber, view: &View) -> Answer<()> {
        let mut trees = self.0.lock();
        let tree = trees.get(number)?;
        tree.opens += 1;
        tree.pinned.get_or_insert_with(|| view.clone());
        Ok(())
    }

    pub fn unpin(&self, number: TreeNumber) {
        self.update(number, |tree| tree.opens = tree.opens.saturating_sub(1));
    }

    /// Returns once the kernel trusts nothing that it has so far been told about the past.
    pub fn outwait_caches(&self) {
        let last_used = self.0.lock().last_used;
        if let Some(last_used) = last_used {
            std::thread::sleep((LIFETIME + LIFETIME_SLACK).saturating_sub(last_used.elapsed()));
        }
    }

    fn update(&self, number: TreeNumber, change: impl FnOnce(&mut Tree)) {
        let mut trees = self.0.lock();
        let Some(tree) = trees.by_number.get_mut(&number) else { return };
        change(tree);
        let unpinned = tree.pinned.take_if(|_| tree.opens == 0);
        if tree.lookups == 0
            && tree.opens == 0
            && let Some(tree) = trees.by_number.remove(&number)
        {
            trees.by_entrance.remove(&tree.entrance);
        }
        // Dropping a view takes the volume's lock, which may be a long wait.
        drop(trees);
        drop(unpinned);
    }
}

impl Trees {
    fn get(&mut self, number: TreeNumber) -> Answer<&mut Tree> {
        self.last_used = Some(Instant::now());
        Ok(self.by_number.get_mut(&number).ok_or(Errno::ESTALE)?)
    }

    fn add(&mut self, entrance: Entrance) -> Answer<TreeNumber> {
        let after_last = |step| TreeNumber((self.last_number + step) % TreeNumber::COUNT);
        let mut numbers = (1..=TreeNumber::COUNT).map(after_last);
        let number = numbers.find(|number| !self.by_number.contains_key(number));
        let number = number.ok_or(Errno::ENOMEM)?;
        self.last_number = number.0;
        self.by_entrance.insert(entrance.clone(), number);
        self.by_number.insert(number, Tree { entrance, lookups: 0, opens: 0, pinned: None });
        Ok(number)
    }
}

#[cfg(test)]
mod tests {
    use cameleon_volume::InodeId;

    use super::*;

    fn entrance(name: &str) -> Entrance {
        Entrance { parent: Node::Live(InodeId::ROOT), name: name.into(), revision: Revision(7) }
    }

    #[test]
    fn a_tree_lasts_until_its_last_lookup_is_forgotten() {
        let past = PastTrees::default();
        let number = past.enter(entrance("a")).unwrap();
        assert_eq!(past.enter(entrance("a")).unwrap(), number);
        assert_ne!(past.enter(entrance("b")).unwrap(), number);
        past.forget(number, 1);
        assert_eq!(past.0.lock().by_entrance.len(), 2);
        past.forget(number, 1);
        assert_eq!(past.0.lock().by_entrance.len(), 1);
        assert!(past.remember(number).is_err());
    }
}
