//! Requests about how things are stored: figures, cleaning and repair.

use cameleon_backup::Loss;
use cameleon_conduit::wire::literal::{Collected, Deduplicated, Defragmented, ScrubReport, Stats, Status};
use cameleon_conduit::wire::{self, Inode, Revision};
use cameleon_conduit::{Name, Point};
use cameleon_volume::Volume;

use super::failure::Failure;
use super::job::{Job, Result};

pub(super) fn status(job: &Job) -> Status {
    Status {
        version: wire::VERSION,
        pid: std::process::id(),
        read_only: job.services.is_read_only || job.pipe.is_read_only(),
        halted: job.volume().halted(),
    }
}

pub(super) fn sync(job: &Job) -> Result<Revision> {
    job.services.coherence.write_back_under(b"");
    if !job.services.is_read_only {
        job.volume().checkpoint()?;
    }
    let rev = job.volume().commit()?.0;
    job.volume().lease().upload().map_err(cameleon_volume::Error::from)?;
    Ok(Revision { rev })
}

pub(super) fn stats(volume: &Volume) -> Result<Stats> {
    let stats = volume.stats()?;
    Ok(Stats {
        capacity_bytes: stats.capacity_bytes,
        used_bytes: stats.used_bytes,
        live_bytes: stats.live_bytes,
        history_bytes: stats.history_bytes,
        snapshot_bytes: stats.snapshot_bytes,
        metadata_bytes: stats.metadata_bytes,
        free_bytes: stats.free_bytes,
        available_bytes: stats.available_bytes,
        reserved_bytes: stats.reserved_bytes,
        files: stats.files,
        directories: stats.directories,
        small_files: stats.small_files,
        content_bytes: stats.content_bytes,
        extents: stats.extents,
        fragments: stats.fragments,
        free_runs: stats.free_runs,
        revision: stats.revision.0,
        horizon: stats.horizon.0,
        efficiency: stats.efficiency(),
        fragmentation: stats.fragmentation(),
    })
}

/// The content of `.cameleon/stats`: a name and a figure on each line.
pub(super) fn stats_text(volume: &Volume) -> Result<Vec<u8>> {
    let figures = serde_json::to_value(stats(volume)?).unwrap_or_default();
    let figures = figures.as_object().into_iter().flatten();
    Ok(figures.flat_map(|(name, figure)| format!("{name:<16}{figure}\n").into_bytes()).collect())
}

pub(super) fn inode(job: &Job, path: &Name) -> Result<Inode> {
    let path = job.path(path)?;
    Ok(Inode { inode: job.volume().present().resolve(&path).map_err(Failure::at(&path))?.id.0 })
}

pub(super) fn gc(job: &Job, before: Option<Point>) -> Result<Collected> {
    let before = before.map(|before| job.point(before));
    let freed_bytes = job.volume().gc(before.as_ref(), &mut job.progress())?;
    Ok(Collected { freed_bytes, horizon: job.volume().stats()?.horizon.0 })
}

pub(super) fn defrag(job: &Job, path: &Name) -> Result<Defragmented> {
    let path = job.path(path)?;
    let files = job.volume().defrag(&path, &mut job.progress());
    Ok(Defragmented { files: files.map_err(Failure::at(&path))? })
}

pub(super) fn dedup(job: &Job, path: &Name) -> Result<Deduplicated> {
    let path = job.path(path)?;
    let shared_bytes = job.volume().dedup(&path, &mut job.progress());
    Ok(Deduplicated { shared_bytes: shared_bytes.map_err(Failure::at(&path))? })
}

pub(super) fn scrub(job: &Job) -> Result<ScrubReport> {
    let report = job.volume().scrub(&mut job.progress())?;
    let loss = Loss::of(job.volume(), &report.lost, &mut job.progress())?;
    Ok(ScrubReport {
        lost_only_in_the_past: loss.only_past.into_iter().map(Name).collect(),
        damaged_snapshots: loss.snapshots,
        checked_bytes: report.checked_bytes,
        repaired: report.repaired,
        unrepaired: report.unrepaired,
        lost: report.lost.into_iter().map(Name).collect(),
        lost_metadata: report.lost_metadata,
    })
}
