//! Stores all that a new head will name: bands and roots, then the pages of the map that lead to them.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering};

use super::band::Band;
use crate::heads::Head;
use crate::map::{
    BAND_SECTORS, LEAF_SECTORS, LEAVES_PER_BRANCH, Leaf, Map, Pages, Stored, encode_leaf, encode_pages, sectors_of_leaf,
};
use crate::name::{Folder, ObjectId, Stamp};
use crate::object::Object;
use crate::parallel;
use crate::runs::{self, Runs, SECTOR};
use crate::spool::Change;

const BANDS_PER_LEAF: u64 = LEAF_SECTORS / BAND_SECTORS;

pub(super) struct Upload<'a> {
    pub map: &'a Map,
    pub stamp: Stamp,
    /// Outlasts a failed upload, so that a request which arrives late cannot replace an object of the next try.
    pub serial: &'a AtomicU32,
}

impl Upload<'_> {
    /// Brings the tree of `head`, which is still its parent's, up to `changes`.
    pub fn store(&self, changes: &Runs<Change>, head: &mut Head) -> io::Result<()> {
        let tree = &head.state.tree;
        let mut bands = BTreeSet::new();
        let mut numbers = BTreeSet::new();
        for (run, change) in changes.iter() {
            match change {
                Change::Data { is_root: true, .. } => {}
                Change::Data { .. } => bands.extend(runs::split(run, BAND_SECTORS).map(|(band, _)| band)),
                Change::Zeros => {
                    // What is left in the bands at its ends may be worth folding.
                    bands.extend([run.start / BAND_SECTORS, (run.end - 1) / BAND_SECTORS]);
                    numbers.extend(self.map.leaves_over(tree, run)?.into_keys());
                }
            }
        }
        numbers.extend(bands.iter().map(|band| band / BANDS_PER_LEAF));
        let old = parallel::each(Vec::from_iter(numbers), |number| Ok((number, self.map.leaf(tree, number)?)))?;
        let mut leaves =
            BTreeMap::from_iter(old.iter().map(|(number, leaf)| (*number, without(leaf, *number, changes))));
        for (run, object) in self.store_bands(bands, changes, &leaves)? {
            leaves.entry(run.start / LEAF_SECTORS).or_default().insert(run, object);
        }
        for (number, old) in old {
            let Some(new) = leaves.get(&number) else { continue };
            head.stored_sectors = (head.stored_sectors + new.sectors()).saturating_sub(old.sectors());
            if *new == *old {
                leaves.remove(&number);
            }
        }
        self.store_pages(changes, &leaves, head)
    }

    fn store_bands(
        &self,
        bands: BTreeSet<u64>,
        changes: &Runs<Change>,
        leaves: &BTreeMap<u64, Leaf>,
    ) -> io::Result<Vec<(Range<u64>, Stored)>> {
        let placed = parallel::each(Vec::from_iter(bands), |number| {
            let leaf = number / BANDS_PER_LEAF;
            let band = Band::gather(number, changes, &leaves[&leaf], &self.map.objects)?;
            let mut next = Stored { object: self.name(Folder::Bands(leaf), &band.content), sector: 0 };
            if !band.content.is_empty() {
                self.map.objects.write(&next.object, &band.content)?;
            }
            let placed = band.runs.into_iter().map(|run| {
                let stored = next;
                next.sector += run.end - run.start;
                (run, stored)
            });
            Ok(Vec::from_iter(placed))
        });
        Ok(placed?.concat())
    }

    /// The roots go with the pages, since neither has to wait for the other.
    fn store_pages(&self, changes: &Runs<Change>, leaves: &BTreeMap<u64, Leaf>, head: &mut Head) -> io::Result<()> {
        let (tree, mut contents, mut branches) = (&mut head.state.tree, Vec::new(), BTreeMap::<u64, Pages>::new());
        let mut add = |folder, content: Vec<u8>| {
            let object = self.name(folder, &content);
            contents.push((object, content));
            object
        };
        for (&number, leaf) in leaves {
            let parent = number / LEAVES_PER_BRANCH;
            let old = self.map.branch(tree, parent)?;
            // A leaf that has become empty stays, so that a sweep finds its folder.
            let page = add(Folder::Bands(number), encode_leaf(number, leaf));
            branches.entry(parent).or_insert_with(|| (*old).clone()).insert(number, page);
        }
        for (number, branch) in branches {
            let mut content = Vec::new();
            encode_pages(&branch, &mut content);
            tree.branches.insert(number, add(Folder::Branches, content));
        }
        tree.roots.retain(|sector, _| changes.within(*sector..sector + 1).next().is_none());
        for (run, change) in changes.iter().filter(|(_, change)| matches!(change, Change::Data { is_root: true, .. })) {
            let mut content = vec![0; SECTOR];
            change.read(&mut content)?;
            tree.roots.insert(run.start, add(Folder::Roots, content));
        }
        parallel::each(contents, |(object, content)| self.map.objects.write(&object, &content)).map(drop)
    }

    fn name(&self, folder: Folder, content: &[u8]) -> Object {
        let id = ObjectId { stamp: self.stamp, serial: self.serial.fetch_add(1, Ordering::Relaxed) };
        Object { folder, id, bytes: content.len() }
    }
}

/// What stays of a leaf. A root only covers what the leaf has, so that a checkpoint need not change it.
fn without(leaf: &Leaf, number: u64, changes: &Runs<Change>) -> Leaf {
    let mut left = leaf.clone();
    for (run, change) in changes.within(sectors_of_leaf(number)) {
        if !matches!(change, Change::Data { is_root: true, .. }) {
            left.remove(run);
        }
    }
    left
}
