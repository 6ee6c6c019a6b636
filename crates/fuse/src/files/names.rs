//! Making, moving and removing names.

use std::collections::HashSet;
use std::sync::Arc;

use cameleon_volume::{Error, InodeId, Kind, NewInode, Owner, RenameMode};
use fuser::{Errno, RenameFlags};
use parking_lot::Mutex;
use rustix::fs::{FileType, OFlags};

use crate::process::Caller;
use crate::refusal::{Answer, Refusal};
use crate::tree::{Found, Node, Tree};

pub(crate) struct Names {
    tree: Arc<Tree>,
    /// Files that lost their last name, held until the kernel forgets them. It may still use one
    /// without having opened it: a working directory, a pipe, or a path that it has just resolved.
    orphans: Mutex<HashSet<InodeId>>,
}

impl Names {
    pub fn new(tree: Arc<Tree>) -> Self {
        Self { tree, orphans: Mutex::default() }
    }

    /// What to make, from the arguments of `mknod`.
    pub fn describe(mode: u32, umask: u32, owner: fuser::Owner) -> Answer<NewInode<'static>> {
        let kind = match FileType::from_raw_mode(mode) {
            FileType::RegularFile => Kind::File,
            FileType::Directory => Kind::Directory,
            FileType::Symlink => Kind::Symlink,
            FileType::Fifo => Kind::Fifo,
            FileType::Socket => Kind::Socket,
            FileType::CharacterDevice => Kind::CharDevice,
            FileType::BlockDevice => Kind::BlockDevice,
            FileType::Unknown => return Err(Errno::EINVAL.into()),
        };
        let owner = Owner { uid: owner.uid, gid: owner.gid };
        let mut new = NewInode::new(kind, (mode & 0o7777) as u16, owner);
        new.umask = (umask & 0o777) as u16;
        Ok(new)
    }

    pub fn make(&self, caller: Caller, parent: Node, name: &[u8], new: &NewInode) -> Answer<Found> {
        Ok(Found::live(&self.tree.volume.create(self.directory_for(caller, parent, name)?, name, new)?))
    }

    /// A revert may have made the name since the kernel found it missing. Told that its knowledge
    /// is stale, the kernel looks again, and opens that file.
    pub fn make_to_open(
        &self,
        caller: Caller,
        parent: Node,
        name: &[u8],
        new: &NewInode,
        flags: OFlags,
    ) -> Answer<Found> {
        self.make(caller, parent, name, new).map_err(|refusal| match refusal {
            Refusal(Errno::EEXIST) if !flags.contains(OFlags::EXCL) => Error::Stale.into(),
            refusal => refusal,
        })
    }

    pub fn link(&self, caller: Caller, node: Node, parent: Node, name: &[u8]) -> Answer<Found> {
        let directory = self.directory_for(caller, parent, name)?;
        // Programs that meet this error copy instead.
        let inode = node.changeable().map_err(|_| Errno::EXDEV)?;
        Ok(Found::live(&self.tree.volume.link(inode, directory, name)?))
    }

    pub fn unlink(&self, parent: Node, name: &[u8]) -> Answer<()> {
        let directory = parent.changeable()?;
        let removed = self.displace(directory, name, || self.tree.volume.unlink(directory, name));
        removed.map_err(|error| self.explain(directory, name, error))
    }

    pub fn remove_directory(&self, parent: Node, name: &[u8]) -> Answer<()> {
        let directory = parent.changeable()?;
        let remove = || self.tree.volume.remove_directory(directory, name);
        self.displace(directory, name, remove).map_err(|error| self.explain(directory, name, error))
    }

    pub fn rename(
        &self,
        caller: Caller,
        (parent, name): (Node, &[u8]),
        (new_parent, new_name): (Node, &[u8]),
        (flags, whiteout_owner): (RenameFlags, Option<fuser::Owner>),
    ) -> Answer<()> {
        let (from, to) = (parent.changeable()?, self.directory_for(caller, new_parent, new_name)?);
        if flags.intersects(RenameFlags::RENAME_EXCHANGE | RenameFlags::RENAME_WHITEOUT) {
            // These put another file under the old name too.
            self.tree.admit_name(caller, name)?;
        }
        let may_replace = !flags.intersects(RenameFlags::RENAME_NOREPLACE | RenameFlags::RENAME_EXCHANGE);
        let mode = match (flags - RenameFlags::RENAME_NOREPLACE, whiteout_owner) {
            (RenameFlags::RENAME_WHITEOUT, Some(fuser::Owner { uid, gid })) => {
                RenameMode::Whiteout { owner: Owner { uid, gid }, may_replace }
            }
            (RenameFlags::RENAME_EXCHANGE, _) => RenameMode::Exchange,
            (others, _) if !others.is_empty() => return Err(Errno::EINVAL.into()),
            _ if may_replace => RenameMode::Replace,
            _ => RenameMode::NoReplace,
        };
        let rename = || self.tree.volume.rename(from, name, to, new_name, mode);
        let outcome = if may_replace { self.displace(to, new_name, rename) } else { rename() };
        outcome.map_err(|error| self.explain(from, name, error))
    }

    pub fn forget(&self, inode: InodeId) {
        if self.orphans.lock().remove(&inode) {
            self.tree.volume.release(inode);
        }
    }

    /// The directory in which to store `name`, if the caller may give a file that name.
    fn directory_for(&self, caller: Caller, parent: Node, name: &[u8]) -> Answer<InodeId> {
        let directory = parent.changeable()?;
        if Tree::is_reserved(directory == InodeId::ROOT, name) {
            return Err(Errno::EPERM.into());
        }
        self.tree.admit_name(caller, name).map(|()| directory)
    }

    /// Runs a change that takes `name` from the file that has it, if any.
    fn displace(
        &self,
        directory: InodeId,
        name: &[u8],
        change: impl FnOnce() -> Result<(), Error>,
    ) -> Result<(), Error> {
        let volume = &self.tree.volume;
        let holder = volume.present().lookup(directory, name).ok();
        let Some(holder) = holder.filter(|it| it.links == 1 || it.kind == Kind::Directory) else {
            return change();
        };
        volume.hold(holder.id);
        let outcome = change();
        if outcome.is_err() || !self.orphans.lock().insert(holder.id) {
            volume.release(holder.id);
        }
        outcome
    }

    /// A name that the kernel found and the volume lacks is one of the server's own.
    fn explain(&self, directory: InodeId, name: &[u8], error: Error) -> Refusal {
        match error {
            Error::NotFound if Tree::is_reserved(directory == InodeId::ROOT, name) => Errno::EPERM.into(),
            Error::NotFound | Error::NameTooLong if self.tree.history_name(name).is_some() => Errno::EROFS.into(),
            error => error.into(),
        }
    }
}
