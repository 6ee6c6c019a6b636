//! Where changes have left work for upkeep, so that it need not search. It is kept in memory only.

use std::collections::{BTreeMap, BTreeSet};

use crate::{ExtentId, InodeId};

/// No list of hints is longer.
pub(crate) const MAX_HINTS: usize = 1 << 17;

#[derive(Default)]
pub(crate) struct Hints {
    /// The bytes of ranges that were dropped from extents that live on, since the cleaner last looked.
    pub dead_bytes: u64,
    /// Those extents.
    pub shrunk: BTreeSet<ExtentId>,
    /// The files that have grown by a new extent, each with the first offset at which it did.
    pub appended: BTreeMap<InodeId, u64>,
    /// By how much.
    pub appended_bytes: u64,
}

impl Hints {
    pub fn note_dead(&mut self, extent: ExtentId, bytes: u64) {
        self.dead_bytes += bytes;
        if self.shrunk.len() < MAX_HINTS {
            self.shrunk.insert(extent);
        }
    }

    pub fn note_append(&mut self, inode: InodeId, offset: u64, bytes: u32) {
        self.appended_bytes += u64::from(bytes);
        if self.appended.len() < MAX_HINTS {
            self.appended.entry(inode).or_insert(offset);
        }
    }
}
