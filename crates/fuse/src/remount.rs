//! Changing the flags of a mount that stands.

use std::path::Path;

use cameleon_conduit::Mount;
use rustix::io::Errno;
use rustix::mount::{MountFlags, mount_remount};

use crate::error::MountError;
use crate::kernel::MountEntry;
use crate::options::MountOptions;

/// Changes the flags that [`MountOptions::kernel_options`] names, such as `ro`, and leaves the others. It needs root.
///
/// Once a mount is read-only, all that was written to it is on the devices. Returns a warning for each option
/// that has no effect.
pub fn remount(directory: &Path, options: &MountOptions) -> Result<Vec<String>, MountError> {
    let entry = MountEntry::at(directory).ok_or_else(|| MountError::NotMounted(directory.to_owned()))?;
    let (before, after) = (entry.flags(), options.flags(entry.flags())?);
    let mut warnings = options.warnings();
    let fixed = [
        ("dirsync", (after - before).contains(MountFlags::DIRSYNC)),
        ("allow_other", options.allow_other && !entry.allows_others()),
    ];
    for (word, _) in fixed.into_iter().filter(|(_, is_new)| *is_new) {
        warnings.push(format!("a remount cannot turn {word} on; unmount, and mount again"));
    }
    set_flags(directory, after)?;
    // Even root cannot reach the server of another user's private mount.
    let mut server = Mount::containing(directory.join(".")).ok();
    let status = server.as_mut().and_then(|server| server.status().ok());
    // Only through a writable mount does the server tell whether the volume itself is read-only.
    if (before - after).contains(MountFlags::RDONLY)
        && status.as_ref().is_some_and(|status| status.read_only || status.halted.is_some())
    {
        set_flags(directory, before)?;
        return Err(MountError::NotWritable(directory.to_owned()));
    }
    if (after - before).intersects(MountFlags::RDONLY | MountFlags::SYNCHRONOUS) {
        match server.filter(|_| status.is_some()).map(|mut server| server.sync()) {
            Some(Ok(_)) => {}
            Some(Err(cause)) => return Err(MountError::io("sync", directory, std::io::Error::other(cause))),
            None => warnings.push("the server cannot be asked to sync; it commits within 2 seconds".into()),
        }
    }
    Ok(warnings)
}

pub(crate) fn set_flags(directory: &Path, flags: MountFlags) -> Result<(), MountError> {
    mount_remount(directory, flags | MountFlags::NOATIME, "").map_err(|cause| match cause {
        Errno::BUSY => MountError::Busy(directory.to_owned()),
        Errno::PERM => MountError::RemountNeedsRoot,
        _ => MountError::io("remount", directory, cause),
    })
}
