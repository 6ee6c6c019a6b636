//! Cuts out of extents the bytes that no fact shows any more.

use super::{Claim, Mover, Order};
use crate::catalog::{Footprint, Share};
use crate::engine::Engine;
use crate::ids::At;
use crate::{Error, ExtentId, Result};

const BATCH: usize = 512;
const MAX_CANDIDATES: usize = 200_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effort {
    /// Only extents of which a quarter is gone.
    Cheap,
    Thorough,
}

/// An extent that holds more than is shown.
pub struct Frayed {
    pub id: ExtentId,
    gain_bytes: u64,
    /// The part that is gone, in 1024ths.
    worth: u64,
}

/// The `limit` most frayed of the extents that pass `filter`, the most frayed first.
pub fn frayed(engine: &Engine, filter: impl Fn(&Share) -> bool, limit: usize) -> Result<Vec<Frayed>> {
    let (mut found, mut from) = (Vec::new(), Some(ExtentId(0)));
    while let Some(start) = from {
        engine.go_on()?;
        let shares = engine.read(At::Now, |reader| reader.shares(start, BATCH))?;
        from = shares.get(BATCH - 1).and_then(|(last, _)| last.0.checked_add(1)).map(ExtentId);
        for (id, _) in shares.iter().filter(|(_, share)| (share.facts > 1 || !share.is_all_live()) && filter(share)) {
            let shown_bytes = engine.read(At::Now, |reader| reader.shown(*id))?.held_bytes().into();
            let Some(extent) = engine.extent(*id)? else { continue };
            let footprint =
                Footprint { held_bytes: extent.spans.held_bytes().into(), stored_bytes: extent.stored_bytes() };
            if shown_bytes < footprint.held_bytes {
                let worth = 1024 - shown_bytes * 1024 / footprint.held_bytes;
                found.push(Frayed { id: *id, gain_bytes: footprint.spare(shown_bytes), worth });
            }
        }
        if from.is_none() || found.len() / 2 > limit {
            found.sort_by_key(|extent| std::cmp::Reverse(extent.worth));
            found.truncate(limit);
        }
    }
    Ok(found)
}

/// Frees about `goal_bytes`, if so much can be had. Returns whether it moved anything.
pub fn trim(engine: &Engine, effort: Effort, goal_bytes: u64) -> Result<bool> {
    engine.catalog.write().frayed_bytes = 0;
    let least_that_pays = 1024 / engine.allocator.lock().most_cost_that_pays();
    let (least, mut gained) = (if effort == Effort::Cheap { 256 } else { least_that_pays.clamp(4, 256) }, 0);
    let mut chosen = frayed(engine, |_| true, MAX_CANDIDATES)?;
    chosen.retain(|extent| {
        let is_chosen = extent.worth >= least && extent.gain_bytes >= 64 && gained < goal_bytes;
        gained += if is_chosen { extent.gain_bytes } else { 0 };
        is_chosen
    });
    chosen.sort_by_key(|extent| extent.id);
    match Mover::new(engine, Claim::Reserve).run(chosen.iter().map(|extent| Order::plain(extent.id))) {
        Err(Error::NoSpace) => Ok(false),
        moved => moved.map(|moved| moved.count > 0),
    }
}
