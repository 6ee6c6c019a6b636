//! How long work reports to its caller.

use std::collections::BTreeMap;

use crate::{Error, InodeId, Result};

/// Takes the work done and its total, or 0 if that is unknown. Returning `false` cancels.
pub type Progress<'a> = &'a mut dyn FnMut(u64, u64) -> bool;

/// Is told what a change made stale, once it is done and no lock is held. Names come first.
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

/// Touches that wait until the locks are released. There may be millions, so they are packed.
#[derive(Default)]
pub(crate) struct Touches {
    /// One bit for each inode, in words of 64.
    inodes: BTreeMap<u64, u64>,
    /// Each directory with names, every one ended by a NUL.
    names: BTreeMap<InodeId, Vec<u8>>,
}

impl Touches {
    pub fn inode(&mut self, inode: InodeId) {
        *self.inodes.entry(inode.0 / 64).or_default() |= 1 << (inode.0 % 64);
    }

    pub fn name(&mut self, directory: InodeId, name: &[u8]) {
        self.inode(directory);
        self.names.entry(directory).or_default().extend(name.iter().chain(&[0]));
    }

    pub fn inodes(&self) -> impl Iterator<Item = InodeId> {
        let set = |(word, bits): (&u64, &u64)| {
            let (first, bits) = (word * 64, *bits);
            (0..64).filter(move |bit| bits >> bit & 1 == 1).map(move |bit| InodeId(first + bit))
        };
        self.inodes.iter().flat_map(set)
    }

    pub fn deliver(self, touched: Touched) {
        for (directory, names) in &self.names {
            let names = names.split(|&byte| byte == 0).filter(|name| !name.is_empty());
            names.for_each(|name| touched(Touch::Name(*directory, name)));
        }
        self.inodes().for_each(|inode| touched(Touch::Inode(inode)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_touch_of_a_large_change_is_delivered() {
        let (mut touches, mut names, mut inodes) = (Touches::default(), Vec::new(), Vec::new());
        for number in 3..100_000_u64 {
            touches.name(InodeId(2), number.to_string().as_bytes());
            touches.inode(InodeId(number));
        }
        touches.deliver(&mut |touch| match touch {
            Touch::Name(_, name) => names.push(name.to_vec()),
            Touch::Inode(inode) => inodes.push(inode.0),
        });
        assert!(names.into_iter().eq((3..100_000).map(|number| number.to_string().into_bytes())));
        assert!(inodes.into_iter().eq(2..100_000));
    }
}
