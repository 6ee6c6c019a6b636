//! Image files and block devices.

mod claim;
mod image;
mod locks;
mod sysfs;

use std::fs::{self, File};
use std::io::{self, ErrorKind, IoSlice, Seek, SeekFrom};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;

use nix::libc;
use rustix::fs::{Advice, FallocateFlags};
use rustix::io::{Errno, ReadWriteFlags};

use self::claim::BlockClaim;
pub(crate) use self::image::NewImages;
use self::locks::FileLocks;
use crate::device::{Claim, Device, DeviceLocks, HostSpace};
use crate::error::{Error, Result};

/// From this size on, a write starts for the disk at once, so that the next flush finds less to do.
const EAGER_WRITEBACK_BYTES: u64 = 256 << 10;
const MAX_PARTS_PER_CALL: usize = 1024;
/// The kernel drops only whole folios from its cache, and none is larger.
const MAX_FOLIO_BYTES: u64 = 2 << 20;

/// An image file or a block device.
pub(crate) struct FileDevice {
    file: File,
    path: PathBuf,
    fingerprint: (u64, u64),
    is_image: bool,
    /// False for an image that was never in a directory, or whose host counts no links.
    had_name: bool,
    writable: bool,
    /// What was allocated, and the host may not count as taken yet.
    uncounted_bytes: AtomicU64,
}

impl FileDevice {
    /// Opens an existing image or block device, and nothing else: opening a pipe could hang.
    pub fn open(path: &Path, writable: bool) -> Result<Self> {
        let metadata = fs::metadata(path).map_err(|error| match error.kind() {
            ErrorKind::NotFound => Error::NotFound(path.to_owned()),
            _ => Error::io("open", path)(error),
        })?;
        let is_image = metadata.is_file();
        if !is_image && !metadata.file_type().is_block_device() {
            return Err(Error::NotADevice(path.to_owned()));
        }
        // A write-protected block device may well open for writing, and fail only the first write.
        let file = match writable && sysfs::is_write_protected(&metadata) {
            true => Err(Errno::ROFS.into()),
            false => File::options().read(true).write(writable).open(path),
        };
        let file = file.map_err(|error| match error.kind() {
            ErrorKind::ReadOnlyFilesystem | ErrorKind::PermissionDenied if writable && File::open(path).is_ok() => {
                Error::WriteProtected { path: path.to_owned(), error }
            }
            _ => Error::io("open", path)(error),
        })?;
        // Of the file that was opened, which the path may no longer name.
        let metadata = file.metadata().map_err(Error::io("open", path))?;
        Ok(Self {
            uncounted_bytes: AtomicU64::new(0),
            file,
            path: std::path::absolute(path).map_err(Error::io("open", path))?,
            fingerprint: if is_image { (metadata.dev(), metadata.ino()) } else { (metadata.rdev(), 0) },
            is_image,
            had_name: is_image && metadata.nlink() > 0,
            writable,
        })
    }

    /// Opens a device that is about to be formatted. With a `size`, a missing or empty image is
    /// made that large, and noted in `made` if it is new.
    pub(crate) fn prepare(path: &Path, size: Option<u64>, made: &mut NewImages) -> Result<Self> {
        let device = match Self::open(path, true) {
            Err(Error::NotFound(_)) if size.is_some() => {
                made.make(path).map_err(Error::io("create", path))?;
                Self::open(path, true)?
            }
            opened => opened?,
        };
        if device.is_image && device.next_data(0).is_none() {
            image::stop_copying_on_write(&device.file).map_err(Error::io("resize", path))?;
        }
        if let Some(size) = size
            && device.is_image
            && device.size().map_err(Error::io("measure", path))? == 0
        {
            device.resize(size).map_err(Error::io("resize", path))?;
        }
        Ok(device)
    }

    /// Locks and claims belong to an open file description, so each owner opens the file anew.
    fn path_to_reopen(&self) -> PathBuf {
        Some(sysfs::path_of(&self.file)).filter(|path| path.is_symlink()).unwrap_or_else(|| self.path.clone())
    }

    fn write_with(&self, mut offset: u64, parts: &[&[u8]], flags: ReadWriteFlags) -> io::Result<()> {
        let mut slices: Vec<_> = parts.iter().filter(|part| !part.is_empty()).map(|part| IoSlice::new(part)).collect();
        let mut rest = &mut slices[..];
        while !rest.is_empty() {
            let batch = &rest[..rest.len().min(MAX_PARTS_PER_CALL)];
            let written = rustix::io::retry_on_intr(|| rustix::io::pwritev2(&self.file, batch, offset, flags))
                .map_err(explain_write_error)?;
            if written == 0 {
                return Err(ErrorKind::WriteZero.into());
            }
            offset += written as u64;
            IoSlice::advance_slices(&mut rest, written);
        }
        Ok(())
    }

    /// Only a hint: a failure shows at the next flush.
    #[allow(unsafe_code, reason = "no safe crate wraps this call, and fadvise would drop the cache")]
    fn start_writeback(&self, offset: u64, bytes: u64) {
        let (fd, flags) = (self.file.as_raw_fd(), libc::SYNC_FILE_RANGE_WRITE);
        // SAFETY: the call takes no pointers, and `self.file` keeps the descriptor open.
        unsafe { libc::sync_file_range(fd, offset as _, bytes as _, flags) };
    }
}

fn explain_write_error(error: Errno) -> io::Error {
    match error {
        Errno::PERM | Errno::ROFS => io::Error::new(
            ErrorKind::ReadOnlyFilesystem,
            "the device has become write-protected, or its filesystem read-only; make it writable, and mount again",
        ),
        error => error.into(),
    }
}

fn drop_cached_pages(file: &File, range: Range<u64>) {
    let start = range.start - range.start % MAX_FOLIO_BYTES;
    let len = (range.end.next_multiple_of(MAX_FOLIO_BYTES) - start).try_into().ok();
    if let Err(error) = rustix::fs::fadvise(file, start, len, Advice::DontNeed) {
        tracing::warn!(%error, "cannot drop the host's cache of a device");
    }
}

impl Device for FileDevice {
    fn path(&self) -> &Path {
        &self.path
    }

    fn fingerprint(&self) -> (u64, u64) {
        self.fingerprint
    }

    fn size(&self) -> io::Result<u64> {
        (&self.file).seek(SeekFrom::End(0))
    }

    fn resize(&self, bytes: u64) -> io::Result<()> {
        if !self.is_image {
            return Err(io::Error::other("it is a block device; leave out --size to use all of it"));
        }
        self.file.set_len(bytes)
    }

    fn read(&self, offset: u64, into: &mut [u8]) -> io::Result<()> {
        self.file.read_exact_at(into, offset)
    }

    fn write(&self, offset: u64, parts: &[&[u8]]) -> io::Result<()> {
        self.write_with(offset, parts, ReadWriteFlags::empty())?;
        let bytes = parts.iter().map(|part| part.len() as u64).sum();
        if bytes >= EAGER_WRITEBACK_BYTES {
            self.start_writeback(offset, bytes);
        }
        Ok(())
    }

    fn write_durably(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_with(offset, &[bytes], ReadWriteFlags::DSYNC)
    }

    fn flush(&self) -> io::Result<()> {
        self.file.sync_data()
    }

    fn write_back(&self) -> io::Result<()> {
        self.file.sync_data()
    }

    fn drop_cache(&self, ranges: &[Range<u64>]) {
        // The image behind a loop device has a cache of its own.
        for layer in self.file.try_clone().map(sysfs::layers).unwrap_or_default() {
            let within = |offset: u64| layer.bytes.start.saturating_add(offset).min(layer.bytes.end);
            let ranges = ranges.iter().map(|range| within(range.start)..within(range.end));
            ranges.filter(|range| !range.is_empty()).for_each(|range| drop_cached_pages(&layer.file, range));
        }
    }

    fn host_space(&self) -> Option<HostSpace> {
        self.is_image.then(|| image::host_space(&self.file))?
    }

    fn allocate(&self, range: Range<u64>) -> io::Result<()> {
        if !self.is_image {
            return Ok(());
        }
        let allocate =
            || rustix::fs::fallocate(&self.file, FallocateFlags::KEEP_SIZE, range.start, range.end - range.start);
        rustix::io::retry_on_intr(allocate)?;
        image::have_counted(&self.file, &self.uncounted_bytes, range.end - range.start);
        Ok(())
    }

    fn discard(&self, range: Range<u64>) {
        let punch = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
        if self.is_image
            && let Err(error) = rustix::fs::fallocate(&self.file, punch, range.start, range.end - range.start)
        {
            tracing::debug!(%error, "the host keeps the space of a freed segment");
        }
    }

    /// Flushing a write into a hole makes the host write its own metadata too, which doubles the wait.
    fn prime(&self, range: Range<u64>) {
        if self.is_image && self.next_data(range.start) != Some(range.start) {
            let zeros = vec![0; (range.end - range.start) as usize];
            let _ = self.file.write_all_at(&zeros, range.start);
        }
    }

    fn next_data(&self, offset: u64) -> Option<u64> {
        match rustix::fs::seek(&self.file, rustix::fs::SeekFrom::Data(offset)) {
            Err(Errno::NXIO) => None,
            found => Some(found.unwrap_or(offset)),
        }
    }

    fn makes_callers_wait(&self) -> bool {
        true
    }

    fn check_reachable(&self) -> io::Result<()> {
        if !self.had_name || !image::is_lost(&self.file, &self.path) {
            return Ok(());
        }
        Err(io::Error::other(
            "the image was deleted, or replaced by another file, while it was in use; unless a mirror has \
             your files, copy them out of the mount before you unmount it",
        ))
    }

    fn try_claim(&self, writable: bool) -> io::Result<Option<Claim>> {
        let path = self.path_to_reopen();
        let route = if writable { claim::mark_route(File::open(&path)?)? } else { Some(Vec::new()) };
        Ok(match route {
            None => None,
            Some(route) if self.is_image => Some(Box::new(route)),
            Some(route) => BlockClaim::join(&path, self.writable)?.map(|claim| Box::new((claim, route)) as Claim),
        })
    }

    fn lock_owner(&self) -> io::Result<Box<dyn DeviceLocks>> {
        Ok(Box::new(FileLocks(File::options().read(true).write(self.writable).open(self.path_to_reopen())?)))
    }
}
