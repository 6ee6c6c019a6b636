//! Follows a path as the kernel does, and goes on by name where it no longer exists.
//!
//! Names alone cannot tell a path's mount: the table also lists mounts that others cover. So each step
//! opens the next name, without reading it, and the kernel says which mount that is in.

use std::ffi::OsStr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};
use std::{env, fs, io};

use rustix::fs::{AtFlags, CWD, FileType, Mode, OFlags, StatxFlags, openat, readlinkat, statx};
use rustix::io::Errno;

use crate::mount_table::{MountId, MountTable};

/// The kernel's own limit on symbolic links in one path.
const MAX_LINKS: usize = 40;

/// Whether a path that ends in a symbolic link means the link or what it points to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LastLink {
    /// The link.
    Keep,
    /// What it points to.
    Follow,
}

/// Where a path leads.
#[derive(Clone, Debug)]
pub struct Destination {
    /// The mount of the last part that exists.
    pub mount: MountId,
    /// Absolute, without links, `.` and `..`.
    pub path: PathBuf,
    /// Each name that was looked up on the way, in links too, and the mount in which it was.
    pub steps: Vec<(MountId, PathBuf)>,
}

impl Destination {
    /// Follows `path`, which need not exist.
    pub fn of(path: &Path, last_link: LastLink, table: &MountTable) -> io::Result<Self> {
        let mut walk = Walk::start(path, table)?;
        walk.follow(path, last_link)?;
        let mount = MountId::of(walk.at.as_fd())?;
        // A directory that cannot be searched may lead into another mount.
        match walk.obstacle {
            Some(cause) if table.children(mount).any(|child| walk.path.starts_with(&child.point)) => Err(cause.into()),
            _ => Ok(Self { mount, path: walk.path, steps: walk.steps }),
        }
    }
}

struct Walk<'a> {
    table: &'a MountTable,
    /// The last part of `path` that exists.
    at: OwnedFd,
    path: PathBuf,
    /// How many names of `path` lie beyond `at`.
    missing_names: usize,
    /// Why the first of them could not be opened, unless it is simply not there.
    obstacle: Option<Errno>,
    steps: Vec<(MountId, PathBuf)>,
    links_followed: usize,
}

impl<'a> Walk<'a> {
    fn start(path: &Path, table: &'a MountTable) -> io::Result<Self> {
        // Unlike `.`, this link opens without the filesystem's consent, and so also in a dead mount.
        let at = open(CWD, if path.is_absolute() { "/" } else { "/proc/thread-self/cwd" }.as_ref(), OFlags::empty())?;
        let path = last_path(at.as_fd()).or_else(|_| env::current_dir())?;
        Ok(Self { table, at, path, missing_names: 0, obstacle: None, steps: Vec::new(), links_followed: 0 })
    }

    fn follow(&mut self, path: &Path, last_link: LastLink) -> io::Result<()> {
        let mut components = path.components().peekable();
        while let Some(component) = components.next() {
            match component {
                Component::RootDir => (self.at, self.path) = (open(CWD, "/".as_ref(), OFlags::empty())?, "/".into()),
                Component::ParentDir => self.ascend()?,
                Component::Normal(name) if components.peek().is_some() => self.descend(name, LastLink::Follow)?,
                Component::Normal(name) => self.descend(name, last_link)?,
                Component::CurDir | Component::Prefix(_) => {}
            }
        }
        Ok(())
    }

    fn ascend(&mut self) -> io::Result<()> {
        match self.missing_names {
            0 => self.at = open(self.at.as_fd(), "..".as_ref(), OFlags::empty())?,
            1 => (self.missing_names, self.obstacle) = (0, None),
            _ => self.missing_names -= 1,
        }
        self.path.pop();
        Ok(())
    }

    fn descend(&mut self, name: &OsStr, link: LastLink) -> io::Result<()> {
        self.path.push(name);
        if self.missing_names > 0 {
            self.missing_names += 1;
            return Ok(());
        }
        let mount = MountId::of(self.at.as_fd())?;
        self.steps.push((mount, self.path.clone()));
        match open(self.at.as_fd(), name, OFlags::NOFOLLOW) {
            Ok(next) if link == LastLink::Follow && is_link(next.as_fd()) => {
                return self.enter_link(mount, name, &next);
            }
            Ok(next) => self.at = next,
            Err(Errno::NOENT | Errno::NOTDIR) => self.missing_names = 1,
            Err(cause) => (self.missing_names, self.obstacle) = (1, Some(cause)),
        }
        Ok(())
    }

    fn enter_link(&mut self, mount: MountId, name: &OsStr, link: &OwnedFd) -> io::Result<()> {
        self.links_followed += 1;
        if self.links_followed > MAX_LINKS {
            // A link that leads in a circle may stand where a directory once was.
            self.missing_names = 1;
            return Ok(());
        }
        // A link such as /proc/PID/root leads to an open file, whatever its text says.
        if self.table.get(mount).is_some_and(|mount| mount.kind == "proc") {
            self.at = open(self.at.as_fd(), name, OFlags::empty())?;
            self.path = last_path(self.at.as_fd())?;
            return Ok(());
        }
        let target = readlinkat(link, "", Vec::new())?;
        self.path.pop();
        self.follow(OsStr::from_bytes(target.as_bytes()).as_ref(), LastLink::Follow)
    }
}

fn open(directory: BorrowedFd, name: &OsStr, flags: OFlags) -> Result<OwnedFd, Errno> {
    openat(directory, name, OFlags::PATH | OFlags::CLOEXEC | flags, Mode::empty())
}

fn is_link(file: BorrowedFd) -> bool {
    statx(file, "", AtFlags::EMPTY_PATH | AtFlags::STATX_DONT_SYNC, StatxFlags::TYPE)
        .is_ok_and(|found| FileType::from_raw_mode(found.stx_mode.into()) == FileType::Symlink)
}

/// Where the kernel last knew an open file to be.
fn last_path(file: BorrowedFd) -> io::Result<PathBuf> {
    let link = fs::read_link(format!("/proc/thread-self/fd/{}", file.as_raw_fd()))?;
    let inode = |at, path: &Path, flags| statx(at, path, flags | AtFlags::STATX_DONT_SYNC, StatxFlags::INO);
    let own = inode(file, "".as_ref(), AtFlags::EMPTY_PATH).map(|found| found.stx_ino);
    // A name can end in these words by itself.
    let is_literal = || inode(file, &link, AtFlags::SYMLINK_NOFOLLOW).is_ok_and(|found| Ok(found.stx_ino) == own);
    match link.as_os_str().as_bytes().strip_suffix(b" (deleted)") {
        Some(former) if !is_literal() => Ok(OsStr::from_bytes(former).into()),
        _ => Ok(link),
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn links_are_followed_up_to_a_deleted_tail() {
        let scratch = tempfile::tempdir().unwrap();
        let top = scratch.path().canonicalize().unwrap();
        fs::create_dir_all(top.join("a/b")).unwrap();
        symlink("a/b", top.join("link")).unwrap();
        symlink("loop", top.join("loop")).unwrap();
        let table = MountTable::own().unwrap();
        let resolved = |path, last_link| Destination::of(&top.join(path), last_link, &table).unwrap().path;
        assert_eq!(resolved("link/../gone/./f", LastLink::Keep), top.join("a/gone/f"));
        assert_eq!(resolved("gone/f/../../link/f", LastLink::Keep), top.join("a/b/f"));
        assert_eq!(resolved("link", LastLink::Keep), top.join("link"));
        assert_eq!(resolved("link", LastLink::Follow), top.join("a/b"));
        assert_eq!(resolved("loop/f", LastLink::Keep), top.join("loop/f"));
    }
}
