//! The journal: one record for each commit since the checkpoint, in a chain under a key of its own.

use cameleon_pool::{Chain, ChainContents, Run, SectorSeal};
use zeroize::Zeroizing;

use crate::catalog::Summary;
use crate::codec::{Decoder, Encode};
use crate::space::Place;
use crate::store::{Extent, Store, Written};
use crate::{ExtentId, Key, Result, Sealer};

const RECORD_VERSION: u64 = 1;

/// A new entry of the extent map, or with no bytes the removal of one.
pub(crate) type ExtentChange = (ExtentId, Zeroizing<Vec<u8>>);

pub(crate) struct Record<'a> {
    pub summary: Summary,
    /// The catalog's changes.
    pub redo: &'a [u8],
    pub extents: Vec<ExtentChange>,
}

impl<'a> Record<'a> {
    pub fn encode(&self) -> Zeroizing<Vec<u8>> {
        let extent_bytes: usize = self.extents.iter().map(|(_, entry)| entry.len() + 16).sum();
        let mut out = Zeroizing::new(Vec::with_capacity(512 + self.redo.len() + extent_bytes));
        out.put(RECORD_VERSION);
        self.summary.encode(&mut out);
        out.put_bytes(self.redo);
        out.put(self.extents.len() as u64);
        for (id, entry) in &self.extents {
            out.put(id.0);
            out.put_bytes(entry);
        }
        out
    }

    pub fn decode(bytes: &'a [u8]) -> Result<Self> {
        let mut input = Decoder::new(bytes, "journal record");
        input.version(RECORD_VERSION)?;
        Ok(Self {
            summary: Summary::decode(&mut input)?,
            redo: input.bytes()?,
            extents: input.list(|input| Ok((ExtentId(input.number()?), Zeroizing::new(input.bytes()?.to_vec()))))?,
        })
    }

    /// The extents that its commit wrote.
    pub fn placed(&self) -> Result<Vec<Extent>> {
        let entries = self.extents.iter().filter(|(_, entry)| !entry.is_empty());
        entries.map(|(id, entry)| Extent::decode(*id, entry)).collect()
    }
}

struct KeyedSeal<'a>(&'a dyn Sealer, &'a Key);

impl SectorSeal for KeyedSeal<'_> {
    fn seal(&self, nonce: &[u8; 24], context: &[u8], data: &mut [u8]) -> [u8; 16] {
        self.0.seal(self.1, nonce, context, data)
    }

    fn open(&self, nonce: &[u8; 24], context: &[u8], data: &mut [u8], tag: &[u8; 16]) -> bool {
        self.0.open(self.1, nonce, context, data, tag)
    }
}

pub(crate) struct Journal {
    pub places: Vec<Place>,
    key: Key,
    chain: Chain,
    /// Only a journal that this process began is appended to, so no position is sealed twice under one key.
    is_own: bool,
    pub filled_bytes: u64,
}

/// Nowhere, until the first checkpoint places it.
impl Default for Journal {
    fn default() -> Self {
        Self::found(Vec::new(), Key::from_bytes([0; 32]))
    }
}

fn chain_in(places: &[Place]) -> Chain {
    Chain::new(places.iter().map(|place| place.runs.clone()).collect())
}

impl Journal {
    fn new(places: Vec<Place>, key: Key, is_own: bool) -> Self {
        let chain = chain_in(&places);
        Self { places, key, chain, is_own, filled_bytes: 0 }
    }

    pub fn begin(places: Vec<Place>, key: Key) -> Self {
        Self::new(places, key, true)
    }

    pub fn found(places: Vec<Place>, key: Key) -> Self {
        Self::new(places, key, false)
    }

    /// From those of its places only.
    pub fn read(&self, store: &Store, places: &[Place]) -> ChainContents {
        chain_in(places).read(&store.lease, &KeyedSeal(&*store.sealer, &self.key))
    }

    pub fn takes(&self, record_bytes: usize) -> bool {
        self.is_own && self.chain.fits(record_bytes)
    }

    pub fn append(&mut self, store: &Store, record: &[u8]) -> Written {
        let bytes = Chain::stored_bytes(record.len()) * self.places.len() as u64;
        self.filled_bytes += bytes;
        let faults = self.chain.append(&store.lease, &KeyedSeal(&*store.sealer, &self.key), record);
        Written { faults, homes: [self.places.iter().map(|place| place.device).collect()].into(), bytes }
    }

    pub fn ahead(&self, bytes: u64) -> impl Iterator<Item = Run> {
        self.chain.ahead(bytes)
    }

    pub fn mark_flushed(&mut self) {
        self.chain.mark_flushed();
    }
}
