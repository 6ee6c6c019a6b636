//! What small files cost beyond their bytes, and how much of a device a user gets.

use anyhow::Result;
use cameleon_pool::fake;
use cameleon_volume::{Error, InodeId, Settings};

use crate::output::{Figure, Report, Table};
use crate::plan::{GIB, KIB, MIB, Plan};
use crate::synthetic::{large_noise, noise};
use crate::unmounted::Unmounted;

pub fn run(plan: &Plan, report: &mut Report) -> Result<()> {
    plan.run_parts(report, &[("overhead", overhead), ("fill", fill)])
}

fn overhead(plan: &Plan, report: &mut Report) -> Result<()> {
    let files = plan.size(20_000, 2000);
    let title = format!("Bytes per file beyond its content; {files} files, one device");
    let mut table = Table::new(title, &["file", "overhead", "of it history"]);
    for file_bytes in [64, 800] {
        let volume = Unmounted::create(&fake::pool(&[4 * GIB], 1).0, Settings::default())?;
        let empty_bytes = volume.stats()?.used_bytes;
        let directory = volume.directory(InodeId::ROOT, "files")?;
        for number in 0..files {
            volume.file(directory, &format!("file-{number:06}"), &noise(number, file_bytes))?;
        }
        volume.checkpoint()?;
        let stats = volume.stats()?;
        let per_file = |bytes: u64| Figure::new(bytes as f64 / files as f64, "B", 1);
        let overhead = per_file(stats.used_bytes - empty_bytes - files * file_bytes).at_most(256.0);
        table.row(format!("{file_bytes} B"), [overhead, per_file(stats.history_bytes)]);
    }
    report.add(table);
    Ok(())
}

fn fill(plan: &Plan, report: &mut Report) -> Result<()> {
    let device_bytes = plan.size(512, 64) * MIB;
    let volume = Unmounted::create(&fake::pool(&[device_bytes], 1).0, Settings::default())?;
    let first = write_until_full(&volume, "first")?;
    volume.snapshot("full")?;
    volume.unlink(InodeId::ROOT, b"first")?;
    volume.delete_snapshot("full")?;
    let second = write_until_full(&volume, "second")?;

    let title = format!("One file of noise on a device of {} MiB", device_bytes / MIB);
    let mut table = Table::new(title, &["", "size", "share"]);
    let share = Figure::percent(first, device_bytes).at_least(85.0);
    table.row("first fill, of the device", [Figure::mebibytes(first), share]);
    let share = Figure::percent(second, first).at_least(97.0);
    table.row("after snapshot and delete, of the first", [Figure::mebibytes(second), share]);
    report.add(table);
    Ok(())
}

fn write_until_full(volume: &Unmounted, name: &str) -> Result<u64> {
    let file = volume.file(InodeId::ROOT, name, &[])?;
    for chunk in large_noise(u64::MAX).flat_map(|chunk| chunk.chunks(128 * KIB as usize)) {
        match volume.append(file, chunk) {
            Err(Error::NoSpace) => break,
            outcome => outcome?,
        };
    }
    Ok(volume.present().attributes(file)?.size)
}
