//! The flags of a mount, as the kernel lists them.
//!
//! FUSE tells its server nothing of a remount, so the kernel's table is the one place that knows them.

use std::fs::{self, File};
use std::path::Path;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{AtFlags, CWD, Statx, StatxAttributes, StatxFlags, statx};
use rustix::mount::MountFlags;

const TABLE: &str = "/proc/self/mountinfo";

/// A remount from another mount namespace raises no event, so the table is read again after this long.
const MAX_AGE: Duration = Duration::from_secs(1);

const LISTED_FLAGS: [(&str, MountFlags); 8] = [
    ("ro", MountFlags::RDONLY),
    ("nosuid", MountFlags::NOSUID),
    ("nodev", MountFlags::NODEV),
    ("noexec", MountFlags::NOEXEC),
    ("nosymfollow", MountFlags::NOSYMFOLLOW),
    ("sync", MountFlags::SYNCHRONOUS),
    ("dirsync", MountFlags::DIRSYNC),
    ("lazytime", MountFlags::LAZYTIME),
];

/// Major and minor. All bind mounts of one filesystem share it.
type Device = (u32, u32);

/// One line of the table.
pub(crate) struct MountEntry {
    id: u64,
    device: Device,
    filesystem_type: String,
    mount_words: String,
    superblock_words: String,
}

impl MountEntry {
    /// The Cameleonica mount whose top is `directory`. The server is asked nothing.
    pub fn at(directory: &Path) -> Option<Self> {
        let found = status(directory)?;
        // Before Linux 5.8 neither is known.
        let has_id = found.stx_mask & StatxFlags::MNT_ID.bits() != 0;
        if has_id && !found.stx_attributes.contains(StatxAttributes::MOUNT_ROOT) {
            return None;
        }
        let mut entries = Self::all_of((found.stx_dev_major, found.stx_dev_minor)).into_iter();
        entries.find(|entry| entry.filesystem_type == "fuse.cameleon" && (!has_id || entry.id == found.stx_mnt_id))
    }

    /// Those of this mount and those of its filesystem together.
    pub fn flags(&self) -> MountFlags {
        flags_in(&self.mount_words) | flags_in(&self.superblock_words)
    }

    pub fn allows_others(&self) -> bool {
        self.superblock_words.split(',').any(|word| word == "allow_other")
    }

    fn all_of(device: Device) -> Vec<Self> {
        let table = fs::read(TABLE).unwrap_or_default();
        String::from_utf8_lossy(&table).lines().filter_map(Self::parse).filter(|entry| entry.device == device).collect()
    }

    fn parse(line: &str) -> Option<Self> {
        let (mount, filesystem) = line.split_once(" - ")?;
        let (mut mount, mut filesystem) = (mount.split(' '), filesystem.split(' '));
        let (id, (major, minor)) = (mount.next()?.parse().ok()?, mount.nth(1)?.split_once(':')?);
        Some(Self {
            id,
            device: (major.parse().ok()?, minor.parse().ok()?),
            mount_words: mount.nth(2)?.into(),
            filesystem_type: filesystem.next()?.into(),
            superblock_words: filesystem.nth(1)?.into(),
        })
    }
}

fn flags_in(words: &str) -> MountFlags {
    let is_listed = |name: &str| words.split(',').any(|word| word == name);
    LISTED_FLAGS.into_iter().filter(|(name, _)| is_listed(name)).map(|(_, flag)| flag).collect()
}

fn status(path: &Path) -> Option<Statx> {
    statx(CWD, path, AtFlags::STATX_DONT_SYNC, StatxFlags::empty()).ok()
}

/// The filesystem that holds `path`. Its server is asked nothing.
pub(crate) fn device_at(path: &Path) -> Option<Device> {
    status(path).map(|found| (found.stx_dev_major, found.stx_dev_minor))
}

/// The flags that all mounts of this filesystem share, such as `ro` and `sync`, through every remount.
pub(crate) struct Superblock(Mutex<Known>);

struct Known {
    flags: MountFlags,
    read: Instant,
    /// The filesystem, and an open table, which `poll` marks after any change.
    source: Option<(Device, File)>,
}

impl Superblock {
    pub fn new(flags: MountFlags) -> Self {
        Self(Mutex::new(Known { flags, read: Instant::now(), source: None }))
    }

    pub fn watch(&self, device: Device) {
        self.0.lock().source = File::open(TABLE).ok().map(|table| (device, table));
    }

    /// A filesystem that is detached and still in use keeps its last flags.
    pub fn flags(&self) -> MountFlags {
        let mut known = self.0.lock();
        if let Some((device, table)) = &known.source
            && (has_changed(table) || known.read.elapsed() >= MAX_AGE)
        {
            let entry = MountEntry::all_of(*device).pop();
            known.flags = entry.map_or(known.flags, |entry| flags_in(&entry.superblock_words));
            known.read = Instant::now();
        }
        known.flags
    }
}

fn has_changed(table: &File) -> bool {
    poll(&mut [PollFd::new(table, PollFlags::PRI)], Some(&Timespec::default())) != Ok(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_gives_the_flags_of_the_mount_and_of_its_filesystem() {
        let line = r"40 1 0:35 / /a\040-\040b ro,nodev shared:1 - fuse.cameleon a,sync:v rw,dirsync,allow_other";
        let entry = MountEntry::parse(line).unwrap();
        assert_eq!((entry.id, entry.device, entry.allows_others()), (40, (0, 35), true));
        assert_eq!(entry.flags(), MountFlags::RDONLY | MountFlags::NODEV | MountFlags::DIRSYNC);
        assert_eq!(flags_in(&entry.superblock_words), MountFlags::DIRSYNC);
    }
}
