//! Gathers sealed extents and blobs into whole sectors, and writes them.
//!
//! A batch starts on fresh sectors and pads its last ones with noise, so no write ever touches a
//! sector that holds committed bytes.

use std::collections::{BTreeMap, BTreeSet};

use cameleon_pool::{Address, DeviceFault, DeviceNumber, SECTOR_BYTES};

use super::extent::{BLOCK_BYTES, FRAME_BYTES};
use super::frames::FRAMES_PER_BLOCK;
use super::{BlobRef, Extent, Spans, Store, Subject, blob, compress};
use crate::space::{FreeSpace, Lifetime, Place, Reservation};
use crate::{Compression, ExtentId, Policy, Result, TAG_BYTES};

/// Whole sectors go to the devices once this much is gathered, while it is still in the CPU's cache.
const WRITE_AT_BYTES: usize = 2 << 20;
/// After a block that does not shrink, so many are not tried.
const BLOCKS_SKIPPED: usize = 15;

pub(crate) struct Batch<'a> {
    store: &'a Store,
    space: &'a FreeSpace,
    /// Bytes that start on a sector boundary, by the address at which they end.
    stretches: BTreeMap<Address, Vec<u8>>,
    gathered_bytes: usize,
    spare_buffers: Vec<Vec<u8>>,
    outcome: Written,
}

/// What became of a batch.
#[derive(Default)]
pub(crate) struct Written {
    pub faults: Vec<DeviceFault>,
    /// Each set of devices that something was written to. One of each must survive.
    pub homes: BTreeSet<Vec<DeviceNumber>>,
    pub bytes: u64,
}

impl<'a> Batch<'a> {
    pub fn new(store: &'a Store, space: &'a FreeSpace) -> Self {
        let (stretches, spare_buffers, outcome) = Default::default();
        Self { store, space, stretches, gathered_bytes: 0, spare_buffers, outcome }
    }

    pub fn write_blob(&mut self, id: u64, content: &[u8], lifetime: Lifetime) -> Result<BlobRef> {
        let (store, packed) = (self.store, blob::pack(content));
        let (key, sealed_bytes) = (store.fresh_key(), packed.0.len() + TAG_BYTES);
        let places = self.space.place_metadata(sealed_bytes as u64, lifetime)?;
        self.put(&places, |copy, out| store.copy_seal(&key, Subject::Blob(id), copy).append(0, &packed.0, out));
        Ok(BlobRef { id, key, sealed_bytes: sealed_bytes as u32, places })
    }

    pub fn write_extent(
        &mut self,
        id: ExtentId,
        data: &[u8],
        spans: Spans,
        policy: Policy,
        room: Reservation,
    ) -> Result<Extent> {
        let store = self.store;
        let (packed, compressed) = compress_blocks(policy.compression.unwrap_or(Compression::Off), data);
        let mut extent = Extent { id, key: store.fresh_key(), policy, spans, compressed, places: Vec::new() };
        if data.is_empty() {
            return Ok(extent);
        }
        extent.places = self.space.place_data(extent.sealed_bytes().into(), room)?;
        self.put(&extent.places, |copy, out| {
            let seal = store.copy_seal(&extent.key, Subject::Extent(id), copy);
            let mut packed = packed.as_slice();
            for block in extent.blocks() {
                let first_frame = block.index * FRAMES_PER_BLOCK;
                if block.is_compressed {
                    let (own, rest) = packed.split_at(block.sealed.len() - TAG_BYTES);
                    seal.append(first_frame, own, out);
                    packed = rest;
                } else {
                    let frames =
                        data[block.plain.start as usize..block.plain.end as usize].chunks(FRAME_BYTES as usize);
                    (first_frame..).zip(frames).for_each(|(frame, plain)| seal.append(frame, plain, out));
                }
            }
        });
        Ok(extent)
    }

    /// Has `seal` append each copy's bytes, and pads them to the size of their place.
    fn put(&mut self, places: &[Place], seal: impl Fn(usize, &mut Vec<u8>)) {
        self.outcome.homes.insert(places.iter().map(|place| place.device).collect());
        for (copy, place) in places.iter().enumerate() {
            if let [run] = place.runs[..] {
                self.extend(run.start, run.len, |out| seal(copy, out));
                continue;
            }
            let mut sealed = Vec::new();
            seal(copy, &mut sealed);
            let mut rest = sealed.as_slice();
            for run in &place.runs {
                let (part, after) = rest.split_at(rest.len().min(run.len as usize));
                self.extend(run.start, run.len, |out| out.extend_from_slice(part));
                rest = after;
            }
        }
        if self.gathered_bytes >= WRITE_AT_BYTES {
            self.write_whole_sectors();
        }
    }

    fn extend(&mut self, start: Address, len: u64, append: impl FnOnce(&mut Vec<u8>)) {
        let mut stretch = self.stretches.remove(&start).or_else(|| self.spare_buffers.pop()).unwrap_or_default();
        let end = stretch.len() + len as usize;
        stretch.reserve(len as usize);
        append(&mut stretch);
        self.pad(&mut stretch, end);
        self.stretches.insert(Address(start.0 + len), stretch);
        self.gathered_bytes += len as usize;
    }

    fn pad(&self, stretch: &mut Vec<u8>, len: usize) {
        let filled = stretch.len();
        if filled < len {
            stretch.resize(len, 0);
            self.store.lease.entropy().fill(&mut stretch[filled..]);
        }
    }

    fn write_whole_sectors(&mut self) {
        let whole = |stretch: &[u8]| stretch.len() - stretch.len() % SECTOR_BYTES as usize;
        let writes: Vec<_> = (self.stretches.iter().filter(|(_, stretch)| whole(stretch) > 0))
            .map(|(end, stretch)| (Address(end.0 - stretch.len() as u64), &stretch[..whole(stretch)]))
            .collect();
        self.outcome.bytes += writes.iter().map(|(_, bytes)| bytes.len() as u64).sum::<u64>();
        self.outcome.faults.extend(self.store.lease.write(&writes));
        self.stretches.retain(|_, stretch| {
            let rest = stretch[whole(stretch)..].to_vec();
            let mut buffer = std::mem::replace(stretch, rest);
            if buffer.capacity() >= WRITE_AT_BYTES / 4 && self.spare_buffers.len() < 4 {
                buffer.clear();
                self.spare_buffers.push(buffer);
            }
            !stretch.is_empty()
        });
        self.gathered_bytes = 0;
    }

    /// Pads the open sectors and writes all that is left. Does not flush.
    pub fn finish(mut self) -> Written {
        self.space.close_sectors();
        for (end, mut stretch) in std::mem::take(&mut self.stretches) {
            let padded = stretch.len().next_multiple_of(SECTOR_BYTES as usize);
            self.pad(&mut stretch, padded);
            self.stretches.insert(Address(end.0.next_multiple_of(SECTOR_BYTES)), stretch);
        }
        self.write_whole_sectors();
        self.outcome
    }
}

/// The blocks that shrink, end to end, and each block's compressed length.
fn compress_blocks(compression: Compression, data: &[u8]) -> (Vec<u8>, Vec<u32>) {
    let (mut packed, mut lengths, mut skip) = (Vec::new(), Vec::new(), 0);
    for block in data.chunks(BLOCK_BYTES as usize) {
        let start = packed.len();
        if skip > 0 {
            skip -= 1;
        } else if !compress::shrink(compression, block, &mut packed) {
            skip = BLOCKS_SKIPPED;
        }
        lengths.push((packed.len() - start) as u32);
    }
    if packed.is_empty() {
        lengths.clear();
    }
    (packed, lengths)
}
