//! What files are, and the arguments of changes to them.

use crate::{ExtentId, InodeId, Policy, Revision, Timestamp};

/// The type of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    /// A regular file.
    File,
    /// A directory.
    Directory,
    /// A symbolic link.
    Symlink,
    /// A named pipe.
    Fifo,
    /// A Unix socket.
    Socket,
    /// A character device.
    CharDevice,
    /// A block device.
    BlockDevice,
}

impl Kind {
    pub(crate) fn from_code(code: u64) -> Option<Self> {
        use Kind::{BlockDevice, CharDevice, Directory, Fifo, File, Socket, Symlink};
        [File, Directory, Symlink, Fifo, Socket, CharDevice, BlockDevice].get(code as usize).copied()
    }
}

/// A user and a group.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Owner {
    /// The user's id.
    pub uid: u32,
    /// The group's id.
    pub gid: u32,
}

/// What `chattr` sets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Flags {
    /// Nothing about it can change, nor can it be renamed, linked, deleted, reverted or wiped.
    pub immutable: bool,
    /// The same, but a file can be appended to, and a directory can get new names.
    pub append_only: bool,
    /// Backup programs should pass it over. What is made in a directory inherits this.
    pub no_dump: bool,
}

impl Flags {
    /// Sets [`Self::immutable`].
    #[must_use]
    pub fn with_immutable(self, immutable: bool) -> Self {
        Self { immutable, ..self }
    }

    /// Sets [`Self::append_only`].
    #[must_use]
    pub fn with_append_only(self, append_only: bool) -> Self {
        Self { append_only, ..self }
    }

    /// Sets [`Self::no_dump`].
    #[must_use]
    pub fn with_no_dump(self, no_dump: bool) -> Self {
        Self { no_dump, ..self }
    }
}

/// What `stat` tells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Attributes {
    /// The inode.
    pub id: InodeId,
    /// Its type.
    pub kind: Kind,
    /// The permission bits, within `0o7777`.
    pub mode: u16,
    /// The owner.
    pub uid: u32,
    /// The group.
    pub gid: u32,
    /// The number of names. A directory's counts `.` and each subdirectory's `..` too.
    pub links: u32,
    /// The length in bytes, or the number of a directory's entries.
    pub size: u64,
    /// The bytes that are not holes or are reserved, before compression and sharing.
    pub allocated_bytes: u64,
    /// A device file's number.
    pub device: u32,
    /// The access time. Reading does not change it.
    pub accessed: Timestamp,
    /// The modification time.
    pub modified: Timestamp,
    /// When anything about the inode last changed.
    pub changed: Timestamp,
    /// When the inode was made.
    pub created: Timestamp,
    /// Two states of one inode with the same value here have the same content or entries.
    pub content_revision: Revision,
    /// How its data is stored.
    pub policy: Policy,
    /// Whether it has extended attributes.
    pub has_xattrs: bool,
    /// What `chattr` has set.
    pub flags: Flags,
}

/// One name in a directory.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    /// The name.
    pub name: Vec<u8>,
    /// What it names.
    pub inode: InodeId,
    /// The type of that.
    pub kind: Kind,
}

/// A stretch of a file that is not a hole.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Piece {
    /// Where it starts in the file.
    pub offset: u64,
    /// Its length in bytes.
    pub len: u64,
    /// The extent and the offset in it, or `None` for bytes inside the inode.
    pub source: Option<(ExtentId, u64)>,
}

/// A file to create.
#[derive(Clone, Copy, Debug)]
pub struct NewInode<'a> {
    /// Its type.
    pub kind: Kind,
    /// Its permission bits.
    pub mode: u16,
    /// Bits to take from the mode, unless the directory has a default ACL.
    pub umask: u16,
    /// Its owner. A set-group-id directory gives its own group.
    pub owner: Owner,
    /// A device file's number.
    pub device: u32,
    /// A symbolic link's target.
    pub target: &'a [u8],
}

impl NewInode<'_> {
    /// With no umask, device number or target.
    pub fn new(kind: Kind, mode: u16, owner: Owner) -> Self {
        Self { kind, mode, umask: 0, owner, device: 0, target: &[] }
    }
}

/// The attributes to set. The others stay.
#[derive(Clone, Copy, Debug, Default)]
pub struct AttributeChange {
    /// The permission bits. An access ACL follows them.
    pub mode: Option<u16>,
    /// The owner.
    pub uid: Option<u32>,
    /// The group.
    pub gid: Option<u32>,
    /// The length. Setting it also sets the modification time, unless that is given.
    pub size: Option<u64>,
    /// The access time.
    pub accessed: Option<Timestamp>,
    /// The modification time.
    pub modified: Option<Timestamp>,
}

/// What a rename does about the new name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RenameMode {
    /// Replaces what has it.
    Replace,
    /// Fails if anything has it.
    NoReplace,
    /// Gives the old name to what has it.
    Exchange,
    /// Leaves a whiteout under the old name, as overlayfs asks: the character device 0:0.
    Whiteout {
        /// The whiteout's owner.
        owner: Owner,
        /// Otherwise it fails if anything has the new name.
        may_replace: bool,
    },
}

/// Whether an extended attribute may or must exist.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum XattrMode {
    /// Either way.
    Any,
    /// It must not.
    Create,
    /// It must.
    Replace,
}

/// The modes of `fallocate`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Allocation {
    /// Sets aside enough to write the range once.
    Reserve {
        /// Does not lengthen the file.
        keep_size: bool,
    },
    /// Makes the range a hole.
    PunchHole,
    /// Makes the range a hole, and reserves it.
    Zero {
        /// Does not lengthen the file.
        keep_size: bool,
    },
}
