//! Wiping a large file, against overwriting it once on the host.

use std::fs::File;
use std::io::Write;
use std::process::Command;

use anyhow::Result;

use crate::measure::Samples;
use crate::output::{Figure, Report, Table};
use crate::plan::{GIB, MIB, Plan};
use crate::process::{self, Traffic};
use crate::site::{CHEAP_KDF, Site};
use crate::synthetic::large_noise;
use crate::unmounted::{Unmounted, go_on};

pub fn run(plan: &Plan, report: &mut Report) -> Result<()> {
    plan.run_parts(report, &[("shred", against_shred)])
}

fn against_shred(plan: &Plan, report: &mut Report) -> Result<()> {
    let bytes = plan.size(4 * GIB, 64 * MIB);
    let (mut wipes, mut shreds, mut written_bytes) = (Samples::default(), Samples::default(), 0);
    for _ in 0..plan.rounds(1) {
        let site = Site::cameleon(plan, 8 * GIB, CHEAP_KDF)?;
        let volume = Unmounted::at(&site)?;
        volume.large_file("secret", bytes)?;
        volume.shut()?;
        let mut plain = File::create(site.join("plain"))?;
        large_noise(bytes).try_for_each(|chunk| plain.write_all(chunk))?;

        let volume = Unmounted::at(&site)?;
        site.sync()?;
        let wipe = || Ok(volume.wipe(&[b"secret"], false, &mut |_| {}, &mut go_on)?);
        let (traffic, seconds) = Traffic::of(wipe)?;
        wipes.0.push(seconds);
        written_bytes = traffic.written_bytes.max(written_bytes);
        volume.shut()?;

        site.sync()?;
        shreds.time(|| process::run(Command::new("shred").arg("-n1").arg(site.join("plain"))))?;
    }
    let columns = ["file", "wipe", "`shred -n 1`", "speed", "wipe writes", "of the file"];
    let mut table = Table::new("Wiping one file", &columns);
    let figures = [
        Figure::median_time(&wipes),
        Figure::median_time(&shreds),
        Figure::ratio(shreds.median() / wipes.median()).at_least(50.0),
        Figure::kibibytes(written_bytes),
        Figure::percent(written_bytes, bytes).at_most(1.0),
    ];
    table.row(format!("{} MiB", bytes / MIB), figures);
    report.add(table);
    Ok(())
}
