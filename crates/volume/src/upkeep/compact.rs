//! Empties the segments that hold the least, so that they can go back to the pool.

use std::collections::BTreeSet;

use super::{Claim, Mover, Order, scan};
use crate::engine::Engine;
use crate::store::{Place, runs_of};
use crate::{Error, Result};

/// What one pass copies at most. Each pass reads the extent map once.
const PASS_BYTES: u64 = 256 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effort {
    /// Segments that are up to an eighth full.
    Cheap,
    /// Up to half.
    Thorough,
}

pub fn compact(engine: &Engine, effort: Effort) -> Result<()> {
    let segment_bytes = engine.store.lease.segment_bytes();
    let most_used = if effort == Effort::Cheap { segment_bytes / 8 } else { segment_bytes / 2 };
    let mut tried = BTreeSet::new();
    let segment_of = |address: u64| address - address % segment_bytes;
    let journal = Vec::from_iter(runs_of(engine.writer.lock().journal_places()));
    tried.extend(journal.iter().flat_map(|run| (segment_of(run.start.0)..run.end().0).step_by(segment_bytes as usize)));
    loop {
        engine.top_up(true)?;
        let (mut victims, mut copied) = (BTreeSet::new(), 0);
        let mut sparse = engine.allocator.lock().sparse_segments();
        sparse.retain(|(used, segment)| *used <= most_used && !tried.contains(&segment.start.0));
        // The log's own heads are sparse, and moving them gains nothing.
        if sparse.len() <= 2 * engine.store.lease.devices().len() + 1 {
            return Ok(());
        }
        for (used, segment) in sparse {
            if copied < PASS_BYTES && engine.allocator.lock().cordon(segment) {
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
        let mut mover = Mover::new(engine, Claim::Modest);
        let outcome = scan::extents(engine, |extent| {
            if is_victim(&extent.places) { mover.extent(Order::plain(extent.id)) } else { Ok(()) }
        })
        .and_then(|()| {
            scan::pages(engine, |page| if is_victim(&page.entry.blob.places) { mover.page(&page) } else { Ok(()) })
        })
        .and_then(|()| mover.finish());
        engine.checkpoint()?;
        match outcome {
            Ok(_) => tried.append(&mut victims),
            Err(Error::NoSpace) => return Ok(()),
            Err(error) => return Err(error),
        }
    }
}
