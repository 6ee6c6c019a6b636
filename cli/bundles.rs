//! Lets every command take a directory or an `s3://` URL for a device.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use cameleon_bundle::{Bundles, Settings, is_url};
use cameleon_conduit::Mount;

use crate::arguments::Command;
use crate::arguments::mount::Fsync;
use crate::failure::{Failure, Result};
use crate::terminal::progress::{Progress, Unit};
use crate::terminal::{output, readable};

/// Less is uploaded with the last checkpoint.
const SHOWN_UPLOAD_BYTES: u64 = 16 << 20;
const POLL: Duration = Duration::from_millis(200);
const SERVER_PATIENCE: Duration = Duration::from_secs(2);
const UPLOAD_PATIENCE: Duration = Duration::from_secs(600);

pub fn install(command: &Command) -> Result<Arc<Bundles>> {
    let variable = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
    let mut settings = Settings::from_environment();
    settings.side = variable("CAMELEON_SIDE");
    let grace = variable("CAMELEON_GRACE").map(|seconds| seconds.parse().map(Duration::from_secs)).transpose();
    settings.grace = grace.map_err(|_| Failure::usage("CAMELEON_GRACE must be a number of seconds"))?;
    if let Command::Mount(mount) = command {
        settings.cache_bytes = mount.local_cache.unwrap_or(settings.cache_bytes);
        settings.waits_for_uploads = matches!(mount.fsync, Some(Fsync::Remote));
        settings.take_over = mount.take_over;
    }
    settings.take_over |= matches!(command, Command::Backup(backup) if backup.take_over);
    if settings.cache_bytes < Settings::MIN_CACHE_BYTES {
        let least = readable::size(Settings::MIN_CACHE_BYTES);
        return Err(Failure::usage(format!("--local-cache must be at least {least}")));
    }
    Ok(Bundles::new(settings, |warning| output::warn(warning)).install())
}

/// A command has succeeded only once the stores have all that it wrote.
pub fn conclude(bundles: &Bundles, outcome: Result) -> Result {
    let finished = bundles.finish();
    bundles.unreached_keys().into_iter().for_each(output::warn);
    if outcome.is_err() {
        let failures = bundles.read_failure().into_iter().chain(finished.as_ref().err().map(ToString::to_string));
        failures.for_each(output::warn);
    }
    outcome.and(finished.map_err(Failure::from))
}

/// A device's name, for use from any directory.
pub fn absolute(device: &Path) -> PathBuf {
    std::path::absolute(device).ok().filter(|_| !is_url(device)).unwrap_or_else(|| device.to_owned())
}

/// A server that kept a bundle's files in its own mount would wait for itself.
pub fn refuse_mount_point(devices: &[PathBuf], mount_point: &Path) -> Result {
    let is_directory = |device: &&PathBuf| device.is_dir() || device.as_os_str().as_encoded_bytes().ends_with(b"/");
    let mut directories = devices.iter().filter(|device| !is_url(device)).filter(is_directory).peekable();
    let has_remote = devices.iter().any(|device| is_url(device));
    let Settings { state_directory, cache_directory, .. } = Settings::from_environment();
    let own = [(has_remote || directories.peek().is_some(), state_directory), (has_remote, cache_directory)];
    let point = readable::path(mount_point);
    if let Some(bundle) = directories.find(|device| device.canonicalize().is_ok_and(|top| mount_point.starts_with(top)))
    {
        return Err(Failure::failed(format!(
            "{point} lies in the bundle {}; mount it elsewhere",
            readable::path(bundle)
        )));
    }
    for (_, directory) in own.into_iter().filter(|(is_used, _)| *is_used) {
        let existing = directory.ancestors().find_map(|path| path.canonicalize().ok());
        if existing.is_some_and(|existing| existing.starts_with(mount_point)) {
            return Err(Failure::failed(format!(
                "a mount on {point} would cover {}, which its bundle needs; set XDG_STATE_HOME and XDG_CACHE_HOME \
                 to places outside it",
                readable::path(&directory)
            )));
        }
    }
    Ok(())
}

/// Follows a long upload for as long as it goes well, while the server can still be asked.
pub fn show_uploads(mount: &Mount) {
    let pending = || {
        let health = mount.health(SERVER_PATIENCE).ok().filter(|health| health.healthy)?;
        let bytes = health.devices.iter().filter_map(|device| device.pending_upload_bytes).sum();
        (bytes > SHOWN_UPLOAD_BYTES).then_some(bytes)
    };
    let Some(total) = pending() else { return };
    output::note(format!("{} is still to be uploaded", readable::size(total)));
    let (mut progress, mut left, mut since) = (Progress::new("Uploading", Unit::Bytes), total, Instant::now());
    // If it grows by much, something still writes, and the unmount will say so.
    while let Some(now) = pending().filter(|now| *now < left + SHOWN_UPLOAD_BYTES && since.elapsed() < UPLOAD_PATIENCE)
    {
        if now < left {
            (left, since) = (now, Instant::now());
        }
        progress.update(total - left, total);
        std::thread::sleep(POLL);
    }
}
