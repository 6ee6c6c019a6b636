//! Whether a volume's own work gets dearer with its files, extents and free runs, as a library.

use anyhow::{Result, ensure};
use cameleon_volume::{AttributeChange, HistoryLimit, InodeId, Point};
use rand::RngExt;

use crate::measure::{Samples, seconds};
use crate::output::{Figure, Report, Table};
use crate::plan::{GIB, KIB, MIB, Plan};
use crate::process::peak_memory_bytes;
use crate::site::{CHEAP_KDF, Site};
use crate::synthetic::{noise, seeded};
use crate::unmounted::{Unmounted, go_on};

const FLAT: f64 = 1.5;
const STEPS: [&str; 5] = ["mount", "commit", "checkpoint", "wipe of one file", "round of cleaning"];
const CHURN_BYTES: u64 = 4 * MIB;

pub fn run(plan: &Plan, report: &mut Report) -> Result<()> {
    plan.run_parts(report, &[("tenfold", tenfold), ("ten-million", ten_million)])
}

fn tenfold(plan: &Plan, report: &mut Report) -> Result<()> {
    let (mut volumes, mut counts) = (Vec::new(), Vec::new());
    for files in [50_000, 500_000].map(|files| files / plan.size(1, 100)) {
        let site = Site::cameleon(plan, 4 * GIB, CHEAP_KDF)?;
        counts.push(fill(&site, files)?);
        volumes.push((site, <[Samples; 5]>::default()));
    }
    for _ in 0..plan.rounds(15) {
        volumes.iter_mut().try_for_each(|(site, times)| work(site, times))?;
    }
    let mut table = Table::new("At ten times the size; medians", &["", "small", "large", "ratio"]);
    for (row, label) in ["files", "extents", "free runs"].into_iter().enumerate() {
        let (small, large) = (counts[0][row], counts[1][row]);
        table.row(label, [Figure::count(small), Figure::count(large), Figure::ratio(large as f64 / small as f64)]);
    }
    for (row, label) in STEPS.into_iter().enumerate() {
        let [small, large] = [0, 1].map(|size| &volumes[size].1[row]);
        let ratio = Figure::ratio(large.median() / small.median()).at_most(FLAT);
        table.row(label, [Figure::median_time(small), Figure::median_time(large), ratio]);
    }
    report.add(table);
    Ok(())
}

/// Each file has an extent, with a hole beside it. A snapshot that is older than all history holds a former version
/// of each, and has caught a clone in the making.
fn fill(site: &Site, files: u64) -> Result<[u64; 3]> {
    let (volume, content) = (Unmounted::at(site)?, noise(1, 1000));
    for first in (0..files).step_by(100) {
        let directory = volume.directory(InodeId::ROOT, &first.to_string())?;
        (0..200).try_for_each(|number| volume.file(directory, &number.to_string(), &content).map(drop))?;
        volume.commit()?;
        (0..200).step_by(2).try_for_each(|number| volume.unlink(directory, number.to_string().as_bytes()))?;
    }
    volume.snapshot("old")?;
    volume.clone_path(b"0", b"clone", None, &mut |_| {}, &mut go_on)?;
    let change = AttributeChange { mode: Some(0o600), ..AttributeChange::default() };
    for first in (0..files).step_by(100) {
        let directory = volume.present().lookup(InodeId::ROOT, first.to_string().as_bytes())?.id;
        for entry in volume.present().entries(directory, None, usize::MAX)? {
            volume.set_attributes(entry.inode, &change)?;
        }
    }
    volume.large_file("churn", CHURN_BYTES)?;
    let mut housekeeping = volume.housekeeping()?;
    housekeeping.history = HistoryLimit::Bytes(CHURN_BYTES / 4);
    volume.set_housekeeping(housekeeping)?;
    // Stopping `gc` once history has gone leaves the holes as they are.
    drop(volume.gc(Some(&Point::Revision(volume.revision())), &mut |done, _| done < 2));
    let stats = volume.stats()?;
    volume.shut().map(|()| [stats.files, stats.extents, stats.free_runs])
}

fn work(site: &Site, [mount, commit, checkpoint, wipe, cleaning]: &mut [Samples; 5]) -> Result<()> {
    let mut opened = None;
    mount.time(|| Unmounted::without_threads(site).map(|volume| opened = Some(volume)))?;
    let Some(volume) = opened else { return Ok(()) };
    let (content, churn) = (noise(2, 64 * KIB), volume.present().lookup(InodeId::ROOT, b"churn")?.id);
    let file = volume.file(InodeId::ROOT, "secret", &content[..100])?;
    volume.commit()?;
    volume.write(file, 1 << 20, &content)?;
    commit.time(|| Ok(volume.commit()?))?;
    checkpoint.time(|| Ok(volume.checkpoint()?))?;
    wipe.time(|| Ok(volume.wipe(&[b"secret"], false, &mut |_| {}, &mut go_on)?))?;
    let mut random = seeded(volume.revision().0);
    for _ in 0..CHURN_BYTES / content.len() as u64 {
        volume.write(churn, random.random_range(0..CHURN_BYTES - 64 * KIB), &content)?;
    }
    volume.checkpoint()?;
    cleaning.time(|| {
        ensure!(volume.upkeep()? || volume.housekeeping()?.history == HistoryLimit::All, "there was nothing to clean");
        Ok(())
    })?;
    volume.shut()
}

fn ten_million(plan: &Plan, report: &mut Report) -> Result<()> {
    let (site, files, content) =
        (Site::cameleon(plan, 8 * GIB, CHEAP_KDF)?, plan.size(10_000_000, 10_000), noise(1, 64));
    // The peak is this process's, and starts again here.
    std::fs::write("/proc/self/clear_refs", "5")?;
    let volume = Unmounted::at(&site)?;
    let creating = seconds(|| volume.tree("tree", files, &content))?;
    volume.large_file("churn", CHURN_BYTES)?;
    let stored_bytes = volume.stats()?.used_bytes;
    volume.shut()?;
    let (volume, mut random, mut reads) = (Unmounted::at(&site)?, seeded(1), Samples::default());
    for _ in 0..10_000 {
        let number = random.random_range(0..files);
        let path = format!("tree/directory-{}/file-{number}", number - number % 100);
        reads.time(|| {
            let present = volume.present();
            ensure!(present.read(present.resolve(path.as_bytes())?.id, 0, 100)? == content, "a file came back changed");
            Ok(())
        })?;
    }
    volume.shut()?;
    let mut times = <[Samples; 5]>::default();
    (0..5).try_for_each(|_| work(&site, &mut times))?;
    let mut table = Table::new(format!("{files} files of 64 bytes"), &["", ""]);
    table.row("create, per file", [Figure::time(creating / files as f64)]);
    table.row("find and read at random, per file", [Figure::median_time(&reads)]);
    STEPS.iter().zip(&times).take(4).for_each(|(label, times)| table.row(*label, [Figure::median_time(times)]));
    table.row("stored, with history", [Figure::mebibytes(stored_bytes)]);
    table.row("peak memory", [super::memory::judged(peak_memory_bytes(std::process::id())?)]);
    report.add(table);
    Ok(())
}
