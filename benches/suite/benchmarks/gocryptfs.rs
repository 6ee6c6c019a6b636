//! Cameleonica against gocryptfs and btrfs, all with default settings, on the same host filesystem.

use std::time::Duration;

use anyhow::{Result, ensure};

use crate::measure::{Samples, geometric_mean};
use crate::output::{Bars, Figure, Report, Table};
use crate::plan::{GIB, Plan};
use crate::site::Site;
use crate::workloads::{Input, Workload};

const IMAGE_BYTES: u64 = 4 * GIB;

/// The times of one workload.
#[derive(Clone, Default)]
struct Times {
    ours: Samples,
    gocryptfs: Samples,
    aes: Samples,
    btrfs: Samples,
}

impl Times {
    fn speeds(&self) -> [f64; 3] {
        [(&self.gocryptfs, &self.ours), (&self.gocryptfs, &self.aes), (&self.btrfs, &self.ours)]
            .map(|(theirs, ours)| theirs.median() / ours.median())
    }

    fn row(&self, speed: impl FnOnce(Figure) -> Figure) -> [Figure; 6] {
        let [ours, gocryptfs, btrfs] = [&self.ours, &self.gocryptfs, &self.btrfs].map(Figure::median_time);
        let [plain, aes, against_btrfs] = self.speeds().map(Figure::ratio);
        [ours, gocryptfs, speed(plain), aes, btrfs, against_btrfs]
    }
}

const COLUMNS: [&str; 7] = ["workload", "Cameleonica", "gocryptfs", "speed", "with AES", "btrfs", "speed ÷ btrfs"];

/// Also returns the CPU time of Cameleonica's server and of gocryptfs's.
fn compete(plan: &Plan, workloads: &[Workload], input: &Input) -> Result<(Vec<Times>, [f64; 2])> {
    let (mut times, mut cpu_seconds, rounds) = (vec![Times::default(); workloads.len()], [0.0; 4], plan.rounds(3));
    let is_wanted = |name: &str| plan.with.iter().any(|wanted| wanted == name);
    for round in 0..rounds {
        eprintln!("round {} of {rounds}", round + 1);
        let sites = [
            Some(Site::cameleon(plan, IMAGE_BYTES, &[])?),
            Some(Site::gocryptfs(plan)?),
            is_wanted("aes").then(|| Site::cameleon(plan, IMAGE_BYTES, &["--cipher", "aes-256-gcm"])).transpose()?,
            (is_wanted("btrfs") && rustix::process::geteuid().is_root())
                .then(|| Site::btrfs(plan, IMAGE_BYTES))
                .transpose()?,
        ];
        for (workload, Times { ours, gocryptfs, aes, btrfs }) in workloads.iter().zip(&mut times) {
            let (mut sides, mut seen) =
                (Vec::from_iter([ours, gocryptfs, aes, btrfs].into_iter().enumerate()), Vec::new());
            // No side always inherits the same one's after-effects.
            if round % 2 == 1 {
                sides.reverse();
            }
            for (side, samples) in sides {
                let Some(site) = &sites[side] else { continue };
                let turn = workload.take_turn(site, input)?;
                samples.0.push(turn.seconds);
                cpu_seconds[side] += turn.cpu_seconds / rounds as f64;
                seen.push(turn.seen);
            }
            ensure!(seen.iter().all(|own| *own == seen[0]), "they differ in {}: {seen:?}", workload.title(input));
        }
    }
    Ok((times, [cpu_seconds[0], cpu_seconds[1]]))
}

pub fn run(plan: &Plan, report: &mut Report) -> Result<()> {
    let (workloads, input) = (plan.choose(&Workload::NINE)?, Input::new(plan)?);
    let (times, [our_cpu, their_cpu]) = compete(plan, &workloads, &input)?;
    let mut table = Table::new(format!("Against gocryptfs; medians, rounds: {}", plan.rounds(3)), &COLUMNS);
    let mut groups = Vec::new();
    for (workload, times) in workloads.iter().zip(&times) {
        table.row(workload.title(&input), times.row(|speed| speed.at_least(1.3)));
        groups.push((workload.title(&input), vec![times.speeds()[0]]));
    }
    let [mean, aes, btrfs] = [0, 1, 2].map(|column| geometric_mean(times.iter().map(|times| times.speeds()[column])));
    let (none, ratio) = (Figure::none, Figure::ratio);
    table.row("geometric mean", [none(), none(), ratio(mean).at_least(2.5), ratio(aes), none(), ratio(btrfs)]);
    groups.push(("geometric mean".into(), vec![mean]));
    report.add(table);

    let mut table = Table::new("The server's CPU time", &["", "Cameleonica", "gocryptfs", "ratio"]);
    table.row("one round", [Figure::time(our_cpu), Figure::time(their_cpu), ratio(our_cpu / their_cpu).at_most(1.0)]);
    table.row("five idle seconds", [Figure::new(idle_cpu_seconds(plan)?, "s", 2).at_most(0.0), none(), none()]);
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

/// From when the server has tidied up after a write.
fn idle_cpu_seconds(plan: &Plan) -> Result<f64> {
    let (site, wait) =
        (Site::cameleon(plan, IMAGE_BYTES, &[])?, || std::thread::sleep(Duration::from_secs(plan.size(5, 0))));
    let mount = site.mount()?;
    mount.write_large("file", 1 << 20)?;
    wait();
    let before = mount.cpu_seconds()?;
    wait();
    let seconds = mount.cpu_seconds()? - before;
    mount.unmount().map(|()| seconds)
}

pub fn run_mixed(plan: &Plan, report: &mut Report) -> Result<()> {
    let (workloads, input) = (plan.choose(&Workload::MIXED)?, Input::new(plan)?);
    let mut table = Table::new(format!("Other workloads; medians, rounds: {}", plan.rounds(3)), &COLUMNS);
    for (workload, times) in workloads.iter().zip(compete(plan, &workloads, &input)?.0) {
        let judge = |speed: Figure| if matches!(workload, Workload::Parallel) { speed.at_least(2.0) } else { speed };
        table.row(workload.title(&input), times.row(judge));
    }
    report.add(table);
    Ok(())
}
