//! Objects as plain files. It needs no holes, locks, links or large files of its filesystem.

use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use cameleon_pool::HostSpace;
use rustix::fs::{Mode, OFlags};

use super::Store;

pub(crate) struct Directory {
    top: PathBuf,
    identity: [u64; 2],
}

impl Directory {
    pub fn open(path: &Path) -> io::Result<Self> {
        let top = path.canonicalize()?;
        let metadata = top.metadata()?;
        Ok(Self { top, identity: [metadata.dev(), metadata.ino()] })
    }

    /// Makes the directory if it is missing, but not its parent: that may be a disk which is not mounted.
    pub fn make(path: &Path) -> io::Result<()> {
        match DirBuilder::new().mode(0o700).create(path) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(()),
            made => made.and_then(|()| sync_directory(&path.join(".."))),
        }
    }

    fn make_folders(&self, key: &str) -> io::Result<()> {
        key.match_indices('/').try_for_each(|(end, _)| {
            let folder = self.top.join(&key[..end]);
            // Also if it exists: another thread may have made it just now.
            Self::make(&folder).and_then(|()| sync_directory(&folder.join("..")))
        })
    }
}

impl Store for Directory {
    fn fingerprint(&self) -> Vec<u8> {
        self.identity.map(u64::to_le_bytes).concat()
    }

    fn lasting_name(&self) -> Vec<u8> {
        self.top.as_os_str().as_bytes().to_vec()
    }

    fn get(&self, key: &str, range: Range<u64>) -> io::Result<Vec<u8>> {
        // A pipe in an object's place must not hang the reader.
        let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NONBLOCK;
        let mut file = File::from(rustix::fs::open(self.top.join(key), flags, Mode::empty())?);
        let len = range.end.min(file.metadata()?.len()).saturating_sub(range.start);
        let mut bytes = Vec::with_capacity(len as usize);
        file.seek(SeekFrom::Start(range.start))?;
        file.take(len).read_to_end(&mut bytes).map(|_| bytes)
    }

    fn size(&self, key: &str) -> io::Result<u64> {
        Ok(self.top.join(key).metadata()?.len())
    }

    fn put(&self, key: &str, bytes: Vec<u8>) -> io::Result<()> {
        let path = self.top.join(key);
        match replace_file(&path, &bytes) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                self.make_folders(key).and_then(|()| replace_file(&path, &bytes))
            }
            outcome => outcome,
        }
    }

    fn list(&self, folder: &str) -> io::Result<Vec<String>> {
        match fs::read_dir(self.top.join(folder)) {
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => Ok(Vec::new()),
            entries => entries?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect(),
        }
    }

    fn delete(&self, keys: &[String]) -> io::Result<()> {
        keys.iter().try_for_each(|key| match fs::remove_file(self.top.join(key)) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            outcome => outcome,
        })
    }

    fn destroy(&self, folder: &str, doomed: &(dyn Fn(&str) -> bool + Sync)) -> io::Result<Vec<String>> {
        let (folder_path, mut unreached) = (self.top.join(folder), Vec::new());
        if !folder_path.try_exists()? {
            return Ok(unreached);
        }
        for entry in fs::read_dir(&folder_path)? {
            let entry = entry?;
            let name = entry.file_name().to_string_lossy().into_owned();
            if doomed(&name)
                && let Err(error) = fs::remove_file(entry.path())
                && error.kind() != ErrorKind::NotFound
            {
                unreached.push(format!("{:?} could not be deleted: {error}", format!("{folder}/{name}")));
            }
        }
        sync_directory(&folder_path).map(|()| unreached)
    }

    fn host_space(&self) -> Option<HostSpace> {
        let host = rustix::fs::statvfs(&self.top).ok().filter(|host| host.f_blocks > 0)?;
        Some(HostSpace {
            filesystem: self.identity[0],
            total_bytes: host.f_blocks.saturating_mul(host.f_frsize),
            available_bytes: host.f_bavail.saturating_mul(host.f_frsize),
            allocated_bytes: 0,
            overwrites_in_place: false,
        })
    }
}

/// Durably, and so that the name never shows a part of the bytes.
pub(crate) fn replace_file(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let partial = path.with_extension("tmp");
    let write = |mut file: File| file.write_all(bytes).and_then(|()| file.sync_data());
    // What lies there may be a link to some other file. If it stays, creating fails.
    let _ = fs::remove_file(&partial);
    let written = File::create_new(&partial).and_then(write).and_then(|()| fs::rename(&partial, path));
    written.inspect_err(|_| drop(fs::remove_file(&partial)))?;
    path.parent().map_or(Ok(()), sync_directory)
}

pub(crate) fn sync_directory(path: &Path) -> io::Result<()> {
    match File::open(path)?.sync_all() {
        // Some filesystems have no such call.
        Err(error) if matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported) => Ok(()),
        outcome => outcome,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_at_the_temporary_name_is_not_followed() {
        let directory = tempfile::tempdir().unwrap();
        let [other, partial, object] = ["other", "object.tmp", "object"].map(|name| directory.path().join(name));
        fs::write(&other, "kept").and_then(|()| std::os::unix::fs::symlink(&other, partial)).unwrap();
        replace_file(&object, b"new").unwrap();
        assert_eq!([other, object].map(|path| fs::read_to_string(path).unwrap()), ["kept", "new"]);
    }
}
