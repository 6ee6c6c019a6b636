//! Making a directory ready to mount on, and unmounting it.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::process::Command;

use cameleon_conduit::mount_table::{MountEntry, MountTable};
use cameleon_conduit::walk::{Destination, LastLink};
use rustix::fs::{AtFlags, CWD, StatxAttributes, StatxFlags, statfs, statx};
use rustix::io::Errno;
use rustix::mount::UnmountFlags;

use crate::MountError;

/// An automounter's trigger is there to be mounted over.
const AUTOFS_MAGIC: rustix::fs::FsWord = 0x0187;

/// Checks that a volume can be mounted on `directory`, and returns its absolute path.
///
/// A Cameleonica mount there whose server has died is cleared away.
pub fn prepare_mount_point(directory: &Path) -> Result<PathBuf, MountError> {
    if is_dead(directory) {
        unmount(directory)?;
    }
    let path = fs::canonicalize(directory).map_err(|cause| match cause.kind() {
        io::ErrorKind::NotFound => MountError::MissingMountPoint(directory.to_owned()),
        _ => MountError::io("reach", directory, cause),
    })?;
    if !path.is_dir() {
        return Err(MountError::NotADirectory(directory.to_owned()));
    }
    let is_mount_root = statx(CWD, &path, AtFlags::NO_AUTOMOUNT, StatxFlags::empty())
        .is_ok_and(|found| found.stx_attributes.contains(StatxAttributes::MOUNT_ROOT));
    if is_mount_root && !statfs(&path).is_ok_and(|found| found.f_type == AUTOFS_MAGIC) {
        return Err(MountError::AlreadyMounted(directory.to_owned()));
    }
    File::options().read(true).write(true).open("/dev/fuse").map_err(MountError::NoFuse)?;
    Ok(path)
}

/// Unmounts a Cameleonica mount, unless it is in use. One whose server has died goes in any case.
///
/// If it is the volume's last mount, the server ends a moment later; [`Mount::watch_exit`] tells when.
///
/// [`Mount::watch_exit`]: cameleon_conduit::Mount::watch_exit
pub fn unmount(directory: &Path) -> Result<(), MountError> {
    let table = MountTable::own().map_err(|cause| MountError::io("unmount", directory, io::Error::other(cause)))?;
    let mount = mount_at(directory, &table)?;
    let flags = if is_dead(&mount.point) { UnmountFlags::DETACH } else { UnmountFlags::empty() };
    if let Some(inner) = table.children(mount.id).next().filter(|_| flags.is_empty()) {
        return Err(MountError::HoldsMount(directory.to_owned(), inner.point.clone()));
    }
    unmount_point(&mount.point, directory, flags)
}

/// Asks nothing of the mount's server. `directory` names the point in errors.
pub(crate) fn unmount_point(point: &Path, directory: &Path, flags: UnmountFlags) -> Result<(), MountError> {
    match rustix::mount::unmount(point, flags | UnmountFlags::NOFOLLOW) {
        Err(Errno::PERM) => unmount_as_user(point, flags),
        Err(Errno::BUSY) => Err(MountError::Busy(directory.to_owned())),
        outcome => outcome.map_err(|cause| MountError::io("unmount", directory, cause)),
    }
}

/// The mount of ours whose top `directory` is, provided that its point leads to it.
fn mount_at<'a>(directory: &Path, table: &'a MountTable) -> Result<&'a MountEntry, MountError> {
    let follow = |path| Destination::of(path, LastLink::Follow, table);
    let found = follow(directory).map_err(|cause| MountError::io("reach", directory, cause))?;
    let mut listed = table.0.iter().filter(|mount| mount.is_ours() && mount.point == found.path).peekable();
    if directory.as_os_str().is_empty() || listed.peek().is_none() {
        return Err(MountError::NotMounted(directory.to_owned()));
    }
    let is_on_top = follow(&found.path).is_ok_and(|by_name| by_name.mount == found.mount);
    listed.find(|mount| is_on_top && mount.id == found.mount).ok_or(MountError::Covered(found.path.clone()))
}

/// Names the cause of a refusal by the kernel or by fusermount3.
pub(crate) fn mount_failure(path: &Path, cause: io::Error) -> MountError {
    let words = cause.to_string();
    if words.contains("user_allow_other") {
        MountError::OthersNotAllowed
    } else if words.contains("no FUSE mount helper") {
        MountError::NoFusermount
    } else {
        MountError::io("mount on", path, io::Error::new(cause.kind(), words.trim_end()))
    }
}

/// `statfs` is the one question that the kernel never answers from its caches.
fn is_dead(directory: &Path) -> bool {
    matches!(statfs(directory), Err(Errno::NOTCONN | Errno::CONNABORTED))
}

fn unmount_as_user(path: &Path, flags: UnmountFlags) -> Result<(), MountError> {
    let mode = if flags.is_empty() { "-u" } else { "-uz" };
    let output = Command::new("fusermount3").args([mode, "--"]).arg(path).output();
    let output = output.map_err(|cause| match cause.kind() {
        io::ErrorKind::NotFound => MountError::NoFusermount,
        _ => MountError::io("run fusermount3 on", path, cause),
    })?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    if output.status.success() {
        Ok(())
    } else if complaint.contains("busy") {
        Err(MountError::Busy(path.to_owned()))
    } else {
        let complaint = cameleon_conduit::Escaped(complaint.trim_end().as_bytes()).to_string();
        Err(MountError::io("unmount", path, io::Error::other(complaint)))
    }
}
