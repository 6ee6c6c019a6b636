//! Everything that was ever beneath some directories, found in batches. The cost follows their names alone.

use std::collections::HashSet;
use std::ops::Range;

use crate::catalog::keys::{Aspect, Table};
use crate::catalog::paths::{Holder, overlap};
use crate::catalog::{Fact, Reader, parse_entry};
use crate::{InodeId, Kind, Result, Revision};

const BATCH: usize = 64;

struct Listing {
    directory: InodeId,
    during: Range<Revision>,
    table: Table,
    after: Option<Fact>,
}

#[derive(Default)]
pub struct Subtree {
    listings: Vec<Listing>,
    entered: HashSet<(InodeId, Range<Revision>)>,
}

impl Subtree {
    pub fn new(tops: &[Holder]) -> Self {
        let mut subtree = Self::default();
        tops.iter().for_each(|top| subtree.enter(top));
        subtree
    }

    fn enter(&mut self, holder: &Holder) {
        if holder.kind == Kind::Directory && self.entered.insert((holder.inode, holder.reach())) {
            // The live names are listed first, so that one that ends meanwhile is not missed.
            let listing = |table| Listing { directory: holder.inode, during: holder.reach(), table, after: None };
            self.listings.extend([Table::Past, Table::Live].map(listing));
        }
    }

    pub fn is_done(&self) -> bool {
        self.listings.is_empty()
    }

    /// Some more, each with the time for which its entry put it there.
    pub fn advance(&mut self, reader: Reader) -> Result<Vec<Holder>> {
        let Some(listing) = self.listings.pop() else { return Ok(Vec::new()) };
        let (prefix, during, mut found) = (Aspect::Entry.of(listing.directory), listing.during.clone(), Vec::new());
        let entries = reader.stored_facts(listing.table, &prefix, listing.after.as_ref(), BATCH)?;
        self.listings.extend(entries.get(BATCH - 1).map(|last| Listing { after: Some(last.clone()), ..listing }));
        for entry in entries {
            let Some(tenure) = overlap(&entry.life(), &during) else { continue };
            let (inode, kind) = parse_entry(&entry.body)?;
            let holder = Holder { inode, kind, tenure, is_present: false, entry: Some(entry) };
            self.enter(&holder);
            found.push(holder);
        }
        Ok(found)
    }
}
