//! Where the journal lies. It moves when a device leaves or fails, or a better one joins.

use cameleon_pool::{DeviceState, SECTOR_BYTES, Tier};

use super::lane::{Lane, Packing};
use super::runs::between;
use super::shelf::Shelf;
use super::{Allocator, Class};
use crate::settings::MAX_COPIES;
use crate::store::{Place, runs_of};

impl Allocator {
    /// Decides whether the journal should move. If so, the next grant makes room for that.
    pub fn review_journal(&mut self, places: &[Place]) {
        let needed = self.limits.journal_bytes + self.floor(Class::Cleaning);
        let holds = |shelf: &Shelf| places.iter().any(|place| place.device == shelf.device.number);
        let fast = || self.open_shelves().filter(|shelf| shelf.device.tier == Tier::Fast);
        let could_be_faster = fast().filter(|shelf| holds(shelf)).count()
            < self.reachable_copies(self.summary.metadata_copies)
            && fast().any(|shelf| !holds(shelf) && shelf.room() > 2 * needed);
        let in_reach = Vec::from_iter(places.iter().filter(|place| !self.may_come_back(place)).cloned());
        self.wants_journal = !self.is_well_placed(&in_reach) || could_be_faster;
    }

    fn may_come_back(&self, place: &Place) -> bool {
        self.shelves.iter().any(|shelf| place.waits_for(&shelf.device))
    }

    /// The shelves for all the journal's copies, if there are enough. Those that hold one need no room for it.
    fn journal_shelves(&self, old: &[Place]) -> Option<Vec<usize>> {
        let held = |shelf: &Shelf| old.iter().filter(|place| place.device == shelf.device.number).count();
        let is_in_reach = self.shelves.iter().any(|shelf| shelf.device.state == DeviceState::Online && held(shelf) > 0);
        let spare = if is_in_reach { self.moving_floor() } else { 0 };
        let devices = self.reachable_copies(self.summary.metadata_copies);
        let each: usize = if devices == 1 { 2 } else { 1 };
        let indices = self.ranked(Tier::Fast, false, |shelf| {
            let missing = each.saturating_sub(held(shelf)) as u64;
            missing == 0 || shelf.granted_room() >= missing * self.limits.journal_bytes + spare
        });
        Some(indices.get(..devices)?.repeat(each))
    }

    /// Its new places, if it should move and there is room. Releases those of `old` that it leaves.
    pub fn place_journal(&mut self, old: &[Place]) -> Option<Vec<Place>> {
        let indices = self.wants_journal.then(|| self.journal_shelves(old))??;
        let (len, mut left) = (self.limits.journal_bytes, old.to_vec());
        let place = |index: usize| {
            let shelf = &mut self.shelves[index];
            if let Some(own) = left.iter().position(|place| place.device == shelf.device.number) {
                return Some(left.remove(own));
            }
            let mut lane = Lane::new(Packing::Whole, SECTOR_BYTES as u32, 0);
            let runs = lane.allocate(&mut shelf.free, len, None)?;
            Some(Place {
                device: shelf.device.number,
                runs: runs.into_iter().map(|run| between(run.start, run.end)).collect(),
            })
        };
        let mut places: Vec<_> = indices.into_iter().map(place).collect::<Option<_>>()?;
        // A device that no other stands in for keeps its region: it may come back too full for a new one.
        let copies = self.summary.metadata_copies;
        let vacant = (usize::from(copies) - self.reachable_copies(copies)).min(usize::from(MAX_COPIES) - places.len());
        places.extend(left.extract_if(.., |place| self.may_come_back(place)).take(vacant));
        self.release(runs_of(&left));
        self.wants_journal = false;
        Some(places)
    }
}
