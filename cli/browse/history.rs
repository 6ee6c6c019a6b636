//! The mount, and where its past trees can be read.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use cameleon_conduit::{CONTROL_DIRECTORY, Escaped, Mount, Name, Point};

use super::Result;

/// The browser's paths are relative to the volume's root, as those in reports are.
pub struct History {
    pub mount: Mount,
    /// The file or directory being browsed.
    pub top: PathBuf,
}

impl History {
    pub fn open(path: &Path) -> Result<Self> {
        let mount = Mount::containing(path)?;
        if !mount.mount_point().join(CONTROL_DIRECTORY).join("snapshots").is_dir() {
            return Err(format!(
                "browse reads the past through {CONTROL_DIRECTORY}, which this mount does not show; use the volume's \
                 own mount point, as the user who mounted it"
            )
            .into());
        }
        Ok(Self { top: mount.volume_path(path)?.as_path().to_owned(), mount })
    }

    /// The ordinary path, which the conduit takes.
    pub fn live(&self, path: &Path) -> PathBuf {
        self.mount.host_path(&Name::from(path))
    }

    /// As [`live`](Self::live), for a change. A link or a mount may have taken the place of a past directory.
    pub fn to_change(&self, path: &Path) -> Result<PathBuf> {
        let live = self.live(path);
        if self.mount.volume_path(&live)?.as_path() != path {
            let live = Escaped::path(&live);
            return Err(format!("{live} leads elsewhere now; first move the link or mount that is in the way").into());
        }
        Ok(live)
    }

    /// Where `path` can be read as it was at `point`.
    pub fn locate(&self, path: &Path, point: &Point) -> PathBuf {
        let past = self.mount.mount_point().join(CONTROL_DIRECTORY);
        match point {
            Point::Revision(revision) => past.join("rev").join(revision.to_string()).join(path),
            Point::Snapshot(name) => past.join("snapshots").join(name).join(path),
            Point::Time(_) | Point::Now => self.live(path),
        }
    }

    pub fn kind(&self, path: &Path, point: &Point) -> Option<fs::FileType> {
        fs::symlink_metadata(self.locate(path, point)).ok().map(|metadata| metadata.file_type())
    }

    /// A directory's entries. There are none where it was no directory.
    pub fn list(&self, path: &Path, point: &Point) -> io::Result<BTreeMap<OsString, fs::FileType>> {
        if !self.kind(path, point).is_some_and(|kind| kind.is_dir()) {
            return Ok(BTreeMap::new());
        }
        let entries = fs::read_dir(self.locate(path, point))?;
        entries.map(|entry| entry.and_then(|entry| Ok((entry.file_name(), entry.file_type()?)))).collect()
    }
}

/// A point as it is named in a sentence.
pub fn spoken(point: &Point) -> String {
    match point {
        Point::Revision(_) => format!("revision {point}"),
        Point::Snapshot(_) => format!("snapshot {point}"),
        Point::Time(_) | Point::Now => point.to_string(),
    }
}
