//! The volume's part of one device.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use cameleon_pool::{DeviceInfo, DeviceState, Run, SECTOR_BYTES};

use super::Lifetime;
use super::free_map::FreeMap;
use super::lane::{Lane, Packing};
use super::runs::{between, join};
use crate::Settings;
use crate::settings::MAX_COPIES;
use crate::store::Place;

const DATA_LANE: usize = 2 * MAX_COPIES as usize;
/// While there is room, the log starts only in holes of this size or of a whole segment.
const LOG_HOLE_BYTES: u64 = 4 << 20;

pub(super) struct Shelf {
    pub device: DeviceInfo,
    /// The start of each granted segment.
    pub segments: BTreeSet<u64>,
    pub segment_bytes: u64,
    pub free: FreeMap,
    /// Promised to pending extents.
    pub reserved: Arc<AtomicU64>,
    /// No longer needed, but still part of the last checkpoint or the journal.
    pub released: Vec<Run>,
    pub released_bytes: u64,
    /// What was released twice, or lies outside the segments.
    pub stray_bytes: u64,
    /// Something was refused for want of a grant.
    pub is_starved: bool,
    /// One for each copy of each [`Lifetime`] of metadata, and one for data.
    lanes: [Lane; DATA_LANE + 1],
}

impl Shelf {
    pub fn new(device: DeviceInfo, segment_bytes: u64, settings: &Settings) -> Self {
        let lanes = std::array::from_fn(|lane| {
            let packing = if lane == DATA_LANE { Packing::Whole } else { Packing::Tight };
            let is_short_lived = lane % 2 == Lifetime::Short as usize;
            let grain_bytes = if is_short_lived { SECTOR_BYTES as u32 } else { settings.grain_bytes };
            Lane::new(packing, grain_bytes, settings.acceptable_waste_bytes)
        });
        let (segments, free, reserved, released, released_bytes, is_starved) = Default::default();
        Self {
            device,
            segments,
            segment_bytes,
            free,
            reserved,
            released,
            released_bytes,
            stray_bytes: 0,
            is_starved,
            lanes,
        }
    }

    /// Whether new bytes may go here.
    pub fn is_open(&self) -> bool {
        self.device.state == DeviceState::Online && !self.device.leaving
    }

    pub fn owned_bytes(&self) -> u64 {
        self.segments.len() as u64 * self.segment_bytes
    }

    pub fn reserved_bytes(&self) -> u64 {
        self.reserved.load(Ordering::Relaxed)
    }

    /// What can be taken without asking the pool.
    pub fn granted_room(&self) -> u64 {
        self.free.usable_bytes().saturating_sub(self.reserved_bytes())
    }

    pub fn room(&self) -> u64 {
        self.granted_room() + self.device.ungranted_bytes
    }

    pub fn used_bytes(&self) -> u64 {
        self.owned_bytes().saturating_sub(self.free.usable_bytes() + self.free.slack_bytes() + self.released_bytes)
    }

    pub fn release(&mut self, run: Run) {
        self.released_bytes += run.len;
        self.released.push(run);
    }

    /// Frees what was released, but never what is free already or is not the volume's.
    pub fn reclaim(&mut self) {
        let mut freed_bytes = 0;
        for run in join(std::mem::take(&mut self.released)).0 {
            let (start, end) = (run.start.0, run.end().0);
            for segment in self.segments.range(start - start % self.segment_bytes..end) {
                let part = start.max(*segment)..end.min(segment + self.segment_bytes);
                if !part.is_empty() && self.free.within(part.clone()).next().is_none() {
                    freed_bytes += part.end - part.start;
                    self.free.release(part);
                }
            }
        }
        self.stray_bytes += std::mem::take(&mut self.released_bytes) - freed_bytes;
    }

    pub fn place_data(&mut self, len: u64, run_bytes: u64) -> Option<Place> {
        if run_bytes > 0 {
            self.lanes[DATA_LANE].aim(&self.free, len, run_bytes);
        }
        self.place(DATA_LANE, len)
    }

    pub fn place(&mut self, lane: usize, len: u64) -> Option<Place> {
        let is_roomy = self.room() >= self.device.capacity_bytes / 8;
        let log_bytes = is_roomy.then_some(self.segment_bytes.min(LOG_HOLE_BYTES));
        let runs = self.lanes[lane].allocate(&mut self.free, len, log_bytes)?;
        Some(Place {
            device: self.device.number,
            runs: runs.into_iter().map(|run| between(run.start, run.end)).collect(),
        })
    }

    pub fn close_sectors(&mut self) {
        // Short of space, every extent takes the hole that fits it best.
        let keep_hint = self.room() >= self.device.capacity_bytes / 8;
        self.lanes.iter_mut().for_each(|lane| lane.close(&mut self.free, keep_hint));
    }
}
