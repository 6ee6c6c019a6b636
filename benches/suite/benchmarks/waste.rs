//! How tightly the allocator packs a volume that stays 90% full, at each grain.

use anyhow::{Result, ensure};
use cameleon_pool::fake;
use cameleon_volume::{Error, InodeId, Keep, Settings, Space};

use crate::output::{Bars, Figure, Report, Table};
use crate::plan::{MIB, Plan};
use crate::synthetic::churn::{Churn, LARGEST_BYTES, Pattern, Step};
use crate::synthetic::noise;
use crate::unmounted::{Unmounted, go_on};

const GRAINS: [u32; 4] = [1, 16, 512, 4096];
/// How many times the device's size is written.
const PASSES: u64 = 2;
const STEPS_PER_COMMIT: u64 = 100;
const STEPS_PER_UPKEEP: u64 = 1000;
const MOST_ALLOCATED: f64 = 1.003;
const MOST_FRAGMENTS: f64 = 1.001;
const MOST_FRAGMENTS_PER_FILE: f64 = 1.5;

struct Packing {
    /// False if a write was refused, though a tenth was said to be available.
    is_complete: bool,
    space: Space,
    files: u64,
    mean_file_bytes: u64,
    allocated_per_requested: f64,
    fragments_per_extent: f64,
    fragments_per_file: f64,
    fragments_after_idling: f64,
    /// What that wrote, for each byte of the files.
    idle_writes: f64,
    fragments_after_defrag: f64,
}

pub fn run(plan: &Plan, report: &mut Report) -> Result<()> {
    let device_bytes = plan.size(256, 16) * MIB;
    let spool = Pattern::MailSpool { mailboxes: plan.size(4000, 200) };
    let patterns = [("web", ("web cache", Pattern::WebCache)), ("mail", ("mail spool", spool))];
    let title = format!("Synthetic workloads on a device of {} MiB", device_bytes / MIB);
    let columns = [
        "workload, grain",
        "full",
        "files",
        "mean size",
        "allocated ÷ requested",
        "fragments per extent",
        "fragments per file",
        "after idling",
        "which wrote",
        "after defrag",
    ];
    let (mut table, mut packings) = (Table::new(title, &columns), Vec::new());
    for (name, pattern) in plan.choose(&patterns)? {
        for grain_bytes in GRAINS {
            let label = format!("{name}, {grain_bytes} B");
            eprintln!("{label}");
            let packing = replay(pattern, device_bytes, grain_bytes)?;
            let judged = |value, bound| {
                let (figure, is_default) = (Figure::new(value, "", 5), grain_bytes == Settings::default().grain_bytes);
                if is_default { figure.at_most(bound) } else { figure }
            };
            let Space { total_bytes, available_bytes, .. } = packing.space;
            let figures = [
                Figure::percent(total_bytes - available_bytes, total_bytes),
                Figure::count(packing.files),
                Figure::new(packing.mean_file_bytes as f64, "B", 0),
                judged(packing.allocated_per_requested, MOST_ALLOCATED),
                judged(packing.fragments_per_extent, MOST_FRAGMENTS),
                Figure::new(packing.fragments_per_file, "", 5),
                judged(packing.fragments_after_idling, MOST_FRAGMENTS_PER_FILE),
                Figure::ratio(packing.idle_writes),
                Figure::new(packing.fragments_after_defrag, "", 5),
            ];
            let remark = if packing.is_complete { "" } else { " (**ran out of space**)" };
            table.row(format!("{label}{remark}"), figures);
            packings.push((label, packing));
        }
    }
    report.add(table);
    plot(report, &packings)
}

fn replay(pattern: Pattern, device_bytes: u64, grain_bytes: u32) -> Result<Packing> {
    // History would take up whatever is free, and the volume would always be full.
    let settings = Settings::default().with_grain_bytes(grain_bytes).with_keep(Keep::Off);
    let volume = Unmounted::create(&fake::pool(&[device_bytes], 1).0, settings)?;
    let (mut churn, content) = (Churn::new(pattern), noise(1, LARGEST_BYTES));
    let (mut written_bytes, mut steps, mut spare_bytes) = (0, 0, spare_of(&volume));
    while written_bytes < PASSES * device_bytes {
        let growth = match apply(&volume, churn.step(spare_bytes < 0), &content) {
            Err(error) if matches!(error.downcast_ref(), Some(Error::NoSpace)) => break,
            outcome => outcome?,
        };
        written_bytes += growth.max(0) as u64;
        // A deleted file's space shows only after upkeep. Until then this estimate stands in.
        spare_bytes -= growth.signum() * growth.unsigned_abs().next_multiple_of(grain_bytes.into()) as i64;
        steps += 1;
        if steps % STEPS_PER_COMMIT == 0 {
            volume.commit()?;
        }
        if steps % STEPS_PER_UPKEEP == 0 {
            volume.upkeep()?;
            spare_bytes = spare_of(&volume);
        }
    }
    volume.upkeep()?;
    let (stats, check) = (volume.stats()?, volume.check(&mut go_on)?);
    ensure!(check.is_clean(), "the volume is damaged: {check:?}");
    let files_with_extents = stats.files - stats.small_files;
    let per_file = || Ok::<_, Error>(volume.info(b"")?.fragments as f64 / files_with_extents as f64);
    let (space, fragments_per_file) = (volume.space(), per_file()?);
    volume.idle()?;
    let (fragments_after_idling, idle_bytes) = (per_file()?, volume.stats()?.written_bytes - stats.written_bytes);
    volume.defrag(b"", &mut go_on)?;
    Ok(Packing {
        is_complete: written_bytes >= PASSES * device_bytes,
        space,
        files: stats.files,
        mean_file_bytes: stats.content_bytes / stats.files.max(1),
        allocated_per_requested: stats.allocated_bytes as f64 / stats.requested_bytes as f64,
        fragments_per_extent: stats.fragmentation(),
        fragments_per_file,
        fragments_after_idling,
        idle_writes: idle_bytes as f64 / stats.content_bytes as f64,
        fragments_after_defrag: per_file()?,
    })
}

/// What can be written before the volume is 90% full.
fn spare_of(volume: &Unmounted) -> i64 {
    let space = volume.space();
    space.available_bytes as i64 - space.total_bytes as i64 / 10
}

/// Returns by how many bytes the files' content grew.
fn apply(volume: &Unmounted, step: Step, content: &[u8]) -> Result<i64> {
    match step {
        Step::Create { file, bytes } => {
            volume.file(InodeId::ROOT, &file.to_string(), &content[..bytes as usize])?;
            Ok(bytes as i64)
        }
        Step::Append { file, bytes } => {
            let file = volume.present().lookup(InodeId::ROOT, file.to_string().as_bytes())?.id;
            volume.append(file, &content[..bytes as usize])?;
            volume.mark_saved(file)?;
            Ok(bytes as i64)
        }
        Step::Delete { file } => {
            let size = volume.present().lookup(InodeId::ROOT, file.to_string().as_bytes())?.size;
            volume.unlink(InodeId::ROOT, file.to_string().as_bytes())?;
            Ok(-(size as i64))
        }
    }
}

fn plot(report: &Report, packings: &[(String, Packing)]) -> Result<()> {
    let groups = |values: fn(&Packing) -> Vec<f64>| {
        packings.iter().map(|(label, packing)| (label.clone(), values(packing))).collect()
    };
    let waste = Bars {
        title: "Waste, by workload and grain",
        subtitle: "Bytes allocated beyond those requested. Synthetic workloads, 90% full. Shorter is better.",
        series: &[],
        groups: groups(|packing| vec![100.0 * (packing.allocated_per_requested - 1.0)]),
        unit: "%",
        decimals: 2,
        mark: None,
    };
    report.plot("waste", &waste)?;
    let fragments = Bars {
        title: "Fragments, by workload and grain",
        subtitle: "Synthetic workloads, 90% full. One is the least there can be.",
        series: &["per extent", "per file, after idling"],
        groups: groups(|packing| vec![packing.fragments_per_extent, packing.fragments_after_idling]),
        unit: "",
        decimals: 4,
        mark: None,
    };
    report.plot("fragments", &fragments)
}
