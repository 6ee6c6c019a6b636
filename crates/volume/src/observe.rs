//! How long work reports to its caller.

use std::collections::BTreeSet;

use crate::engine::Holds;
use crate::{Error, InodeId, Result};

const MAX_UNHELD_TOUCHES: usize = 50_000;

/// Takes the work done and its total, or 0 if that is unknown. Returning `false` cancels.
pub type Progress<'a> = &'a mut dyn FnMut(u64, u64) -> bool;

/// Is told what a change made stale, once it is done and no lock is held. Of a very large change it
/// is told only what concerns inodes that are held.
pub type Touched<'a> = &'a mut dyn FnMut(Touch<'_>);

/// Something that a cache above the volume must forget.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Touch<'a> {
    /// An inode's attributes, content or entries.
    Inode(InodeId),
    /// One name in a directory.
    Name(InodeId, &'a [u8]),
}

pub(crate) fn report(progress: Progress, done: u64, total: u64) -> Result<()> {
    if progress(done, total) { Ok(()) } else { Err(Error::Cancelled) }
}

/// Touches that wait until the locks are released.
pub(crate) struct Touches<'a> {
    holds: &'a Holds,
    inodes: BTreeSet<InodeId>,
    names: Vec<(InodeId, Vec<u8>)>,
}

impl<'a> Touches<'a> {
    pub fn new(holds: &'a Holds) -> Self {
        Self { holds, inodes: BTreeSet::new(), names: Vec::new() }
    }

    fn matters(&self, inode: InodeId) -> bool {
        self.inodes.len() + self.names.len() < MAX_UNHELD_TOUCHES
            || inode == InodeId::ROOT
            || self.holds.has(inode)
    }

    pub fn inode(&mut self, inode: InodeId) {
        if self.matters(inode) {
            self.inodes.insert(inode);
        }
    }

    pub fn name(&mut self, directory: InodeId, name: &[u8]) {
        if self.matters(directory) {
            self.inodes.insert(directory);
            self.names.push((directory, name.to_vec()));
        }
    }

    pub fn deliver(self, touched: Touched) {
        self.names.iter().for_each(|(directory, name)| touched(Touch::Name(*directory, name)));
        self.inodes.into_iter().for_each(|inode| touched(Touch::Inode(inode)));
    }
}
