//! Who needs an extent: the count of facts that show it, and which bytes they show.

use super::Reader;
use super::keys::{KeyParts, RecordKey, Table};
use crate::codec::{Decoder, Encode, EncodeNear};
use crate::store::{Extent, MAX_EXTENT_BYTES, Spans};
use crate::{Error, ExtentId, InodeId, Result};

const REFERENCES_AT_A_GLANCE: usize = 1024;

/// The counts are exact. The costs are estimates for `df`, since ranges may overlap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Share {
    /// The extent's length as it was first written.
    pub len: u64,
    /// How many facts show it. At zero the extent and its key are dropped.
    pub facts: u64,
    /// The summed lengths of the live ones.
    pub live_bytes: u64,
    /// The summed lengths of the ended ones that are alive at a snapshot.
    pub pinned_bytes: u64,
    /// Whether more than one inode has ever shown it.
    pub was_shared: bool,
    /// The stored bytes that neither the present nor a snapshot needs.
    pub history_cost: u64,
    /// The stored bytes that only snapshots need.
    pub snapshot_cost: u64,
}

/// An extent's size as file data and on the devices.
#[derive(Clone, Copy)]
pub(crate) struct Footprint {
    pub held_bytes: u64,
    pub stored_bytes: u64,
}

impl Footprint {
    pub fn of(extent: &Extent) -> Self {
        Self { held_bytes: extent.spans.held_bytes().into(), stored_bytes: extent.stored_bytes() }
    }

    /// The stored bytes that go with so many of its own.
    pub fn part(self, bytes: u64) -> u64 {
        self.stored_bytes.saturating_mul(bytes) / self.held_bytes.max(1)
    }

    /// The stored bytes that are spare when `needed_bytes` are shown.
    pub fn spare(self, needed_bytes: u64) -> u64 {
        self.part(self.held_bytes.saturating_sub(needed_bytes))
    }
}

impl Share {
    pub fn key(id: ExtentId) -> RecordKey {
        Table::Shares.key().number(id.0)
    }

    pub fn is_all_live(&self) -> bool {
        self.live_bytes >= self.len
    }

    pub fn needed_bytes(&self) -> u64 {
        self.live_bytes.saturating_add(self.pinned_bytes)
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(16);
        out.put(self.len);
        out.put_near(self.live_bytes, self.len);
        for number in [self.facts, self.pinned_bytes, self.was_shared.into(), self.history_cost, self.snapshot_cost] {
            out.put(number);
        }
        out
    }

    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let mut input = Decoder::new(bytes, "share count");
        let len = input.at_most(MAX_EXTENT_BYTES.into())?;
        Ok(Self {
            len,
            live_bytes: input.near(len)?,
            facts: input.number()?,
            pinned_bytes: input.number()?,
            was_shared: input.flag()?,
            history_cost: input.number()?,
            snapshot_cost: input.number()?,
        })
    }
}

/// Some bytes of an extent that an inode shows, now or in its past.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Reference {
    pub extent: ExtentId,
    pub start: u32,
    pub len: u32,
    pub inode: InodeId,
}

impl Reference {
    pub fn key(&self) -> RecordKey {
        let key = Table::References.key().number(self.extent.0).number(self.start.into());
        key.number(self.len.into()).number(self.inode.0)
    }

    pub fn decode(key: &[u8]) -> Result<Self> {
        let mut parts = KeyParts::after(&Table::References.key(), key);
        let (extent, start, len) = (ExtentId(parts.number()?), parts.number()?, parts.number()?);
        if start.saturating_add(len) > MAX_EXTENT_BYTES.into() {
            return Err(Error::Malformed("reference"));
        }
        Ok(Self { extent, start: start as u32, len: len as u32, inode: parts.inode()? })
    }
}

impl Reader<'_> {
    pub fn share(&self, id: ExtentId) -> Result<Option<Share>> {
        self.record(&Share::key(id), Share::decode)
    }

    /// Up to `limit` shares, from extent `from` on.
    pub fn shares(&self, from: ExtentId, limit: usize) -> Result<Vec<(ExtentId, Share)>> {
        let table = Table::Shares.key();
        self.records(&table, &Share::key(from), limit, |key, value| {
            Ok((ExtentId(KeyParts::after(&table, key).number()?), Share::decode(value)?))
        })
    }

    fn references(&self, id: ExtentId, mut visit: impl FnMut(Reference)) -> Result<()> {
        let prefix = Table::References.key().number(id.0);
        self.records(&prefix, &prefix, usize::MAX, |key, _| Reference::decode(key).map(&mut visit)).map(drop)
    }

    /// The bytes of an extent that some fact shows.
    pub fn shown(&self, id: ExtentId) -> Result<Spans> {
        let mut spans = Spans::default();
        self.references(id, |reference| spans.cover(reference.start..reference.start + reference.len))?;
        Ok(spans)
    }

    /// Whether a bounded look finds a fact for each of an extent's first `len` bytes.
    pub(super) fn is_shown_whole(&self, id: ExtentId, len: u64) -> Result<bool> {
        let prefix = Table::References.key().number(id.0);
        let (mut cursor, mut end) = (self.catalog.tree.seek(self.store, &prefix)?, 0);
        for _ in 0..REFERENCES_AT_A_GLANCE {
            let next = cursor.next(&prefix)?.map(|(key, _)| Reference::decode(key)).transpose()?;
            let Some(next) = next.filter(|next| next.start <= end) else { break };
            end = end.max(next.start + next.len);
            if u64::from(end) >= len {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The inodes that show an extent at any kept revision.
    pub fn sharers(&self, id: ExtentId) -> Result<Vec<InodeId>> {
        let mut inodes = Vec::new();
        self.references(id, |reference| inodes.push(reference.inode))?;
        inodes.sort_unstable();
        inodes.dedup();
        Ok(inodes)
    }
}
