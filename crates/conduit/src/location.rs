//! Finds the volume that holds a path, whether or not the path still exists.

use std::fs::Metadata;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::{io, iter};

use rustix::fs::{Mode, OFlags};

use crate::mount_table::{MountEntry, MountId, MountTable};
use crate::walk::{Destination, LastLink};
use crate::{Error, ErrorCode, Escaped, Name, Result};

/// A path in one of our mounts.
#[derive(Debug)]
pub(crate) struct Location {
    pub mount: MountEntry,
    /// From the mount's point.
    within: PathBuf,
}

/// Where a path starts, if that is below the volume's root: a bind mount's top, or the working directory.
pub(crate) struct Start {
    pub what: &'static str,
    /// As the kernel remembers it.
    pub name: Name,
    pub inode: u64,
}

impl Location {
    pub fn of(path: &Path, last_link: LastLink) -> Result<Self> {
        let bytes = path.as_os_str().as_bytes();
        if bytes.is_empty() {
            return Err(Error::malformed("a path cannot be empty"));
        }
        let table = MountTable::own()?;
        let names_a_directory = bytes.ends_with(b"/") || bytes.ends_with(b"/.");
        match Self::find(path, if names_a_directory { LastLink::Follow } else { last_link }, &table) {
            // A link that lies outside every mount can only mean what it points to.
            Err(error) if error.code == ErrorCode::NotMounted => Self::find(path, LastLink::Follow, &table),
            found => found,
        }
    }

    /// From the volume's root, starting with `/`.
    pub fn name(&self) -> Name {
        self.mount.root.join(&self.within).as_path().into()
    }

    /// The places that `given` starts from, but for those that are deleted.
    pub fn starts(&self, given: &Path) -> Vec<Start> {
        let start = |what, path: &Path| {
            let location = Self::of(path, LastLink::Keep).ok().filter(|found| found.mount.id == self.mount.id)?;
            let name = Some(location.name()).filter(|name| name.0 != b"/")?;
            Some(Start { what, name, inode: path.metadata().ok().filter(|found| found.nlink() > 0)?.ino() })
        };
        let bound = (self.mount.root != Path::new("/")).then(|| start("what the bind mount shows", &self.mount.point));
        let working = given.is_relative().then(|| start("the working directory", ".".as_ref()));
        [bound, working].into_iter().flatten().flatten().collect()
    }

    /// Refuses a change that a system call on `given` would not get through.
    pub fn require_writable(&self, given: &Path) -> Result<()> {
        match self.mount.is_read_only {
            true => Err(Error::new(ErrorCode::ReadOnly, format!("{} is mounted read-only", Escaped::path(given)))),
            false => Ok(()),
        }
    }

    /// Refuses unless what lies here is just what `given` shows. For what cannot be undone.
    pub fn require_certainty(&self, given: &Path) -> Result<()> {
        let doubt = |why| Err(Error::new(ErrorCode::Invalid, format!("{} {why}", Escaped::path(given))));
        let plain: PathBuf = self.mount.point.components().chain(self.within.components()).collect();
        // As after `missing/..`, or in a working directory that was moved, or deleted and made again.
        let identity = |found: io::Result<Metadata>| {
            found.ok().filter(|found| found.nlink() > 0).map(|found| (found.dev(), found.ino()))
        };
        let there = identity(plain.symlink_metadata());
        let is_link = given.symlink_metadata().is_ok_and(|found| found.is_symlink());
        if there != identity(given.symlink_metadata()) && !(is_link && there == identity(given.metadata())) {
            return doubt(format!("does not lead to {}; if that is meant, name it so", Escaped::path(&plain)));
        }
        match MountTable::own()?.children(self.mount.id).find(|child| child.point.starts_with(&plain)) {
            Some(child) => doubt(format!(
                "holds the mount {}, which hides files of this volume; unmount that first",
                Escaped::path(&child.point)
            )),
            None => Ok(()),
        }
    }

    fn find(path: &Path, last_link: LastLink, table: &MountTable) -> Result<Self> {
        let shown = Escaped::path(path);
        let refusal = |why: &str| Error::new(ErrorCode::NotMounted, format!("{shown} {why}"));
        let found = Destination::of(path, last_link, table).map_err(|cause| Error::io(shown, &cause))?;
        let mount = table.get(found.mount).ok_or_else(|| {
            refusal("is in no mount of this process; if its mount was detached, leave it and enter the directory again")
        })?;
        if !mount.is_ours() {
            return Err(refusal(
                "is not in a Cameleonica mount; `cameleon list` shows them, and `cameleon mount` makes one",
            ));
        }
        // Reports, history names and transactions all go by the mount's point.
        if !open_point(mount, OFlags::empty()).is_ok_and(|point| point.is_some()) {
            return Err(covered(mount));
        }
        if mount.has_lost_its_root() {
            let message = format!("{shown} is bound to something deleted; name it by the volume's own mount");
            return Err(Error::new(ErrorCode::Invalid, message));
        }
        let within = found.path.strip_prefix(&mount.point).map_err(|_| refusal("moved meanwhile; try again"))?;
        Ok(Self { mount: mount.clone(), within: within.to_owned() })
    }
}

/// A directory of the volume that `mount` shows. A bind mount of one file has none, and borrows another mount's.
pub(crate) fn open_directory(mount: &MountEntry) -> Result<OwnedFd> {
    let table = MountTable::own()?;
    // The volume may have been mounted there again since.
    let alike =
        table.0.iter().filter(|other| other.is_ours() && other.source == mount.source && other.point == mount.point);
    let own = alike.max_by_key(|other| other.id == mount.id).ok_or_else(|| {
        Error::new(ErrorCode::NotMounted, format!("{} is no longer mounted", Escaped::path(&mount.point)))
    })?;
    let open = |mount| open_point(mount, OFlags::DIRECTORY).ok().flatten();
    iter::once(own).chain(table.of_device(own.device)).find_map(open).ok_or_else(|| {
        match open_point(own, OFlags::DIRECTORY) {
            Err(cause) if !matches!(cause.kind(), io::ErrorKind::NotFound) => {
                Error::io(format_args!("cannot reach the server of {}", Escaped::path(&own.point)), &cause)
            }
            _ => covered(own),
        }
    })
}

/// `None` if the point leads into another mount.
fn open_point(mount: &MountEntry, flags: OFlags) -> io::Result<Option<OwnedFd>> {
    let point = rustix::fs::open(&mount.point, OFlags::PATH | OFlags::CLOEXEC | flags, Mode::empty())?;
    Ok((MountId::of(point.as_fd())? == mount.id).then_some(point))
}

fn covered(mount: &MountEntry) -> Error {
    let point = Escaped::path(&mount.point);
    Error::new(ErrorCode::OtherMount, format!("a later mount covers the volume at {point}; unmount that one first"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn other_filesystems_are_refused() {
        assert_eq!(Location::of(Path::new("/proc/self"), LastLink::Keep).unwrap_err().code, ErrorCode::NotMounted);
    }
}
