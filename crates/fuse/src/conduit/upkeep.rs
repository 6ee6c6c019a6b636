//! Requests about how things are stored: figures, settings, cleaning and repair.

use cameleon_backup::Loss;
use cameleon_conduit::wire::literal::{Collected, Deduplicated, Defragmented, Info, ScrubReport, Stats, Status};
use cameleon_conduit::wire::{self, Done, Inode, Revision};
use cameleon_conduit::{Compression, ErrorCode, Fsync, Keep, Name, Point, SettingChanges, Tier};
use cameleon_pool as pool;
use cameleon_volume::{self as volume, Policy, Volume};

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
    Ok(Revision { rev: job.volume().commit()?.0 })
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

pub(super) fn set(job: &Job, path: &Name, changes: &SettingChanges) -> Result<Done> {
    let (volume, path) = (job.volume(), job.path(path)?);
    if !path.is_empty() && (changes.keep.is_some() || changes.fsync.is_some()) {
        let message = "keep and fsync are for the whole volume; set them on the mount's root";
        return Err(Failure::new(ErrorCode::Invalid, message));
    }
    let compression = match changes.compress {
        None => None,
        Some(Compression::Off) => Some(volume::Compression::Off),
        Some(Compression::Snappy) => Some(volume::Compression::Snappy),
        Some(Compression::Zstd) => Some(volume::Compression::Zstd),
        Some(_) => return Err(Failure::unsupported("compression")),
    };
    let tier = changes.tier.and_then(|tier| match tier {
        Tier::Fast => Some(pool::Tier::Fast),
        Tier::Slow => Some(pool::Tier::Slow),
        Tier::Auto => None,
    });
    let policy = Policy::default().with_copies(changes.copies).with_compression(compression).with_tier(tier);
    if policy != Policy::default() {
        volume.set_policy(&path, policy, &mut job.progress()).map_err(Failure::at(&path))?;
    }
    if changes.tier == Some(Tier::Auto) {
        volume.clear_tier(&path, &mut job.progress()).map_err(Failure::at(&path))?;
    }
    if let Some(keep) = changes.keep {
        volume.set_keep(match keep {
            Keep::Off => volume::Keep::Off,
            Keep::For(time) => volume::Keep::For(time),
            Keep::Forever => volume::Keep::Forever,
        })?;
    }
    if let Some(fsync) = changes.fsync {
        volume.set_fsync(match fsync {
            Fsync::Durable => volume::Fsync::Durable,
            Fsync::Ordered => volume::Fsync::Ordered,
        })?;
    }
    Ok(Done {})
}

pub(super) fn info(job: &Job, path: &Name) -> Result<Info> {
    let path = job.path(path)?;
    let info = job.volume().info(&path).map_err(Failure::at(&path))?;
    let settings = job.volume().settings();
    Ok(Info {
        size: info.size,
        stored_bytes: info.stored_bytes,
        fragments: info.fragments,
        devices: info.devices.iter().map(|device| device.as_path().into()).collect(),
        inline: info.inline,
        copies: info.copies,
        compress: match info.compression {
            volume::Compression::Off => Compression::Off,
            volume::Compression::Snappy => Compression::Snappy,
            volume::Compression::Zstd => Compression::Zstd,
            _ => return Err(Failure::unsupported("compression")),
        },
        tier: info.tier.map(|tier| match tier {
            pool::Tier::Fast => Tier::Fast,
            pool::Tier::Slow => Tier::Slow,
        }),
        keep: match settings.keep {
            volume::Keep::Off => Keep::Off,
            volume::Keep::For(time) => Keep::For(time),
            volume::Keep::Forever => Keep::Forever,
        },
        fsync: match settings.fsync {
            volume::Fsync::Durable => Fsync::Durable,
            volume::Fsync::Ordered => Fsync::Ordered,
        },
    })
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
