//! Admits changes, reserves room for data, hands out places and takes them back.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use cameleon_pool::{Address, DeviceInfo, DeviceNumber, Lease, Run, SECTOR_BYTES, Tier};
use parking_lot::Mutex;

use super::budget::{Budget, Demand, Floor, Room};
use super::device::{DeviceSpace, Lifetime};
use super::place::Place;
use super::runs::{between, join, subtract};
use crate::limits::Limits;
use crate::lock::{Rank, Ranked};
use crate::{Error, Result, Settings};

/// Whole sectors on each device that an extent will be written to. Dropping it gives them back.
pub(crate) struct Reservation {
    devices: Vec<(DeviceNumber, Arc<AtomicU64>)>,
    bytes: u64,
    /// Unless zero, how much should lie in one run from the start of the extent.
    pub run_bytes: u64,
    /// It holds blocks of a file that is overwritten here and there, so it will soon lose some and move.
    pub is_patch: bool,
}

impl Reservation {
    fn resize(&mut self, bytes: u64) {
        for (_, reserved) in &self.devices {
            reserved.fetch_add(bytes.wrapping_sub(self.bytes), Ordering::Relaxed);
        }
        self.bytes = bytes;
    }

    fn is_on(&self, room: &Room) -> bool {
        self.devices.iter().any(|(device, _)| *device == room.number)
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.resize(0);
    }
}

pub(crate) struct FreeSpace {
    pub(super) lease: Arc<Lease>,
    /// The pool is asked by one thread at a time, and never under the allocator's lock.
    pub(super) grant_turn: Ranked<Mutex<()>>,
    pub(super) allocator: Ranked<Mutex<Allocator>>,
    pub(super) refreshed: Mutex<Option<std::time::Instant>>,
    reclaims: AtomicU64,
    freed_bytes: AtomicU64,
}

pub(super) struct Allocator {
    pub devices: Vec<DeviceSpace>,
    pub segment_bytes: u64,
    limits: Limits,
    settings: Settings,
    /// As of the last change that was admitted.
    demand: Demand,
    is_catching_up: bool,
    has_doubled_up: bool,
    /// The journal is not where it belongs, so the reserve must hold a new one.
    pub wants_journal: bool,
}

impl Allocator {
    pub fn budget(&self) -> Budget {
        let rooms = self.devices.iter().map(DeviceSpace::room).collect();
        Budget { rooms, demand: self.demand, limits: self.limits, is_catching_up: self.is_catching_up }
    }

    /// Takes note of the pool's members.
    pub fn follow(&mut self, members: Vec<DeviceInfo>) {
        self.devices.retain(|device| members.iter().any(|member| member.number == device.info.number));
        for member in members {
            match self.device(member.number) {
                Some(device) => device.info = member,
                None => self.devices.push(DeviceSpace::new(member, self.segment_bytes, &self.settings)),
            }
        }
    }

    pub fn device(&mut self, number: DeviceNumber) -> Option<&mut DeviceSpace> {
        self.devices.iter_mut().find(|device| device.info.number == number)
    }

    fn open_devices(&self) -> impl Iterator<Item = &DeviceSpace> {
        self.devices.iter().filter(|device| device.room().is_open())
    }

    pub fn for_each_run(&mut self, runs: impl IntoIterator<Item = Run>, visit: impl Fn(&mut DeviceSpace, Run)) {
        runs.into_iter()
            .for_each(|run| self.device(run.start.device()).into_iter().for_each(|device| visit(device, run)));
    }

    /// Adds granted segments, of which `used` are not free.
    pub fn add_segments(&mut self, segments: Vec<Run>, used: &[Run]) {
        self.for_each_run(segments.iter().copied(), |device, segment| _ = device.segments.insert(segment.start.0));
        self.for_each_run(subtract(&join(segments).0, used), |device, run| {
            device.free.release(run.start.0..run.end().0)
        });
    }

    pub fn release(&mut self, runs: impl IntoIterator<Item = Run>) {
        self.for_each_run(runs, |device, run| {
            device.note_change(run);
            device.release(run);
        });
    }

    /// Has the next grant go to the devices that are short.
    fn refuse<T>(&mut self, budget: &Budget, is_short: impl Fn(&Room) -> bool) -> Result<T> {
        self.devices.iter_mut().zip(&budget.rooms).for_each(|(device, room)| device.has_refused |= is_short(room));
        Err(Error::NoSpace)
    }

    fn enlarge(&mut self, budget: &Budget, reservation: &mut Reservation, bytes: u64, floor: Floor) -> Result<()> {
        let more = bytes - reservation.bytes;
        let is_short =
            |room: &Room| reservation.is_on(room) && room.granted_to(floor) < more + budget.floor_on(room, floor);
        if budget.rooms.iter().any(is_short) {
            return self.refuse(budget, is_short);
        }
        reservation.resize(bytes);
        Ok(())
    }
}

impl FreeSpace {
    /// Of the granted `segments`, all but `used` is free.
    pub fn new(lease: Arc<Lease>, limits: Limits, settings: Settings, segments: Vec<Run>, used: &[Run]) -> Self {
        let (devices, demand, is_catching_up, has_doubled_up, wants_journal) = Default::default();
        let segment_bytes = lease.segment_bytes();
        let mut allocator = Allocator {
            devices,
            segment_bytes,
            limits,
            settings,
            demand,
            is_catching_up,
            has_doubled_up,
            wants_journal,
        };
        allocator.follow(lease.devices());
        allocator.add_segments(segments, used);
        let (grant_turn, allocator) = (Ranked::new(Rank::Grants, ()), Ranked::new(Rank::Allocator, allocator));
        Self { lease, grant_turn, allocator, refreshed: None.into(), reclaims: 0.into(), freed_bytes: 0.into() }
    }

    pub fn budget(&self) -> Budget {
        self.allocator.lock().budget()
    }

    /// Takes `demand` as the catalog's, if it leaves the floor free. Without a floor it always does.
    pub fn admit(&self, floor: Option<Floor>, demand: Demand) -> Result<Budget> {
        let mut allocator = self.allocator.lock();
        let budget = Budget { demand, ..allocator.budget() };
        // Data has met its own floor by its reservation.
        if let Some(floor) = floor.map(|floor| floor.min(Floor::Naming)) {
            let could_break_promise =
                floor == Floor::Naming && demand.promised_bytes >= allocator.demand.promised_bytes.max(1);
            if !budget.has_floor(floor) || (could_break_promise && !budget.clone().keeps_promises()) {
                return allocator.refuse(&budget, |room| room.granted_bytes < budget.floor_bytes(floor));
            }
        }
        allocator.demand = demand;
        Ok(budget)
    }

    /// `freed` is where the data lies now, if it is being moved.
    pub fn reserve(
        &self,
        sealed_bytes: u32,
        copies: u8,
        tier: Tier,
        floor: Floor,
        freed: &[Place],
    ) -> Result<Reservation> {
        let mut allocator = self.allocator.lock();
        let (budget, bytes) = (allocator.budget(), u64::from(sealed_bytes).next_multiple_of(SECTOR_BYTES));
        let copies = budget.reachable_copies(copies);
        let chosen = budget.data_devices(bytes, copies, tier, floor, freed);
        let chosen = chosen.get(..copies).ok_or(Error::NoSpace)?.iter().map(|&index| &allocator.devices[index]);
        let devices = chosen.map(|device| (device.info.number, Arc::clone(&device.reserved))).collect();
        let mut reservation = Reservation { devices, bytes: 0, run_bytes: 0, is_patch: false };
        let floor = if freed.is_empty() { floor } else { floor.min(Floor::Deleting) };
        allocator.enlarge(&budget, &mut reservation, bytes, floor).map(|()| reservation)
    }

    /// Makes a reservation hold `sealed_bytes`, if its devices have the room.
    pub fn enlarge(&self, reservation: &mut Reservation, sealed_bytes: u32, floor: Floor) -> bool {
        let bytes = u64::from(sealed_bytes).next_multiple_of(SECTOR_BYTES);
        bytes <= reservation.bytes || {
            let mut allocator = self.allocator.lock();
            let budget = allocator.budget();
            allocator.enlarge(&budget, reservation, bytes, floor).is_ok()
        }
    }

    /// Places an extent where it has its reservation, or elsewhere if all those devices were dropped.
    pub fn place_data(&self, len: u64, reservation: Reservation) -> Result<Vec<Place>> {
        let mut allocator = self.allocator.lock();
        let budget = allocator.budget();
        let mut chosen = budget.ranked(Tier::Fast, false, |room| reservation.is_on(room));
        if chosen.is_empty() {
            chosen = budget.ranked(Tier::Fast, false, |room| room.granted_bytes >= reservation.bytes);
            chosen.truncate(reservation.devices.len());
        }
        let places: Option<Vec<_>> = chosen
            .into_iter()
            .map(|index| allocator.devices[index].place_data(len, reservation.run_bytes, reservation.is_patch))
            .collect();
        drop(reservation);
        places.filter(|places| !places.is_empty()).ok_or(Error::NoSpace)
    }

    pub fn place_metadata(&self, len: u64, lifetime: Lifetime) -> Result<Vec<Place>> {
        let mut allocator = self.allocator.lock();
        let budget = allocator.budget();
        let chosen = budget.metadata_devices(len).into_iter().enumerate();
        let places = Vec::from_iter(
            chosen.filter_map(|(copy, index)| allocator.devices[index].place_metadata(len, copy, lifetime)),
        );
        allocator.has_doubled_up |= !budget.is_spread(&places);
        if places.is_empty() { Err(Error::NoSpace) } else { Ok(places) }
    }

    /// Whether some metadata has gone to fewer devices than it should, for want of room.
    pub fn has_doubled_up(&self) -> bool {
        self.allocator.lock().has_doubled_up
    }

    pub fn forget_doubling_up(&self) {
        self.allocator.lock().has_doubled_up = false;
    }

    pub fn set_catching_up(&self, is_catching_up: bool) {
        self.allocator.lock().is_catching_up = is_catching_up;
    }

    pub fn close_sectors(&self) {
        self.allocator.lock().devices.iter_mut().for_each(DeviceSpace::close_sectors);
    }

    pub fn release(&self, runs: impl IntoIterator<Item = Run>) {
        self.allocator.lock().release(runs);
    }

    /// Frees what was released. Call it once a checkpoint has filled every root slot.
    pub fn reclaim(&self) {
        self.reclaims.fetch_add(1, Ordering::SeqCst);
        let bytes = self.allocator.lock().devices.iter_mut().map(DeviceSpace::reclaim).sum();
        self.freed_bytes.fetch_add(bytes, Ordering::Relaxed);
    }

    /// How much that has freed since the mount.
    pub fn freed_bytes(&self) -> u64 {
        self.freed_bytes.load(Ordering::Relaxed)
    }

    /// How often that has happened. A place that was looked up before may hold something else.
    pub fn reclaims(&self) -> u64 {
        self.reclaims.load(Ordering::SeqCst)
    }

    /// What was released without being in use, which only a malformed volume causes.
    pub fn stray_bytes(&self) -> u64 {
        self.allocator.lock().devices.iter().map(|device| device.stray_bytes).sum()
    }

    /// The free bytes of each partly used sector, by its index.
    pub fn slack_by_sector(&self) -> BTreeMap<u64, u64> {
        let mut sectors = BTreeMap::new();
        for slack in self.allocator.lock().open_devices().flat_map(|device| device.free.slack()) {
            *sectors.entry(slack.start / SECTOR_BYTES).or_default() += slack.end - slack.start;
        }
        sectors
    }

    /// The same, of these sectors only.
    pub fn slack_of(&self, sectors: impl Iterator<Item = u64>) -> BTreeMap<u64, u64> {
        let slack = |sector: u64| {
            let (allocator, start) = (self.allocator.lock(), Address(sector * SECTOR_BYTES));
            let device = allocator.open_devices().find(|device| device.info.number == start.device())?;
            let bytes = device.free.free_bytes_in(start.0..start.0 + SECTOR_BYTES);
            (1..SECTOR_BYTES).contains(&bytes).then_some((sector, bytes))
        };
        sectors.filter_map(slack).collect()
    }

    /// The free sectors that follow the byte before `end` in its segment, up to `limit_bytes`.
    pub fn free_after(&self, end: Address, limit_bytes: u64) -> Option<Run> {
        let (allocator, start) = (self.allocator.lock(), end.0.next_multiple_of(SECTOR_BYTES));
        let run = allocator.open_devices().find(|device| device.info.number == end.device())?.free.run_at(start)?;
        let stop = run.end.min(start + limit_bytes).min(start.next_multiple_of(allocator.segment_bytes));
        Some(between(start, stop - stop % SECTOR_BYTES)).filter(|run| run.len > 0)
    }

    /// The room in long runs, which the pool's is too. It stops counting at `enough_bytes`.
    pub fn long_run_bytes(&self, enough_bytes: u64) -> u64 {
        let allocator = self.allocator.lock();
        let ungranted = allocator.open_devices().map(|device| device.room().ungranted_bytes);
        let long_bytes = enough_bytes.min(allocator.segment_bytes / 4);
        let runs = allocator.open_devices().flat_map(|device| device.free.runs_of_at_least(long_bytes));
        let (mut sizes, mut bytes) = (ungranted.chain(runs.map(|run| run.end - run.start)), 0);
        while let Some(size) = sizes.next().filter(|_| bytes < enough_bytes) {
            bytes += size;
        }
        bytes
    }

    /// The segments that hold something, but less than `most_bytes`, with what they hold; emptiest first.
    pub fn sparse_segments(&self, most_bytes: u64) -> Vec<(u64, Run)> {
        let allocator = self.allocator.lock();
        let all = allocator.open_devices().flat_map(DeviceSpace::segment_usage);
        let mut sparse = Vec::from_iter(all.filter(|(used, _)| (1..most_bytes).contains(used)));
        sparse.sort_unstable();
        sparse
    }

    /// Keeps new bytes out of a segment until the next checkpoint, unless that would eat into the reserve.
    pub fn close_segment(&self, segment: Run) -> bool {
        let mut allocator = self.allocator.lock();
        let needed = allocator.budget().floor_bytes(Floor::Writing) + segment.len;
        let Some(device) = allocator.device(segment.start.device()) else { return false };
        let has_room = device.room().granted_bytes >= needed;
        if has_room {
            device.close_segment(segment)
        } else {
            device.has_refused = true
        }
        has_room
    }
}
