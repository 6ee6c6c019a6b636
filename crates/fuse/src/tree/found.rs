//! A file's attributes as the kernel wants them, and how long it may keep them.

use std::time::Duration;

use cameleon_volume::{Attributes, InodeId, Kind, Owner, Timestamp};
use fuser::{FileAttr, FileType, Generation};

use super::node::Node;
use super::past;

/// Live files change only through the kernel, or with an invalidation.
const LIVE_LIFETIME: Duration = Duration::from_secs(365 * 24 * 60 * 60);

/// Programs size their buffers by this. Larger saves round trips; smaller helps random reads.
const PREFERRED_IO_BYTES: u32 = 16 << 10;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Found {
    pub attr: FileAttr,
    pub lifetime: Duration,
    /// A file handle holds this beside the node, and is stale if it differs.
    generation: u32,
}

impl Found {
    pub fn live(attributes: &Attributes) -> Self {
        // After a crash, the numbers of inodes that were never committed are given out again.
        let Timestamp { seconds, nanos } = attributes.created;
        let generation = if attributes.id == InodeId::ROOT { 0 } else { nanos ^ (seconds as u32).rotate_left(16) };
        Self::stored(Node::Live(attributes.id), attributes).in_generation(generation)
    }

    pub(super) fn stored(node: Node, attributes: &Attributes) -> Self {
        let attr = FileAttr {
            ino: node.into(),
            size: attributes.size,
            blocks: attributes.allocated_bytes.div_ceil(512),
            atime: attributes.accessed.into(),
            mtime: attributes.modified.into(),
            ctime: attributes.changed.into(),
            crtime: attributes.created.into(),
            kind: file_type(attributes.kind),
            perm: attributes.mode,
            nlink: attributes.links,
            uid: attributes.uid,
            gid: attributes.gid,
            rdev: attributes.device,
            blksize: PREFERRED_IO_BYTES,
            flags: 0,
        };
        let is_live = matches!(node, Node::Live(_));
        Self { attr, lifetime: if is_live { LIVE_LIFETIME } else { past::LIFETIME }, generation: 0 }
    }

    /// For a node that the volume does not store, or cannot read.
    pub fn synthetic(node: Node, kind: Kind, mode: u16, owner: Owner, time: Timestamp) -> Self {
        let time = time.into();
        let attr = FileAttr {
            ino: node.into(),
            size: 0,
            blocks: 0,
            atime: time,
            mtime: time,
            ctime: time,
            crtime: time,
            kind: file_type(kind),
            perm: mode,
            nlink: 1,
            uid: owner.uid,
            gid: owner.gid,
            rdev: 0,
            blksize: PREFERRED_IO_BYTES,
            flags: 0,
        };
        Self { attr, lifetime: Duration::ZERO, generation: 0 }
    }

    /// A missing live name. Only as node 0 does the kernel remember one.
    pub fn absent() -> Self {
        let (node, nobody) = (Node::Live(Default::default()), Owner { uid: 0, gid: 0 });
        let found = Self::synthetic(node, Kind::File, 0, nobody, Timestamp::default());
        Self { lifetime: LIVE_LIFETIME, ..found }
    }

    /// Makes the kernel ask again at each use, so that each user is checked.
    pub fn uncached(self) -> Self {
        Self { lifetime: Duration::ZERO, ..self }
    }

    pub(super) fn in_generation(self, generation: u32) -> Self {
        Self { generation, ..self }
    }

    pub fn generation(&self) -> Generation {
        Generation(self.generation.into())
    }

    pub fn node(&self) -> Node {
        self.attr.ino.into()
    }

    pub fn is_absent(&self) -> bool {
        self.attr.ino.0 == 0
    }
}

fn file_type(kind: Kind) -> FileType {
    match kind {
        Kind::File => FileType::RegularFile,
        Kind::Directory => FileType::Directory,
        Kind::Symlink => FileType::Symlink,
        Kind::Fifo => FileType::NamedPipe,
        Kind::Socket => FileType::Socket,
        Kind::CharDevice => FileType::CharDevice,
        Kind::BlockDevice => FileType::BlockDevice,
    }
}
