//! Carries out records in the private clone.
//!
//! A record reaches files only through handles, and a handle only by one name beneath another handle,
//! so nothing outside the target can be read or changed.

use std::collections::HashSet;

use cameleon_volume::{
    Allocation, AttributeChange, Error as VolumeError, InodeId, Kind, NewInode, Owner, View, Volume, XattrMode,
};

use super::GoOn;
use super::names::Names;
use crate::stream::{Handle, Metadata, Record, Side, TreeId};
use crate::{Error, Result};

/// What a handle stands for.
#[derive(Clone, Copy)]
struct Node {
    kind: Kind,
    inode: InodeId,
    in_base: Option<InodeId>,
}

pub(super) struct Builder<'a> {
    volume: &'a Volume,
    base: Option<&'a View>,
    names: Names<'a>,
    nodes: Vec<Node>,
    /// A file is found only once, so handles cost no more memory than the target has files.
    found: HashSet<InodeId>,
    described: u64,
}

impl<'a> Builder<'a> {
    pub(super) fn new(volume: &'a Volume, root: InodeId, base: Option<(&'a View, InodeId)>, id: TreeId) -> Self {
        let (base, in_base) = base.unzip();
        Self {
            volume,
            base,
            names: Names::new(volume, root, id),
            nodes: vec![Node { kind: Kind::Directory, inode: root, in_base }],
            found: HashSet::new(),
            described: 0,
        }
    }

    pub(super) fn apply(&mut self, record: &Record<'_>, go_on: GoOn<'_>) -> Result<()> {
        go_on()?;
        match *record {
            Record::Begin { .. } | Record::End => Err(Error::Malformed("it begins twice")),
            Record::Find { directory, name } => self.find(self.directory(directory)?, name),
            Record::Remove { directory, name } => self.names.remove(self.directory(directory)?.inode, name),
            Record::Prune { directory, after, before } => {
                self.names.prune(self.directory(directory)?.inode, after, before, go_on)
            }
            Record::Create { directory, name, kind, device, target } => {
                let mode = if kind == Kind::Symlink { 0o777 } else { 0o700 };
                let new = NewInode { device, target, ..NewInode::new(kind, mode, Owner { uid: 0, gid: 0 }) };
                let inode = self.names.create(self.directory(directory)?.inode, name, &new)?;
                self.nodes.push(Node { kind, inode, in_base: None });
                Ok(())
            }
            Record::Place { file: Handle::ROOT, .. } => Err(Error::Malformed("it moves the target itself")),
            Record::Place { directory, name, file } => {
                let file = self.node(file)?;
                self.names.place(self.directory(directory)?.inode, name, file.inode, file.kind)
            }
            Record::Write { file, offset, bytes } => Ok(self.volume.write(self.file(file)?.inode, offset, bytes)?),
            Record::Share { file, offset, len, side, source, source_offset } => {
                let (view, source) = match side {
                    Side::Base => self.in_base(self.file(source)?)?,
                    Side::New => (self.volume.present(), self.file(source)?.inode),
                };
                let file = self.file(file)?.inode;
                let mut done = 0;
                while done < len {
                    go_on()?;
                    match self.volume.copy_range(view, source, source_offset + done, file, offset + done, len - done)? {
                        0 => {
                            return Err(Error::Malformed("it shares data from past the end of a file"));
                        }
                        copied => done += copied,
                    }
                }
                Ok(())
            }
            Record::Punch { file, offset, len } => {
                Ok(self.volume.allocate(self.file(file)?.inode, offset, len, Allocation::PunchHole)?)
            }
            Record::Describe { file, metadata } => self.describe(self.node(file)?, metadata),
            Record::Xattr { file, name, value } => {
                Ok(self.volume.set_xattr(self.node(file)?.inode, name, value, XattrMode::Any)?)
            }
        }
    }

    /// Deletes what was removed and not placed again. Returns how many files were described.
    pub(super) fn finish(self, go_on: GoOn<'_>) -> Result<u64> {
        self.names.finish(go_on)?;
        Ok(self.described)
    }

    fn find(&mut self, directory: Node, name: &[u8]) -> Result<()> {
        let (base, directory_in_base) = self.in_base(directory)?;
        let original = match base.lookup(directory_in_base, name) {
            Err(VolumeError::NotFound) => return Err(Error::BaseWiped),
            original => original?,
        };
        if !self.found.insert(original.id) {
            return Err(Error::Malformed("it gives one file two handles"));
        }
        let inode = self.names.first_holder(directory.inode, name)?;
        self.nodes.push(Node { kind: original.kind, inode, in_base: Some(original.id) });
        Ok(())
    }

    fn describe(&mut self, Node { kind, inode, .. }: Node, wanted: Metadata) -> Result<()> {
        // This also takes away the ACLs that a new file has inherited.
        for name in self.volume.present().xattr_names(inode)? {
            self.volume.remove_xattr(inode, &name)?;
        }
        let now = self.volume.present().attributes(inode)?;
        let size = (kind == Kind::File && now.size != wanted.size).then_some(wanted.size);
        if size.is_some() || (now.uid, now.gid) != (wanted.uid, wanted.gid) {
            // These come first, because they clear set-id bits and move the times.
            let change = AttributeChange { uid: Some(wanted.uid), gid: Some(wanted.gid), size, ..Default::default() };
            self.volume.set_attributes(inode, &change)?;
        }
        let change = AttributeChange {
            mode: (kind != Kind::Symlink).then_some(wanted.mode),
            accessed: Some(wanted.accessed),
            modified: Some(wanted.modified),
            ..Default::default()
        };
        self.volume.set_attributes(inode, &change)?;
        self.described += 1;
        Ok(())
    }

    fn in_base(&self, node: Node) -> Result<(&'a View, InodeId)> {
        self.base.zip(node.in_base).ok_or(Error::Malformed("it looks for a new file in the base snapshot"))
    }

    fn node(&self, handle: Handle) -> Result<Node> {
        let node = usize::try_from(handle.0).ok().and_then(|index| self.nodes.get(index));
        node.copied().ok_or(Error::Malformed("it uses a handle that it has not defined"))
    }

    fn directory(&self, handle: Handle) -> Result<Node> {
        self.node_of_kind(handle, Kind::Directory, "it puts a name in something that is no directory")
    }

    fn file(&self, handle: Handle) -> Result<Node> {
        self.node_of_kind(handle, Kind::File, "it has content for something that is no regular file")
    }

    fn node_of_kind(&self, handle: Handle, kind: Kind, otherwise: &'static str) -> Result<Node> {
        match self.node(handle)? {
            node if node.kind == kind => Ok(node),
            Node { kind: Kind::Symlink, .. } => Err(Error::ThroughSymlink),
            _ => Err(Error::Malformed(otherwise)),
        }
    }
}
