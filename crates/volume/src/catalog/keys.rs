//! The keys of the catalog. Byte order is the order of their parts.

use std::ops::Deref;

use crate::{Error, InodeId, Result, Revision};

/// A table, a revision, two inodes, an aspect, a name and a revision.
const CAPACITY: usize = 304;
const _: () = assert!(crate::tree::MAX_KEY_BYTES + 10 < CAPACITY);
/// Numbers below this take one byte. A larger first byte gives the count of those that follow.
const SMALL: u8 = 248;

/// The first byte of a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Table {
    /// fact → born, body
    Live = 1,
    /// fact, died → born, pinned, body
    Past,
    /// died, fact
    Ended,
    /// revision → time, kind, inode
    Revisions,
    /// extent → its [`super::Share`]
    Shares,
    /// extent, offset, length, inode → how many facts show those bytes
    References,
    /// inode: it has no name, and waits for the reaper
    Orphans,
    /// inode, [`Note`], … → what has no history
    Notes,
    /// name → revision, time, id
    Snapshots,
    /// inode, or a past link: what a wipe has yet to erase
    Doomed,
}

impl Table {
    pub fn from_code(code: u8) -> Option<Self> {
        use Table::{Doomed, Ended, Live, Notes, Orphans, Past, References, Revisions, Shares, Snapshots};
        let tables = [Live, Past, Ended, Revisions, Shares, References, Orphans, Notes, Snapshots, Doomed];
        tables.into_iter().find(|table| *table as u8 == code)
    }

    pub fn key(self) -> RecordKey {
        RecordKey::default().raw(&[self as u8])
    }
}

/// What a fact says about its inode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Aspect {
    Attributes,
    /// By parent and name.
    Link,
    /// By name.
    Xattr,
    /// By offset.
    Range,
    /// By name.
    Entry,
}

impl Aspect {
    pub fn of(self, inode: InodeId) -> RecordKey {
        RecordKey::default().number(inode.0).number(self as u64)
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Note {
    /// By offset.
    Preallocated,
    /// By algorithm.
    Digest,
    /// By revision. This and all that follow are about the volume, and belong to its top directory.
    ClockStep,
    Calendar,
    /// By directory.
    Keep,
    /// By the code of a [`crate::Keep`].
    Expired,
    Housekeeping,
    /// By the snapshot's id.
    Scheduled,
    Scrub,
    DroppedEarly,
    /// By inode: the document that it is a save of.
    Document,
    /// By document and inode.
    Save,
    /// By directory.
    LoadSet,
    /// By extent: it was shared, and may hold bytes that no fact shows.
    Overhang,
    /// By origin and copy: how many versions of the copy name that origin.
    Copy,
    /// By a snapshot's revision: the last death among the facts that it shows and a later snapshot only pins.
    Reach,
}

impl Note {
    pub fn of(self, inode: InodeId) -> RecordKey {
        Table::Notes.key().number(inode.0).number(self as u64)
    }
}

/// The kinds of record in the doomed table, in the order in which a wipe carries them out.
pub(crate) mod doomed {
    pub const VICTIM: u64 = 0;
    pub const ENDED_ENTRY: u64 = 1;
    pub const SURVIVOR: u64 = 2;
}

pub(crate) fn victim_key(victim: InodeId) -> RecordKey {
    Table::Doomed.key().number(doomed::VICTIM).number(victim.0)
}

pub(crate) fn entry_key(directory: InodeId, name: &[u8]) -> RecordKey {
    Aspect::Entry.of(directory).name(name)
}

pub(crate) fn link_key(inode: InodeId, directory: InodeId, name: &[u8]) -> RecordKey {
    Aspect::Link.of(inode).number(directory.0).name(name)
}

/// The revision has a fixed width here, so that it can be split off without parsing the fact.
pub(crate) fn past_key(fact: &[u8], died: Revision) -> RecordKey {
    Table::Past.key().raw(fact).raw(&died.0.to_be_bytes())
}

pub(crate) fn split_past_key(key: &[u8]) -> Result<(&[u8], Revision)> {
    let (fact, died) = key.get(1..).and_then(<[u8]>::split_last_chunk).ok_or(Error::Malformed("key"))?;
    Ok((fact, Revision(u64::from_be_bytes(*died))))
}

#[derive(Clone, Copy)]
pub(crate) struct RecordKey {
    len: u16,
    bytes: [u8; CAPACITY],
}

impl Default for RecordKey {
    fn default() -> Self {
        Self { len: 0, bytes: [0; CAPACITY] }
    }
}

impl Deref for RecordKey {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }
}

impl RecordKey {
    /// Only a malformed key is too long; it is cut short.
    #[inline]
    pub fn raw(mut self, bytes: &[u8]) -> Self {
        let free = &mut self.bytes[self.len.into()..];
        let len = bytes.len().min(free.len());
        free[..len].copy_from_slice(&bytes[..len]);
        self.len += len as u16;
        self
    }

    #[inline]
    pub fn number(self, number: u64) -> Self {
        if number < SMALL.into() {
            return self.raw(&[number as u8]);
        }
        let skipped = number.leading_zeros() as usize / 8;
        let mut bytes = [0; 9];
        bytes[1..].copy_from_slice(&number.to_be_bytes());
        bytes[skipped] = u8::MAX - skipped as u8;
        self.raw(&bytes[skipped..])
    }

    /// Names hold no zero byte, so one ends them.
    pub fn name(self, name: &[u8]) -> Self {
        self.raw(name).raw(&[0])
    }

    /// The first key after this one.
    pub fn successor(self) -> Self {
        self.raw(&[0])
    }
}

/// Takes a key apart from the front.
pub(crate) struct KeyParts<'a>(pub &'a [u8]);

impl<'a> KeyParts<'a> {
    pub fn after(prefix: &[u8], key: &'a [u8]) -> Self {
        Self(key.get(prefix.len()..).unwrap_or_default())
    }

    pub fn number(&mut self) -> Result<u64> {
        let (&first, rest) = self.0.split_first().ok_or(Error::Malformed("key"))?;
        let len = if first < SMALL { 0 } else { usize::from(first - SMALL) + 1 };
        let (digits, rest) = rest.split_at_checked(len).ok_or(Error::Malformed("key"))?;
        self.0 = rest;
        match digits {
            [] => Ok(first.into()),
            // A second spelling would sort out of place, and a scan could come back to it for ever.
            [..SMALL] | [0, ..] => Err(Error::Malformed("key")),
            _ => Ok(digits.iter().fold(0, |sum, digit| sum << 8 | u64::from(*digit))),
        }
    }

    /// With bytes left over, the key that is made again to remove the record would miss it.
    pub fn last_number(&mut self) -> Result<u64> {
        let number = self.number()?;
        if self.0.is_empty() { Ok(number) } else { Err(Error::Malformed("key")) }
    }

    /// Never the largest number, so that a search can end before the next.
    pub fn inode(&mut self) -> Result<InodeId> {
        match self.number()? {
            u64::MAX => Err(Error::Malformed("key")),
            number => Ok(InodeId(number)),
        }
    }

    /// The start of a fact.
    pub fn subject(&mut self) -> Result<(InodeId, Aspect)> {
        let aspects = [Aspect::Attributes, Aspect::Link, Aspect::Xattr, Aspect::Range, Aspect::Entry];
        Ok((self.inode()?, *aspects.get(self.number()? as usize).ok_or(Error::Malformed("key"))?))
    }

    /// The last part.
    pub fn name(&self) -> Result<&'a [u8]> {
        let name = self.0.strip_suffix(&[0]).filter(|name| (1..256).contains(&name.len()));
        name.filter(|name| !name.contains(&0)).ok_or(Error::Malformed("key"))
    }

    /// The same, where it becomes part of a path.
    pub fn file_name(&self) -> Result<&'a [u8]> {
        match self.name()? {
            name if name.contains(&b'/') || name == b"." || name == b".." => Err(Error::Malformed("name")),
            name => Ok(name),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn numbers_keep_their_order_and_value(first: u64, second: u64, shifts in [0..64u32, 0..64u32]) {
            let (first, second) = (first >> shifts[0], second >> shifts[1]);
            let keys = [first, second].map(|number| RecordKey::default().number(number));
            prop_assert_eq!(keys[0][..].cmp(&keys[1]), first.cmp(&second));
            prop_assert_eq!(KeyParts(&keys[0]).number().unwrap(), first);
        }
    }
}
