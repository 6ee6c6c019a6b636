//! What the allocator can tell about its space, for `df`, `stats` and the cleaner.

use std::collections::BTreeMap;

use cameleon_pool::{Address, DeviceNumber, Run, SECTOR_BYTES, Tier};

use super::runs::between;
use super::shelf::Shelf;
use super::{Allocator, Class};
use crate::catalog::Totals;
use crate::store::Place;

/// The most bytes that fit `rooms` when each is stored on `copies` different devices.
pub(super) fn spread(mut rooms: Vec<u64>, copies: usize) -> u64 {
    rooms.sort_unstable();
    let without_largest =
        |count: usize| rooms[..rooms.len().saturating_sub(count)].iter().sum::<u64>() / (copies - count) as u64;
    (0..copies).map(without_largest).min().unwrap_or(0)
}

/// In stored bytes, but for the two that say otherwise.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Usage {
    pub capacity_bytes: u64,
    /// With the journal's whole region, and with what pending data has reserved.
    pub used_bytes: u64,
    pub floor_bytes: u64,
    pub history_bytes: u64,
    pub free_runs: u64,
    /// The file data that an empty volume could take.
    pub total_file_bytes: u64,
    /// The file data that can still be written, if all history goes.
    pub available_file_bytes: u64,
}

impl Allocator {
    pub fn usage(&self, totals: &Totals) -> Usage {
        let capacity = |shelf: &Shelf| shelf.owned_bytes() + shelf.device.ungranted_bytes;
        let used = |shelf: &Shelf| shelf.used_bytes() + shelf.reserved_bytes();
        let floor = |shelf: &Shelf| self.floor_on(shelf, self.floor(Class::Data));
        let part = |whole: u64, part: u64, of: u64| {
            (u128::from(whole) * u128::from(part.min(of)) / u128::from(of.max(1))) as u64
        };
        let used_bytes = self.shelves.iter().map(used).sum();
        let history_pages = part(self.catalog_bytes, totals.history_record_bytes, totals.record_bytes);
        let history_bytes = totals.history_cost.saturating_add(history_pages).min(used_bytes);
        let copies = self.reachable_copies(self.summary.settings.data_copies());
        let file_bytes = |needed: &dyn Fn(&Shelf) -> u64, promised: u64| {
            let rooms = self.open_shelves().map(|shelf| capacity(shelf).saturating_sub(floor(shelf) + needed(shelf)));
            spread(rooms.collect(), copies).saturating_sub(promised / copies as u64) / 129 * 128
        };
        let journal_bytes = self.limits.journal_bytes * 2 / self.open_shelves().count().max(1) as u64;
        let available_file_bytes =
            file_bytes(&|shelf| used(shelf) - part(used(shelf), history_bytes, used_bytes), totals.promised_bytes);
        Usage {
            capacity_bytes: self.shelves.iter().map(capacity).sum(),
            used_bytes,
            floor_bytes: self.open_shelves().map(floor).sum(),
            history_bytes,
            free_runs: self.shelves.iter().map(|shelf| shelf.free.run_count()).sum(),
            total_file_bytes: file_bytes(&|_| journal_bytes, 0).max(available_file_bytes),
            available_file_bytes,
        }
    }

    pub fn capacity_bytes(&self) -> u64 {
        self.open_shelves().map(|shelf| shelf.device.capacity_bytes).sum()
    }

    /// What can be taken now, on all devices together.
    pub fn room_bytes(&self) -> u64 {
        self.open_shelves().map(Shelf::room).sum()
    }

    pub fn released_bytes(&self) -> u64 {
        self.shelves.iter().map(|shelf| shelf.released_bytes).sum()
    }

    pub fn slack_bytes(&self) -> u64 {
        self.open_shelves().map(|shelf| shelf.free.slack_bytes()).sum()
    }

    /// The free bytes of each partly used sector, by its index.
    pub fn slack_by_sector(&self) -> BTreeMap<u64, u64> {
        let mut sectors = BTreeMap::new();
        for slack in self.open_shelves().flat_map(|shelf| shelf.free.slack()) {
            *sectors.entry(slack.start / SECTOR_BYTES).or_default() += slack.end - slack.start;
        }
        sectors
    }

    /// The free sectors that follow the byte before `end` in its segment, up to `limit_bytes`.
    pub fn free_after(&self, end: Address, limit_bytes: u64) -> Option<Run> {
        let start = end.0.next_multiple_of(SECTOR_BYTES);
        let shelf = self.open_shelves().find(|shelf| shelf.device.number == end.device())?;
        let stop =
            shelf.free.run_at(start)?.end.min(start + limit_bytes).min(start.next_multiple_of(self.segment_bytes));
        Some(between(start, stop - stop % SECTOR_BYTES)).filter(|run| run.len > 0)
    }

    /// How much of the trees a checkpoint could write now, even if none of it compressed.
    pub fn checkpoint_room(&self) -> u64 {
        let on_one = self.open_shelves().map(Shelf::granted_room).max().unwrap_or(0);
        match self.open_shelves().count() {
            _ if self.makes_do(Class::Freeing) => on_one,
            ..=1 => on_one / 2,
            _ if self.lacks_copies => self.least_on_roomiest(Shelf::granted_room).max(on_one / 2),
            _ => self.least_on_roomiest(Shelf::granted_room),
        }
    }

    /// The room that there is for every copy.
    fn least_on_roomiest(&self, room: impl Fn(&Shelf) -> u64) -> u64 {
        let mut rooms = Vec::from_iter(self.open_shelves().map(room));
        rooms.sort_unstable();
        rooms.into_iter().rev().take(self.summary.metadata_copies.into()).min().unwrap_or(0)
    }

    /// The most data that the cleaner can copy for each byte that it gains, and still gain. Each batch of moves
    /// leaves a part of a sector unused, and the less room there is, the smaller the batches are.
    pub fn most_cost_that_pays(&self) -> u64 {
        let floor = self.floor(Class::Cleaning);
        let batch_bytes = self.least_on_roomiest(|shelf| shelf.room().saturating_sub(self.floor_on(shelf, floor)));
        (batch_bytes / (2 * SECTOR_BYTES)).max(3)
    }

    /// The same for pages, each batch of which is a checkpoint.
    pub fn most_page_cost_that_pays(&self) -> u64 {
        (self.checkpoint_room() / (4 * SECTOR_BYTES)).max(3)
    }

    /// The used and the total bytes of a tier.
    pub fn tier_usage(&self, tier: Tier) -> (u64, u64) {
        let shelves = self.open_shelves().filter(|shelf| shelf.device.tier == tier);
        shelves.fold((0, 0), |(used, total), shelf| {
            (
                used + shelf.used_bytes() + shelf.reserved_bytes(),
                total + shelf.owned_bytes() + shelf.device.ungranted_bytes,
            )
        })
    }

    fn count_in(&self, tier: Tier, places: &[Place]) -> usize {
        let holds = |shelf: &&Shelf| places.iter().any(|place| place.device == shelf.device.number);
        self.shelves.iter().filter(|shelf| shelf.device.tier == tier).filter(holds).count()
    }

    /// Slow if as many copies lie on slow devices as can.
    pub fn tier_of(&self, places: &[Place]) -> Tier {
        let slow = self.count_in(Tier::Slow, places);
        if slow > 0 && !self.could_be_more_in(Tier::Slow, places) { Tier::Slow } else { Tier::Fast }
    }

    /// Whether a tier has a device with room for one more of these copies.
    pub fn could_be_more_in(&self, tier: Tier, places: &[Place]) -> bool {
        let floor = self.floor(Class::Data);
        let is_vacant = |shelf: &Shelf| {
            places.iter().all(|place| place.device != shelf.device.number) && shelf.room() > self.floor_on(shelf, floor)
        };
        self.count_in(tier, places) < places.len()
            && self.open_shelves().any(|shelf| shelf.device.tier == tier && is_vacant(shelf))
    }

    /// Whether data has the copies that it can have, none on a device that is leaving or lost.
    pub fn has_all_copies(&self, places: &[Place], wanted: u8) -> bool {
        places.is_empty()
            || (places.iter().all(|place| self.is_open(place)) && places.len() >= self.reachable_copies(wanted))
    }

    /// Whether a copy is on a device that takes new bytes.
    pub fn is_open(&self, place: &Place) -> bool {
        self.open_shelves().any(|shelf| shelf.device.number == place.device)
    }

    /// Whether deletes are kept out, and not only until the next checkpoint frees what a move has left behind.
    pub fn needs_rescue(&mut self) -> bool {
        !self.has_floor(Class::Freeing)
            && self.least_on_roomiest(|shelf| shelf.granted_room() + shelf.released_bytes) < self.floor(Class::Freeing)
    }

    pub fn has_room_for_data(&self) -> bool {
        let floor = self.floor(Class::Data);
        let roomy =
            self.open_shelves().filter(|shelf| shelf.room() + shelf.released_bytes > self.floor_on(shelf, floor));
        roomy.count() >= self.reachable_copies(self.summary.metadata_copies)
    }

    pub fn uses_leaving_device(&self) -> bool {
        self.shelves.iter().any(|shelf| shelf.device.leaving && shelf.used_bytes() > 0)
    }

    /// The device with so much more room than the rest that mirrored data cannot use it.
    pub fn lopsided_device(&self) -> Option<DeviceNumber> {
        let roomiest = self.open_shelves().max_by_key(|shelf| shelf.room())?;
        let others = self.room_besides(roomiest.device.number);
        let is_lopsided =
            roomiest.room() > (others / (self.open_shelves().count() as u64 - 1).max(1)) + self.floor(Class::Data);
        (self.open_shelves().count() > 2 && is_lopsided).then_some(roomiest.device.number)
    }

    pub fn room_besides(&self, device: DeviceNumber) -> u64 {
        self.open_shelves().filter(|shelf| shelf.device.number != device).map(Shelf::room).sum()
    }

    /// Whether all that is stored, and `more_bytes`, could lie on the devices other than `leaving`.
    pub fn fits_without(&self, leaving: DeviceNumber, more_bytes: u64) -> bool {
        let floor = self.floor(Class::Growth);
        let others = || self.open_shelves().filter(|shelf| shelf.device.number != leaving);
        // On a single device, metadata and its reserve are there twice.
        let floor = if others().count() == 1 && self.open_shelves().count() > 1 { 2 * floor } else { floor };
        let rooms = others().map(|shelf| {
            (shelf.owned_bytes() + shelf.device.ungranted_bytes).saturating_sub(self.floor_on(shelf, floor))
        });
        let copies = others().count().min(self.summary.settings.data_copies().into());
        let used: u64 = self.shelves.iter().map(Shelf::used_bytes).sum();
        spread(rooms.collect(), copies) * copies as u64 >= used + more_bytes
    }

    /// The segments that are less than half full, with their used bytes, emptiest first.
    pub fn sparse_segments(&self) -> Vec<(u64, Run)> {
        let mut sparse = Vec::new();
        for shelf in self.open_shelves() {
            for &start in &shelf.segments {
                let used = self.segment_bytes - shelf.free.free_bytes_in(start..start + self.segment_bytes);
                if (1..self.segment_bytes / 2).contains(&used) {
                    sparse.push((used, between(start, start + self.segment_bytes)));
                }
            }
        }
        sparse.sort_unstable();
        sparse
    }

    /// Keeps new bytes out of a segment until the next checkpoint, unless that would eat into the reserve.
    pub fn cordon(&mut self, segment: Run) -> bool {
        let floor = self.floor(Class::Data);
        let Some(shelf) = self.shelf(segment.start.device()) else { return false };
        if shelf.granted_room() < floor + segment.len {
            return false;
        }
        for run in shelf.free.within(segment.start.0..segment.end().0).collect::<Vec<_>>() {
            shelf.free.take(run.clone());
            shelf.release(between(run.start, run.end));
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::spread;

    #[test]
    fn copies_are_limited_by_the_smaller_devices() {
        assert_eq!(spread(vec![10, 100], 1), 110);
        assert_eq!(spread(vec![10, 100], 2), 10);
        assert_eq!(spread(vec![50, 60, 100], 2), 105);
        assert_eq!(spread(vec![10, 20, 100], 2), 30);
        assert_eq!(spread(vec![50, 60, 100], 3), 50);
        assert_eq!(spread(vec![50], 2), 0);
    }
}
