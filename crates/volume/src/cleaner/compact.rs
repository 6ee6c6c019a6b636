//! Empties the segments that hold the least, so that they can go back to the pool.

use std::collections::BTreeSet;

use super::{Cleaner, Order, Price};
use crate::space::{Floor, Place, runs_of};
use crate::state::scan;
use crate::{Error, Result};

/// What one pass copies at most. Each pass reads the extent map once.
const PASS_BYTES: u64 = 256 << 20;

impl Cleaner {
    /// Only the pool gains by it, so it pays far less than other cleaning: for segments up to an eighth or half full.
    pub fn compact(&self, price: Price) -> Result<()> {
        let (state, segment_bytes) = (&*self.state, self.state.store.lease.segment_bytes());
        let segment_of = |address: u64| address - address % segment_bytes;
        drop(state.read_free_map());
        let journal = self.committer.with_writer(|writer| Vec::from_iter(runs_of(&writer.journal.places)));
        let mut tried = BTreeSet::from_iter(
            journal.iter().flat_map(|run| (segment_of(run.start.0)..run.end().0).step_by(segment_bytes as usize)),
        );
        loop {
            let mut sparse = state.space.sparse_segments(segment_bytes / if price == Price::Low { 8 } else { 2 });
            sparse.retain(|(_, segment)| !tried.contains(&segment.start.0));
            // The segments that are being filled are sparse too, and moving them gains nothing.
            if sparse.len() <= 2 * state.store.lease.devices().len() + 1 {
                return Ok(());
            }
            let (mut victims, mut copied) = (BTreeSet::new(), 0);
            for (used, segment) in sparse {
                if copied < PASS_BYTES
                    && (state.space.close_segment(segment) || (state.top_up()? && state.space.close_segment(segment)))
                {
                    victims.insert(segment.start.0);
                    copied += used;
                }
            }
            if victims.is_empty() {
                return Ok(());
            }
            let is_victim = |places: &[Place]| {
                runs_of(places).any(|run| victims.range(segment_of(run.start.0)..run.end().0).next().is_some())
            };
            state.used_list.move_if(|section| is_victim(&section.places));
            let mut mover = self.mover(Floor::Naming);
            let outcome = scan::extents(state, |extent| {
                if is_victim(&extent.places) { mover.queue(Order::plain(extent.id)) } else { Ok(()) }
            })
            .and_then(|()| {
                scan::pages(
                    state,
                    |page| if is_victim(&page.entry.blob.places) { self.move_page(&page) } else { Ok(()) },
                )
            })
            .and_then(|()| mover.drain());
            self.committer.checkpoint()?;
            match outcome {
                Ok(()) => tried.append(&mut victims),
                Err(Error::NoSpace) => return Ok(()),
                Err(error) => return Err(error),
            }
        }
    }
}
