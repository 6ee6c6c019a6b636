//! Requests that change or show settings, and the one that shows where history is.

use cameleon_conduit::wire::literal::{HistoryHolder, Info};
use cameleon_conduit::wire::{Done, Holders, WouldDrop};
use cameleon_conduit::{
    Compression, ErrorCode, Fsync, HistoryLimit, Keep, Name, ScrubInterval, SettingChanges, SnapshotSchedule, Tier,
};
use cameleon_pool as pool;
use cameleon_volume::{self as volume, Housekeeping, Policy};

use super::failure::Failure;
use super::history::time;
use super::job::{Job, Result};

const DEFAULT_HOLDERS: usize = 20;

pub(super) fn set(job: &Job, path: &Name, changes: &SettingChanges) -> Result<Done> {
    let (volume, path) = (job.volume(), job.path(path)?);
    let is_housekeeping = changes.history.is_some() || changes.snapshots.is_some() || changes.scrub.is_some();
    if !path.is_empty() && (is_housekeeping || changes.fsync.is_some()) {
        let message = "history, snapshots, scrub and fsync are for the whole volume; set them on the mount's root";
        return Err(Failure::new(ErrorCode::Invalid, message));
    }
    // First, since they are refused for a file.
    if let Some(is_on) = changes.preload {
        volume.set_preload(&path, is_on, &mut job.progress()).map_err(only_for_directories("preload", &path))?;
    }
    if let Some(keep) = keep_in(changes) {
        volume.set_keep_of(&path, keep).map_err(only_for_directories("keep", &path))?;
    }
    let policy = policy_in(changes)?;
    if policy != Policy::default() {
        volume.set_policy(&path, policy, &mut job.progress()).map_err(Failure::at(&path))?;
    }
    if changes.tier == Some(Tier::Auto) {
        volume.clear_tier(&path, &mut job.progress()).map_err(Failure::at(&path))?;
    }
    if is_housekeeping {
        volume.set_housekeeping(housekeeping_after(changes, volume.housekeeping()?)?)?;
    }
    if let Some(fsync) = changes.fsync {
        volume.set_fsync(match fsync {
            Fsync::Durable => volume::Fsync::Durable,
            Fsync::Ordered => volume::Fsync::Ordered,
        })?;
    }
    Ok(Done {})
}

pub(super) fn would_drop(job: &Job, path: &Name, changes: &SettingChanges) -> Result<WouldDrop> {
    let path = job.path(path)?;
    let drops = keep_in(changes).map_or(Ok(false), |keep| job.volume().would_drop_history(&path, keep));
    Ok(WouldDrop { drops_history: drops.map_err(only_for_directories("keep", &path))? })
}

fn only_for_directories(key: &str, path: &[u8]) -> impl Fn(volume::Error) -> Failure {
    move |error| match error {
        volume::Error::NotADirectory => {
            Failure::new(ErrorCode::Invalid, format!("{key} can be set only on a directory"))
        }
        error => Failure::at(path)(error),
    }
}

/// The inner `None` is `inherit`.
fn keep_in(changes: &SettingChanges) -> Option<Option<volume::Keep>> {
    let own = changes.keep.map(|keep| match keep {
        Keep::Off => volume::Keep::Off,
        Keep::For(time) => volume::Keep::For(time),
        Keep::Forever => volume::Keep::Forever,
    });
    (own.is_some() || changes.inherit_keep).then_some(own)
}

fn policy_in(changes: &SettingChanges) -> Result<Policy> {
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
    Ok(Policy::default().with_copies(changes.copies).with_compression(compression).with_tier(tier))
}

fn housekeeping_after(changes: &SettingChanges, mut housekeeping: Housekeeping) -> Result<Housekeeping> {
    housekeeping.history = match changes.history {
        None => housekeeping.history,
        Some(HistoryLimit::All) => volume::HistoryLimit::All,
        Some(HistoryLimit::Bytes(bytes)) => volume::HistoryLimit::Bytes(bytes),
        Some(HistoryLimit::Percent(percent)) => volume::HistoryLimit::Percent(percent),
        Some(_) => return Err(Failure::unsupported("limit")),
    };
    housekeeping.scrub_every = match changes.scrub {
        None => housekeeping.scrub_every,
        Some(ScrubInterval::Off) => None,
        Some(ScrubInterval::Every(time)) => Some(time),
        Some(_) => return Err(Failure::unsupported("interval")),
    };
    if let Some(SnapshotSchedule { hourly, daily, weekly, monthly, .. }) = changes.snapshots {
        housekeeping.snapshots = volume::SnapshotSchedule::new(hourly, daily, weekly, monthly);
    }
    Ok(housekeeping)
}

pub(super) fn info(job: &Job, path: &Name) -> Result<Info> {
    let path = job.path(path)?;
    let info = job.volume().info(&path).map_err(Failure::at(&path))?;
    let (settings, housekeeping) = (job.volume().settings(), job.volume().housekeeping()?);
    let (keep, is_own_keep) = job.volume().keep_of(&path).map_err(Failure::at(&path))?;
    let volume::SnapshotSchedule { hourly, daily, weekly, monthly, .. } = housekeeping.snapshots;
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
        keep: match keep {
            volume::Keep::Off => Keep::Off,
            volume::Keep::For(time) => Keep::For(time),
            volume::Keep::Forever => Keep::Forever,
        },
        keep_is_inherited: !is_own_keep && !path.is_empty(),
        preload: job.volume().is_preloaded(&path).map_err(Failure::at(&path))?,
        history: match housekeeping.history {
            volume::HistoryLimit::All => HistoryLimit::All,
            volume::HistoryLimit::Bytes(bytes) => HistoryLimit::Bytes(bytes),
            volume::HistoryLimit::Percent(percent) => HistoryLimit::Percent(percent),
            _ => return Err(Failure::unsupported("limit")),
        },
        snapshots: SnapshotSchedule::new(hourly, daily, weekly, monthly),
        scrub: housekeeping.scrub_every.map_or(ScrubInterval::Off, ScrubInterval::Every),
        fsync: match settings.fsync {
            volume::Fsync::Durable => Fsync::Durable,
            volume::Fsync::Ordered => Fsync::Ordered,
        },
    })
}

pub(super) fn history_holders(job: &Job, path: &Name, limit: Option<usize>) -> Result<Holders<HistoryHolder>> {
    let path = job.path(path)?;
    let holders = job.volume().history_holders(&path, limit.unwrap_or(DEFAULT_HOLDERS)).map_err(Failure::at(&path))?;
    let holders = holders.into_iter().map(|holder| HistoryHolder {
        path: Name(holder.path),
        is_directory: holder.is_directory,
        bytes: holder.bytes,
        since: time(holder.since),
    });
    Ok(Holders { holders: holders.collect() })
}
