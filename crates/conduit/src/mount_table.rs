//! The kernel's table of mounts. Reading it touches no filesystem, so no server can hold it up.

use std::ffi::OsString;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::{fs, io};

use rustix::fs::{AtFlags, Dev, StatxFlags, makedev, statx};

use crate::{Error, Result};

/// A mount's type, as the kernel lists it.
const FILESYSTEM_TYPE: &str = "fuse.cameleon";

/// What the kernel puts after the root of a bind mount whose source has been deleted.
const DELETED_ROOT: &[u8] = b"//deleted";

/// Tells apart all the mounts that exist at one time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct MountId(pub u64);

impl MountId {
    /// The mount through which `file` was opened. Its filesystem is not asked, so it may be dead, or another user's.
    pub fn of(file: BorrowedFd) -> io::Result<Self> {
        let found = statx(file, "", AtFlags::EMPTY_PATH | AtFlags::STATX_DONT_SYNC, StatxFlags::empty())?;
        if found.stx_mask & StatxFlags::MNT_ID.bits() != 0 {
            return Ok(Self(found.stx_mnt_id));
        }
        // Before Linux 5.8.
        let facts = fs::read_to_string(format!("/proc/self/fdinfo/{}", file.as_raw_fd()))?;
        let id = facts.lines().find_map(|line| line.strip_prefix("mnt_id:")?.trim().parse().ok());
        id.map(Self).ok_or_else(|| io::ErrorKind::Unsupported.into())
    }
}

/// One line of the table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MountEntry {
    /// Its id.
    pub id: MountId,
    /// The mount that it is mounted on.
    pub parent: MountId,
    /// The same for all bind mounts of one filesystem.
    pub device: Dev,
    /// What of the filesystem is mounted: `/`, except in a bind mount.
    pub root: PathBuf,
    /// Where. Another mount may cover it, so this path need not lead here.
    pub point: PathBuf,
    /// Whether this mount, or the whole filesystem, is read-only.
    pub is_read_only: bool,
    /// The filesystem's type.
    pub kind: String,
    /// What was mounted, in the filesystem's own words.
    pub source: OsString,
    /// The filesystem's own options.
    pub options: Vec<OsString>,
}

impl MountEntry {
    /// Whether it shows a Cameleonica volume.
    pub fn is_ours(&self) -> bool {
        self.kind == FILESYSTEM_TYPE
    }

    /// Whether it binds something that has since been deleted, and so has no path in its filesystem.
    pub fn has_lost_its_root(&self) -> bool {
        self.root.as_os_str().as_bytes().ends_with(DELETED_ROOT)
    }

    /// The devices and the volume that the source of one of our mounts names. Its server knows better.
    pub fn devices_and_volume(&self) -> (Vec<PathBuf>, Option<String>) {
        let source = self.source.to_string_lossy();
        let named = source.rsplit_once(':').filter(|(_, name)| !name.contains('/'));
        let devices = named.map_or(&*source, |(devices, _)| devices).split(',').map(PathBuf::from);
        (
            devices.filter(|device| device.is_absolute() || device.starts_with("s3:")).collect(),
            named.map(|(_, name)| name.to_owned()),
        )
    }

    fn parse(line: &[u8]) -> Option<Self> {
        let number = |field| str::from_utf8(field).ok()?.parse().ok();
        let fields: Vec<_> = line.split(|&byte| byte == b' ').collect();
        let [id, parent, device, root, point, flags, .., b"-", kind, source, options] = fields[..] else { return None };
        let (major, minor) = str::from_utf8(device).ok()?.split_once(':')?;
        Some(Self {
            id: MountId(number(id)?),
            parent: MountId(number(parent)?),
            device: makedev(major.parse().ok()?, minor.parse().ok()?),
            root: unescape(root).into(),
            point: unescape(point).into(),
            is_read_only: flags.starts_with(b"ro") || options.starts_with(b"ro"),
            kind: unescape(kind).to_string_lossy().into_owned(),
            source: unescape(source),
            options: options.split(|&byte| byte == b',').map(unescape).collect(),
        })
    }
}

/// The mounts that one process has, oldest first.
#[derive(Clone, Debug)]
pub struct MountTable(pub Vec<MountEntry>);

impl MountTable {
    /// This thread's, which may have left the process's namespace.
    pub fn own() -> Result<Self> {
        Self::of_process("/proc/thread-self".as_ref()).map_err(|cause| Error::io("cannot list the mounts", &cause))
    }

    /// That of the process with this directory in `/proc`.
    pub fn of_process(directory: &Path) -> io::Result<Self> {
        let table = fs::read(directory.join("mountinfo"))?;
        Ok(Self(table.split(|&byte| byte == b'\n').filter_map(MountEntry::parse).collect()))
    }

    /// `None` for a mount that was detached, or that belongs to another namespace.
    pub fn get(&self, id: MountId) -> Option<&MountEntry> {
        self.0.iter().find(|mount| mount.id == id)
    }

    /// Every mount of one filesystem.
    pub fn of_device(&self, device: Dev) -> impl Iterator<Item = &MountEntry> {
        self.0.iter().filter(move |mount| mount.device == device)
    }

    /// The mounts that lie directly on `parent`.
    pub fn children(&self, parent: MountId) -> impl Iterator<Item = &MountEntry> {
        self.0.iter().filter(move |mount| mount.parent == parent && mount.id != parent)
    }
}

/// The kernel writes blanks and backslashes as a backslash and three octal digits.
fn unescape(mut field: &[u8]) -> OsString {
    let mut bytes = Vec::with_capacity(field.len());
    loop {
        field = match *field {
            [b'\\', high @ b'0'..=b'3', middle @ b'0'..=b'7', low @ b'0'..=b'7', ref rest @ ..] => {
                bytes.push((high - b'0') << 6 | (middle - b'0') << 3 | (low - b'0'));
                rest
            }
            [byte, ref rest @ ..] => {
                bytes.push(byte);
                rest
            }
            [] => return OsString::from_vec(bytes),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_field_may_hold_odd_characters() {
        let line = br"40 1 0:35 /s\012b /my\040vault\134040 rw shared:1 - fuse.cameleon /a\040b,/c:d:vol ro,x=\054";
        let entry = MountEntry::parse(line).unwrap();
        assert_eq!((&*entry.root, &*entry.point), ("/s\nb".as_ref(), r"/my vault\040".as_ref()));
        assert!(entry.is_ours() && entry.is_read_only && !entry.has_lost_its_root());
        assert_eq!(entry.devices_and_volume(), (vec!["/a b".into(), "/c:d".into()], Some("vol".into())));
        assert_eq!(entry.options, ["ro", "x=,"]);
    }

    #[test]
    fn a_source_may_be_empty_or_look_like_the_separator() {
        for source in ["", "-"] {
            let entry = MountEntry::parse(format!("2 1 0:3 /a//deleted /b rw - tmpfs {source} rw").as_bytes()).unwrap();
            assert!(entry.kind == "tmpfs" && entry.source == source && entry.has_lost_its_root());
        }
    }
}
