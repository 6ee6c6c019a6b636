//! The content of a fake device: what is durable, and what is not yet.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::layout::{SECTOR, SECTOR_BYTES};

/// The content of one sector.
pub type Sector = Arc<[u8; SECTOR]>;

const ATOMIC_BYTES: usize = 512;
const ZEROS: [u8; SECTOR] = [0; SECTOR];

/// A flush that fails as it does on Linux: the unflushed sectors never reach the medium, yet they stay
/// readable, and the next flush has nothing to complain of. That lasts until the cache is dropped or
/// the power is cut; a fork keeps it. A flush with nothing to write succeeds.
#[derive(Clone, Copy, Debug, Default)]
pub struct FailedWriteback {
    /// Sectors whose index is a multiple of this are written all the same. With 0, none is.
    pub spares_one_in: u64,
    /// As on ext4: while a failed sector is cached, later writes to it change only the cache, though
    /// their flush succeeds. This outlasts the fault.
    pub loses_later_writes: bool,
}

/// Sectors by index. Those that hold only zeros are left out.
#[derive(Clone, Default)]
pub(super) struct Image {
    durable: BTreeMap<u64, Sector>,
    /// Every version since the last flush, oldest first.
    unflushed: BTreeMap<u64, Vec<Sector>>,
    /// What failed to reach the medium, and is still read from the host's cache.
    cached: BTreeMap<u64, Sector>,
    /// Those of them through which later writes are lost too.
    swallowing: BTreeSet<u64>,
}

impl Image {
    pub fn sector(&self, index: u64) -> &[u8; SECTOR] {
        let newest = self.unflushed.get(&index).and_then(|versions| versions.last());
        newest.or_else(|| self.cached.get(&index)).or_else(|| self.durable.get(&index)).map_or(&ZEROS, |sector| sector)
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
        if self.swallowing.contains(&index) {
            self.cached.insert(index, sector);
        } else {
            self.unflushed.entry(index).or_default().push(sector);
        }
    }

    pub fn set_durably(&mut self, index: u64, sector: Sector) {
        self.unflushed.remove(&index);
        self.cached.remove(&index);
        self.swallowing.remove(&index);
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

    /// Marks the unflushed sectors as clean without writing them. Returns whether there were any.
    pub fn fail_writeback(&mut self, sectors: Range<u64>, fault: FailedWriteback) -> bool {
        let fails = |index: &u64| fault.spares_one_in == 0 || !index.is_multiple_of(fault.spares_one_in);
        let failed: Vec<_> = self.unflushed.extract_if(sectors, |index, _| fails(index)).collect();
        for (index, versions) in &failed {
            self.cached.extend(versions.last().map(|sector| (*index, sector.clone())));
            self.swallowing.extend(fault.loses_later_writes.then_some(index));
        }
        !failed.is_empty()
    }

    pub fn drop_cache(&mut self, sectors: Range<u64>) {
        self.cached.retain(|index, _| !sectors.contains(index));
        self.swallowing.retain(|index| !sectors.contains(index));
    }

    /// The first sector from `index` on that may hold anything but zeros.
    pub fn first_written(&self, index: u64) -> Option<u64> {
        let pending = self.unflushed.range(index..).next().map(|(&index, _)| index);
        let others =
            [&self.durable, &self.cached].map(|sectors| sectors.range(index..).next().map(|(&index, _)| index));
        others.into_iter().chain([pending]).flatten().min()
    }

    /// The sectors in the range that are not all zeros, in order.
    pub fn used(&self, sectors: Range<u64>) -> Vec<u64> {
        let durable =
            self.durable.range(sectors.clone()).chain(self.cached.range(sectors.clone())).map(|(&index, _)| index);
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
        let mut survivor = Self { durable: self.durable.clone(), ..Self::default() };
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
