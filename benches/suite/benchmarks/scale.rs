//! Whether anything gets dearer as one directory grows, on a real mount.

use std::fs;

use anyhow::{Result, ensure};

use crate::measure::{Samples, seconds};
use crate::mounted::Mounted;
use crate::output::{Figure, Report, Table};
use crate::plan::{GIB, Plan};
use crate::site::{CHEAP_KDF, Site};
use crate::synthetic::{noise, seeded};

const FLAT: f64 = 1.3;
const FILE_BYTES: u64 = 64;
const READS: u64 = 10_000;

/// Seconds for each file, mount or snapshot.
#[derive(Default)]
struct Costs {
    create: Samples,
    list: Samples,
    read: Samples,
    delete: Samples,
    mount: Samples,
    snapshot: Samples,
    peak_memory_bytes: u64,
}

impl Costs {
    fn rows(&self) -> [(&str, &Samples); 6] {
        [
            ("create, per file", &self.create),
            ("list and stat, per file", &self.list),
            ("read at random, per file", &self.read),
            ("delete, per file", &self.delete),
            ("mount", &self.mount),
            ("snapshot", &self.snapshot),
        ]
    }
}

pub fn run(plan: &Plan, report: &mut Report) -> Result<()> {
    let sizes = [("small", (20_000, 3)), ("large", (200_000, 3)), ("million", (1_000_000, 1))];
    let sizes = plan.choose(&sizes)?;
    let mut measured = Vec::from_iter(sizes.iter().map(|(files, _)| (files / plan.size(1, 100), Costs::default())));
    // The sizes take turns, so that a slow minute does not fall on one of them alone.
    for turn in 0..plan.rounds(3) {
        for ((files, costs), (_, rounds)) in measured.iter_mut().zip(&sizes) {
            if turn < plan.rounds(*rounds) {
                eprintln!("{files} files");
                round(plan, *files, costs)?;
            }
        }
    }

    let (base_files, base) = &measured[0];
    let mut columns = vec![String::new()];
    columns.extend(measured.iter().map(|(files, _)| format!("{files} files")));
    columns.extend(measured[1..].iter().map(|(files, _)| format!("{files} ÷ {base_files}")));
    let columns = Vec::from_iter(columns.iter().map(String::as_str));
    let mut table = Table::new("Files in one directory; medians", &columns);
    for (row, (label, base)) in base.rows().into_iter().enumerate() {
        let times = measured.iter().map(|(_, costs)| Figure::median_time(costs.rows()[row].1));
        let ratios = measured[1..].iter().map(|(files, costs)| {
            let ratio = Figure::ratio(costs.rows()[row].1.median() / base.median());
            if *files <= 10 * base_files { ratio.at_most(FLAT) } else { ratio }
        });
        table.row(label, times.chain(ratios));
    }
    let peaks = measured.iter().map(|(_, costs)| super::memory::judged(costs.peak_memory_bytes));
    table.row("server's peak memory", peaks.chain(measured[1..].iter().map(|_| Figure::none())));
    report.add(table);
    Ok(())
}

fn round(plan: &Plan, files: u64, costs: &mut Costs) -> Result<()> {
    let site = Site::cameleon(plan, 4 * GIB, CHEAP_KDF)?;
    let directory = site.join("mnt/many");
    // Names arrive in no order, as a cache's or a maildir's do.
    let path_of = |number: u64| directory.join(format!("{:08x}", scatter(number)));
    let (content, mut peak) = (noise(1, FILE_BYTES), costs.peak_memory_bytes);
    let mut finish = |mount: Mounted| {
        peak = peak.max(mount.peak_memory_bytes()?);
        mount.unmount()
    };

    let mount = site.mount()?;
    fs::create_dir(&directory)?;
    let creating = seconds(|| {
        (0..files).try_for_each(|number| fs::write(path_of(number), &content))?;
        finish(mount)
    })?;
    costs.create.0.push(creating / files as f64);

    for _ in 0..5 {
        let mut mount = None;
        costs.mount.time(|| site.mount().map(|mounted| mount = Some(mounted)))?;
        mount.map_or(Ok(()), &mut finish)?;
    }

    let (mount, reads) = (site.mount()?, READS.min(files / 2));
    let chosen = rand::seq::index::sample(&mut seeded(1), files as usize, reads as usize);
    let reading = seconds(|| {
        chosen.iter().try_for_each(|number| {
            ensure!(fs::read(path_of(number as u64))? == content, "a file came back changed");
            Ok(())
        })
    })?;
    costs.read.0.push(reading / reads as f64);
    finish(mount)?;

    let (mount, mut listed_bytes) = (site.mount()?, 0);
    let listing = seconds(|| {
        for entry in fs::read_dir(&directory)? {
            listed_bytes += entry?.metadata()?.len();
        }
        Ok(())
    })?;
    ensure!(listed_bytes == files * FILE_BYTES, "the listing is not of the files that were made");
    costs.list.0.push(listing / files as f64);
    (0..15).try_for_each(|_| super::history::time_snapshot(&mount, &mut costs.snapshot))?;
    finish(mount)?;

    let mount = site.mount()?;
    let deleting = seconds(|| {
        fs::remove_dir_all(&directory)?;
        finish(mount)
    })?;
    costs.delete.0.push(deleting / files as f64);
    costs.peak_memory_bytes = peak;
    Ok(())
}

/// One to one, since the factor is odd.
fn scatter(number: u64) -> u32 {
    (number as u32).wrapping_mul(0x9e37_79b1)
}
