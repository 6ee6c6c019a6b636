//! Admits changes, reserves room for data, and chooses devices.

use std::cmp::Reverse;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use cameleon_pool::{DeviceInfo, DeviceNumber, DeviceState, Run, SECTOR_BYTES, Tier};

use super::runs::{between, join, subtract};
use super::shelf::Shelf;
use super::usage::spread;
use crate::catalog::Summary;
use crate::limits::Limits;
use crate::store::Place;
use crate::{Error, Result};

/// Rewritten pages leave gaps, and closing them does not pay until they come to about this part of the catalog.
const GAP_DIVISOR: u64 = 16;
/// What one free run adds to the manifest.
const RUN_BYTES: u64 = 8;

/// How deep into the reserve a change may reach. The value is its floor, in dirty limits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Class {
    /// The cleaner's copies, which give back more than they take.
    Cleaning = 2,
    /// Deleting and shortening.
    Freeing = 3,
    /// Writes to what `fallocate` has reserved.
    Promised = 4,
    /// New names and attributes.
    Growth = 5,
    /// New data.
    Data = 6,
}

/// Things that go at different times do not share sectors.
#[derive(Clone, Copy)]
pub(crate) enum Lifetime {
    /// Leaves, which stay until they change.
    Long,
    /// Branches and the manifest, most of which the next checkpoint replaces. Each takes whole sectors:
    /// moving a leaf moves its branches, and the gaps that they left would undo what the cleaner gains.
    Short,
}

/// What to set aside for `len` bytes of data, with their tags and entries.
pub(crate) fn with_margin(len: u64) -> u64 {
    len.saturating_add(len / 128)
}

/// Whole sectors on each device that an extent will be written to. Dropping it gives them back.
pub(crate) struct Reservation {
    devices: Vec<(DeviceNumber, Arc<AtomicU64>)>,
    bytes: u64,
    /// Unless zero, how much should lie in one run from the start of the extent.
    pub run_bytes: u64,
}

impl Reservation {
    fn resize(&mut self, bytes: u64) {
        for (_, reserved) in &self.devices {
            reserved.fetch_add(bytes.wrapping_sub(self.bytes), Ordering::Relaxed);
        }
        self.bytes = bytes;
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.resize(0);
    }
}

pub(crate) struct Allocator {
    pub(super) shelves: Vec<Shelf>,
    pub(super) limits: Limits,
    pub(super) segment_bytes: u64,
    /// As of the last change that was admitted.
    pub(super) summary: Summary,
    /// The stored size of the catalog's pages.
    pub catalog_bytes: u64,
    /// The journal is not where it belongs, so the reserve must hold a new one.
    pub(super) wants_journal: bool,
    /// A device was away, and has yet to be given its copies.
    pub lacks_copies: bool,
    /// Some metadata went to fewer devices than it should, since one had no room.
    pub has_doubled_up: bool,
}

impl Allocator {
    pub fn new(devices: Vec<DeviceInfo>, segment_bytes: u64, limits: Limits, summary: Summary) -> Self {
        let mut allocator = Self {
            shelves: Vec::new(),
            limits,
            segment_bytes,
            summary,
            catalog_bytes: 0,
            wants_journal: false,
            lacks_copies: false,
            has_doubled_up: false,
        };
        allocator.follow(devices);
        allocator
    }

    /// Takes note of the pool's members.
    pub fn follow(&mut self, devices: Vec<DeviceInfo>) {
        self.shelves.retain(|shelf| devices.iter().any(|device| device.number == shelf.device.number));
        for device in devices {
            match self.shelf(device.number) {
                Some(shelf) => shelf.device = device,
                None => self.shelves.push(Shelf::new(device, self.segment_bytes, &self.summary.settings)),
            }
        }
    }

    pub(super) fn shelf(&mut self, device: DeviceNumber) -> Option<&mut Shelf> {
        self.shelves.iter_mut().find(|shelf| shelf.device.number == device)
    }

    pub(super) fn open_shelves(&self) -> impl Iterator<Item = &Shelf> {
        self.shelves.iter().filter(|shelf| shelf.is_open())
    }

    /// Adds granted segments, of which `used` are not free.
    pub fn add_segments(&mut self, segments: Vec<Run>, used: &[Run]) {
        for segment in &segments {
            if let Some(shelf) = self.shelf(segment.start.device()) {
                shelf.segments.insert(segment.start.0);
            }
        }
        for run in subtract(&join(segments).0, used) {
            if let Some(shelf) = self.shelf(run.start.device()) {
                shelf.free.release(run.start.0..run.end().0);
            }
        }
    }

    /// How many copies something gets when `wanted` are asked for.
    pub fn reachable_copies(&self, wanted: u8) -> usize {
        self.open_shelves().count().min(wanted.into()).max(1)
    }

    /// The room that a class must leave on each device that holds metadata.
    pub(super) fn floor(&self, class: Class) -> u64 {
        self.floor_with(class, if class >= Class::Growth { self.deletion_bytes() } else { 0 })
    }

    /// The floor of moves that free nothing.
    pub(super) fn moving_floor(&self) -> u64 {
        self.floor_with(Class::Promised, self.deletion_bytes())
    }

    /// What deleting everything under a snapshot would add to one copy of the catalog, with its branches and gaps.
    fn deletion_bytes(&self) -> u64 {
        self.summary.totals.ending_bytes.min(1 << 46) / 4 * 5
    }

    fn floor_with(&self, class: Class, more_bytes: u64) -> u64 {
        let runs: u64 = self.shelves.iter().map(|shelf| shelf.free.run_count()).sum();
        let gap_bytes = if class > Class::Cleaning { self.catalog_bytes.min(1 << 46) / GAP_DIVISOR } else { 0 };
        let one_copy = class as u64 * self.limits.dirty_bytes + runs * RUN_BYTES + gap_bytes + more_bytes;
        let is_doubled = self.open_shelves().count() <= 1 && !self.makes_do(class);
        if is_doubled { 2 * one_copy } else { one_copy }
    }

    /// While a device is away, freeing space makes do with one copy of its metadata if it must.
    pub(super) fn makes_do(&self, class: Class) -> bool {
        class <= Class::Freeing && self.shelves.iter().any(|shelf| shelf.device.state != DeviceState::Online)
    }

    /// The floor of one device. One that is too small to hold the metadata keeps only a part free.
    pub(super) fn floor_on(&self, shelf: &Shelf, floor: u64) -> u64 {
        let larger = self.open_shelves().filter(|other| other.device.capacity_bytes > shelf.device.capacity_bytes);
        if larger.count() >= self.summary.metadata_copies.into() {
            floor.min(shelf.device.capacity_bytes / 8)
        } else {
            floor
        }
    }

    /// Accepts a change that leaves the volume as `summary` says, if there is room for its metadata.
    pub fn admit(&mut self, class: Class, summary: &Summary) -> Result<()> {
        let before = std::mem::replace(&mut self.summary, *summary);
        let is_admitted = self.has_floor(class.min(Class::Growth)) && (class < Class::Growth || self.keeps_promises());
        if is_admitted {
            return Ok(());
        }
        self.summary = before;
        Err(Error::NoSpace)
    }

    /// A device that comes back may be too small for what was written meanwhile. That must not keep deletes out.
    pub fn has_floor(&mut self, class: Class) -> bool {
        self.has_floor_for_all_copies(class)
            || (self.lacks_copies
                && class <= Class::Freeing
                && self.open_shelves().any(|shelf| shelf.granted_room() >= 2 * self.floor(class)))
    }

    pub fn has_floor_for_all_copies(&mut self, class: Class) -> bool {
        let floor = self.floor(class);
        let holders = self.open_shelves().filter(|shelf| shelf.granted_room() >= floor).count();
        let copies = if self.makes_do(class) { 1 } else { self.summary.metadata_copies };
        let is_met = holders >= self.reachable_copies(copies);
        if !is_met {
            self.shelves.iter_mut().for_each(|shelf| shelf.is_starved |= shelf.granted_room() < floor);
        }
        is_met
    }

    fn keeps_promises(&self) -> bool {
        let promised_bytes = self.summary.totals.promised_bytes;
        promised_bytes == 0 || {
            let (floor, copies) =
                (self.floor(Class::Growth), self.reachable_copies(self.summary.settings.data_copies()));
            let rooms = self.open_shelves().map(|shelf| shelf.room().saturating_sub(self.floor_on(shelf, floor)));
            spread(rooms.collect(), copies) * copies as u64 >= promised_bytes
        }
    }

    /// The open shelves that pass `fits`, the best for a new copy first.
    pub(super) fn ranked(&self, tier: Tier, is_striped: bool, fits: impl Fn(&Shelf) -> bool) -> Vec<usize> {
        let mut indices: Vec<_> =
            (0..self.shelves.len()).filter(|at| self.shelves[*at].is_open() && fits(&self.shelves[*at])).collect();
        indices.sort_by_key(|index| {
            let shelf = &self.shelves[*index];
            // Stripes fill all devices at the same rate. Mirrors need the emptiest, to end level.
            let scale = if is_striped { shelf.device.capacity_bytes.max(1) } else { 1 };
            (shelf.device.tier != tier, Reverse((u128::from(shelf.room()) << 40) / u128::from(scale)))
        });
        indices
    }

    /// A move may reach into a device's reserve only if it gives as much back there.
    pub fn reserve(
        &mut self,
        sealed_bytes: u64,
        copies: u8,
        tier: Tier,
        class: Class,
        given_back: &[Place],
    ) -> Result<Reservation> {
        let (bytes, copies) = (sealed_bytes.next_multiple_of(SECTOR_BYTES), self.reachable_copies(copies));
        let floors = [class, if class <= Class::Freeing { Class::Growth } else { class }];
        let [lent_floor, floor] = floors.map(|class| self.floor(class));
        // Each move leaves a gap. Those that free nothing stop well before the gaps would keep a delete out.
        let least_left = if class == Class::Freeing { self.moving_floor() } else { 0 };
        let ranked = self.ranked(tier, copies == 1, |shelf| {
            let is_loan = given_back.iter().any(|place| place.device == shelf.device.number)
                && shelf.room() + shelf.released_bytes >= self.floor_on(shelf, least_left);
            shelf.room() >= bytes + self.floor_on(shelf, if is_loan { lent_floor } else { floor })
        });
        let mut room = Reservation { devices: Vec::with_capacity(copies), bytes: 0, run_bytes: 0 };
        for &index in ranked.get(..copies).ok_or(Error::NoSpace)? {
            room.devices.push((self.shelves[index].device.number, Arc::clone(&self.shelves[index].reserved)));
        }
        if self.enlarge(&mut room, sealed_bytes, class) { Ok(room) } else { Err(Error::NoSpace) }
    }

    /// Makes a reservation hold `sealed_bytes`, if its devices have the room.
    pub fn enlarge(&mut self, room: &mut Reservation, sealed_bytes: u64, class: Class) -> bool {
        let more = sealed_bytes.next_multiple_of(SECTOR_BYTES).saturating_sub(room.bytes);
        if more == 0 {
            return true;
        }
        let (floor, mut fits) = (self.floor(class), true);
        for index in 0..self.shelves.len() {
            let shelf = &self.shelves[index];
            if room.devices.iter().any(|(device, _)| *device == shelf.device.number)
                && shelf.granted_room() < more + self.floor_on(shelf, floor)
            {
                (self.shelves[index].is_starved, fits) = (true, false);
            }
        }
        if fits {
            room.resize(room.bytes + more);
        }
        fits
    }

    /// Places an extent where it has its reservation, or elsewhere if all those devices were dropped.
    pub fn place_data(&mut self, len: u64, room: Reservation) -> Result<Vec<Place>> {
        let is_reserved = |shelf: &Shelf| room.devices.iter().any(|(device, _)| *device == shelf.device.number);
        let mut indices = self.ranked(Tier::Fast, false, is_reserved);
        if indices.is_empty() {
            indices = self.ranked(Tier::Fast, false, |shelf| shelf.granted_room() >= room.bytes);
            indices.truncate(room.devices.len());
        }
        let places: Option<Vec<_>> =
            indices.into_iter().map(|index| self.shelves[index].place_data(len, room.run_bytes)).collect();
        places.filter(|places| !places.is_empty()).ok_or(Error::NoSpace)
    }

    /// The shelves for the copies of `len` bytes of metadata. One is named twice if no other will do.
    pub(super) fn metadata_shelves(&self, len: u64) -> Vec<usize> {
        let mut indices = self.ranked(Tier::Fast, false, |shelf| shelf.granted_room() >= len + SECTOR_BYTES);
        indices.truncate(self.summary.metadata_copies.into());
        if let [only] = indices[..]
            && (!self.makes_do(Class::Freeing) || self.shelves[only].granted_room() >= self.moving_floor())
        {
            indices.push(only);
        }
        indices
    }

    pub fn place_metadata(&mut self, len: u64, lifetime: Lifetime) -> Result<Vec<Place>> {
        let indices = self.metadata_shelves(len).into_iter().enumerate();
        let places: Vec<_> =
            indices.filter_map(|(copy, index)| self.shelves[index].place(2 * copy + lifetime as usize, len)).collect();
        self.has_doubled_up |= self.count_holders(&places) < self.reachable_copies(self.summary.metadata_copies);
        if places.is_empty() { Err(Error::NoSpace) } else { Ok(places) }
    }

    fn count_holders(&self, places: &[Place]) -> usize {
        self.open_shelves().filter(|shelf| places.iter().any(|place| place.device == shelf.device.number)).count()
    }

    /// Whether metadata is on as many devices as it should be, none of them leaving or lost.
    pub fn is_well_placed(&self, places: &[Place]) -> bool {
        let wanted = self.reachable_copies(self.summary.metadata_copies);
        self.count_holders(places) == wanted && places.len() == wanted.max(2) && self.has_all_copies(places, 1)
    }

    pub fn close_sectors(&mut self) {
        self.shelves.iter_mut().for_each(Shelf::close_sectors);
    }

    pub fn release(&mut self, runs: impl Iterator<Item = Run>) {
        for run in runs {
            if let Some(shelf) = self.shelf(run.start.device()) {
                shelf.release(run);
            }
        }
    }

    /// All that is neither free nor released.
    pub fn used_runs(&self) -> Vec<Run> {
        let (mut owned, mut unused) = (Vec::new(), Vec::new());
        for shelf in &self.shelves {
            owned.extend(shelf.segments.iter().map(|start| between(*start, start + self.segment_bytes)));
            unused
                .extend(shelf.free.runs().map(|run| between(run.start, run.end)).chain(shelf.released.iter().copied()));
        }
        subtract(&join(owned).0, &join(unused).0)
    }

    /// Frees what was released. Call it once a checkpoint has filled every root slot.
    pub fn reclaim(&mut self) {
        self.shelves.iter_mut().for_each(Shelf::reclaim);
    }

    /// What was released without being in use, which only a malformed volume causes.
    pub fn stray_bytes(&self) -> u64 {
        self.shelves.iter().map(|shelf| shelf.stray_bytes).sum()
    }
}
