//! Where the journal lies. It moves when a device leaves or fails, or a better one joins.

use cameleon_pool::Tier;

use super::allocator::FreeSpace;
use super::budget::{Budget, Floor, Room};
use super::place::{Place, runs_of};
use crate::settings::MAX_COPIES;

impl Budget {
    fn should_move_journal(&self, places: &[Place]) -> bool {
        let needed = self.limits.journal_bytes + self.floor_bytes(Floor::Cleaning);
        let fast = || self.open().filter(|room| room.tier == Tier::Fast);
        let could_be_faster = fast().filter(|room| room.copies_in(places) > 0).count()
            < self.reachable_copies(self.demand.metadata_copies)
            && fast().any(|room| room.copies_in(places) == 0 && room.free_bytes() > 2 * needed);
        let in_reach = Vec::from_iter(places.iter().filter(|place| !self.may_come_back(place)).cloned());
        could_be_faster || !self.is_well_placed(&in_reach)
    }

    /// The devices for all the journal's copies, if there are enough. Those that hold one need no room for it.
    fn journal_devices(&self, old: &[Place]) -> Option<Vec<usize>> {
        let is_in_reach = self.rooms.iter().any(|room| room.is_online && room.copies_in(old) > 0);
        let spare = if is_in_reach { self.floor_bytes(Floor::Naming) } else { 0 };
        let devices = self.reachable_copies(self.demand.metadata_copies);
        let each: usize = if devices == 1 { 2 } else { 1 };
        let fits = |room: &Room| {
            let missing = each.saturating_sub(room.copies_in(old)) as u64;
            missing == 0 || room.granted_bytes >= missing * self.limits.journal_bytes + spare
        };
        Some(self.ranked(Tier::Fast, false, fits).get(..devices)?.repeat(each))
    }
}

impl FreeSpace {
    /// Decides whether the journal should move. If so, the next grant makes room for that.
    pub fn review_journal(&self, places: &[Place]) {
        let mut allocator = self.allocator.lock();
        allocator.wants_journal = allocator.budget().should_move_journal(places);
    }

    /// Its new places, if it should move and there is room. Releases those of `old` that it leaves.
    pub fn place_journal(&self, old: &[Place]) -> Option<Vec<Place>> {
        let mut allocator = self.allocator.lock();
        let (budget, mut left) = (allocator.budget(), old.to_vec());
        let chosen = allocator.wants_journal.then(|| budget.journal_devices(old))??;
        let place = |index: usize| match left.iter().position(|place| place.device == budget.rooms[index].number) {
            Some(own) => Some(left.remove(own)),
            None => allocator.devices[index].place_apart(budget.limits.journal_bytes),
        };
        let mut places: Vec<_> = chosen.into_iter().map(place).collect::<Option<_>>()?;
        // A device that no other stands in for keeps its region: it may come back too full for a new one.
        let copies = budget.demand.metadata_copies;
        let vacant =
            (usize::from(copies) - budget.reachable_copies(copies)).min(usize::from(MAX_COPIES) - places.len());
        places.extend(left.extract_if(.., |place| budget.may_come_back(place)).take(vacant));
        allocator.release(runs_of(&left));
        allocator.wants_journal = false;
        Some(places)
    }
}
