//! What only an image needs: it is made, takes room from a host, and can lose its name.

use std::fs::{self, File};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use rustix::fs::{AtFlags, IFlags, StatxFlags};

use super::sysfs::{self, KERNEL_SECTOR_BYTES};
use crate::device::HostSpace;

const BTRFS: u32 = 0x9123_683e;
/// Twice the largest margin that is left to a host.
const NEARLY_FULL_BYTES: u64 = 512 << 20;
/// ZFS, bcachefs and NILFS.
const ALWAYS_COPYING: [u32; 3] = [0x2fc1_2fc1, 0xca45_1a4e, 0x3434];

/// Images made for a command, removed again unless it succeeds.
#[derive(Default)]
pub(crate) struct NewImages(Vec<PathBuf>);

impl NewImages {
    pub(super) fn make(&mut self, path: &Path) -> io::Result<()> {
        File::options().write(true).create_new(true).mode(0o600).open(path)?;
        self.0.push(path.to_owned());
        let directory = path.parent().filter(|parent| !parent.as_os_str().is_empty());
        File::open(directory.unwrap_or(Path::new(".")))?.sync_all()
    }

    pub fn keep(mut self) {
        self.0.clear();
    }
}

impl Drop for NewImages {
    fn drop(&mut self) {
        for path in &self.0 {
            if let Err(error) = fs::remove_file(path) {
                tracing::warn!(%error, ?path, "cannot remove an unfinished image");
            }
        }
    }
}

pub(super) fn host_space(image: &File) -> Option<HostSpace> {
    // Some filesystems, such as ramfs, have no size to tell.
    let host = rustix::fs::fstatfs(image).ok().filter(|host| host.f_blocks > 0)?;
    let own = rustix::fs::statx(image, "", AtFlags::EMPTY_PATH, StatxFlags::BLOCKS).ok()?;
    let overwrites_in_place = match host.f_type as u32 {
        BTRFS => rustix::fs::ioctl_getflags(image).is_ok_and(|flags| flags.contains(IFlags::NOCOW)),
        kind => !ALWAYS_COPYING.contains(&kind),
    };
    Some(HostSpace {
        filesystem: rustix::fs::makedev(own.stx_dev_major, own.stx_dev_minor),
        total_bytes: host.f_blocks.saturating_mul(host.f_frsize as u64),
        available_bytes: host.f_bavail.saturating_mul(host.f_frsize as u64),
        allocated_bytes: own.stx_blocks.saturating_mul(KERNEL_SECTOR_BYTES),
        overwrites_in_place,
    })
}

/// btrfs calls new extents free until it commits. Where that could cost the host its margin, this has it commit.
pub(super) fn have_counted(image: &File, uncounted: &AtomicU64, new_bytes: u64) {
    let Some(host) = rustix::fs::fstatfs(image).ok().filter(|host| host.f_type as u32 == BTRFS) else { return };
    let uncounted_bytes = uncounted.fetch_add(new_bytes, Ordering::Relaxed).saturating_add(new_bytes);
    let available_bytes = host.f_bavail.saturating_mul(host.f_frsize as u64);
    if available_bytes.saturating_sub(uncounted_bytes) < NEARLY_FULL_BYTES && rustix::fs::syncfs(image).is_ok() {
        uncounted.store(0, Ordering::Relaxed);
    }
}

/// Has btrfs overwrite an image in place, so that doing so needs no room. The image must be all holes.
pub(super) fn stop_copying_on_write(blank: &File) -> io::Result<()> {
    if rustix::fs::fstatfs(blank)?.f_type as u32 != BTRFS {
        return Ok(());
    }
    // The flag takes only on a file of no length.
    let bytes = blank.metadata()?.len();
    blank.set_len(0)?;
    let in_place = |flags: IFlags| flags.difference(IFlags::COMPRESSED) | IFlags::NOCOW;
    if let Err(error) =
        rustix::fs::ioctl_getflags(blank).and_then(|now| rustix::fs::ioctl_setflags(blank, in_place(now)))
    {
        tracing::debug!(%error, "btrfs goes on copying the image on write");
    }
    blank.set_len(bytes)
}

/// Whether an image that was opened as `path` is deleted, or another file has taken its place.
///
/// One that was only renamed is neither, whatever has its former name now.
pub(super) fn is_lost(image: &File, path: &Path) -> bool {
    // Asking for the times too would make the host record the next write's more finely, at a cost.
    match rustix::fs::statx(image, "", AtFlags::EMPTY_PATH, StatxFlags::NLINK) {
        Ok(own) if own.stx_nlink == 0 => return true,
        _ => {}
    }
    // A hard link may keep it alive, and NFS and FUSE keep it under a name of their own.
    let Ok(name) = fs::read_link(sysfs::path_of(image)) else { return false };
    let name = name.file_name().unwrap_or_default().as_bytes();
    let is_kept_for_us = name.starts_with(b".nfs") || name.starts_with(b".fuse_hidden");
    if !is_kept_for_us && !name.ends_with(b" (deleted)") {
        return false;
    }
    match (fs::metadata(path), image.metadata()) {
        (Ok(named), Ok(own)) => (named.dev(), named.ino()) != (own.dev(), own.ino()),
        _ => is_kept_for_us,
    }
}
