//! Frees sectors that are partly free, by packing what is in them into new ones.

use cameleon_pool::SECTOR_BYTES;

use super::candidates::{Candidate, Cursor, Item, loose_extents, loose_pages, slice};
use super::clusters::{Slack, clusters, shared_sectors};
use super::{Mover, Order, Price};
use crate::commit::Committer;
use crate::space::{Floor, runs_of};
use crate::state::State;
use crate::{Error, Result};

/// What moves together.
struct Move<'a> {
    members: Vec<&'a Candidate>,
    cost_bytes: u64,
    gain_bytes: u64,
}

/// Gains about `goal_bytes`, if so much can be had from the slice at `cursor`, or without one from the whole
/// volume. Returns whether it gained anything.
pub fn repack(
    state: &State,
    committer: &Committer,
    cursor: Option<&mut Cursor>,
    price: Price,
    goal_bytes: u64,
) -> Result<bool> {
    // The checkpoint at its end leaves a few open sectors of its own, so a smaller gain is none.
    let (cluster_bytes, least_gain) = match price {
        Price::Low => (64 << 10, goal_bytes.min(1 << 20) / 4),
        Price::High => (512 << 10, 4 * SECTOR_BYTES),
    };
    if state.space.budget().slack_bytes() < least_gain {
        return Ok(false);
    }
    let (slack, [mut extents, mut pages]) = match cursor {
        Some(cursor) => {
            let found = slice(state, cursor)?;
            let sectors = found.iter().flatten().flat_map(|item| shared_sectors(&item.places));
            (state.space.slack_of(sectors.map(|(sector, _)| sector)), found)
        }
        None => {
            drop(state.read_free_map());
            let slack = state.space.slack_by_sector();
            let found = [
                loose_extents(state, &slack, cluster_bytes, cluster_bytes / (price as u64 + 1))?,
                loose_pages(state, &slack)?,
            ];
            (slack, found)
        }
    };
    let before = state.space.budget();
    // Nothing is gained or lost on a device that takes no new bytes.
    extents.iter_mut().chain(&mut pages).for_each(|item| item.places.retain(|place| before.is_open(place)));
    let paying = |highest: u64| highest.clamp(Price::Low as u64, price as u64);
    let mut moves = worth_making(&extents, &slack, cluster_bytes, paying(before.highest_price_for_data()));
    moves.append(&mut worth_making(&pages, &slack, cluster_bytes, paying(before.highest_price_for_pages())));
    if moves.iter().map(|planned| planned.gain_bytes).sum::<u64>() < least_gain {
        return Ok(false);
    }
    moves.sort_by(|one, other| (one.cost_bytes * other.gain_bytes).cmp(&(other.cost_bytes * one.gain_bytes)));
    let carry_out = |moves: &[Move]| {
        let (mut mover, mut gained) = (Mover::new(state, committer, Floor::Cleaning), 0);
        for planned in moves {
            let budget = state.space.budget();
            if gained >= goal_bytes || (!budget.has_floor(Floor::Cleaning) && budget.free_bytes() < before.free_bytes())
            {
                break;
            }
            gained += planned.gain_bytes;
            planned.members.iter().try_for_each(|member| match &member.item {
                Item::Extent(id) => mover.queue(Order::plain(*id)),
                Item::Page(page) => mover.page(page),
            })?;
            mover.drain_if_over(budget.unit_bytes(), planned.cost_bytes)?;
        }
        mover.drain()
    };
    match carry_out(&moves) {
        // Pages can still move when there is no room to reserve for data.
        Err(Error::NoSpace) => {
            moves.retain(|planned| planned.members.iter().all(|member| matches!(member.item, Item::Page(_))));
            carry_out(&moves)?;
        }
        outcome => outcome?,
    }
    committer.checkpoint()?;
    Ok(state.space.budget().free_bytes() >= before.free_bytes() + 2 * SECTOR_BYTES)
}

fn worth_making<'a>(candidates: &'a [Candidate], slack: &Slack, cluster_bytes: u64, price: u64) -> Vec<Move<'a>> {
    let found = clusters(&Vec::from_iter(candidates.iter().map(|item| item.places.as_slice())), slack, cluster_bytes);
    let paying = found.into_iter().filter(|cluster| cluster.cost_bytes <= cluster.gain_bytes * price);
    let moves = paying.map(|cluster| {
        let mut members = Vec::from_iter(cluster.members.into_iter().map(|at| &candidates[at]));
        members.sort_by_key(|member| runs_of(&member.places).next().map(|run| run.start));
        Move { members, cost_bytes: cluster.cost_bytes, gain_bytes: cluster.gain_bytes }
    });
    moves.collect()
}
