//! The past trees that the kernel knows.
//!
//! Each history name opens a tree of its own, since the kernel allows a directory only one name.
//! A tree keeps its revision from being dropped only while something in it is open: the kernel
//! may remember names for days, and that must not keep space from being freed.
//!
//! A tree's number is part of the inode numbers in it. It is a hash of the name that leads there, and so
//! the same in every mount, unless a tree that the kernel knows just then has the same hash.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use cameleon_volume::{InodeId, Point, Revision, View, Volume};
use fuser::{Errno, INodeNo};
use parking_lot::Mutex;

use super::node::{Node, TreeNumber};
use crate::refusal::Answer;

/// How long the kernel may trust what lies inside a past tree. It can vanish, but never change.
pub(super) const LIFETIME: Duration = Duration::from_secs(1);

/// The kernel counts lifetimes in ticks of its clock, from when it gets round to the reply.
const LIFETIME_SLACK: Duration = Duration::from_millis(100);

/// The name that leads into a tree.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Entrance {
    pub parent: Node,
    pub name: Vec<u8>,
    pub revision: Revision,
    /// What the name stands for.
    pub top: InodeId,
}

impl Entrance {
    pub fn preferred_number(&self) -> TreeNumber {
        TreeNumber(self.hashes().0 % TreeNumber::COUNT)
    }

    /// Two independent ones.
    fn hashes(&self) -> (u32, u32) {
        let numbers = [INodeNo::from(self.parent).0, self.revision.0, self.top.0].map(u64::to_le_bytes);
        let hash = blake3::Hasher::new().update(numbers.as_flattened()).update(&self.name).finalize();
        let [a, b, c, d, e, f, g, h, ..] = *hash.as_bytes();
        (u32::from_le_bytes([a, b, c, d]), u32::from_le_bytes([e, f, g, h]))
    }
}

struct Tree {
    entrance: Entrance,
    /// Keeps a file handle from being taken for one of another tree that had this number.
    generation: u32,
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
    last_used: Option<Instant>,
}

impl PastTrees {
    /// Counts one lookup of the tree behind `entrance`, and returns its number and generation.
    pub(super) fn enter(&self, entrance: Entrance) -> Answer<(TreeNumber, u32)> {
        let mut trees = self.0.lock();
        let number = match trees.by_entrance.get(&entrance) {
            Some(number) => *number,
            None => trees.add(entrance)?,
        };
        Ok((number, trees.count_lookup(number)?))
    }

    /// Counts one more lookup, and returns the tree's generation.
    pub(super) fn remember(&self, number: TreeNumber) -> Answer<u32> {
        self.0.lock().count_lookup(number)
    }

    pub(super) fn entrance(&self, number: TreeNumber) -> Answer<Entrance> {
        Ok(self.0.lock().get(number)?.entrance.clone())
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
    pub fn wait_for_expiry(&self) {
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

    fn count_lookup(&mut self, number: TreeNumber) -> Answer<u32> {
        let tree = self.get(number)?;
        tree.lookups += 1;
        Ok(tree.generation)
    }

    fn add(&mut self, entrance: Entrance) -> Answer<TreeNumber> {
        let (TreeNumber(preferred), generation) = (entrance.preferred_number(), entrance.hashes().1);
        let mut numbers = (0..TreeNumber::COUNT).map(|step| TreeNumber((preferred + step) % TreeNumber::COUNT));
        let number = numbers.find(|number| !self.by_number.contains_key(number));
        let number = number.ok_or(Errno::ENOMEM)?;
        self.by_entrance.insert(entrance.clone(), number);
        self.by_number.insert(number, Tree { entrance, generation, lookups: 0, opens: 0, pinned: None });
        Ok(number)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entrance(name: &str) -> Entrance {
        Entrance { parent: Node::Live(InodeId::ROOT), name: name.into(), revision: Revision(7), top: InodeId::ROOT }
    }

    #[test]
    fn a_tree_lasts_until_its_last_lookup_is_forgotten() {
        let past = PastTrees::default();
        let (number, _) = past.enter(entrance("a")).unwrap();
        assert_eq!(past.enter(entrance("a")).unwrap().0, number);
        assert_ne!(past.enter(entrance("b")).unwrap().0, number);
        past.forget(number, 1);
        assert_eq!(past.0.lock().by_entrance.len(), 2);
        past.forget(number, 1);
        assert_eq!(past.0.lock().by_entrance.len(), 1);
        assert!(past.remember(number).is_err());
    }

    #[test]
    fn two_trees_with_one_hash_share_neither_number_nor_generation() {
        let mut seen = HashMap::new();
        let mut entrances = (0..).map(|count: u32| entrance(&count.to_string()));
        let pair = entrances.find_map(|new| Some((seen.insert(new.preferred_number(), new.clone())?, new)));
        let (past, (first, second)) = (PastTrees::default(), pair.unwrap());
        let (first, second) = (past.enter(first).unwrap(), past.enter(second).unwrap());
        assert!(first.0 != second.0 && first.1 != second.1);
    }
}
