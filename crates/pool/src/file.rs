//! Image files and block devices.

use std::fs::{self, File};
use std::io::{self, ErrorKind, IoSlice, Seek, SeekFrom};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, fcntl};
use nix::libc;
use rustix::fs::{Advice, FallocateFlags, IFlags};
use rustix::io::ReadWriteFlags;

use crate::{Device, DeviceLocks, Error, HostSpace, LockKind, Result};

/// From this size on, a write starts for the disk at once, so that the next flush finds less to do.
const EAGER_WRITEBACK_BYTES: u64 = 256 << 10;
const MAX_PARTS_PER_CALL: usize = 1024;
/// The kernel drops only whole folios from its cache, and none is larger.
const MAX_FOLIO_BYTES: u64 = 2 << 20;
const BTRFS: u32 = 0x9123_683e;
/// ZFS, bcachefs and NILFS.
const ALWAYS_COPYING: [u32; 3] = [0x2fc1_2fc1, 0xca45_1a4e, 0x3434];

/// An image file or a block device.
pub(crate) struct FileDevice {
    file: File,
    path: PathBuf,
    fingerprint: (u64, u64),
    is_image: bool,
    writable: bool,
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
        let file = File::options().read(true).write(writable).open(path);
        Ok(Self {
            file: file.map_err(Error::io("open", path))?,
            path: std::path::absolute(path).map_err(Error::io("open", path))?,
            fingerprint: if is_image { (metadata.dev(), metadata.ino()) } else { (metadata.rdev(), 0) },
            is_image,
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
        if !device.is_image {
            // The kernel refuses this while the device is mounted or part of an array.
            let alone = File::options().read(true).custom_flags(libc::O_EXCL).open(path);
            if alone.is_err_and(|error| error.kind() == ErrorKind::ResourceBusy) {
                return Err(Error::InUse(format!("{path:?}")));
            }
        } else if let Some(size) = size
            && device.size().map_err(Error::io("measure", path))? == 0
        {
            device.resize(size).map_err(Error::io("resize", path))?;
        }
        Ok(device)
    }

    fn write_with(&self, mut offset: u64, parts: &[&[u8]], flags: ReadWriteFlags) -> io::Result<()> {
        let mut slices: Vec<_> = parts.iter().filter(|part| !part.is_empty()).map(|part| IoSlice::new(part)).collect();
        let mut rest = &mut slices[..];
        while !rest.is_empty() {
            let batch = &rest[..rest.len().min(MAX_PARTS_PER_CALL)];
            let written = rustix::io::retry_on_intr(|| rustix::io::pwritev2(&self.file, batch, offset, flags))?;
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
        for range in ranges {
            let start = range.start - range.start % MAX_FOLIO_BYTES;
            let len = (range.end.next_multiple_of(MAX_FOLIO_BYTES) - start).try_into().ok();
            if let Err(error) = rustix::fs::fadvise(&self.file, start, len, Advice::DontNeed) {
                tracing::warn!(%error, device = ?self.path, "cannot drop the host's cache");
            }
        }
    }

    fn host_space(&self) -> Option<HostSpace> {
        let metadata = self.file.metadata().ok().filter(|_| self.is_image)?;
        // Some filesystems, such as ramfs, have no size to tell.
        let host = rustix::fs::fstatfs(&self.file).ok().filter(|host| host.f_blocks > 0)?;
        let overwrites_in_place = match host.f_type as u32 {
            BTRFS => rustix::fs::ioctl_getflags(&self.file).is_ok_and(|flags| flags.contains(IFlags::NOCOW)),
            kind => !ALWAYS_COPYING.contains(&kind),
        };
        Some(HostSpace {
            filesystem: metadata.dev(),
            total_bytes: host.f_blocks.saturating_mul(host.f_frsize as u64),
            available_bytes: host.f_bavail.saturating_mul(host.f_frsize as u64),
            allocated_bytes: metadata.blocks() * 512,
            overwrites_in_place,
        })
    }

    fn allocate(&self, range: Range<u64>) -> io::Result<()> {
        if !self.is_image {
            return Ok(());
        }
        let allocate =
            || rustix::fs::fallocate(&self.file, FallocateFlags::KEEP_SIZE, range.start, range.end - range.start);
        Ok(rustix::io::retry_on_intr(allocate)?)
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
            Err(rustix::io::Errno::NXIO) => None,
            found => Some(found.unwrap_or(offset)),
        }
    }

    fn makes_callers_wait(&self) -> bool {
        true
    }

    fn lock_owner(&self) -> io::Result<Box<dyn DeviceLocks>> {
        // Locks belong to an open file description, so each owner opens the file anew. Going
        // through /proc finds it even if it has been renamed.
        let reopen = |path: &Path| File::options().read(true).write(self.writable).open(path);
        let by_descriptor = format!("/proc/self/fd/{}", self.file.as_raw_fd());
        Ok(Box::new(FileLocks(reopen(by_descriptor.as_ref()).or_else(|_| reopen(&self.path))?)))
    }
}

/// Images made for a command, removed again unless it succeeds.
#[derive(Default)]
pub(crate) struct NewImages(Vec<PathBuf>);

impl NewImages {
    fn make(&mut self, path: &Path) -> io::Result<()> {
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

struct FileLocks(File);

fn request(range: Range<u64>, lock_type: libc::c_int) -> libc::flock {
    libc::flock {
        l_type: lock_type as _,
        l_whence: libc::SEEK_SET as _,
        l_start: range.start as _,
        l_len: (range.end - range.start) as _,
        l_pid: 0,
    }
}

fn lock_type(kind: LockKind) -> libc::c_int {
    match kind {
        LockKind::Shared => libc::F_RDLCK,
        LockKind::Exclusive => libc::F_WRLCK,
    }
}

impl DeviceLocks for FileLocks {
    fn try_lock(&self, range: Range<u64>, kind: LockKind) -> io::Result<bool> {
        match fcntl(&self.0, FcntlArg::F_OFD_SETLK(&request(range, lock_type(kind)))) {
            Ok(_) => Ok(true),
            Err(Errno::EAGAIN | Errno::EACCES) => Ok(false),
            Err(error) => Err(error.into()),
        }
    }

    fn lock(&self, range: Range<u64>, kind: LockKind) -> io::Result<()> {
        let request = request(range, lock_type(kind));
        loop {
            match fcntl(&self.0, FcntlArg::F_OFD_SETLKW(&request)) {
                Err(Errno::EINTR) => {}
                outcome => return Ok(outcome.map(drop)?),
            }
        }
    }

    fn unlock(&self, range: Range<u64>) {
        if let Err(error) = fcntl(&self.0, FcntlArg::F_OFD_SETLK(&request(range, libc::F_UNLCK))) {
            tracing::warn!(%error, "cannot release a lock on a device");
        }
    }

    fn held_by_other(&self, range: Range<u64>) -> io::Result<Option<Range<u64>>> {
        let mut found = request(range.clone(), libc::F_WRLCK);
        fcntl(&self.0, FcntlArg::F_OFD_GETLK(&mut found))?;
        let start = found.l_start as u64;
        let end = if found.l_len == 0 { range.end } else { start + found.l_len as u64 };
        Ok((libc::c_int::from(found.l_type) != libc::F_UNLCK).then_some(start..end))
    }
}

impl Drop for FileLocks {
    /// Closing is not enough while a child between fork and exec shares the description.
    fn drop(&mut self) {
        self.unlock(0..i64::MAX as u64);
    }
}
