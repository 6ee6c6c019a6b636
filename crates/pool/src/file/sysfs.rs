//! What the kernel tells of block devices: which are write-protected, and what lies beneath which.
//!
//! Without `/sys`, or without the right to look, a device seems to stand alone.

use std::ffi::OsStr;
use std::fs::{self, File, Metadata};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use crate::layout::WHOLE_DEVICE;

/// The unit of sizes in sysfs and of `st_blocks`, whatever the device's own.
pub(super) const KERNEL_SECTOR_BYTES: u64 = 512;
const MAX_LAYERS: usize = 8;

/// A file or device node that holds a device's bytes.
pub(super) struct Layer {
    pub file: File,
    /// Where in it they lie.
    pub bytes: Range<u64>,
    /// The loop device through which the layer above reaches it.
    pub through: Option<PathBuf>,
}

/// A path that opens `file` anew, even if it has been renamed.
pub(super) fn path_of(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

pub(super) fn is_write_protected(metadata: &Metadata) -> bool {
    directory_of(metadata).and_then(|directory| number(&directory, "ro")) == Some(1)
}

/// `top` itself, then the file behind each loop device on the way down.
pub(super) fn layers(top: File) -> Vec<Layer> {
    let top = Layer { file: top, bytes: WHOLE_DEVICE, through: None };
    std::iter::successors(Some(top), layer_beneath).take(MAX_LAYERS).collect()
}

fn layer_beneath(layer: &Layer) -> Option<Layer> {
    let mut directory = directory_of(&layer.file.metadata().ok()?)?;
    let mut bytes = layer.bytes.start..layer.bytes.end.min(size(&directory)?);
    if let Some(start) = number(&directory, "start") {
        bytes = shifted(bytes, start * KERNEL_SECTOR_BYTES);
        directory.pop();
    }
    let path = backing_file(&directory)?;
    fs::metadata(&path).ok().filter(|found| found.is_file() || found.file_type().is_block_device())?;
    let bytes = shifted(bytes, number(&directory, "loop/offset")?);
    Some(Layer { file: File::open(path).ok()?, bytes, through: Some(node_of(&directory)?) })
}

/// The other loop devices that show some of a layer's bytes.
pub(super) fn other_loops_over(layer: &Layer) -> Vec<PathBuf> {
    let Ok(path) = fs::read_link(path_of(&layer.file)) else { return Vec::new() };
    let shows = |directory: &PathBuf| {
        // By name: looking at a stranger's backing file could hang.
        backing_file(directory).filter(|backing| *backing == path)?;
        let bytes = shifted(0..size(directory)?, number(directory, "loop/offset")?);
        Some(bytes.start < layer.bytes.end && layer.bytes.start < bytes.end)
    };
    let disks = fs::read_dir("/sys/block").into_iter().flatten().flatten().map(|entry| entry.path());
    let nodes = disks.filter(|directory| shows(directory) == Some(true)).filter_map(|directory| node_of(&directory));
    nodes.filter(|node| Some(node) != layer.through.as_ref()).collect()
}

fn directory_of(metadata: &Metadata) -> Option<PathBuf> {
    let device = metadata.file_type().is_block_device().then(|| metadata.rdev())?;
    fs::canonicalize(format!("/sys/dev/block/{}:{}", rustix::fs::major(device), rustix::fs::minor(device))).ok()
}

fn node_of(directory: &Path) -> Option<PathBuf> {
    Some(Path::new("/dev").join(directory.file_name()?))
}

fn backing_file(directory: &Path) -> Option<PathBuf> {
    let line = fs::read(directory.join("loop/backing_file")).ok()?;
    Some(OsStr::from_bytes(line.strip_suffix(b"\n")?).into())
}

fn size(directory: &Path) -> Option<u64> {
    number(directory, "size")?.checked_mul(KERNEL_SECTOR_BYTES)
}

fn number(directory: &Path, name: &str) -> Option<u64> {
    fs::read_to_string(directory.join(name)).ok()?.trim().parse().ok()
}

fn shifted(bytes: Range<u64>, by: u64) -> Range<u64> {
    bytes.start.saturating_add(by)..bytes.end.saturating_add(by)
}
