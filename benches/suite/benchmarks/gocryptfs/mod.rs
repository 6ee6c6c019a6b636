//! Cameleonica against gocryptfs, both with default settings, on the same host filesystem.

mod workloads;

use anyhow::{Result, ensure};

use self::workloads::{Input, Workload};
use crate::measure::Samples;
use crate::output::{Bars, Figure, Report, Table};
use crate::plan::{GIB, Plan};
use crate::site::Site;

pub fn run(plan: &Plan, report: &mut Report) -> Result<()> {
    let (workloads, rounds) = (plan.choose(&Workload::NAMED)?, plan.rounds(3));
    let input = Input::new(plan)?;
    let mut times = vec![[Samples::default(), Samples::default()]; workloads.len()];
    for round in 0..rounds {
        eprintln!("round {} of {rounds}", round + 1);
        let sites = [Site::cameleon(plan, 4 * GIB, &[])?, Site::gocryptfs(plan)?];
        for (workload, times) in workloads.iter().zip(&mut times) {
            let mut seen = [0; 2];
            // Neither side always inherits the other's after-effects.
            for side in [round % 2, 1 - round % 2] {
                seen[side] = take_turn(&sites[side], *workload, &input, &mut times[side])?;
            }
            ensure!(seen[0] == seen[1], "the two differ in {}: {seen:?}", workload.title(&input));
        }
    }

    let title = format!("Against gocryptfs; medians, rounds: {rounds}");
    let mut table = Table::new(title, &["workload", "Cameleonica", "gocryptfs", "speed"]);
    let mut groups = Vec::new();
    for (workload, [ours, theirs]) in workloads.iter().zip(&times) {
        let speed = theirs.median() / ours.median();
        let [ours, theirs] = [ours, theirs].map(Figure::median_time);
        table.row(workload.title(&input), [ours, theirs, Figure::ratio(speed).at_least(1.0)]);
        groups.push((workload.title(&input), vec![speed]));
    }
    let logarithms = groups.iter().map(|(_, speed)| speed[0].ln());
    let mean = (logarithms.sum::<f64>() / groups.len() as f64).exp();
    table.row("geometric mean", [Figure::none(), Figure::none(), Figure::ratio(mean).at_least(1.6)]);
    groups.push(("geometric mean".into(), vec![mean]));
    report.add(table);
    let bars = Bars {
        title: "Speed against gocryptfs",
        subtitle: "Its time divided by Cameleonica's, both with default settings. Longer is faster.",
        series: &[],
        groups,
        unit: "×",
        decimals: 2,
        mark: Some((1.0, "gocryptfs")),
    };
    report.plot("gocryptfs", &bars)
}

/// Times one workload on a fresh mount, and returns what it saw.
fn take_turn(site: &Site, workload: Workload, input: &Input, times: &mut Samples) -> Result<u64> {
    if let Some((maker, name)) = workload.needs() {
        let mount = site.mount()?;
        if !mount.join(name).exists() {
            maker.run(mount.path(), input)?;
        }
        mount.unmount()?;
    }
    let (mount, mut seen) = (site.mount()?, 0);
    site.sync()?;
    if workload.writes() {
        times.time(|| workload.run(mount.path(), input).and_then(|_| mount.unmount()))?;
    } else {
        times.time(|| workload.run(mount.path(), input).map(|outcome| seen = outcome))?;
        mount.unmount()?;
    }
    Ok(seen)
}
