//! Changes to the names in the private clone.
//!
//! What loses its name waits in an attic until the stream ends, since a later record may place it, or
//! something beneath it, elsewhere.

use std::collections::HashMap;

use cameleon_volume::{AttributeChange, Error as VolumeError, InodeId, Kind, NewInode, Owner, RenameMode, Volume};

use super::GoOn;
use crate::Result;
use crate::stream::TreeId;

pub(super) struct Names<'a> {
    volume: &'a Volume,
    root: InodeId,
    attic_name: Vec<u8>,
    attic: Option<InodeId>,
    stored_in_attic: u64,
    /// The inode that each vacated name had at first.
    vacated: HashMap<(InodeId, Vec<u8>), InodeId>,
}

impl<'a> Names<'a> {
    pub(super) fn new(volume: &'a Volume, root: InodeId, id: TreeId) -> Self {
        // The id did not exist before the snapshot did, so no file in the snapshot is named after it.
        let attic_name = format!(".attic-{:032x}", u128::from_le_bytes(id.0)).into_bytes();
        Self { volume, root, attic_name, attic: None, stored_in_attic: 0, vacated: HashMap::new() }
    }

    /// The inode that had a name before the stream changed anything.
    pub(super) fn first_holder(&self, directory: InodeId, name: &[u8]) -> Result<InodeId> {
        match self.vacated.get(&(directory, name.to_vec())) {
            Some(inode) => Ok(*inode),
            None => Ok(self.volume.present().lookup(directory, name)?.id),
        }
    }

    /// Frees a name. It may be free already, if the file was wiped on this side.
    pub(super) fn remove(&mut self, directory: InodeId, name: &[u8]) -> Result<()> {
        let inode = match self.volume.present().lookup(directory, name) {
            Err(VolumeError::NotFound) => return Ok(()),
            attributes => attributes?.id,
        };
        let attic = self.attic()?;
        self.stored_in_attic += 1;
        self.relocate(inode, (directory, name), (attic, self.stored_in_attic.to_string().as_bytes()))
    }

    /// Frees every name between two others. An empty bound is none.
    pub(super) fn prune(&mut self, directory: InodeId, after: &[u8], before: &[u8], go_on: GoOn<'_>) -> Result<()> {
        let mut passed = Some(after.to_vec()).filter(|after| !after.is_empty());
        while let Some(entry) = self.volume.present().entries(directory, passed.as_deref(), 1)?.pop()
            && (before.is_empty() || entry.name.as_slice() < before)
        {
            go_on()?;
            if Some(entry.inode) != self.attic {
                self.remove(directory, &entry.name)?;
            }
            passed = Some(entry.name);
        }
        Ok(())
    }

    /// Makes a file, in place of any other of that name.
    pub(super) fn create(&mut self, directory: InodeId, name: &[u8], new: &NewInode<'_>) -> Result<InodeId> {
        self.remove(directory, name)?;
        Ok(self.volume.create(directory, name, new)?.id)
    }

    /// Moves a directory to a name, or gives any other file one more.
    pub(super) fn place(&mut self, directory: InodeId, name: &[u8], inode: InodeId, kind: Kind) -> Result<()> {
        self.remove(directory, name)?;
        if kind != Kind::Directory {
            self.volume.link(inode, directory, name)?;
            return Ok(());
        }
        let (parent, old_name) = self.volume.present().links(inode)?.pop().ok_or(VolumeError::NotFound)?;
        self.relocate(inode, (parent, &old_name), (directory, name))
    }

    /// Deletes the attic with all that is still in it.
    pub(super) fn finish(self, go_on: GoOn<'_>) -> Result<()> {
        let Some(attic) = self.attic else { return Ok(()) };
        self.keeping_root_times(|| {
            let mut open = vec![(self.root, self.attic_name.clone(), attic)];
            while let Some((parent, name, directory)) = open.last() {
                go_on()?;
                match self.volume.present().entries(*directory, None, 1)?.pop() {
                    Some(entry) if entry.kind == Kind::Directory => open.push((*directory, entry.name, entry.inode)),
                    Some(entry) => self.volume.unlink(*directory, &entry.name)?,
                    None => {
                        self.volume.remove_directory(*parent, name)?;
                        open.pop();
                    }
                }
            }
            Ok(())
        })
    }

    fn relocate(&mut self, inode: InodeId, from: (InodeId, &[u8]), to: (InodeId, &[u8])) -> Result<()> {
        self.volume.rename(from.0, from.1, to.0, to.1, RenameMode::NoReplace)?;
        self.vacated.entry((from.0, from.1.to_vec())).or_insert(inode);
        Ok(())
    }

    fn attic(&mut self) -> Result<InodeId> {
        if let Some(attic) = self.attic {
            return Ok(attic);
        }
        let new = NewInode::new(Kind::Directory, 0o700, Owner { uid: 0, gid: 0 });
        let attic = self.keeping_root_times(|| Ok(self.volume.create(self.root, &self.attic_name, &new)?.id))?;
        Ok(*self.attic.insert(attic))
    }

    fn keeping_root_times<T>(&self, change: impl FnOnce() -> Result<T>) -> Result<T> {
        let modified = Some(self.volume.present().attributes(self.root)?.modified);
        let result = change()?;
        self.volume.set_attributes(self.root, &AttributeChange { modified, ..Default::default() })?;
        Ok(result)
    }
}
