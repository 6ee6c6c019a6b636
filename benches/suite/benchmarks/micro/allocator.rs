//! Releasing one extent and placing another, in a free map that churn has broken up.

use anyhow::{Context, Result};
use cameleon_volume::probes::FreeSpace;
use rand::RngExt;

use super::per_call;
use crate::output::{Figure, Report, Table};
use crate::plan::{KIB, Plan};
use crate::synthetic::seeded;

const SIZES: std::ops::Range<u64> = 200..16 * KIB;
const EXTENTS_PER_BATCH: u64 = 100;

pub fn run(plan: &Plan, report: &mut Report) -> Result<()> {
    let columns = ["extents", "free runs", "release and place", "÷ first"];
    let (mut table, mut base) = (Table::new("The allocator, half full; medians", &columns), None);
    for extents in plan.size([10_000, 100_000, 1_000_000], [100, 1000, 10_000]) {
        let (mut space, mut random) = (FreeSpace::new(extents as u64 * SIZES.end), seeded(1));
        let (mut held, mut placed) = (vec![Vec::new(); extents], 0);
        // The first pass fills the slots in order, and later ones replace at random.
        let mut replace = || {
            let slot = if placed < extents as u64 { placed as usize } else { random.random_range(0..extents) };
            held[slot].drain(..).for_each(|run| space.release(run));
            held[slot] = space.allocate(random.random_range(SIZES)).context("no room")?;
            placed += 1;
            if placed % EXTENTS_PER_BATCH == 0 {
                space.end_batch();
            }
            Ok(())
        };
        (0..3 * extents).try_for_each(|_| replace())?;
        let seconds = per_call(plan, plan.size(100_000, 1000), replace)?;
        let ratio = Figure::ratio(seconds / *base.get_or_insert(seconds));
        table.row(extents.to_string(), [Figure::count(space.free_runs()), Figure::time(seconds), ratio]);
    }
    report.add(table);
    Ok(())
}
