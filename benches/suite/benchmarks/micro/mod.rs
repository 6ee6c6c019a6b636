//! Single parts, in tight loops.

#[cfg(feature = "probes")]
mod allocator;
#[cfg(feature = "probes")]
mod extent_map;
mod sealing;

use anyhow::Result;

use crate::measure::{Samples, seconds};
use crate::output::Report;
use crate::plan::{Part, Plan};

const PARTS: &[(&str, Part)] = &[
    ("sealing", sealing::run),
    #[cfg(feature = "probes")]
    ("allocator", allocator::run),
    #[cfg(feature = "probes")]
    ("extent-map", extent_map::run),
];

pub fn run(plan: &Plan, report: &mut Report) -> Result<()> {
    if !cfg!(feature = "probes") {
        eprintln!("for the allocator and the extent map, run: cargo bench --features probes -- micro");
    }
    plan.run_parts(report, PARTS)
}

/// The median over rounds of the seconds that one call takes.
fn per_call(plan: &Plan, calls: u64, mut call: impl FnMut() -> Result<()>) -> Result<f64> {
    let mut round = || Ok(seconds(|| (0..calls).try_for_each(|_| call()))? / calls as f64);
    Ok(Samples((0..plan.rounds(5)).map(|_| round()).collect::<Result<_>>()?).median())
}
