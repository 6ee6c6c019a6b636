//! Open-file-description locks on an image or a device node.

use std::fs::File;
use std::io;
use std::ops::Range;

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, fcntl};
use nix::libc;

use crate::device::{DeviceLocks, LockKind};

pub(super) struct FileLocks(pub File);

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
