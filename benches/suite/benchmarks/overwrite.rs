//! Steady random overwriting, which makes the volume reclaim as fast as it is written.

use anyhow::Result;
use rand::RngExt;

use crate::output::{Figure, Report, Table};
use crate::plan::{KIB, MIB, Plan};
use crate::process::Traffic;
use crate::site::{CHEAP_KDF, Site};
use crate::synthetic::{large_noise, seeded};
use crate::unmounted::Unmounted;

pub fn run(plan: &Plan, report: &mut Report) -> Result<()> {
    let image_bytes = plan.size(256, 32) * MIB;
    let title = format!("Random overwrites of one file, on an image of {} MiB", image_bytes / MIB);
    let mut table = Table::new(title, &["writes", "write amplification", "throughput"]);
    for block_bytes in plan.choose(&[("1m", MIB), ("64k", 64 * KIB), ("4k", 4 * KIB)])? {
        for (percent, most) in [(50, 3.0), (80, 4.0), (90, 8.0)] {
            let label = format!("{} KiB, {percent}% full", block_bytes / KIB);
            eprintln!("{label}");
            let site = Site::cameleon(plan, image_bytes, CHEAP_KDF)?;
            let [amplification, throughput] = overwrite(&site, percent, block_bytes)?;
            table.row(label, [amplification.at_most(most), throughput]);
        }
    }
    report.add(table);
    Ok(())
}

fn overwrite(site: &Site, percent: u64, block_bytes: u64) -> Result<[Figure; 2]> {
    let volume = Unmounted::at(site)?;
    let total_blocks = volume.space().total_bytes / block_bytes;
    let file_blocks = total_blocks * percent / 100;
    let file = volume.large_file("file", file_blocks * block_bytes)?;
    let (mut random, mut noise) =
        (seeded(1), large_noise(u64::MAX).flat_map(|chunk| chunk.chunks(block_bytes as usize)));
    let mut write = |blocks: u64| {
        for block in noise.by_ref().take(blocks as usize) {
            volume.write(file, random.random_range(0..file_blocks) * block_bytes, block)?;
        }
        Ok(volume.checkpoint()?)
    };
    // More than all the free space, so that reclaiming is under way when the clock starts.
    write(total_blocks * 3 / 4)?;
    let (traffic, seconds) = Traffic::of(|| write(total_blocks / 2))?;
    volume.shut()?;
    let bytes = total_blocks / 2 * block_bytes;
    Ok([Figure::ratio(traffic.written_bytes as f64 / bytes as f64), Figure::throughput(bytes, seconds)])
}
