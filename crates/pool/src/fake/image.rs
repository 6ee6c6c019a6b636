//! The content of a fake device: what is durable, and what is not yet.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::layout::{SECTOR, SECTOR_BYTES};

/// The content of one sector.
pub type Sector = Arc<[u8; SECTOR]>;

const ATOMIC_BYTES: usize = 512;
const ZEROS: [u8; SECTOR] = [0; SECTOR];

/// Sectors by index. Those that hold only zeros are left out.
#[derive(Clone, Default)]
pub(super) struct Image {
    durable: BTreeMap<u64, Sector>,
    /// Every version since the last flush, oldest first.
    unflushed: BTreeMap<u64, Vec<Sector>>,
}

impl Image {
    pub fn sector(&self, index: u64) -> &[u8; SECTOR] {
        let newest = self.unflushed.get(&index).and_then(|versions| versions.last());
        newest.or_else(|| self.durable.get(&index)).map_or(&ZEROS, |sector| sector)
    }

    pub fn read(&self, mut offset: u64, mut into: &mut [u8]) {
        while !into.is_empty() {
            let source = &self.sector(offset / SECTOR_BYTES)[(offset % SECTOR_BYTES) as usize..];
            let (piece, rest) = into.split_at_mut(source.len().min(into.len()));
            piece.copy_from_slice(&source[..piece.len()]);
            offset += piece.len() as u64;
            into = rest;
        }
    }

    pub fn write(&mut self, index: u64, sector: Sector) {
        self.unflushed.entry(index).or_default().push(sector);
    }

    pub fn set_durably(&mut self, index: u64, sector: Sector) {
        self.unflushed.remove(&index);
        if *sector == ZEROS {
            self.durable.remove(&index);
        } else {
            self.durable.insert(index, sector);
        }
    }

    pub fn flush(&mut self, sectors: Range<u64>) {
        let newest =
            self.unflushed.range(sectors).filter_map(|(&index, versions)| Some((index, versions.last()?.clone())));
        for (index, sector) in newest.collect::<Vec<_>>() {
            self.set_durably(index, sector);
        }
    }

    /// The sectors in the range that are not all zeros, in order.
    pub fn used(&self, sectors: Range<u64>) -> Vec<u64> {
        let durable = self.durable.range(sectors.clone()).map(|(&index, _)| index);
        let mut used: Vec<_> = durable.chain(self.unflushed.range(sectors).map(|(&index, _)| index)).collect();
        used.sort_unstable();
        used.dedup();
        used.retain(|&index| *self.sector(index) != ZEROS);
        used
    }

    /// Each unflushed version of each sector arrives, or not, or in part, whatever the others do.
    pub fn after_power_cut(&self, seed: u64) -> Self {
        // The first sector names the device, so mirrors fare differently under one seed.
        let key = blake3::Hasher::new().update(&seed.to_le_bytes()).update(self.sector(0)).finalize();
        let mut random = StdRng::from_seed(*key.as_bytes());
        let arrival = [0.0, 0.2, 0.5, 0.5, 0.9, 0.98, 1.0][random.random_range(0..7)];
        let mut survivor = Self { durable: self.durable.clone(), unflushed: BTreeMap::new() };
        for (&index, versions) in &self.unflushed {
            for version in versions {
                if random.random_bool(arrival) {
                    survivor.set_durably(index, version.clone());
                } else if arrival > 0.0 && random.random_bool(0.5) {
                    let mut torn = *survivor.sector(index);
                    for (old, new) in torn.chunks_mut(ATOMIC_BYTES).zip(version.chunks(ATOMIC_BYTES)) {
                        if random.random() {
                            old.copy_from_slice(new);
                        }
                    }
                    survivor.set_durably(index, Arc::new(torn));
                }
            }
        }
        survivor
    }
}
