//! Cuts out of extents the dead bytes, which no fact shows any more.

use super::{Mover, Order, Price};
use crate::catalog::{Footprint, Share};
use crate::commit::Committer;
use crate::ids::At;
use crate::space::Floor;
use crate::state::State;
use crate::{Error, ExtentId, Result};

const BATCH: usize = 512;
const MAX_CANDIDATES: usize = 200_000;
/// A smaller gain is less than the move adds to the extent map.
const LEAST_GAIN_BYTES: u64 = 64;

pub struct PartlyDead {
    pub id: ExtentId,
    gain_bytes: u64,
    /// The bytes to copy for each that is gained, in 16ths.
    price: u64,
}

/// Of the extents that pass `filter` and hold dead bytes, the `limit` that are cheapest to trim, in that order.
pub fn partly_dead(state: &State, filter: impl Fn(&Share) -> bool, limit: usize) -> Result<Vec<PartlyDead>> {
    let (mut found, mut from) = (Vec::new(), Some(ExtentId(0)));
    while let Some(start) = from {
        state.health.go_on()?;
        let shares = state.read(At::Now, |reader| reader.shares(start, BATCH))?;
        from = shares.get(BATCH - 1).and_then(|(last, _)| last.0.checked_add(1)).map(ExtentId);
        for (id, _) in shares.iter().filter(|(_, share)| (share.facts > 1 || !share.is_all_live()) && filter(share)) {
            let shown_bytes = state.read(At::Now, |reader| reader.shown(*id))?.held_bytes().into();
            let Some(footprint) = state.extents.get(*id)?.as_ref().map(Footprint::of) else { continue };
            if shown_bytes < footprint.held_bytes {
                let price = 16 * shown_bytes / (footprint.held_bytes - shown_bytes);
                found.push(PartlyDead { id: *id, gain_bytes: footprint.spare(shown_bytes), price });
            }
        }
        if from.is_none() || found.len() / 2 > limit {
            found.sort_by_key(|extent| extent.price);
            found.truncate(limit);
        }
    }
    Ok(found)
}

/// Frees about `goal_bytes`, if so much can be had. Returns whether it moved anything.
pub fn trim(state: &State, committer: &Committer, price: Price, goal_bytes: u64) -> Result<bool> {
    state.with_catalog(|catalog| catalog.dead_bytes = 0);
    // An extent is whole, so unlike a cluster it leaves no gaps behind, and is worth four times as much.
    let most = if price == Price::Low { price as u64 } else { 4 * price as u64 };
    let (most, mut gained) = (state.space.budget().highest_price_for_data().clamp(Price::Low as u64, most), 0);
    let mut orders = Vec::new();
    for extent in partly_dead(state, |_| true, MAX_CANDIDATES)? {
        if extent.price <= 16 * most && extent.gain_bytes >= LEAST_GAIN_BYTES && gained < goal_bytes {
            gained += extent.gain_bytes;
            orders.push(Order::plain(extent.id));
        }
    }
    orders.sort_by_key(|order| order.id);
    let mut mover = Mover::new(state, committer, Floor::Cleaning);
    match mover.carry_out(&mut &orders[..]) {
        Err(Error::NoSpace) => Ok(false),
        outcome => outcome.map(|()| mover.count > 0),
    }
}
