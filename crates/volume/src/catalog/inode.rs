//! The attributes of one inode, as stored.

use super::range::{INLINE_BYTES, MAX_FILE_BYTES};
use crate::codec::{Decoder, Encode, EncodeNear};
use crate::{Attributes, Error, Flags, InodeId, Kind, Owner, Policy, Result, Revision, Timestamp};

const HAS_XATTRS: u64 = 1 << 3;
const IS_SCRATCH: u64 = 1 << 4;
/// The fields that are nearly always zero follow.
const HAS_EXTRAS: u64 = 1 << 5;
// From format 2 on.
const IS_IMMUTABLE: u64 = 1 << 6;
const IS_APPEND_ONLY: u64 = 1 << 7;
const IS_NO_DUMP: u64 = 1 << 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Inode {
    pub id: InodeId,
    /// The revision that gave it these attributes. Every change to an inode renews them.
    pub born: Revision,
    pub kind: Kind,
    pub mode: u16,
    pub owner: Owner,
    /// How many entries name it. At zero it is an orphan.
    pub names: u32,
    pub subdirectories: u32,
    pub size: u64,
    /// The sum of its ranges.
    pub data_bytes: u64,
    /// The sum of what `fallocate` has reserved and no write has used.
    pub reserved_bytes: u64,
    pub device: u32,
    pub accessed: Timestamp,
    pub modified: Timestamp,
    pub changed: Timestamp,
    pub created: Timestamp,
    pub content_revision: Revision,
    pub policy: Policy,
    pub has_xattrs: bool,
    pub flags: Flags,
    /// Never stored: it stands in for a version of a directory that was dropped.
    pub is_partial: bool,
    /// It has never been part of the volume's tree, and leaves no history when it is reaped.
    pub is_scratch: bool,
    /// The root of the private tree that it is in. Changes to such an inode make no revision.
    pub transaction: Option<InodeId>,
    /// What it was cloned or copied from.
    pub origin: Option<InodeId>,
}

impl Inode {
    pub fn new(id: InodeId, born: Revision, kind: Kind, now: Timestamp) -> Self {
        Self {
            id,
            born,
            kind,
            mode: 0,
            owner: Owner::default(),
            names: 0,
            subdirectories: 0,
            size: 0,
            data_bytes: 0,
            reserved_bytes: 0,
            device: 0,
            accessed: now,
            modified: now,
            changed: now,
            created: now,
            content_revision: born,
            policy: Policy::default(),
            has_xattrs: false,
            flags: Flags::default(),
            is_partial: false,
            is_scratch: false,
            transaction: None,
            origin: None,
        }
    }

    pub fn is_directory(&self) -> bool {
        self.kind == Kind::Directory
    }

    pub fn is_small_file(&self) -> bool {
        self.kind == Kind::File && self.size <= INLINE_BYTES as u64
    }

    pub fn is_private(&self) -> bool {
        self.transaction.is_some()
    }

    pub fn require_directory(self) -> Result<Self> {
        if self.is_directory() { Ok(self) } else { Err(Error::NotADirectory) }
    }

    pub fn require_file(self) -> Result<Self> {
        match self.kind {
            Kind::File => Ok(self),
            Kind::Directory => Err(Error::IsADirectory),
            _ => Err(Error::Invalid("not a regular file")),
        }
    }

    /// For a change that only adds to its content or entries.
    pub fn require_appendable(self) -> Result<Self> {
        match self.flags.immutable {
            true => Err(Error::NotPermitted("an immutable file or directory cannot be changed; see `chattr -i`")),
            false => Ok(self),
        }
    }

    /// For any other change.
    pub fn require_mutable(self) -> Result<Self> {
        match self.require_appendable()?.flags.append_only {
            true => Err(Error::NotPermitted("an append-only file or directory can only be added to; see `chattr -a`")),
            false => Ok(self),
        }
    }

    /// Whether the mode, owner and the times that a user can set are equal.
    pub fn looks_like(&self, other: &Self) -> bool {
        let looks = |inode: &Self| (inode.mode, inode.owner, inode.accessed, inode.modified);
        looks(self) == looks(other)
    }

    pub fn attributes(&self) -> Attributes {
        let is_linked_directory = self.is_directory() && (self.names > 0 || self.transaction == Some(self.id));
        let within_size = self.data_bytes.saturating_add(self.reserved_bytes).min(self.size);
        Attributes {
            id: self.id,
            kind: self.kind,
            mode: self.mode,
            uid: self.owner.uid,
            gid: self.owner.gid,
            links: if is_linked_directory { self.subdirectories.saturating_add(2) } else { self.names },
            size: self.size,
            allocated_bytes: within_size.max(self.reserved_bytes),
            device: self.device,
            accessed: self.accessed,
            modified: self.modified,
            changed: self.changed,
            created: self.created,
            content_revision: self.content_revision,
            policy: self.policy,
            has_xattrs: self.has_xattrs,
            flags: self.flags,
        }
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        let id = |id: Option<InodeId>| id.map_or(0, |id| id.0);
        let extras =
            [self.reserved_bytes, self.device.into(), self.policy.code(), id(self.transaction), id(self.origin)];
        let has_extras = extras != [0; 5];
        let flag = |is_set: bool, flag: u64| if is_set { flag } else { 0 };
        let flags = flag(self.has_xattrs, HAS_XATTRS)
            | flag(self.is_scratch, IS_SCRATCH)
            | flag(has_extras, HAS_EXTRAS)
            | flag(self.flags.immutable, IS_IMMUTABLE)
            | flag(self.flags.append_only, IS_APPEND_ONLY)
            | flag(self.flags.no_dump, IS_NO_DUMP);
        out.put(self.kind as u64 | flags);
        for number in [self.mode.into(), self.owner.uid, self.owner.gid, self.names, self.subdirectories] {
            out.put(number.into());
        }
        out.put_near(self.content_revision.0, self.born.0);
        out.put(self.size);
        out.put_near(self.data_bytes, if self.is_directory() { 0 } else { self.size });
        out.put_time(self.changed, Timestamp::default());
        out.put_time(self.modified, self.changed);
        // A directory's versions repeat its time of creation; a file's is near its last change.
        out.put_time(self.created, if self.is_directory() { Timestamp::default() } else { self.changed });
        out.put_time(self.accessed, self.created);
        if has_extras {
            extras.into_iter().for_each(|number| out.put(number));
        }
    }

    pub fn decode(id: InodeId, born: Revision, body: &[u8]) -> Result<Self> {
        let mut input = Decoder::new(body, "inode");
        let flags = input.at_most(2 * IS_NO_DUMP - 1)?;
        let kind = Kind::from_code(flags & 7).ok_or_else(|| input.malformed())?;
        let mut inode = Self::new(id, born, kind, Timestamp::default());
        (inode.has_xattrs, inode.is_scratch) = (flags & HAS_XATTRS != 0, flags & IS_SCRATCH != 0);
        let [immutable, append_only, no_dump] =
            [IS_IMMUTABLE, IS_APPEND_ONLY, IS_NO_DUMP].map(|flag| flags & flag != 0);
        inode.flags = Flags { immutable, append_only, no_dump };
        inode.mode = input.at_most(0o7777)? as u16;
        inode.owner = Owner { uid: input.number()?, gid: input.number()? };
        (inode.names, inode.subdirectories) = (input.number()?, input.number()?);
        inode.content_revision = Revision(input.near(born.0)?);
        inode.size = input.at_most(MAX_FILE_BYTES)?;
        inode.data_bytes = input.near(if inode.is_directory() { 0 } else { inode.size })?;
        inode.changed = input.time(Timestamp::default())?;
        inode.modified = input.time(inode.changed)?;
        inode.created = input.time(if inode.is_directory() { Timestamp::default() } else { inode.changed })?;
        inode.accessed = input.time(inode.created)?;
        if flags & HAS_EXTRAS != 0 {
            let id = |number: u64| (number > 0).then_some(InodeId(number));
            (inode.reserved_bytes, inode.device) = (input.at_most(MAX_FILE_BYTES)?, input.number()?);
            inode.policy = Policy::decode(&mut input)?;
            (inode.transaction, inode.origin) = (id(input.number()?), id(input.number()?));
        }
        input.require(inode.data_bytes <= MAX_FILE_BYTES)?;
        Ok(inode)
    }
}
