//! A dump into a directory of the host.
//!
//! Nothing is written outside it: every file is made anew, by one name in a directory that the dump
//! made and holds open, and no symlink is followed. Each directory stays private to the user until it
//! is complete, the top one to the very end, so nobody else can swap a part of the tree meanwhile.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::Path;

use cameleon_volume::{Kind, Timestamp};
use rustix::fs::{self as host, AtFlags, FileType, Gid, Mode, OFlags, Timespec, Timestamps, Uid, XattrFlags};
use rustix::io::Errno;

use super::{Content, DumpReport, Item, Output};
use crate::{Error, Result};

const DIRECTORY: OFlags = OFlags::DIRECTORY.union(OFlags::CLOEXEC);
const NEW_FILE: OFlags = OFlags::CREATE.union(OFlags::EXCL).union(OFlags::WRONLY).union(OFlags::CLOEXEC);
const PRIVATE: Mode = Mode::RUSR.union(Mode::WUSR);

pub(super) struct DirectoryOutput {
    top: OwnedFd,
    /// Only one is held, so that depth costs no descriptors.
    current: OwnedFd,
}

fn fatal(error: impl Into<io::Error>) -> Error {
    Error::Write(error.into())
}

impl DirectoryOutput {
    pub(super) fn open(path: &Path) -> Result<Self> {
        fs::create_dir_all(path).map_err(fatal)?;
        if fs::read_dir(path).map_err(fatal)?.next().is_some() {
            return Err(Error::TargetNotEmpty);
        }
        let top = host::open(path, DIRECTORY, Mode::empty()).map_err(fatal)?;
        // Neither works on a host without modes or ACLs, which has none to hand down either.
        host::fchmod(&top, Mode::RWXU).ok();
        for acl in ["system.posix_acl_default", "system.posix_acl_access"] {
            host::fremovexattr(&top, acl).ok();
        }
        Ok(Self { current: top.try_clone().map_err(fatal)?, top })
    }

    /// Sets owner, extended attributes, mode and times, in the order in which none undoes another.
    fn describe(&self, name: &[u8], item: &Item, report: &mut DumpReport) {
        let metadata = &item.metadata;
        let mut attempt = |what: &str, result: Result<(), Errno>| {
            result.map_err(|error| report.note_incomplete(&item.path, format!("cannot set {what}: {error}"))).is_ok()
        };
        let (uid, gid) = (Uid::from_raw_unchecked(metadata.uid), Gid::from_raw_unchecked(metadata.gid));
        let chowned = host::chownat(&self.current, name, Some(uid), Some(gid), AtFlags::SYMLINK_NOFOLLOW);
        let has_its_owner = attempt("its owner", chowned);

        // Only new kernels have a setxattr that takes a directory's descriptor.
        let path = Path::new("/proc/self/fd").join(self.current.as_raw_fd().to_string()).join(OsStr::from_bytes(name));
        for (key, value) in &item.xattrs {
            let what = format!("the attribute {}", key.escape_ascii());
            attempt(&what, host::lsetxattr(&path, key.as_slice(), value, XattrFlags::empty()));
        }

        let (accessed, modified) = (timespec(metadata.accessed), timespec(metadata.modified));
        let times = Timestamps { last_access: accessed, last_modification: modified };
        attempt("its times", host::utimensat(&self.current, name, &times, AtFlags::SYMLINK_NOFOLLOW));

        if item.kind != Kind::Symlink {
            let mut mode = Mode::from_raw_mode(metadata.mode.into());
            if !has_its_owner {
                // They would lend the rights of whoever runs the dump.
                mode.remove(Mode::SUID | Mode::SGID);
            }
            attempt("its mode", host::chmodat(&self.current, name, mode, AtFlags::empty()));
        }
    }
}

/// Sets the size last, so that a file whose dump was stopped does not pass for whole.
fn fill(file: &File, size: u64, content: &mut Content<'_>) -> Result<()> {
    let mut offset = 0;
    while let Some(run) = content.next_run(offset) {
        offset = run.end;
        content.copy(run, &mut |offset, bytes| file.write_all_at(bytes, offset))?;
    }
    if offset < size { file.set_len(size).map_err(fatal) } else { Ok(()) }
}

fn timespec(time: Timestamp) -> Timespec {
    Timespec { tv_sec: time.seconds, tv_nsec: time.nanos.into() }
}

/// Tells a host that refuses one name from one that can take nothing more.
fn made<T>(result: Result<T, Errno>, item: &Item, report: &mut DumpReport) -> Result<Option<T>> {
    match result {
        Ok(made) => Ok(Some(made)),
        Err(
            error @ (Errno::EXIST | Errno::INVAL | Errno::ILSEQ | Errno::NAMETOOLONG | Errno::PERM | Errno::NOTSUP),
        ) => {
            let cause = format!("the host cannot make it: {error}");
            match item.kind {
                Kind::File | Kind::Directory | Kind::Symlink => report.note_lost(&item.path, cause),
                _ => report.note_incomplete(&item.path, cause),
            }
            Ok(None)
        }
        Err(error) => Err(fatal(error)),
    }
}

impl Output for DirectoryOutput {
    fn enter(&mut self, item: &Item, report: &mut DumpReport) -> Result<bool> {
        if item.path.is_empty() {
            return Ok(true);
        }
        if made(host::mkdirat(&self.current, item.name(), Mode::RWXU), item, report)?.is_none() {
            return Ok(false);
        }
        let flags = DIRECTORY | OFlags::NOFOLLOW;
        self.current = host::openat(&self.current, item.name(), flags, Mode::empty()).map_err(fatal)?;
        Ok(true)
    }

    fn leave(&mut self, item: &Item, report: &mut DumpReport) -> Result<()> {
        if item.path.is_empty() {
            self.describe(b".", item, report);
            return host::syncfs(&self.top).map_err(fatal);
        }
        self.current = host::openat(&self.current, "..", DIRECTORY, Mode::empty()).map_err(fatal)?;
        self.describe(item.name(), item, report);
        Ok(())
    }

    fn file(&mut self, item: &Item, content: &mut Content<'_>, report: &mut DumpReport) -> Result<bool> {
        let opened = host::openat(&self.current, item.name(), NEW_FILE, PRIVATE);
        let Some(file) = made(opened, item, report)?.map(File::from) else { return Ok(false) };
        match fill(&file, item.metadata.size, content) {
            Err(Error::Write(error)) if error.kind() == io::ErrorKind::FileTooLarge => {
                report.note_lost(&item.path, format!("saved in part, as the host cannot hold its size: {error}"));
            }
            filled => filled?,
        }
        self.describe(item.name(), item, report);
        Ok(true)
    }

    fn special(&mut self, item: &Item, report: &mut DumpReport) -> Result<bool> {
        let node = |kind| host::mknodat(&self.current, item.name(), kind, PRIVATE, item.device.into());
        let result = match item.kind {
            Kind::Symlink => host::symlinkat(item.target.as_slice(), &self.current, item.name()),
            Kind::CharDevice => node(FileType::CharacterDevice),
            Kind::BlockDevice => node(FileType::BlockDevice),
            Kind::Socket => node(FileType::Socket),
            _ => node(FileType::Fifo),
        };
        Ok(made(result, item, report)?.map(|()| self.describe(item.name(), item, report)).is_some())
    }

    fn hard_link(&mut self, item: &Item, first_path: &[u8], report: &mut DumpReport) -> Result<bool> {
        let linked = host::linkat(&self.top, first_path, &self.current, item.name(), AtFlags::empty());
        if let Err(error) = linked {
            report.note_incomplete(&item.path, format!("saved as a copy, not as a hard link: {error}"));
        }
        Ok(linked.is_ok())
    }
}
