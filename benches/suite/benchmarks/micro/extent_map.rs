//! Finding and changing one entry of the extent map, with its pages in the cache.

use anyhow::{Context, Result};
use cameleon_pool::fake;
use cameleon_volume::{ExtentId, Settings, Volume, probes};
use rand::seq::IndexedRandom;

use super::per_call;
use crate::output::{Figure, Report, Table};
use crate::plan::{GIB, Plan};
use crate::synthetic::{noise, seeded};
use crate::unmounted::Unmounted;

pub fn run(plan: &Plan, report: &mut Report) -> Result<()> {
    let columns = ["extents", "look up", "÷ first", "look up and rewrite", "÷ first"];
    let (mut table, mut base) = (Table::new("The extent map; medians", &columns), None);
    for files in plan.size([1000, 10_000, 100_000], [10, 100, 1000]) {
        let volume = Unmounted::create(&fake::pool(&[4 * GIB], 1).0, Settings::default())?;
        volume.tree("tree", files, &noise(1, 800))?;
        volume.checkpoint()?;
        let (ids, mut random) = (probes::extent_ids(&volume)?, seeded(1));
        let mut time = |probe: fn(&Volume, ExtentId) -> cameleon_volume::Result<()>| {
            let call = || Ok(probe(&volume, *ids.choose(&mut random).context("no extents")?)?);
            per_call(plan, plan.size(100_000, 1000), call)
        };
        let times = [time(probes::look_up_extent)?, time(probes::rewrite_extent)?];
        let figures = times.into_iter().zip(*base.get_or_insert(times));
        let figures = figures.flat_map(|(time, base)| [Figure::time(time), Figure::ratio(time / base)]);
        table.row(ids.len().to_string(), figures);
    }
    report.add(table);
    Ok(())
}
