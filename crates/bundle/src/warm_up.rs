//! Fetches together what opening a volume would ask for one request after another.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::io;

use cameleon_pool::HEADER_BYTES;

use crate::heads::Head;
use crate::map::{BAND_SECTORS, LEAF_SECTORS, LEAVES_PER_BRANCH, Map, Pages};
use crate::object::{Object, is_fault};
use crate::objects::BLOCK_BYTES;
use crate::parallel;
use crate::read_ahead::Request;
use crate::runs::SECTOR;

const HEADER_SECTORS: u64 = HEADER_BYTES / SECTOR as u64;
/// Of each level of the map, beside those at the device's two ends.
const NEWEST_PAGES: usize = 3;
const MAX_HEADER_BLOCKS: usize = 8;
const NEWEST_OBJECTS: usize = 8;

enum First<'a> {
    Root(&'a Object),
    Branch(u64),
}

/// Reads the roots and the top of the map, and returns the blocks that are worth fetching next: the headers, and
/// the ends of what was written last, where the manifest, the journal and the top pages lie.
///
/// A root that the network withholds must not pass for a wrong passphrase, and a wipe elsewhere deletes them.
pub(crate) fn warm_up(map: &Map, head: &Head) -> io::Result<Vec<Request>> {
    let (tree, end) = (&head.state.tree, head.device_bytes / SECTOR as u64);
    let last_leaf = end.saturating_sub(1) / LEAF_SECTORS;
    let branches = choose(&tree.branches, last_leaf / LEAVES_PER_BRANCH).into_iter().map(First::Branch);
    let first = Vec::from_iter(branches.chain(tree.roots.values().map(First::Root)));
    let branches = parallel::each(first, |first| match first {
        First::Root(root) => unless_fault(map.objects.read_all(root)).map(|_| None),
        First::Branch(number) => unless_fault(map.branch(tree, number)),
    })?;
    let pages =
        Pages::from_iter(branches.iter().flatten().flat_map(|branch| branch.iter().map(|(at, page)| (*at, *page))));
    let leaves = parallel::each(choose(&pages, last_leaf), |number| unless_fault(map.leaf(tree, number)))?;

    let (mut in_headers, mut newest) = (BTreeSet::new(), BTreeSet::new());
    for (run, stored) in leaves.iter().flatten().flat_map(|leaf| leaf.iter()) {
        if run.start < HEADER_SECTORS || run.end + HEADER_SECTORS > end {
            in_headers.insert((Reverse(stored.object), stored.offset() / BLOCK_BYTES));
        } else if stored.object.bytes < BAND_SECTORS as usize * SECTOR {
            newest.insert((Reverse(stored.object.id), stored.object));
        }
    }
    let in_headers = in_headers.into_iter().take(MAX_HEADER_BLOCKS).map(|(Reverse(object), block)| (object, block));
    let ends = newest.into_iter().take(NEWEST_OBJECTS).map(|(_, object)| (object, (object.bytes - 1) / BLOCK_BYTES));
    Ok(in_headers.chain(ends).map(|(object, block)| (object, block..block + 1)).collect())
}

/// The numbers of the first page, of `last`, and of the newest.
fn choose(pages: &Pages, last: u64) -> Vec<u64> {
    let mut by_age = Vec::from_iter(pages.keys().copied());
    by_age.sort_unstable_by_key(|number| Reverse(pages[number].id));
    Vec::from_iter(BTreeSet::from_iter(by_age.into_iter().take(NEWEST_PAGES).chain([0, last])))
}

/// Damage is left for whoever needs that object to report.
fn unless_fault<T>(read: io::Result<T>) -> io::Result<Option<T>> {
    read.map(Some).or_else(|error| if is_fault(&error) { Ok(None) } else { Err(error) })
}
