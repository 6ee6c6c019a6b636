//! What a stored digest saves, and what it costs to have it from the first write.

use anyhow::{Result, ensure};
use cameleon_volume::{Algorithm, InodeId};

use crate::measure::{Samples, seconds};
use crate::output::{Figure, Report, Table};
use crate::plan::{GIB, MIB, Plan};
use crate::process::Traffic;
use crate::site::{CHEAP_KDF, Site};
use crate::synthetic::large_noise;
use crate::unmounted::{Unmounted, go_on};

/// Enough for a few pages of metadata.
const NO_DATA_KIBIBYTES: f64 = 64.0;

pub fn run(plan: &Plan, report: &mut Report) -> Result<()> {
    plan.run_parts(report, &[("again", again), ("write", while_writing)])
}

/// The volume hashes a file as it comes only if its first write is large, so one byte alone turns that off.
fn write_file(site: &Site, bytes: u64, is_hashed: bool) -> Result<(InodeId, f64)> {
    let volume = Unmounted::at(site)?;
    let (file, chunks) = (volume.file(InodeId::ROOT, "file", &[])?, large_noise(bytes));
    site.sync()?;
    let seconds = seconds(|| {
        for (index, chunk) in chunks.enumerate() {
            let (head, rest) = chunk.split_at(usize::from(index == 0 && !is_hashed));
            [head, rest]
                .into_iter()
                .filter(|part| !part.is_empty())
                .try_for_each(|part| volume.append(file, part).map(drop))?;
        }
        volume.mark_saved(file)?;
        volume.shut()
    })?;
    Ok((file, seconds))
}

fn again(plan: &Plan, report: &mut Report) -> Result<()> {
    let (site, bytes) = (Site::cameleon(plan, 4 * GIB, CHEAP_KDF)?, plan.size(GIB, 32 * MIB));
    let (file, _) = write_file(&site, bytes, false)?;
    let mut expected = blake3::Hasher::new();
    large_noise(bytes).for_each(|chunk| _ = expected.update(chunk));

    let title = format!("BLAKE3 of a file of {} MiB, with empty caches", bytes / MIB);
    let mut table = Table::new(title, &["request", "time", "read from the device"]);
    for (label, bound) in [("first", None), ("second", Some(NO_DATA_KIBIBYTES))] {
        let volume = Unmounted::at(&site)?;
        let (traffic, seconds) = Traffic::of(|| {
            let digest = volume.present().digest(file, Algorithm::Blake3, &mut go_on)?;
            ensure!(digest == expected.finalize().as_bytes(), "the digest is wrong");
            Ok(())
        })?;
        volume.shut()?;
        let read = bound.into_iter().fold(Figure::kibibytes(traffic.read_bytes), Figure::at_most);
        table.row(label, [Figure::time(seconds), read]);
    }
    report.add(table);
    Ok(())
}

fn while_writing(plan: &Plan, report: &mut Report) -> Result<()> {
    let (bytes, mut times) = (plan.size(GIB, 32 * MIB), [Samples::default(), Samples::default()]);
    for _ in 0..plan.rounds(3) {
        for (is_hashed, times) in [false, true].into_iter().zip(&mut times) {
            let site = Site::cameleon(plan, 4 * GIB, CHEAP_KDF)?;
            times.0.push(write_file(&site, bytes, is_hashed)?.1);
        }
    }
    let columns = ["", "plain", "with BLAKE3", "ratio"];
    let (mut table, [plain, hashed]) = (Table::new("Hashing during a write; medians", &columns), &times);
    let ratio = Figure::ratio(hashed.median() / plain.median());
    let figures = [Figure::median_time(plain), Figure::median_time(hashed), ratio];
    table.row(format!("write {} MiB", bytes / MIB), figures);
    report.add(table);
    Ok(())
}
