//! Frees sectors that are partly free, by packing what is in them into new ones.

use std::sync::atomic::Ordering;

use cameleon_pool::SECTOR_BYTES;

use super::clusters::{self, Cluster};
use super::tenants::{Tenant, Thing, loose_extents, loose_pages};
use super::{Claim, Mover, Order};
use crate::engine::Engine;
use crate::space::Class;
use crate::store::{Place, runs_of};
use crate::{Error, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effort {
    /// Copies up to three bytes for each that it gains.
    Cheap,
    /// Up to 64, and only as many as there is room to gain from.
    Thorough,
}

/// Tenants that move together.
struct Move<'a> {
    tenants: Vec<&'a Tenant>,
    cost_bytes: u64,
    gain_bytes: u64,
}

/// Gains about `goal_bytes`, if so much can be had. Returns whether it gained anything.
pub fn repack(engine: &Engine, effort: Effort, goal_bytes: u64) -> Result<bool> {
    let (cluster_bytes, most_cost) = if effort == Effort::Cheap { (64 << 10, 3) } else { (512 << 10, 64) };
    // A checkpoint leaves a few open sectors of its own.
    let least_gain = if effort == Effort::Cheap { goal_bytes.min(cluster_bytes * 16) / 4 } else { 4 * SECTOR_BYTES };
    let slack = engine.allocator.lock().slack_by_sector();
    if slack.values().sum::<u64>() < least_gain {
        return Ok(false);
    }
    let mut extents = loose_extents(engine, &slack, cluster_bytes, cluster_bytes / (most_cost + 1))?;
    let mut pages = loose_pages(engine, &slack)?;
    let allocator = engine.allocator.lock();
    // Nothing is gained or lost on a device that takes no new bytes.
    extents.iter_mut().chain(&mut pages).for_each(|tenant| tenant.places.retain(|place| allocator.is_open(place)));
    let [most_data_cost, most_page_cost] =
        [allocator.most_cost_that_pays(), allocator.most_page_cost_that_pays()].map(|cost| cost.min(most_cost));
    let room_bytes = allocator.room_bytes();
    drop(allocator);
    let by_links = |things: &[&[Place]]| clusters::by_links(things, &slack, cluster_bytes);
    // Data is read faster from large holes. Pages are split over small ones, and so is data at the very end.
    let mut moves = worth_making(&extents, most_data_cost, |things| clusters::by_area(things, &slack, cluster_bytes));
    if effort == Effort::Thorough && total_gain(&moves) < least_gain {
        moves = worth_making(&extents, most_data_cost, by_links);
    }
    moves.append(&mut worth_making(&pages, most_page_cost, by_links));
    if total_gain(&moves) < least_gain {
        return Ok(false);
    }
    moves.sort_by_key(|planned| (planned.cost_bytes << 10) / planned.gain_bytes);
    match carry_out(engine, &moves, goal_bytes, room_bytes) {
        // Pages can still move when there is no room to reserve for data.
        Err(Error::NoSpace) => {
            moves.retain(|planned| planned.tenants.iter().all(|tenant| matches!(tenant.thing, Thing::Page(_))));
            carry_out(engine, &moves, goal_bytes, room_bytes)?;
        }
        outcome => outcome?,
    }
    engine.checkpoint()?;
    Ok(engine.allocator.lock().room_bytes() >= room_bytes + 2 * SECTOR_BYTES)
}

fn worth_making(tenants: &[Tenant], most_cost: u64, group: impl Fn(&[&[Place]]) -> Vec<Cluster>) -> Vec<Move<'_>> {
    let mut found = group(&Vec::from_iter(tenants.iter().map(|tenant| tenant.places.as_slice())));
    found.retain(|cluster| cluster.cost_bytes <= cluster.gain_bytes * most_cost);
    let plan = |Cluster { members, cost_bytes, gain_bytes }| {
        let mut tenants = Vec::from_iter(members.into_iter().map(|at| &tenants[at]));
        tenants.sort_by_key(|tenant| runs_of(&tenant.places).next().map(|run| run.start));
        Move { tenants, cost_bytes, gain_bytes }
    };
    found.into_iter().map(plan).collect()
}

fn total_gain(moves: &[Move]) -> u64 {
    moves.iter().map(|planned| planned.gain_bytes).sum()
}

fn carry_out(engine: &Engine, moves: &[Move], goal_bytes: u64, room_bytes: u64) -> Result<()> {
    let (mut mover, mut gained) = (Mover::new(engine, Claim::Reserve), 0);
    for planned in moves {
        let is_losing = {
            let mut allocator = engine.allocator.lock();
            !allocator.has_floor(Class::Cleaning) && allocator.room_bytes() < room_bytes
        };
        if gained >= goal_bytes || is_losing {
            break;
        }
        gained += planned.gain_bytes;
        for tenant in &planned.tenants {
            match &tenant.thing {
                Thing::Extent(id) => mover.extent(Order::plain(*id))?,
                Thing::Page(page) => mover.page(page)?,
            }
        }
        mover.drain_if_over(engine.limits.dirty_bytes, planned.cost_bytes)?;
    }
    mover.finish().map(drop)
}

/// Restores the reserve, if a checkpoint has eaten into it: rewritten pages leave gaps in their old sectors.
/// Work that is never refused must call this between its steps.
pub fn rescue(engine: &Engine) -> Result<()> {
    let note_reclaims = || {
        let reclaims = engine.reclaims.load(Ordering::Relaxed);
        engine.rescued_at.swap(reclaims, Ordering::Relaxed) != reclaims
    };
    let goal_bytes = 4 * engine.limits.dirty_bytes;
    let is_short = || engine.allocator.lock().needs_rescue();
    if note_reclaims() {
        // One round may gain less than the next checkpoint loses.
        while is_short()
            && (repack(engine, Effort::Cheap, goal_bytes)? || repack(engine, Effort::Thorough, goal_bytes)?)
        {}
        note_reclaims();
    }
    Ok(())
}
