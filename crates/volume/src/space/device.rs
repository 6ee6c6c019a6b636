//! The volume's part of one device.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use cameleon_pool::{DeviceInfo, DeviceState, Run, SECTOR_BYTES};

use super::budget::Room;
use super::free_map::{FreeMap, Vacancy};
use super::packer::{Packer, Packing};
use super::place::Place;
use super::runs::{between, join};
use crate::Settings;
use crate::settings::MAX_COPIES;

const DATA_PACKER: usize = 2 * MAX_COPIES as usize;
const BLOCK_PACKER: usize = DATA_PACKER + 1;
const TAIL_PACKER: usize = DATA_PACKER + 2;
/// The tags of whole blocks come to no more, up to 256 KiB.
const MOST_TAIL_BYTES: u64 = 512;
/// While there is room, writing starts only in holes of this size or of a whole segment.
const LARGE_HOLE_BYTES: u64 = 4 << 20;
const MOST_BATCH_BYTES: u64 = 256 << 20;
/// A batch is this many times what was written, so that a stream soon needs few grants.
const APPETITE: u64 = 4;

/// Metadata that goes at different times does not share sectors.
#[derive(Clone, Copy)]
pub(crate) enum Lifetime {
    /// Leaves, which stay until they change.
    Long,
    /// Branches and the manifest, most of which the next checkpoint replaces. Each takes whole sectors:
    /// moving a leaf moves its branches, and the gaps that they left would undo what the cleaner gains.
    Short,
}

pub(super) struct DeviceSpace {
    pub info: DeviceInfo,
    /// The start of each granted segment.
    pub segments: BTreeSet<u64>,
    segment_bytes: u64,
    pub free: FreeMap,
    /// The free space that only the stored list knows of so far. Like the pool's, it must be asked for.
    pub unread: Vacancy,
    /// The start of each segment in which something was placed or released since the last checkpoint.
    pub changed: BTreeSet<u64>,
    /// Set aside for pending extents.
    pub reserved: Arc<AtomicU64>,
    /// No longer needed, but still part of the last checkpoint or the journal.
    pub released: Vec<Run>,
    released_bytes: u64,
    /// What was released twice, or lies outside the segments.
    pub stray_bytes: u64,
    /// Something was refused for want of a grant.
    pub has_refused: bool,
    /// How much more is expected to be written, by what was since the volume last rested.
    pub appetite_bytes: u64,
    /// One for each copy of each [`Lifetime`] of metadata, one for data, and two for the parts of patches.
    packers: [Packer; TAIL_PACKER + 1],
}

impl DeviceSpace {
    pub fn new(info: DeviceInfo, segment_bytes: u64, settings: &Settings) -> Self {
        let packers = std::array::from_fn(|index| {
            let packing = if index >= DATA_PACKER { Packing::Whole } else { Packing::Tight };
            let grain_bytes = if index % 2 == Lifetime::Short as usize || index == BLOCK_PACKER {
                SECTOR_BYTES as u32
            } else {
                settings.grain_bytes
            };
            Packer::new(packing, grain_bytes, settings.acceptable_waste_bytes)
        });
        let (segments, free, unread, changed, reserved, released, has_refused) = Default::default();
        let [released_bytes, stray_bytes, appetite_bytes] = [0; 3];
        Self {
            info,
            segments,
            segment_bytes,
            free,
            unread,
            changed,
            reserved,
            released,
            released_bytes,
            stray_bytes,
            has_refused,
            appetite_bytes,
            packers,
        }
    }

    pub fn room(&self) -> Room {
        let (info, usable) = (&self.info, self.free.usable_bytes());
        let (slack_bytes, reserved) =
            (self.free.slack_bytes() + self.unread.slack_bytes, self.reserved.load(Ordering::Relaxed));
        let owned_bytes =
            (self.segments.len() as u64 * self.segment_bytes).saturating_sub(self.unread.usable_bytes).max(usable);
        let granted_bytes = usable.saturating_sub(reserved);
        Room {
            number: info.number,
            tier: info.tier,
            is_online: info.state == DeviceState::Online,
            is_leaving: info.leaving,
            capacity_bytes: info.capacity_bytes,
            owned_bytes,
            used_bytes: owned_bytes.saturating_sub(usable + slack_bytes + self.released_bytes) + reserved,
            granted_bytes,
            unbacked_bytes: usable.saturating_sub(info.writable_bytes).min(granted_bytes),
            ungranted_bytes: info.ungranted_bytes + self.unread.usable_bytes,
            released_bytes: self.released_bytes,
            slack_bytes,
            free_runs: self.free.run_count() + self.unread.runs,
        }
    }

    /// How much to hold beyond the reserve. A 32nd of the device leaves the rest to other volumes.
    pub fn batch_bytes(&self) -> u64 {
        self.appetite_bytes
            .min((self.info.capacity_bytes / 32).clamp(self.segment_bytes, MOST_BATCH_BYTES.max(self.segment_bytes)))
    }

    /// A change that is still refused after a grant gets twice as much by the next.
    pub fn note_grant(&mut self) {
        if std::mem::take(&mut self.has_refused) {
            self.appetite_bytes = (2 * self.batch_bytes()).max(self.segment_bytes);
        }
    }

    pub fn take_empty_segments(&mut self, most_bytes: u64) -> Vec<Run> {
        let len = self.segment_bytes;
        let empty = Vec::from_iter(self.free.empty_segments(len).take((most_bytes / len) as usize));
        let take = |start: u64| {
            self.free.take(start..start + len);
            self.segments.remove(&start);
            between(start, start + len)
        };
        empty.into_iter().map(take).collect()
    }

    /// Each segment, with the bytes in it that are not free.
    pub fn segment_usage(&self) -> impl Iterator<Item = (u64, Run)> {
        let len = self.segment_bytes;
        self.segments
            .iter()
            .map(move |&start| (len - self.free.free_bytes_in(start..start + len), between(start, start + len)))
    }

    pub fn close_segment(&mut self, segment: Run) {
        for run in Vec::from_iter(self.free.within(segment.start.0..segment.end().0)) {
            self.free.take(run.clone());
            self.release(between(run.start, run.end));
        }
    }

    pub fn release(&mut self, run: Run) {
        self.released_bytes += run.len;
        self.released.push(run);
    }

    pub fn note_change(&mut self, run: Run) {
        let first = run.start.0 - run.start.0 % self.segment_bytes;
        self.changed.extend(self.segments.range(first..run.end().0.max(first)));
    }

    pub fn reclaim(&mut self) -> u64 {
        let released = join(std::mem::take(&mut self.released)).0;
        let freed_bytes: u64 = released.into_iter().map(|run| self.set_free(run)).sum();
        self.stray_bytes += std::mem::take(&mut self.released_bytes) - freed_bytes;
        freed_bytes
    }

    /// Passes over what is free already or is not the volume's. Returns the bytes that it freed.
    pub fn set_free(&mut self, run: Run) -> u64 {
        let (start, end, mut freed_bytes) = (run.start.0, run.end().0, 0);
        for segment in self.segments.range(start - start % self.segment_bytes..end) {
            let part = start.max(*segment)..end.min(segment + self.segment_bytes);
            if !part.is_empty() && self.free.within(part.clone()).next().is_none() {
                freed_bytes += part.end - part.start;
                self.free.release(part);
            }
        }
        freed_bytes
    }

    pub fn place_data(&mut self, len: u64, run_bytes: u64, is_patch: bool) -> Option<Place> {
        let tail_bytes = len % SECTOR_BYTES;
        if run_bytes > 0 {
            self.packers[DATA_PACKER].aim(&self.free, len, run_bytes);
        } else if is_patch
            && len > SECTOR_BYTES
            && (1..=MOST_TAIL_BYTES).contains(&tail_bytes)
            && self.free.usable_bytes() >= len
        {
            // Its tags push it just past a sector. With its end apart, it leaves a hole that is all usable.
            let (mut place, tail) = (self.place(BLOCK_PACKER, len - tail_bytes)?, self.place(TAIL_PACKER, tail_bytes)?);
            place.runs.extend(tail.runs);
            return Some(place);
        }
        self.place(DATA_PACKER, len)
    }

    pub fn place_metadata(&mut self, len: u64, copy: usize, lifetime: Lifetime) -> Option<Place> {
        self.place(2 * copy + lifetime as usize, len)
    }

    /// Whole sectors, which nothing else shares.
    pub fn place_apart(&mut self, len: u64) -> Option<Place> {
        let runs = Packer::new(Packing::Whole, SECTOR_BYTES as u32, 0).allocate(&mut self.free, len, None)?;
        Some(self.place_of(runs))
    }

    fn place(&mut self, packer: usize, len: u64) -> Option<Place> {
        let least_hole_bytes = self.is_roomy().then_some(self.segment_bytes.min(LARGE_HOLE_BYTES));
        self.appetite_bytes = self.appetite_bytes.saturating_add(APPETITE * len);
        let runs = self.packers[packer].allocate(&mut self.free, len, least_hole_bytes)?;
        Some(self.place_of(runs))
    }

    fn place_of(&mut self, runs: Vec<Range<u64>>) -> Place {
        let runs = Vec::from_iter(runs.into_iter().map(|run| between(run.start, run.end)));
        runs.iter().for_each(|run| self.note_change(*run));
        Place { device: self.info.number, runs }
    }

    /// With less than an eighth free, every extent takes the hole that fits it best.
    fn is_roomy(&self) -> bool {
        let room = self.room();
        room.free_bytes() >= (room.owned_bytes + room.ungranted_bytes) / 8
    }

    pub fn close_sectors(&mut self) {
        let keep_hint = self.is_roomy();
        self.packers.iter_mut().for_each(|packer| packer.close(&mut self.free, keep_hint));
    }
}
