//! The mount, and where its past trees can be read.

use std::collections::{BTreeMap, HashMap};
use std::ffi::OsString;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use cameleon_conduit::{CONTROL_DIRECTORY, Deletion, DeletionQuery, ErrorCode, Escaped, FileKind, Mount, Name, Point};
use rustix::io::Errno;

use super::Result;

/// The browser's paths are relative to the volume's root, as those in reports are.
pub struct History {
    pub mount: Mount,
    /// The file or directory being browsed.
    pub top: PathBuf,
    /// What was deleted in each directory that has been asked about.
    deleted: HashMap<PathBuf, Vec<Deletion>>,
}

#[derive(Default)]
pub struct Listing {
    pub entries: BTreeMap<OsString, FileKind>,
    /// History may have dropped some of its names.
    pub is_partial: bool,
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
        Ok(Self { top: mount.volume_path(path)?.as_path().to_owned(), mount, deleted: HashMap::new() })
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

    /// What history has dropped counts as a file, so that it gets a row that can say so.
    pub fn kind(&self, path: &Path, point: &Point) -> Option<FileKind> {
        match fs::symlink_metadata(self.locate(path, point)) {
            Ok(metadata) => Some(kind_of(metadata.file_type())),
            Err(error) => is_gap(&error).then_some(FileKind::File),
        }
    }

    /// A directory's entries. There are none where it was no directory.
    pub fn list(&self, path: &Path, point: &Point) -> io::Result<Listing> {
        let mut listing = Listing::default();
        if self.kind(path, point) != Some(FileKind::Directory) {
            return Ok(listing);
        }
        let outcome = fs::read_dir(self.locate(path, point)).and_then(|mut entries| {
            entries.try_for_each(|entry| {
                let entry = entry?;
                listing.entries.insert(entry.file_name(), kind_of(entry.file_type()?));
                Ok(())
            })
        });
        listing.is_partial = outcome.as_ref().is_err_and(is_gap);
        if listing.is_partial { Ok(listing) } else { outcome.map(|()| listing) }
    }

    /// Why a path cannot be read at a point, if history has dropped it or something in it. A read has only an errno.
    pub fn gap(&mut self, path: &Path, point: &Point) -> Option<cameleon_conduit::Error> {
        let refusal = self.mount.diff(self.live(path), point, Some(point), |_| true).err();
        refusal.filter(|error| error.code == ErrorCode::NoSuchPoint)
    }

    /// What was deleted right in a directory, however long ago.
    pub fn deleted_in(&mut self, directory: &Path) -> Result<&[Deletion]> {
        if !self.deleted.contains_key(directory) {
            let found = match self.mount.deleted(self.live(directory), &DeletionQuery::default().with_shallow(true)) {
                // It has been renamed since.
                Err(error) if error.code == ErrorCode::NotFound => Vec::new(),
                found => found?,
            };
            self.deleted.insert(directory.to_owned(), found);
        }
        Ok(self.deleted.get(directory).map_or(&[], Vec::as_slice))
    }

    pub fn forget_deletions(&mut self) {
        self.deleted.clear();
    }
}

fn is_gap(error: &io::Error) -> bool {
    Errno::from_io_error(error) == Some(Errno::NODATA)
}

fn kind_of(kind: fs::FileType) -> FileKind {
    match (kind.is_dir(), kind.is_file(), kind.is_symlink()) {
        (true, ..) => FileKind::Directory,
        (_, true, _) => FileKind::File,
        (.., true) => FileKind::Symlink,
        _ => FileKind::Special,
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
