//! Frees sectors that are partly free, by packing what is in them into new ones.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::Ordering;

use cameleon_pool::{Run, SECTOR_BYTES};

use super::clusters::{self, Cluster, Slack};
use super::scan::{self, Page};
use super::{Claim, Mover, Order};
use crate::engine::Engine;
use crate::space::Class;
use crate::store::{Place, runs_of};
use crate::{Error, ExtentId, Result};

/// One pass looks at no more data, nor more pages, which bounds its memory.
const MAX_PASS_BYTES: u64 = 128 << 20;
/// Pages are numbered as they are written, so those that share sectors have numbers close together.
const PAGES_PER_SERIES: u64 = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effort {
    /// Copies up to three bytes for each that it gains.
    Cheap,
    /// Up to 64, and only as many as there is room to gain from.
    Thorough,
}

enum Thing {
    Extent(ExtentId),
    Page(Page),
}

struct Tenant {
    thing: Thing,
    places: Vec<Place>,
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
    let mut tenants = loose_extents(engine, &slack, cluster_bytes, cluster_bytes / (most_cost + 1))?;
    tenants.append(&mut loose_pages(engine, &slack)?);
    let allocator = engine.allocator.lock();
    // Nothing is gained or lost on a device that takes no new bytes.
    tenants.iter_mut().for_each(|tenant| tenant.places.retain(|place| allocator.is_open(place)));
    let (most_data_cost, most_page_cost) = (allocator.most_cost_that_pays(), allocator.most_page_cost_that_pays());
    let room_bytes = allocator.room_bytes();
    drop(allocator);
    let is_data = |cluster: &Cluster| cluster.members.iter().any(|at| matches!(tenants[*at].thing, Thing::Extent(_)));
    let places = Vec::from_iter(tenants.iter().map(|tenant| tenant.places.as_slice()));
    let mut found = clusters::find(&places, &slack, cluster_bytes);
    found.retain(|cluster| {
        let most_that_pays = if is_data(cluster) { most_data_cost } else { most_page_cost };
        cluster.cost_bytes <= cluster.gain_bytes * most_cost.min(most_that_pays)
    });
    found.sort_by_key(|cluster| (cluster.cost_bytes << 10) / cluster.gain_bytes);
    if found.iter().map(|cluster| cluster.gain_bytes).sum::<u64>() < least_gain {
        return Ok(false);
    }
    match empty(engine, &tenants, &found, goal_bytes, room_bytes) {
        // Pages can still move when there is no room to reserve for data.
        Err(Error::NoSpace) => {
            found.retain(|cluster| !is_data(cluster));
            empty(engine, &tenants, &found, goal_bytes, room_bytes)?;
        }
        outcome => outcome?,
    }
    engine.checkpoint()?;
    Ok(engine.allocator.lock().room_bytes() >= room_bytes + 2 * SECTOR_BYTES)
}

fn empty(engine: &Engine, tenants: &[Tenant], found: &[Cluster], goal_bytes: u64, room_bytes: u64) -> Result<()> {
    let (mut mover, mut gained) = (Mover::new(engine, Claim::Reserve), 0);
    for cluster in found {
        let is_losing = {
            let mut allocator = engine.allocator.lock();
            !allocator.has_floor(Class::Cleaning) && allocator.room_bytes() < room_bytes
        };
        if gained >= goal_bytes || is_losing {
            break;
        }
        gained += cluster.gain_bytes;
        let mut members = Vec::from_iter(cluster.members.iter().map(|at| &tenants[*at]));
        members.sort_by_key(|tenant| runs_of(&tenant.places).next().map(|run| run.start));
        for tenant in members {
            match &tenant.thing {
                Thing::Extent(id) => mover.extent(Order::plain(*id))?,
                Thing::Page(page) => mover.page(page)?,
            }
        }
        mover.drain_if_over(engine.limits.dirty_bytes, cluster.cost_bytes)?;
    }
    mover.finish().map(drop)
}

/// Some of the stored things, which lie close together.
#[derive(Default)]
struct Group {
    slack_bytes: u64,
    /// What it counts for in a pass.
    bytes: u64,
}

/// The keys of as many groups as one pass takes, those with the most slack for their size.
fn loosest(groups: BTreeMap<u64, Group>, least_bytes: u64) -> BTreeSet<u64> {
    let mut groups = Vec::from_iter(groups.into_iter().filter(|(_, group)| group.slack_bytes >= least_bytes));
    groups.sort_by_key(|(_, group)| (group.bytes << 10) / group.slack_bytes);
    let mut bytes = 0;
    let fits = |(_, group): &(u64, Group)| {
        bytes += group.bytes;
        bytes <= MAX_PASS_BYTES
    };
    groups.into_iter().take_while(fits).map(|(key, _)| key).collect()
}

/// The extents in the areas with the most slack.
fn loose_extents(engine: &Engine, slack: &Slack, area_bytes: u64, least_bytes: u64) -> Result<Vec<Tenant>> {
    let (mut by_area, mut tenants) = (BTreeMap::new(), Vec::new());
    for (sector, bytes) in slack {
        let area = by_area.entry(sector * SECTOR_BYTES / area_bytes);
        area.or_insert(Group { slack_bytes: 0, bytes: area_bytes }).slack_bytes += bytes;
    }
    let areas = loosest(by_area, least_bytes);
    if areas.is_empty() {
        return Ok(tenants);
    }
    scan::extents(engine, |extent| {
        let areas_of = |run: Run| run.start.0 / area_bytes..run.end().0.div_ceil(area_bytes);
        if runs_of(&extent.places).any(|run| areas.range(areas_of(run)).next().is_some()) {
            tenants.push(Tenant { thing: Thing::Extent(extent.id), places: extent.places });
        }
        Ok(())
    })?;
    Ok(tenants)
}

/// The pages of the series with the most slack.
fn loose_pages(engine: &Engine, slack: &Slack) -> Result<Vec<Tenant>> {
    let (mut by_series, mut tenants) = (BTreeMap::<u64, Group>::new(), Vec::new());
    let series_of = |page: &Page| page.entry.blob.id / PAGES_PER_SERIES;
    scan::pages(engine, |page| {
        let series = by_series.entry(series_of(&page)).or_default();
        series.slack_bytes += clusters::slack_beside(&page.entry.blob.places, slack);
        series.bytes += SECTOR_BYTES;
        Ok(())
    })?;
    let series = loosest(by_series, 1);
    scan::pages(engine, |page| {
        if series.contains(&series_of(&page)) {
            tenants.push(Tenant { places: page.entry.blob.places.clone(), thing: Thing::Page(page) });
        }
        Ok(())
    })?;
    Ok(tenants)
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
