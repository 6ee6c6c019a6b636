//! Frees sectors that are partly free, by packing what is in them into new ones.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use cameleon_pool::SECTOR_BYTES;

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

enum Tenant {
    Extent(ExtentId, Vec<Place>),
    Page(Page),
}

impl Tenant {
    fn places(&self) -> &[Place] {
        match self {
            Self::Extent(_, places) => places,
            Self::Page(page) => &page.entry.blob.places,
        }
    }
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
    let mut found = clusters::find(&Vec::from_iter(tenants.iter().map(Tenant::places)), &slack, cluster_bytes);
    let most_data_cost = engine.allocator.lock().most_cost_that_pays();
    let most_page_cost = engine.allocator.lock().most_page_cost_that_pays();
    found.retain(|cluster| {
        let is_data = cluster.members.iter().any(|member| matches!(tenants[*member], Tenant::Extent(..)));
        cluster.cost_bytes <= cluster.gain_bytes * most_cost.min(if is_data { most_data_cost } else { most_page_cost })
    });
    found.sort_by_key(|cluster| (cluster.cost_bytes << 10) / cluster.gain_bytes);
    if found.iter().map(|cluster| cluster.gain_bytes).sum::<u64>() < least_gain {
        return Ok(false);
    }
    let room_bytes = engine.allocator.lock().room_bytes();
    match empty(engine, &tenants, found, goal_bytes, room_bytes) {
        Ok(()) | Err(Error::NoSpace) => engine.checkpoint()?,
        Err(error) => return Err(error),
    }
    Ok(engine.allocator.lock().room_bytes() >= room_bytes + 2 * SECTOR_BYTES)
}

fn empty(engine: &Engine, tenants: &[Tenant], found: Vec<Cluster>, goal_bytes: u64, room_bytes: u64) -> Result<()> {
    let (mut mover, mut gained) = (Mover::new(engine, Claim::Reserve), 0);
    for mut cluster in found {
        let is_losing = {
            let mut allocator = engine.allocator.lock();
            !allocator.has_floor(Class::Cleaning) && allocator.room_bytes() < room_bytes
        };
        if gained >= goal_bytes || is_losing {
            break;
        }
        gained += cluster.gain_bytes;
        cluster.members.sort_by_key(|member| runs_of(tenants[*member].places()).next().map(|run| run.start));
        for member in cluster.members {
            match &tenants[member] {
                Tenant::Extent(id, _) => mover.extent(Order::plain(*id))?,
                Tenant::Page(page) => mover.page(page)?,
            }
        }
        mover.drain_if_over(engine.limits.dirty_bytes, cluster.cost_bytes)?;
    }
    mover.finish().map(drop)
}

/// The keys with the most slack, and at least `least_bytes` of it.
fn loosest(slack: BTreeMap<u64, u64>, least_bytes: u64, count: u64) -> BTreeSet<u64> {
    let mut slack = Vec::from_iter(slack.into_iter().filter(|(_, bytes)| *bytes >= least_bytes));
    slack.sort_by_key(|(_, bytes)| Reverse(*bytes));
    slack.into_iter().take(count as usize).map(|(key, _)| key).collect()
}

/// The extents in the areas with the most slack.
fn loose_extents(engine: &Engine, slack: &Slack, area_bytes: u64, least_bytes: u64) -> Result<Vec<Tenant>> {
    let (mut by_area, mut tenants) = (BTreeMap::new(), Vec::new());
    slack.iter().for_each(|(sector, bytes)| *by_area.entry(sector * SECTOR_BYTES / area_bytes).or_default() += bytes);
    let areas = loosest(by_area, least_bytes, MAX_PASS_BYTES / area_bytes);
    if areas.is_empty() {
        return Ok(tenants);
    }
    scan::extents(engine, |extent| {
        let mut spanned = runs_of(&extent.places).map(|run| run.start.0 / area_bytes..run.end().0.div_ceil(area_bytes));
        let is_loose = spanned.any(|spanned| areas.range(spanned).next().is_some());
        drop(spanned);
        tenants.extend(is_loose.then_some(Tenant::Extent(extent.id, extent.places)));
        Ok(())
    })?;
    Ok(tenants)
}

/// The pages of the series with the most slack.
fn loose_pages(engine: &Engine, slack: &Slack) -> Result<Vec<Tenant>> {
    let (mut by_series, mut tenants) = (BTreeMap::new(), Vec::new());
    let series_of = |page: &Page| page.entry.blob.id / PAGES_PER_SERIES;
    scan::pages(engine, |page| {
        *by_series.entry(series_of(&page)).or_default() += clusters::slack_beside(&page.entry.blob.places, slack);
        Ok(())
    })?;
    let series = loosest(by_series, 1, MAX_PASS_BYTES / PAGES_PER_SERIES / SECTOR_BYTES);
    scan::pages(engine, |page| {
        tenants.extend(series.contains(&series_of(&page)).then_some(Tenant::Page(page)));
        Ok(())
    })?;
    Ok(tenants)
}

/// For when the reserve runs low.
pub fn rescue(engine: &Engine) -> Result<()> {
    let goal_bytes = 4 * engine.limits.dirty_bytes;
    // One round may gain less than the next checkpoint loses.
    let is_short = || !engine.allocator.lock().has_floor(Class::Freeing);
    while is_short() && (repack(engine, Effort::Cheap, goal_bytes)? || repack(engine, Effort::Thorough, goal_bytes)?) {}
    Ok(())
}
