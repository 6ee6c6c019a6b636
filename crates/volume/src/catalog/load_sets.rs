//! The directories whose files are stored together and read ahead as one. The choice has no history.

use super::keys::{KeyParts, Note};
use super::{Edit, Reader, paths};
use crate::{InodeId, Result};

impl Reader<'_> {
    pub fn load_sets(&self) -> Result<Vec<InodeId>> {
        let prefix = Note::LoadSet.of(InodeId::ROOT);
        self.records(&prefix, &prefix, usize::MAX, |key, _| KeyParts::after(&prefix, key).inode())
    }

    /// The innermost that an inode is, or is in.
    pub fn load_set_of(&self, inode: InodeId) -> Result<Option<InodeId>> {
        let sets = self.load_sets()?;
        let mut found = sets.contains(&inode).then_some(inode);
        if found.is_none() && !sets.is_empty() {
            paths::climb(*self, inode, |directory, _| {
                found = sets.contains(&directory).then_some(directory);
                found.is_some()
            })?;
        }
        Ok(found)
    }
}

impl Edit<'_> {
    pub fn set_load_set(&mut self, directory: InodeId, is_one: bool) -> Result<()> {
        self.put(&Note::LoadSet.of(InodeId::ROOT).number(directory.0), is_one.then_some(&[])).map(drop)
    }
}
