//! Warnings for command lines that work, but perhaps not as they were meant.

use std::fs::{self, File};
use std::io::{Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::slice;

use cameleon_bundle::is_url;
use cameleon_pool::{OpenOptions, Pool};

use crate::terminal::{output, readable};

/// An upgrade lengthens an image by up to this much.
const SIZE_TOLERANCE_BYTES: u64 = 2 << 20;
const MAX_NEIGHBOURS: usize = 10_000;
const LIKENESS: f32 = 0.75;

/// Call it after the work that `--size` was for.
pub fn warn_of_ignored_size(devices: &[PathBuf], size: Option<u64>) {
    let Some(wanted) = size else { return };
    for device in devices.iter().filter(|device| !device.is_dir()) {
        let bytes = File::open(device).and_then(|mut file| file.seek(SeekFrom::End(0))).unwrap_or(wanted);
        if bytes.abs_diff(wanted) > SIZE_TOLERANCE_BYTES {
            let (device, bytes) = (readable::path(device), readable::size(bytes));
            output::warn(format!(
                "--size is ignored for {device}, which exists and keeps its {bytes}; `cameleon pool grow` enlarges an image"
            ));
        }
    }
}

pub fn warn_of_covered_files(mount_point: &Path) {
    if fs::read_dir(mount_point).is_ok_and(|mut entries| entries.next().is_some()) {
        output::warn(format!(
            "{} is not empty; what is in it is no part of the volume, and is out of sight until you unmount",
            readable::path(mount_point)
        ));
    }
}

/// Why nothing can be at `device`, if it is for want of the directory above it.
pub fn missing_directory(device: &Path) -> Option<String> {
    let is_missing = |directory: &&Path| matches!(Path::new(".").join(directory).try_exists(), Ok(false));
    let directory = device.parent().filter(|_| !is_url(device)).filter(is_missing)?;
    let advice = match directory.starts_with("~") {
        true => "the shell leaves a ~ as it is after a comma, after = and in quotes, so write $HOME",
        false => "make it, or mount the disk that has it",
    };
    Some(format!("the directory {} does not exist; {advice}", readable::path(directory)))
}

/// A pool's image beside the `missing` one whose name is nearly the same, and that is not `named` too.
pub fn likely_meant(missing: &Path, named: &[PathBuf]) -> Option<PathBuf> {
    let (directory, name) = (missing.parent()?, missing.file_name()?.to_str()?);
    let entries = fs::read_dir(Path::new(".").join(directory)).ok()?.flatten().take(MAX_NEIGHBOURS);
    let files = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_file()));
    let neighbours: Vec<String> = files.filter_map(|entry| entry.file_name().into_string().ok()).collect();
    let neighbours: Vec<&str> = neighbours.iter().map(String::as_str).collect();
    let is_named = |path: &PathBuf| named.iter().any(|own| own.canonicalize().ok() == path.canonicalize().ok());
    let is_image =
        |path: &PathBuf| Pool::open(slice::from_ref(path), OpenOptions::READ_ONLY.with_degraded(true)).is_ok();
    let close = similar::get_close_matches(name, &neighbours, 5, LIKENESS);
    close.into_iter().map(|name| directory.join(name)).find(|path| !is_named(path) && is_image(path))
}
