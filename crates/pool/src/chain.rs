//! Append-only runs of sealed sectors.
//!
//! Each sector is sealed alone and bound to its position, so a reader can look past a bad one. It
//! also says how many records had been flushed when it was written, which tells damage (a later
//! sector vouches for the bad one) from a torn tail (none does). A key seals each position once:
//! after a crash the writer starts a new chain under a new key.

use std::io;
use std::ops::Range;

use zeroize::Zeroizing;

use crate::layout::{SECTOR, SECTOR_BYTES};
use crate::{Address, DeviceFault, Lease, Run};

const VERSION: u8 = 1;
const NONCE_BYTES: usize = 24;
const TAG_BYTES: usize = 16;
const HEAD_BYTES: usize = 17;
const PAYLOAD_BYTES: usize = SECTOR - NONCE_BYTES - HEAD_BYTES - TAG_BYTES;
const SECTORS_PER_READ: u64 = 64;

/// Seals and opens a chain's sectors, under a key that only this chain uses.
pub trait SectorSeal {
    /// Seals `data` in place, bound to `context`, and returns its tag.
    fn seal(&self, nonce: &[u8; 24], context: &[u8], data: &mut [u8]) -> [u8; 16];

    /// Opens `data` in place, and says whether it was authentic.
    fn open(&self, nonce: &[u8; 24], context: &[u8], data: &mut [u8], tag: &[u8; 16]) -> bool;
}

/// What a chain was found to hold.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct ChainContents {
    /// The records before the first one that is incomplete.
    pub records: Vec<Vec<u8>>,
    /// How many records any readable sector says were flushed. More than were read means damage.
    pub vouched: usize,
    /// The chain ends at a sector that may hold a record: reading it failed in every copy at hand.
    /// One copy that reads as unwritten or torn settles it, since a flushed record is in them all.
    pub is_unreadable: bool,
}

/// An append-only run of sealed sectors in a fixed region, in one or more copies.
#[derive(Clone, Debug)]
pub struct Chain {
    copies: Vec<Vec<Run>>,
    sectors: u64,
    position: u64,
    records: u32,
    flushed: u32,
}

#[derive(Clone, Copy)]
struct Head {
    record: u32,
    flushed: u32,
    record_bytes: u32,
    /// Which of the record's sectors this is.
    part: u32,
}

impl Chain {
    /// An empty chain. Each copy is a list of runs of whole sectors, of the same total length.
    pub fn new(copies: Vec<Vec<Run>>) -> Self {
        let sectors = |runs: &Vec<Run>| runs.iter().map(|run| run.len / SECTOR_BYTES).fold(0, u64::saturating_add);
        let sectors = copies.iter().map(sectors).min().unwrap_or(0).min(u32::MAX.into());
        Self { copies, sectors, position: 0, records: 0, flushed: 0 }
    }

    /// The region that the chain was made with.
    pub fn copies(&self) -> &[Vec<Run>] {
        &self.copies
    }

    /// The room that a record takes in each copy.
    pub fn stored_bytes(record_bytes: usize) -> u64 {
        sectors_for(record_bytes) * SECTOR_BYTES
    }

    /// The room that is left in each copy.
    pub fn free_bytes(&self) -> u64 {
        (self.sectors - self.position) * SECTOR_BYTES
    }

    /// Whether a record of this size can still be appended.
    pub fn fits(&self, record_bytes: usize) -> bool {
        u32::try_from(record_bytes).is_ok() && Self::stored_bytes(record_bytes) <= self.free_bytes()
    }

    /// Writes a record from a fresh sector on, without flushing. One that does not fit is a
    /// fault on every copy.
    pub fn append(&mut self, lease: &Lease, seal: &dyn SectorSeal, record: &[u8]) -> Vec<DeviceFault> {
        if !self.fits(record.len()) {
            let devices = self.copies.iter().flatten().map(|run| run.start.device());
            return devices.map(|device| DeviceFault { device, error: io::ErrorKind::StorageFull.into() }).collect();
        }
        let positions = self.position..self.position + sectors_for(record.len());
        let sealed: Vec<_> = self.copies.iter().map(|_| self.seal_record(lease, seal, record)).collect();
        let mut writes = Vec::new();
        for (runs, bytes) in self.copies.iter().zip(&sealed) {
            writes.extend(places(runs, positions.clone()).map(|(at, within)| (at, &bytes[within])));
        }
        let faults = lease.write(&writes);
        self.position = positions.end;
        self.records += 1;
        faults
    }

    /// Where up to `bytes` of the next records will go.
    pub fn ahead(&self, bytes: u64) -> impl Iterator<Item = Run> {
        let positions = self.position..self.sectors.min(self.position + bytes / SECTOR_BYTES);
        let parts = self.copies.iter().flat_map(move |runs| places(runs, positions.clone()));
        parts.map(|(start, within)| Run { start, len: within.len() as u64 })
    }

    /// Notes that every record so far is durable.
    pub fn mark_flushed(&mut self) {
        self.flushed = self.records;
    }

    /// Reads the whole region, taking each sector from any copy in which it is good.
    pub fn read(&self, lease: &Lease, seal: &dyn SectorSeal) -> ChainContents {
        let mut assembler = RecordAssembler::default();
        let device_sectors = lease.devices().iter().map(|device| device.capacity_bytes / SECTOR_BYTES).sum();
        let sectors = self.sectors.min(device_sectors);
        for first in (0..sectors).step_by(SECTORS_PER_READ as usize) {
            let positions = first..sectors.min(first + SECTORS_PER_READ);
            let mut copies: Vec<Option<Sectors>> = self.copies.iter().map(|_| None).collect();
            for (index, position) in positions.clone().enumerate() {
                let context = context(lease, position);
                let (mut has_failed, mut was_read) = (false, false);
                let found = self.copies.iter().zip(&mut copies).find_map(|(runs, copy)| {
                    let copy = copy.get_or_insert_with(|| Sectors::read(lease, runs, positions.clone()));
                    has_failed |= copy.outcomes[index] == ReadOutcome::Failed;
                    was_read |= copy.outcomes[index] == ReadOutcome::Read;
                    open_sector(seal, &context, &mut copy.bytes[index * SECTOR..][..SECTOR])
                });
                assembler.contents.is_unreadable |= !assembler.is_broken && has_failed && !was_read;
                assembler.accept(found, sectors - position);
            }
        }
        assembler.contents
    }

    fn seal_record(&self, lease: &Lease, seal: &dyn SectorSeal, record: &[u8]) -> Vec<u8> {
        let mut bytes = vec![0; Self::stored_bytes(record.len()) as usize];
        let mut pieces = record.chunks(PAYLOAD_BYTES);
        for (part, sector) in (0u32..).zip(bytes.chunks_exact_mut(SECTOR)) {
            let mut nonce = [0; NONCE_BYTES];
            lease.entropy().fill(&mut nonce);
            sector[..NONCE_BYTES].copy_from_slice(&nonce);
            let (body, tag) = sector[NONCE_BYTES..].split_at_mut(HEAD_BYTES + PAYLOAD_BYTES);
            let fields = [self.records, self.flushed, record.len() as u32, part].map(u32::to_le_bytes);
            body[0] = VERSION;
            body[1..HEAD_BYTES].copy_from_slice(fields.as_flattened());
            let piece = pieces.next().unwrap_or_default();
            body[HEAD_BYTES..][..piece.len()].copy_from_slice(piece);
            tag.copy_from_slice(&seal.seal(&nonce, &context(lease, self.position + u64::from(part)), body));
        }
        bytes
    }
}

/// Puts records together from sectors that arrive in order.
#[derive(Default)]
struct RecordAssembler {
    contents: ChainContents,
    partial: Zeroizing<Vec<u8>>,
    is_broken: bool,
}

impl RecordAssembler {
    fn accept(&mut self, sector: Option<(Head, &[u8])>, sectors_left: u64) {
        let Some((head, payload)) = sector else {
            self.is_broken = true;
            return;
        };
        self.contents.vouched = self.contents.vouched.max(head.flushed as usize);
        let missing = (head.record_bytes as usize).saturating_sub(self.partial.len());
        self.is_broken |= head.record as usize != self.contents.records.len()
            || head.part as usize != self.partial.len() / PAYLOAD_BYTES
            || sectors_for(missing) > sectors_left;
        if self.is_broken {
            return;
        }
        // All at once, since growing would leave copies of keys in freed memory.
        self.partial.reserve_exact(missing);
        self.partial.extend(&payload[..missing.min(PAYLOAD_BYTES)]);
        if missing <= PAYLOAD_BYTES {
            self.contents.records.push(std::mem::take(&mut self.partial));
        }
    }
}

fn sectors_for(record_bytes: usize) -> u64 {
    record_bytes.div_ceil(PAYLOAD_BYTES).max(1) as u64
}

fn context(lease: &Lease, position: u64) -> Vec<u8> {
    [&b"chain"[..], &lease.identity(), &position.to_le_bytes()].concat()
}

/// Where one copy keeps the given sectors: each address, with its share of their bytes.
fn places(runs: &[Run], positions: Range<u64>) -> impl Iterator<Item = (Address, Range<usize>)> {
    let mut next_position = 0u64;
    runs.iter().filter_map(move |run| {
        let first = next_position;
        next_position = first.saturating_add(run.len / SECTOR_BYTES);
        let (start, end) = (first.max(positions.start), next_position.min(positions.end));
        let within = |position: u64| (position - positions.start) as usize * SECTOR;
        (start < end)
            .then(|| (Address(run.start.0.saturating_add((start - first) * SECTOR_BYTES)), within(start)..within(end)))
    })
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum ReadOutcome {
    Read,
    Failed,
    DeviceMissing,
}

/// Consecutive sectors of one copy. Those that were not read are zeros.
struct Sectors {
    bytes: Zeroizing<Vec<u8>>,
    outcomes: Vec<ReadOutcome>,
}

impl Sectors {
    fn read(lease: &Lease, runs: &[Run], positions: Range<u64>) -> Self {
        let count = (positions.end - positions.start) as usize;
        let (mut bytes, mut outcomes) = (Zeroizing::new(vec![0; count * SECTOR]), vec![ReadOutcome::Read; count]);
        for (at, within) in places(runs, positions) {
            if lease.read(at, &mut bytes[within.clone()]).is_ok() {
                continue;
            }
            let outcomes = &mut outcomes[within.start / SECTOR..];
            for (index, sector) in bytes[within].chunks_exact_mut(SECTOR).enumerate() {
                if let Err(error) = lease.read(Address(at.0.saturating_add((index * SECTOR) as u64)), sector) {
                    sector.fill(0);
                    let is_missing = error.kind() == io::ErrorKind::NotFound;
                    outcomes[index] = if is_missing { ReadOutcome::DeviceMissing } else { ReadOutcome::Failed };
                }
            }
        }
        Self { bytes, outcomes }
    }
}

fn open_sector<'a>(seal: &dyn SectorSeal, context: &[u8], sector: &'a mut [u8]) -> Option<(Head, &'a [u8])> {
    let (nonce, rest) = sector.split_first_chunk_mut::<NONCE_BYTES>()?;
    let (body, tag) = rest.split_last_chunk_mut::<TAG_BYTES>()?;
    let is_unwritten = *nonce == [0; NONCE_BYTES];
    if is_unwritten || !seal.open(nonce, context, body, tag) || body[0] != VERSION {
        return None;
    }
    let (fields, _) = body[1..HEAD_BYTES].as_chunks();
    let [record, flushed, record_bytes, part] = std::array::from_fn(|index| u32::from_le_bytes(fields[index]));
    Some((Head { record, flushed, record_bytes, part }, &body[HEAD_BYTES..]))
}
