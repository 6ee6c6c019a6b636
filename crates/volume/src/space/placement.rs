//! Which devices copies belong on.

use std::cmp::Reverse;

use cameleon_pool::{DeviceNumber, SECTOR_BYTES, Tier};

use super::budget::{Budget, Floor, Room, spread};
use super::place::Place;

impl Room {
    pub fn copies_in(&self, places: &[Place]) -> usize {
        places.iter().filter(|place| place.device == self.number).count()
    }
}

impl Budget {
    /// The indices of the open devices that pass `fits`, the best for a new copy first.
    pub(super) fn ranked(&self, tier: Tier, is_striped: bool, fits: impl Fn(&Room) -> bool) -> Vec<usize> {
        let mut indices =
            Vec::from_iter((0..self.rooms.len()).filter(|&at| self.rooms[at].is_open() && fits(&self.rooms[at])));
        indices.sort_by_key(|&index| {
            let room = &self.rooms[index];
            // Stripes fill all devices at the same rate. Mirrors need the emptiest, to end level.
            let scale = if is_striped { room.capacity_bytes.max(1) } else { 1 };
            (room.tier != tier, Reverse((u128::from(room.free_bytes()) << 40) / u128::from(scale)))
        });
        indices
    }

    /// The devices for `bytes` of data. A move may borrow from the reserve of a device on which it frees as much.
    pub(super) fn data_devices(
        &self,
        bytes: u64,
        copies: usize,
        tier: Tier,
        floor: Floor,
        freed: &[Place],
    ) -> Vec<usize> {
        self.ranked(tier, copies == 1, |room| {
            let free = room.free_bytes() - room.unbacked_bytes;
            // Each batch leaves gaps, which over a whole device may come to a unit.
            let later = free + room.released_bytes + self.unit_bytes();
            let may_borrow = room.copies_in(freed) > 0 && later >= self.floor_on(room, floor);
            free >= bytes
                + self.floor_on(room, if may_borrow { floor.min(Floor::Deleting) } else { floor.max(Floor::Naming) })
        })
    }

    /// The devices for the copies of `len` bytes of metadata. One is named twice if no other will do.
    pub(super) fn metadata_devices(&self, len: u64) -> Vec<usize> {
        let mut indices = self.ranked(Tier::Fast, false, |room| room.granted_bytes >= len + SECTOR_BYTES);
        indices.truncate(self.demand.metadata_copies.into());
        if let [only] = indices[..]
            && (!self.may_store_once(Floor::Deleting)
                || self.rooms[only].granted_bytes >= self.floor_bytes(Floor::Naming))
        {
            indices.push(only);
        }
        indices
    }

    /// Whether metadata is on as many devices as it should be.
    pub(super) fn is_spread(&self, places: &[Place]) -> bool {
        self.open().filter(|room| room.copies_in(places) > 0).count()
            == self.reachable_copies(self.demand.metadata_copies)
    }

    /// The same, with two copies at least, and none on a device that is leaving or lost.
    pub fn is_well_placed(&self, places: &[Place]) -> bool {
        let wanted = self.reachable_copies(self.demand.metadata_copies).max(2);
        self.is_spread(places) && places.len() == wanted && self.has_all_copies(places, 1)
    }

    /// Whether data has the copies that it can have, none on a device that is leaving or lost.
    pub fn has_all_copies(&self, places: &[Place], wanted: u8) -> bool {
        places.is_empty()
            || (places.iter().all(|place| self.is_open(place)) && places.len() >= self.reachable_copies(wanted))
    }

    /// Whether a device is in the pool.
    pub fn has(&self, device: DeviceNumber) -> bool {
        self.rooms.iter().any(|room| room.number == device)
    }

    /// Whether a copy is on a device that takes new bytes.
    pub fn is_open(&self, place: &Place) -> bool {
        self.open().any(|room| room.number == place.device)
    }

    /// Whether a copy is on a device that is away, but not given up.
    pub fn may_come_back(&self, place: &Place) -> bool {
        self.rooms.iter().any(|room| room.number == place.device && !room.is_online && !room.is_leaving)
    }

    fn count_in(&self, tier: Tier, places: &[Place]) -> usize {
        self.rooms.iter().filter(|room| room.tier == tier && room.copies_in(places) > 0).count()
    }

    /// Slow if as many copies lie on slow devices as can.
    pub fn tier_of(&self, places: &[Place]) -> Tier {
        let is_slow = self.count_in(Tier::Slow, places) > 0 && !self.could_be_more_in(Tier::Slow, places);
        if is_slow { Tier::Slow } else { Tier::Fast }
    }

    /// Whether a tier has a device with room for one more of these copies.
    pub fn could_be_more_in(&self, tier: Tier, places: &[Place]) -> bool {
        let is_vacant =
            |room: &Room| room.copies_in(places) == 0 && room.free_bytes() > self.floor_on(room, Floor::Writing);
        self.count_in(tier, places) < places.len() && self.open().any(|room| room.tier == tier && is_vacant(room))
    }

    pub fn uses_leaving_device(&self) -> bool {
        self.rooms.iter().any(|room| room.is_leaving && room.used_bytes > 0)
    }

    /// The device with so much more room than the rest that mirrored data cannot use it.
    pub fn lopsided_device(&self) -> Option<(DeviceNumber, Tier)> {
        let (roomiest, others) = (self.open().max_by_key(|room| room.free_bytes())?, self.open().count() as u64 - 1);
        let usual = self.free_bytes_besides(roomiest.number) / others.max(1);
        (others > 1 && roomiest.free_bytes() > usual + self.floor_bytes(Floor::Writing))
            .then_some((roomiest.number, roomiest.tier))
    }

    /// Whether all that is stored, and `more_bytes`, could lie on the devices other than `leaving`.
    pub fn fits_without(self, leaving: DeviceNumber, more_bytes: u64) -> bool {
        let mut full = self.fully_granted();
        full.rooms.iter_mut().for_each(|room| room.is_leaving |= room.number == leaving);
        let rooms = full.open().map(|room| room.owned_bytes.saturating_sub(full.floor_on(room, Floor::Naming)));
        let copies = full.reachable_copies(full.demand.data_copies);
        spread(rooms, copies) * copies as u64 >= full.rooms.iter().map(|room| room.used_bytes).sum::<u64>() + more_bytes
    }
}
