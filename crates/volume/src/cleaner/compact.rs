//! Empties the segments that hold the least, so that they can go back to the pool, or take files whole.

use std::collections::BTreeSet;

use cameleon_pool::Run;

use super::{Cleaner, Order, Price, Reach};
use crate::space::{Floor, Place, runs_of};
use crate::state::scan;
use crate::{Error, Result};

/// What one pass copies at most. Each pass reads the extent map once.
const PASS_BYTES: u64 = 256 << 20;

/// A segment that is fuller than this many sixteenths is not worth emptying for its room.
const FULLEST_SIXTEENTHS: u64 = 15;

impl Cleaner {
    /// Only the pool gains by it, so it pays far less than other cleaning: for segments up to an eighth or half full.
    pub fn compact(&self, price: Price) -> Result<()> {
        let most_bytes = self.state.store.lease.segment_bytes() / if price == Price::Low { 8 } else { 2 };
        let mut tried = BTreeSet::new();
        while self.empty_segments(most_bytes, PASS_BYTES, &mut tried)? {}
        Ok(())
    }

    /// Empties segments until `bytes` can be written in long runs, or that stops helping.
    pub(super) fn clear_long_runs(&self, bytes: u64) -> Result<()> {
        let (state, space) = (&*self.state, &self.state.space);
        let most_bytes = state.store.lease.segment_bytes() / 16 * FULLEST_SIXTEENTHS;
        // A pass reads all the metadata, so it copies at least as much.
        let pass_bytes = (4 * bytes + state.with_catalog(|catalog| catalog.stored_bytes)).min(PASS_BYTES);
        let (mut tried, mut best) = (BTreeSet::new(), None);
        loop {
            let (long_bytes, budget) = (space.long_run_bytes(bytes), space.budget());
            let reached = Some(long_bytes + budget.free_bytes());
            if long_bytes.min(budget.ready_bytes()) >= bytes || std::mem::replace(&mut best, reached) >= reached {
                return Ok(());
            }
            // A segment can be closed only while there is some room to spare.
            if !self.empty_segments(most_bytes, pass_bytes.min(budget.checkpoint_room() / 2), &mut tried)? {
                self.repack(Price::High, Reach::Slice, bytes)?;
            }
        }
    }

    /// One pass over the segments that hold less than `most_bytes`. Returns whether another may follow.
    fn empty_segments(&self, most_bytes: u64, pass_bytes: u64, tried: &mut BTreeSet<u64>) -> Result<bool> {
        let (state, segment_bytes) = (&*self.state, self.state.store.lease.segment_bytes());
        let segment_of = |address: u64| address - address % segment_bytes;
        drop(state.read_free_map());
        let journal = self.committer.with_writer(|writer| Vec::from_iter(runs_of(&writer.journal.places)));
        let holds_journal =
            |segment: &Run| journal.iter().any(|run| run.start < segment.end() && segment.start < run.end());
        let mut sparse = state.space.sparse_segments(most_bytes);
        sparse.retain(|(_, segment)| !tried.contains(&segment.start.0) && !holds_journal(segment));
        // The segments that are being filled are sparse too, and moving them gains nothing.
        if sparse.len() <= 2 * state.store.lease.devices().len() + 1 {
            return Ok(false);
        }
        let (mut victims, mut copied) = (BTreeSet::new(), 0);
        for (used, segment) in sparse {
            if copied < pass_bytes
                && (state.space.close_segment(segment) || (state.top_up()? && state.space.close_segment(segment)))
            {
                victims.insert(segment.start.0);
                copied += used;
            }
        }
        if victims.is_empty() {
            return Ok(false);
        }
        let is_victim = |places: &[Place]| {
            runs_of(places).any(|run| victims.range(segment_of(run.start.0)..run.end().0).next().is_some())
        };
        state.used_list.move_if(|section| is_victim(&section.places));
        let mut mover = self.mover(Floor::Naming);
        let outcome =
            scan::extents(
                state,
                |extent| {
                    if is_victim(&extent.places) { mover.queue(Order::plain(extent.id)) } else { Ok(()) }
                },
            )
            .and_then(|()| {
                scan::pages(
                    state,
                    |page| if is_victim(&page.entry.blob.places) { self.move_page(&page) } else { Ok(()) },
                )
            })
            .and_then(|()| mover.drain());
        self.committer.checkpoint()?;
        tried.append(&mut victims);
        if matches!(outcome, Err(Error::NoSpace)) { Ok(false) } else { outcome.map(|()| true) }
    }
}
