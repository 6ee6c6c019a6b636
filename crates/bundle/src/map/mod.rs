//! Finds the object that holds a sector. Only a bounded number of pages is in memory.

mod pages;

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::sync::Arc;

use cameleon_pool::varint::Decoder;
pub(crate) use pages::{
    BAND_SECTORS, LEAF_SECTORS, LEAVES_PER_BRANCH, Leaf, MAX_SECTORS, Pages, Stored, encode_leaf, encode_pages,
    sectors_of_leaf,
};
use quick_cache::sync::Cache;

use crate::name::Folder;
use crate::object::Object;
use crate::objects::Objects;
use crate::runs::{self, Runs, SECTOR};

const LEAVES_IN_MEMORY: usize = 64;
const BRANCHES_IN_MEMORY: usize = 32;
/// Every ring in every header that a device can have, with room to spare.
pub(crate) const MAX_ROOTS: usize = 1024;

/// One content of the whole device.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Tree {
    pub branches: Pages,
    /// The sectors that hold a root, whatever the leaves say. Each is an object, which can be destroyed alone.
    pub roots: BTreeMap<u64, Object>,
}

impl Tree {
    pub fn encode(&self, out: &mut Vec<u8>) {
        encode_pages(&self.branches, out);
        encode_pages(&self.roots, out);
    }

    pub fn decode(input: &mut Decoder) -> Option<Self> {
        let branches = pages::decode_pages(input, 0..pages::MAX_BRANCHES, |_| Folder::Branches)?;
        let roots = pages::decode_pages(input, 0..MAX_SECTORS, |_| Folder::Roots)?;
        (roots.len() <= MAX_ROOTS && roots.values().all(|root| root.bytes == SECTOR))
            .then_some(Self { branches, roots })
    }
}

pub(crate) struct Map {
    pub objects: Objects,
    branches: Cache<(u64, Object), Arc<Pages>>,
    leaves: Cache<Object, Arc<Leaf>>,
}

impl Map {
    pub fn new(objects: Objects) -> Self {
        Self { objects, branches: Cache::new(BRANCHES_IN_MEMORY), leaves: Cache::new(LEAVES_IN_MEMORY) }
    }

    /// The leaves of a branch.
    pub fn branch(&self, tree: &Tree, number: u64) -> io::Result<Arc<Pages>> {
        let Some(object) = tree.branches.get(&number) else { return Ok(Arc::default()) };
        self.branches.get_or_insert_with(&(number, *object), || self.load(object, number, pages::decode_branch))
    }

    pub fn leaf(&self, tree: &Tree, number: u64) -> io::Result<Arc<Leaf>> {
        let branch = self.branch(tree, number / LEAVES_PER_BRANCH)?;
        let Some(object) = branch.get(&number) else { return Ok(Arc::default()) };
        self.leaves.get_or_insert_with(object, || self.load(object, number, pages::decode_leaf))
    }

    /// The leaves that exist for these sectors.
    pub fn leaves_over(&self, tree: &Tree, sectors: Range<u64>) -> io::Result<Pages> {
        let (numbers, mut leaves) = (sectors.start / LEAF_SECTORS..sectors.end.div_ceil(LEAF_SECTORS), Pages::new());
        for (branch, _) in
            tree.branches.range(numbers.start / LEAVES_PER_BRANCH..numbers.end.div_ceil(LEAVES_PER_BRANCH))
        {
            leaves.extend(self.branch(tree, *branch)?.range(numbers.clone()));
        }
        Ok(leaves)
    }

    /// Where those of the sectors lie that are not zeros.
    pub fn locate(&self, tree: &Tree, sectors: Range<u64>) -> io::Result<Runs<Stored>> {
        let mut found = Runs::default();
        for (number, part) in runs::split(sectors.clone(), LEAF_SECTORS) {
            self.leaf(tree, number)?.within(part).for_each(|(run, stored)| found.insert(run, stored));
        }
        for (&sector, &object) in tree.roots.range(sectors) {
            found.insert(sector..sector + 1, Stored { object, sector: 0 });
        }
        Ok(found)
    }

    /// The first sector from `from` on that is stored.
    pub fn next_stored(&self, tree: &Tree, from: u64) -> io::Result<Option<u64>> {
        let root = tree.roots.range(from..).next().map(|(sector, _)| *sector);
        let sectors = from..root.unwrap_or(MAX_SECTORS).max(from);
        for number in self.leaves_over(tree, sectors.clone())?.into_keys() {
            if let Some((run, _)) = self.leaf(tree, number)?.within(sectors.clone()).next() {
                return Ok(Some(run.start));
            }
        }
        Ok(root)
    }

    /// Makes the next reads come from the store.
    pub fn drop_copies(&self) {
        self.objects.cache.iter().for_each(|cache| cache.clear());
        self.objects.forget_recent();
        self.branches.clear();
        self.leaves.clear();
    }

    fn load<P>(&self, object: &Object, number: u64, decode: fn(u64, &[u8]) -> Option<P>) -> io::Result<Arc<P>> {
        decode(number, &self.objects.read_all(object)?)
            .map(Arc::new)
            .ok_or_else(|| object.fault(ErrorKind::InvalidData))
    }
}
