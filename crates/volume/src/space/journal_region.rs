//! Where the journal lies. It moves when a device leaves or fails, or a better one joins.

use cameleon_pool::{SECTOR_BYTES, Tier};

use super::lane::{Lane, Packing};
use super::runs::between;
use super::shelf::Shelf;
use super::{Allocator, Class};
use crate::store::Place;

impl Allocator {
    /// Decides whether the journal should move. If so, the next grant makes room for that.
    pub fn review_journal(&mut self, places: &[Place]) {
        let needed = self.limits.journal_bytes + self.floor(Class::Cleaning);
        let holds = |shelf: &Shelf| places.iter().any(|place| place.device == shelf.device.number);
        let fast = || self.open_shelves().filter(|shelf| shelf.device.tier == Tier::Fast);
        let could_be_faster = fast().filter(|shelf| holds(shelf)).count()
            < self.reachable_copies(self.summary.metadata_copies)
            && fast().any(|shelf| !holds(shelf) && shelf.room() > 2 * needed);
        self.wants_journal = !self.is_well_placed(places) || could_be_faster;
    }

    /// A new region, if one is wanted and there is room for all its copies.
    pub fn place_journal(&mut self, is_first: bool) -> Option<Vec<Place>> {
        let devices = self.reachable_copies(self.summary.metadata_copies);
        let (len, spare) =
            (self.limits.journal_bytes, if is_first { 0 } else { self.floor(Class::Cleaning) });
        let indices = self.metadata_shelves(spare + if devices == 1 { 2 * len } else { len });
        if !self.wants_journal
            || indices.is_empty()
            || (devices > 1 && indices.first() == indices.last())
        {
            return None;
        }
        self.wants_journal = false;
        let place = |index: usize| {
            let shelf = &mut self.shelves[index];
            let runs = Lane::new(Packing::Whole, SECTOR_BYTES as u32, 0).allocate(
                &mut shelf.free,
                len,
                None,
            )?;
            Some(Place {
                device: shelf.device.number,
                runs: runs.into_iter().map(|run| between(run.start, run.end)).collect(),
            })
        };
        indices.into_iter().map(place).collect()
    }
}
