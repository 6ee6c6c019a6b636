//! The floors: how much room each kind of change must leave. Arithmetic on figures of one moment.

use cameleon_pool::{DeviceNumber, SECTOR_BYTES, Tier};

use crate::limits::{Limits, scale_of};

/// Rewritten pages leave gaps, and closing them does not pay until they come to about this part of the catalog.
const GAP_DIVISOR: u64 = 16;
/// What one free run adds to the manifest.
const RUN_BYTES: u64 = 8;
/// A total that is forged or has wrapped counts as no more than this, so that sums cannot overflow.
const MOST_BYTES: u64 = 1 << 46;

/// How deep into the reserve a change may reach, as the units that it must leave.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Floor {
    /// Copies that give back more than they take.
    Cleaning = 2,
    /// Deleting and shortening.
    Deleting = 3,
    /// New names and attributes, writes to what `fallocate` has promised, and moves that free nothing.
    Naming = 5,
    /// New data.
    Writing = 6,
}

/// What the catalog needs of the free space. Sizes are of one copy, unless they say otherwise.
#[derive(Clone, Copy, Default)]
pub(crate) struct Demand {
    pub data_copies: u8,
    pub metadata_copies: u8,
    /// What the next checkpoint has to write.
    pub dirty_bytes: u64,
    /// The catalog's pages as stored, with all copies.
    pub catalog_bytes: u64,
    /// What ending every live fact would add to them.
    pub ending_bytes: u64,
    /// What `fallocate` has set aside, with all copies.
    pub promised_bytes: u64,
}

/// The figures of one device.
#[derive(Clone, Copy)]
pub(super) struct Room {
    pub number: DeviceNumber,
    pub tier: Tier,
    pub is_online: bool,
    pub is_leaving: bool,
    pub capacity_bytes: u64,
    pub owned_bytes: u64,
    /// With what pending data has reserved.
    pub used_bytes: u64,
    /// What can be taken without asking the pool.
    pub granted_bytes: u64,
    /// The part of that which an image's host may not be able to supply.
    pub unbacked_bytes: u64,
    pub ungranted_bytes: u64,
    /// Free after the next checkpoint.
    pub released_bytes: u64,
    /// Free, but in sectors that are partly in use.
    pub slack_bytes: u64,
    pub free_runs: u64,
}

impl Room {
    /// Whether new bytes may go here.
    pub fn is_open(&self) -> bool {
        self.is_online && !self.is_leaving
    }

    pub fn free_bytes(&self) -> u64 {
        self.granted_bytes + self.ungranted_bytes
    }

    /// Freeing space counts on the margin that is left to the host.
    pub fn granted_to(&self, floor: Floor) -> u64 {
        self.granted_bytes - if floor > Floor::Deleting { self.unbacked_bytes } else { 0 }
    }
}

#[derive(Clone)]
pub(crate) struct Budget {
    pub(super) rooms: Vec<Room>,
    pub(super) demand: Demand,
    pub(super) limits: Limits,
    /// A device was away, and has yet to be given its copies.
    pub is_catching_up: bool,
}

/// The most bytes that fit `rooms` when each is stored on `copies` different devices.
pub(super) fn spread(rooms: impl Iterator<Item = u64>, copies: usize) -> u64 {
    let mut rooms = Vec::from_iter(rooms);
    rooms.sort_unstable();
    let without_largest = |count: usize| rooms.iter().rev().skip(count).sum::<u64>() / (copies - count) as u64;
    (0..copies).map(without_largest).min().unwrap_or(0)
}

impl Budget {
    pub(super) fn open(&self) -> impl Iterator<Item = &Room> {
        self.rooms.iter().filter(|room| room.is_open())
    }

    /// How many copies something gets when `wanted` are asked for.
    pub(super) fn reachable_copies(&self, wanted: u8) -> usize {
        self.open().count().min(wanted.into()).max(1)
    }

    /// As it would be if the volume took all that the pool has for it.
    pub(super) fn fully_granted(mut self) -> Self {
        for room in &mut self.rooms {
            let more = std::mem::take(&mut room.ungranted_bytes);
            (room.owned_bytes, room.granted_bytes) = (room.owned_bytes + more, room.granted_bytes + more);
        }
        self
    }

    pub fn unit_bytes(&self) -> u64 {
        self.limits.unit_bytes(scale_of(self.rooms.iter().map(|room| room.owned_bytes)))
    }

    /// The room that a change must leave on each device that holds metadata.
    pub(super) fn floor_bytes(&self, floor: Floor) -> u64 {
        let (demand, unit) = (&self.demand, self.unit_bytes());
        let manifest = self.rooms.iter().map(|room| room.free_runs * RUN_BYTES).sum::<u64>();
        let gaps = if floor > Floor::Cleaning { demand.catalog_bytes.min(MOST_BYTES) / GAP_DIVISOR } else { 0 };
        // A delete under a snapshot frees nothing. A quarter more is for the branches and gaps of its records.
        let deletes = if floor > Floor::Deleting { demand.ending_bytes.min(MOST_BYTES) / 4 * 5 } else { 0 };
        let one_copy = floor as u64 * unit + demand.dirty_bytes.saturating_sub(unit) + manifest + gaps + deletes;
        if self.open().count() <= 1 && !self.may_store_once(floor) { 2 * one_copy } else { one_copy }
    }

    /// While a device is away, freeing space makes do with one copy of its metadata if it must.
    pub(super) fn may_store_once(&self, floor: Floor) -> bool {
        floor <= Floor::Deleting && self.rooms.iter().any(|room| !room.is_online)
    }

    /// The floor of one device. One that the metadata can do without keeps only an eighth free.
    pub(super) fn floor_on(&self, room: &Room, floor: Floor) -> u64 {
        let larger = self.open().filter(|other| other.capacity_bytes > room.capacity_bytes).count();
        let most = if larger >= self.demand.metadata_copies.into() { room.capacity_bytes / 8 } else { u64::MAX };
        self.floor_bytes(floor).min(most)
    }

    /// A device that comes back may be too small for what was written meanwhile. That must not keep deletes out.
    pub fn has_floor(&self, floor: Floor) -> bool {
        let holds_both = |room: &Room| room.granted_bytes >= 2 * self.floor_bytes(floor);
        self.has_floor_for_all_copies(floor)
            || (self.is_catching_up && floor <= Floor::Deleting && self.open().any(holds_both))
    }

    pub fn has_floor_for_all_copies(&self, floor: Floor) -> bool {
        let copies = if self.may_store_once(floor) { 1 } else { self.demand.metadata_copies };
        let bytes = self.floor_bytes(floor);
        self.open().filter(|room| room.granted_to(floor) >= bytes).count() >= self.reachable_copies(copies)
    }

    /// Whether what `fallocate` has promised fits above the floor of new data.
    pub(super) fn keeps_promises(self) -> bool {
        let (full, floor) = (self.fully_granted(), Floor::Writing);
        let rooms = full.open().map(|room| room.granted_to(floor).saturating_sub(full.floor_on(room, floor)));
        let copies = full.reachable_copies(full.demand.data_copies);
        spread(rooms, copies) * copies as u64 >= full.demand.promised_bytes
    }

    /// How much may be dirty before changes wait for a checkpoint: one unit, or more while there is room for it.
    pub fn dirty_limit(&self) -> u64 {
        let most = self.limits.dirty_bytes;
        if most <= self.unit_bytes() || self.has_floor(Floor::Writing) { most } else { self.unit_bytes() }
    }

    /// The room that there is for every copy of the metadata.
    fn least_on_roomiest(&self, bytes: impl Fn(&Room) -> u64) -> u64 {
        let mut rooms = Vec::from_iter(self.open().map(bytes));
        rooms.sort_unstable();
        rooms.into_iter().rev().take(self.demand.metadata_copies.into()).min().unwrap_or(0)
    }

    /// How much of the trees a checkpoint could write now, even if none of it compressed.
    pub fn checkpoint_room(&self) -> u64 {
        let on_one = self.open().map(|room| room.granted_bytes).max().unwrap_or(0);
        match self.open().count() {
            _ if self.may_store_once(Floor::Deleting) => on_one,
            ..=1 => on_one / 2,
            _ if self.is_catching_up => self.least_on_roomiest(|room| room.granted_bytes).max(on_one / 2),
            _ => self.least_on_roomiest(|room| room.granted_bytes),
        }
    }

    /// Whether deletes are kept out, and not only until the next checkpoint frees what a move has left behind.
    pub fn lacks_reserve(&self) -> bool {
        !self.has_floor(Floor::Deleting)
            && self.least_on_roomiest(|room| room.granted_bytes + room.released_bytes)
                < self.floor_bytes(Floor::Deleting)
    }

    pub fn has_room_for_data(&self) -> bool {
        let is_roomy = |room: &&Room| room.free_bytes() + room.released_bytes > self.floor_on(room, Floor::Writing);
        self.open().filter(is_roomy).count() >= self.reachable_copies(self.demand.metadata_copies)
    }

    /// The most data that the cleaner can copy for each byte that it gains, and still gain. Each batch of moves
    /// wastes up to two sectors, and the less room there is, the smaller the batches are.
    pub fn highest_price_for_data(&self) -> u64 {
        let batch = |room: &Room| room.free_bytes().saturating_sub(self.floor_on(room, Floor::Cleaning));
        self.least_on_roomiest(batch) / (2 * SECTOR_BYTES)
    }

    /// The same for pages, each batch of which is a checkpoint and wastes twice that.
    pub fn highest_price_for_pages(&self) -> u64 {
        self.checkpoint_room() / (4 * SECTOR_BYTES)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn copies_are_limited_by_the_smaller_devices() {
        let spread = |rooms: &[u64], copies| super::spread(rooms.iter().copied(), copies);
        assert_eq!([spread(&[10, 100], 1), spread(&[10, 100], 2), spread(&[50], 2)], [110, 10, 0]);
        assert_eq!([spread(&[50, 60, 100], 2), spread(&[10, 20, 100], 2), spread(&[50, 60, 100], 3)], [105, 30, 50]);
    }
}
