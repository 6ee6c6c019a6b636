//! Stores all that a new head will name: bands, roots, and the pages of the map that lead to them.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use super::band::Band;
use crate::heads::Head;
use crate::map::{
    BAND_SECTORS, LEAF_SECTORS, LEAVES_PER_BRANCH, Leaf, Map, Pages, Stored, encode_leaf, encode_pages, sectors_of_leaf,
};
use crate::name::{Folder, ObjectId};
use crate::object::Object;
use crate::parallel;
use crate::runs::{self, Runs, SECTOR};
use crate::spool::Change;

const BANDS_PER_LEAF: u64 = LEAF_SECTORS / BAND_SECTORS;
/// Up to so many bands wait in memory, to be stored together with the pages that name them. Of more, each is stored
/// at once, and the full ones pass by the cache, where a large file would push out all that is in use.
const FEW_BANDS: usize = 12;

/// A head in the making.
pub(super) struct Draft<'a> {
    map: &'a Map,
    /// Outlasts a failed upload, so that a request which arrives late cannot replace an object of the next try.
    serial: &'a AtomicU32,
    /// Its tree is its parent's until the end.
    head: Head,
    /// Each as the parent has it, and as it is now.
    leaves: BTreeMap<u64, (Arc<Leaf>, Leaf)>,
    roots: BTreeMap<u64, Vec<u8>>,
    unstored: Vec<(Object, Vec<u8>)>,
}

impl<'a> Draft<'a> {
    pub fn new(map: &'a Map, serial: &'a AtomicU32, head: Head) -> Self {
        let (leaves, roots, unstored) = Default::default();
        Self { map, serial, head, leaves, roots, unstored }
    }

    /// Returns whether the bands were many, and so are stored already. Only then may more be added.
    pub fn add(&mut self, changes: &Runs<Change>) -> io::Result<bool> {
        let bands = self.take_out(changes)?;
        let is_bulk = bands.len() > FEW_BANDS;
        for (runs, object, content) in parallel::each(bands, |number| self.gather(number, changes, is_bulk))? {
            let mut next = Stored { object, sector: 0 };
            for run in runs {
                self.leaves.entry(run.start / LEAF_SECTORS).or_default().1.insert(run.clone(), next);
                next.sector += run.end - run.start;
            }
            self.unstored.extend((!content.is_empty()).then_some((object, content)));
        }
        let is_unchanged = |sector: &u64| changes.within(*sector..sector + 1).next().is_none();
        self.head.state.tree.roots.retain(|sector, _| is_unchanged(sector));
        self.roots.retain(|sector, _| is_unchanged(sector));
        for (run, change) in changes.iter().filter(|(_, change)| matches!(change, Change::Data { is_root: true, .. })) {
            change.read(self.roots.entry(run.start).or_insert_with(|| vec![0; SECTOR]))?;
        }
        Ok(is_bulk)
    }

    /// Stores the rest.
    pub fn finish(mut self) -> io::Result<Head> {
        let mut branches = BTreeMap::<u64, Pages>::new();
        for (number, (old, new)) in std::mem::take(&mut self.leaves).into_iter().filter(|(_, (old, new))| **old != *new)
        {
            self.head.stored_sectors = (self.head.stored_sectors + new.sectors()).saturating_sub(old.sectors());
            let parent = number / LEAVES_PER_BRANCH;
            let siblings = self.map.branch(&self.head.state.tree, parent)?;
            // A leaf that has become empty stays, so that a sweep finds its folder.
            let page = self.hold(Folder::Bands(number), encode_leaf(number, &new));
            branches.entry(parent).or_insert_with(|| (*siblings).clone()).insert(number, page);
        }
        for (number, branch) in branches {
            let mut content = Vec::new();
            encode_pages(&branch, &mut content);
            let page = self.hold(Folder::Branches, content);
            self.head.state.tree.branches.insert(number, page);
        }
        for (sector, content) in std::mem::take(&mut self.roots) {
            let root = self.hold(Folder::Roots, content);
            self.head.state.tree.roots.insert(sector, root);
        }
        parallel::each(self.unstored, |(object, content)| self.map.objects.write(&object, content, true))?;
        Ok(self.head)
    }

    /// Takes what has changed out of the leaves. Returns the bands that may need a new object.
    fn take_out(&mut self, changes: &Runs<Change>) -> io::Result<Vec<u64>> {
        let tree = &self.head.state.tree;
        let (mut written, mut cut, mut numbers) = (BTreeSet::new(), BTreeSet::new(), BTreeSet::new());
        for (run, change) in changes.iter() {
            match change {
                Change::Data { is_root: true, .. } => {}
                Change::Data { .. } => written.extend(runs::split(run, BAND_SECTORS).map(|(band, _)| band)),
                Change::Zeros => {
                    // What is left in the bands at its ends may be worth folding.
                    cut.extend([run.start / BAND_SECTORS, (run.end - 1) / BAND_SECTORS]);
                    numbers.extend(self.map.leaves_over(tree, run)?.into_keys());
                }
            }
        }
        numbers.extend(written.union(&cut).map(|band| band / BANDS_PER_LEAF));
        numbers.retain(|number| !self.leaves.contains_key(number));
        let old = parallel::each(Vec::from_iter(numbers), |number| Ok((number, self.map.leaf(tree, number)?)))?;
        self.leaves.extend(old.into_iter().map(|(number, leaf)| (number, (Arc::clone(&leaf), (*leaf).clone()))));
        for (number, (_, leaf)) in &mut self.leaves {
            // A root only covers what the leaf has, so that a checkpoint need not change it.
            let changed = changes.within(sectors_of_leaf(*number));
            changed
                .filter(|(_, change)| !matches!(change, Change::Data { is_root: true, .. }))
                .for_each(|(run, _)| leaf.remove(run));
        }
        cut.retain(|band| self.leaf_of(*band).within(band * BAND_SECTORS..(band + 1) * BAND_SECTORS).next().is_some());
        Ok(Vec::from_iter(written.union(&cut).copied()))
    }

    /// Returns a band's new sectors, their object, and its content unless that is stored already.
    fn gather(
        &self,
        number: u64,
        changes: &Runs<Change>,
        is_bulk: bool,
    ) -> io::Result<(Vec<Range<u64>>, Object, Vec<u8>)> {
        let Band { runs, mut content } = Band::gather(number, changes, self.leaf_of(number), &self.map.objects)?;
        let object = self.name(Folder::Bands(number / BANDS_PER_LEAF), &content);
        if is_bulk && !content.is_empty() {
            let is_full = object.bytes == BAND_SECTORS as usize * SECTOR;
            self.map.objects.write(&object, std::mem::take(&mut content), !is_full)?;
        }
        Ok((runs, object, content))
    }

    fn leaf_of(&self, band: u64) -> &Leaf {
        &self.leaves[&(band / BANDS_PER_LEAF)].1
    }

    fn hold(&mut self, folder: Folder, content: Vec<u8>) -> Object {
        let object = self.name(folder, &content);
        self.unstored.push((object, content));
        object
    }

    fn name(&self, folder: Folder, content: &[u8]) -> Object {
        let id = ObjectId { stamp: self.head.stamp(), serial: self.serial.fetch_add(1, Ordering::Relaxed) };
        Object { folder, id, bytes: content.len() }
    }
}
