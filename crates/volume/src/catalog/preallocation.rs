//! What `fallocate` has set aside. It is a promise of space, and has no history.

use std::ops::Range;

use super::keys::{KeyParts, Note};
use super::{Edit, Inode, MAX_FILE_BYTES, Reader, shift};
use crate::codec::{Decoder, Encode};
use crate::space::with_overhead;
use crate::{InodeId, Result};

/// Stored under its end, so that a search finds the first that reaches past an offset.
pub struct Preallocated {
    pub bounds: Range<u64>,
    copies: u64,
}

impl Preallocated {
    /// From the part of the key that follows the note's prefix.
    pub fn decode(mut key: KeyParts, value: &[u8]) -> Result<Self> {
        let (end, mut input) = (key.last_number()?, Decoder::new(value, "reservation"));
        let len = input.at_most(end)?;
        input.require(len > 0 && end <= MAX_FILE_BYTES)?;
        Ok(Self { bounds: end - len..end, copies: input.at_most(3)? })
    }

    pub fn promised_bytes(&self) -> u64 {
        // No pool is larger, and so the total cannot wrap around to a small number.
        with_overhead(self.bounds.end - self.bounds.start).min(1 << 56) * self.copies
    }

    fn set(&self, edit: &mut Edit, inode: &mut Inode, is_present: bool) -> Result<()> {
        let (len, mut value) = (self.bounds.end - self.bounds.start, Vec::new());
        value.put(len);
        value.put(self.copies);
        edit.put(&Note::Preallocated.of(inode.id).number(self.bounds.end), is_present.then_some(&value))?;
        let (old, new) = if is_present { (0, 1) } else { (1, 0) };
        shift(&mut inode.reserved_bytes, old * len, new * len);
        shift(&mut edit.summary().totals.promised_bytes, old * self.promised_bytes(), new * self.promised_bytes());
        Ok(())
    }
}

pub fn add(edit: &mut Edit, inode: &mut Inode, mut bounds: Range<u64>) -> Result<()> {
    let (prefix, copies) = (Note::Preallocated.of(inode.id), edit.policy_of(inode).copies.unwrap_or(1).into());
    // Joining the one before keeps a file that is reserved bit by bit at one record.
    let before = edit.reader().first(&prefix, &prefix.number(bounds.start), |key, value| {
        Preallocated::decode(KeyParts::after(&prefix, key), value)
    })?;
    bounds.start = before.map_or(bounds.start, |before| before.bounds.start.min(bounds.start));
    release(edit, inode, &bounds)?;
    Preallocated { bounds, copies }.set(edit, inode, true)
}

/// How many bytes are reserved within `bounds`.
pub fn within(reader: Reader, inode: InodeId, bounds: &Range<u64>) -> Result<u64> {
    let (prefix, mut from, mut sum) = (Note::Preallocated.of(inode), bounds.start, 0);
    let decode = |key: &[u8], value: &[u8]| Preallocated::decode(KeyParts::after(&prefix, key), value);
    while from < bounds.end
        && let Some(next) = reader.first(&prefix, &prefix.number(from + 1), decode)?
        && next.bounds.end > from
    {
        sum += next.bounds.end.min(bounds.end).saturating_sub(next.bounds.start.max(from));
        from = next.bounds.end;
    }
    Ok(sum)
}

/// Gives up what is reserved within `bounds`, and returns how many bytes that was.
pub fn release(edit: &mut Edit, inode: &mut Inode, bounds: &Range<u64>) -> Result<u64> {
    let (prefix, before) = (Note::Preallocated.of(inode.id), inode.reserved_bytes);
    let decode = |key: &[u8], value: &[u8]| Preallocated::decode(KeyParts::after(&prefix, key), value);
    while inode.reserved_bytes > 0
        && let Some(old) = edit.reader().first(&prefix, &prefix.number(bounds.start + 1), decode)?
        && old.bounds.start < bounds.end
    {
        old.set(edit, inode, false)?;
        for bounds in
            [old.bounds.start..bounds.start, bounds.end..old.bounds.end].into_iter().filter(|side| !side.is_empty())
        {
            Preallocated { bounds, copies: old.copies }.set(edit, inode, true)?;
        }
    }
    Ok(before.saturating_sub(inode.reserved_bytes))
}

/// Removes the reservations and digests of an inode that is ending.
pub fn drop_notes(edit: &mut Edit, inode: &mut Inode) -> Result<()> {
    release(edit, inode, &(0..u64::MAX))?;
    let prefix = Note::Digest.of(inode.id);
    for key in edit.reader().records(&prefix, &prefix, usize::MAX, |key, _| Ok(key.to_vec()))? {
        edit.put(&key, None)?;
    }
    Ok(())
}
