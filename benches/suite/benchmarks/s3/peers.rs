//! The same work on a bundle, on JuiceFS and on `rclone mount`.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use anyhow::{Result, ensure};

use super::contenders::Contender;
use super::line::{Line, Traffic};
use super::server::with_server;
use crate::measure::Samples;
use crate::mounted::Mounted;
use crate::output::{Figure, Report, Table};
use crate::plan::{MIB, Plan};
use crate::process;
use crate::site::Site;
use crate::synthetic::large_noise;
use crate::synthetic::source_tree::{TOP, write_archive};

#[derive(Clone, Copy)]
pub enum Content {
    Tree,
    LargeFile,
}

struct Workload {
    content: Content,
    is_write: bool,
    /// In the order of [`Contender::ALL`].
    turns: [Turns; 3],
}

#[derive(Clone, Default)]
struct Turns {
    times: Samples,
    /// Of the last round.
    traffic: Traffic,
}

pub fn run(plan: &Plan, report: &mut Report, contents: &[Content]) -> Result<()> {
    let both = |&content| [true, false].map(|is_write| Workload { content, is_write, turns: Default::default() });
    let mut workloads = Vec::from_iter(contents.iter().flat_map(both));
    with_server(plan, |line| compare(plan, line, &mut workloads))?;
    let names = ["workload", "Cameleonica", "JuiceFS", "rclone", "speed"];
    let mut times = Table::new(format!("On S3, 30 ms away; medians, rounds: {}", plan.rounds(3)), &names);
    let mut requests = Table::new("Requests", &names[..4]);
    let mut bytes = Table::new("Bytes moved, both ways", &names[..4]);
    let mut product = 1.0;
    for workload in &workloads {
        let (name, turns) = (workload.name(), &workload.turns);
        let [ours, juicefs, rclone] = turns.each_ref().map(|turns| turns.times.median());
        let speed = juicefs.min(rclone) / ours;
        let medians = turns.iter().map(|turns| Figure::median_time(&turns.times));
        times.row(name, medians.chain([Figure::ratio(speed).at_least(1.0)]));
        requests.row(name, turns.iter().map(|turns| Figure::count(turns.traffic.requests)));
        bytes.row(
            name,
            turns.iter().map(|turns| Figure::mebibytes(turns.traffic.sent_bytes + turns.traffic.received_bytes)),
        );
        product *= speed;
    }
    if contents.len() > 1 {
        let mean = Figure::ratio(product.powf(1.0 / workloads.len() as f64)).at_least(2.0);
        times.row("geometric mean", [Figure::none(), Figure::none(), Figure::none(), mean]);
    }
    [times, requests, bytes].into_iter().for_each(|table| report.add(table));
    Ok(())
}

fn compare(plan: &Plan, line: &Line, workloads: &mut [Workload]) -> Result<()> {
    let source = Site::empty(plan)?;
    let (archive, large_bytes) = (source.join("tree.tar"), plan.size(128 * MIB, 16 * MIB));
    write_archive(&archive, plan.size(860, 60), plan.size(12 * MIB, MIB))?;
    // Or the first contender would pay for making it.
    large_noise(large_bytes).for_each(drop);
    for round in 0..plan.rounds(3) {
        let mut seen = Vec::new();
        for (side, contender) in Contender::ALL.into_iter().enumerate() {
            let (site, prefix) = (Site::empty(plan)?, format!("vault-{round}-{side}"));
            eprintln!("round {}: {contender:?}", round + 1);
            contender.format(&site, &prefix)?;
            for workload in &mut *workloads {
                let _ = fs::remove_dir_all(site.join("cache"));
                site.sync()?;
                // A read counts from before the mount, which may fetch ahead. A write counts until it is uploaded.
                let mount = workload.is_write.then(|| contender.mount(&site, &prefix)).transpose()?;
                line.take_traffic();
                let start = Instant::now();
                let mount = mount.map_or_else(|| contender.mount(&site, &prefix), Ok)?;
                seen.push(workload.work(&mount, &archive, large_bytes)?);
                let mount = if workload.is_write { mount.unmount().map(|()| None)? } else { Some(mount) };
                workload.turns[side].times.0.push(start.elapsed().as_secs_f64());
                workload.turns[side].traffic = line.take_traffic();
                mount.map_or(Ok(()), Mounted::unmount)?;
            }
        }
        ensure!(seen.chunks(workloads.len()).all(|side| seen.starts_with(side)), "the three differ: {seen:?}");
    }
    Ok(())
}

impl Workload {
    fn name(&self) -> &'static str {
        match (self.content, self.is_write) {
            (Content::Tree, true) => "write a tree",
            (Content::Tree, false) => "read the tree",
            (Content::LargeFile, true) => "write a large file",
            (Content::LargeFile, false) => "read the large file",
        }
    }

    /// Returns the bytes that it read.
    fn work(&self, mount: &Mounted, archive: &Path, large_bytes: u64) -> Result<u64> {
        let mut tar = Command::new("tar");
        tar.arg("-C").arg(mount.path());
        match (self.content, self.is_write) {
            (Content::Tree, true) => process::run(tar.args(["--no-same-owner", "--touch", "-xf"]).arg(archive)),
            (Content::Tree, false) => process::run(tar.args(["-cf", "-", TOP])),
            (Content::LargeFile, true) => mount.write_large("large", large_bytes).map(|()| 0),
            (Content::LargeFile, false) => process::run(Command::new("cat").arg(mount.join("large"))),
        }
    }
}
