//! Frees sectors that are partly free, by packing all that is around them into new ones.
//!
//! Neighbours share sectors, so moving one thing alone only shifts the gap. Whole areas move.

use std::collections::{BTreeMap, HashSet};

use cameleon_pool::{Address, SECTOR_BYTES};

use super::scan::{self, Page};
use super::{Claim, Mover, Order};
use crate::engine::Engine;
use crate::space::Class;
use crate::store::{Place, runs_of};
use crate::{Error, ExtentId, Result};

/// One pass takes on no more, which bounds its memory.
const MAX_PASS_BYTES: u64 = 128 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effort {
    /// Copies up to three bytes for each that it gains.
    Cheap,
    /// Up to 64, and of data only as many as there is room to gain from.
    Thorough,
}

enum Tenant {
    Extent(ExtentId),
    Page(Page),
}

struct Area {
    slack_bytes: u64,
    /// What emptying it would copy.
    cost_bytes: u64,
    /// The part of that which is not pages.
    data_bytes: u64,
    tenants: Vec<(Address, Tenant)>,
}

/// Gains about `goal_bytes`, if so much can be had. Returns whether it gained anything.
pub fn repack(engine: &Engine, effort: Effort, goal_bytes: u64) -> Result<bool> {
    let (area_bytes, most_cost) = if effort == Effort::Cheap { (64 << 10, 3) } else { (512 << 10, 64) };
    let mut areas = survey(engine, area_bytes, area_bytes / (most_cost + 1))?;
    let most_data_cost = engine.allocator.lock().most_cost_that_pays();
    // Every checkpoint leaves gaps behind its pages. Near the reserve they must be closed even if no data can move.
    if effort == Effort::Thorough && !engine.allocator.lock().has_floor(Class::Promised) {
        for area in areas.iter_mut().filter(|area| area.data_bytes > area.slack_bytes * most_data_cost) {
            area.tenants.retain(|(_, tenant)| matches!(tenant, Tenant::Page(_)));
            area.cost_bytes -= std::mem::take(&mut area.data_bytes);
        }
        areas.retain(|area| !area.tenants.is_empty());
    }
    areas.retain(|area| {
        area.cost_bytes <= area.slack_bytes * most_cost && area.data_bytes <= area.slack_bytes * most_data_cost
    });
    areas.sort_by_key(|area| (area.cost_bytes << 10) / area.slack_bytes);
    // A checkpoint leaves a few open sectors of its own.
    let least_gain = if effort == Effort::Cheap { goal_bytes.min(area_bytes * 16) / 4 } else { 4 * SECTOR_BYTES };
    if areas.iter().map(|area| area.slack_bytes).sum::<u64>() < least_gain {
        return Ok(false);
    }
    let room_bytes = engine.allocator.lock().room_bytes();
    match empty(engine, areas, goal_bytes, room_bytes) {
        Ok(()) | Err(Error::NoSpace) => engine.checkpoint()?,
        Err(error) => return Err(error),
    }
    Ok(engine.allocator.lock().room_bytes() >= room_bytes + 2 * SECTOR_BYTES)
}

fn empty(engine: &Engine, areas: Vec<Area>, goal_bytes: u64, room_bytes: u64) -> Result<()> {
    let (mut mover, mut ordered, mut gained) = (Mover::new(engine, Claim::Reserve), HashSet::new(), 0);
    for mut area in areas {
        let is_losing = {
            let mut allocator = engine.allocator.lock();
            !allocator.has_floor(Class::Cleaning) && allocator.room_bytes() < room_bytes
        };
        if gained >= goal_bytes || is_losing {
            break;
        }
        gained += area.slack_bytes;
        area.tenants.sort_by_key(|(address, _)| *address);
        for (_, tenant) in area.tenants {
            match tenant {
                Tenant::Extent(id) if ordered.insert(id) => mover.extent(Order::plain(id))?,
                Tenant::Extent(_) => {}
                Tenant::Page(page) => mover.page(&page)?,
            }
        }
        mover.drain_if_over(engine.limits.dirty_bytes, area.cost_bytes)?;
    }
    mover.finish().map(drop)
}

/// The areas with the most slack, and all that lies in them.
fn survey(engine: &Engine, area_bytes: u64, least_slack: u64) -> Result<Vec<Area>> {
    let mut slack = Vec::from_iter(engine.allocator.lock().slack_by_area(area_bytes));
    slack.retain(|(_, slack_bytes)| *slack_bytes >= least_slack);
    slack.sort_by_key(|(_, slack_bytes)| std::cmp::Reverse(*slack_bytes));
    slack.truncate((MAX_PASS_BYTES / area_bytes) as usize);
    let area = |(start, slack_bytes)| (start, Area { slack_bytes, cost_bytes: 0, data_bytes: 0, tenants: Vec::new() });
    let mut areas: BTreeMap<u64, Area> = slack.into_iter().map(area).collect();
    if areas.is_empty() {
        return Ok(Vec::new());
    }
    let mut note = |places: &[Place], tenant: &dyn Fn() -> Tenant| {
        for run in runs_of(places) {
            for (_, area) in areas.range_mut(run.start.0 - run.start.0 % area_bytes..run.end().0) {
                let tenant = tenant();
                area.cost_bytes += places[0].len();
                area.data_bytes += if matches!(tenant, Tenant::Extent(_)) { places[0].len() } else { 0 };
                area.tenants.push((run.start, tenant));
            }
        }
        Ok(())
    };
    scan::pages(engine, |page| note(&page.entry.blob.places, &|| Tenant::Page(page.clone())))?;
    scan::extents(engine, |extent| note(&extent.places, &|| Tenant::Extent(extent.id)))?;
    Ok(areas.into_values().collect())
}

/// For when the reserve runs low.
pub fn rescue(engine: &Engine) -> Result<()> {
    let goal_bytes = 4 * engine.limits.dirty_bytes;
    // One round may gain less than the next checkpoint loses.
    let is_short = || !engine.allocator.lock().has_floor(Class::Freeing);
    while is_short() && (repack(engine, Effort::Cheap, goal_bytes)? || repack(engine, Effort::Thorough, goal_bytes)?) {}
    Ok(())
}
