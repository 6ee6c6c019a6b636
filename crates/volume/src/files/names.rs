//! Creating, linking, removing and renaming.

use super::{ranges, xattr};
use crate::catalog::links::{attach, check_name, detach, mark_modified, unname};
use crate::catalog::paths;
use crate::catalog::{ContentRange, Edit, Inode, Source};
use crate::{ChangeKind, Error, InodeId, Kind, NewInode, RenameMode, Result};

const MAX_TARGET_BYTES: usize = 4095;
const MAX_NAMES: u32 = 1 << 20;
const SET_GROUP_ID: u16 = 0o2000;

/// A directory that can take new names.
fn open_directory(edit: &Edit, id: InodeId) -> Result<Inode> {
    let directory = edit.inode(id)?.require_directory()?.require_appendable()?;
    if directory.names > 0 || directory.transaction == Some(id) { Ok(directory) } else { Err(Error::NotFound) }
}

fn occupant(edit: &Edit, directory: InodeId, name: &[u8]) -> Result<Option<Inode>> {
    check_name(name)?;
    edit.reader().entry(directory, name)?.map(|id| edit.inode(id)).transpose()
}

/// The directory, if `name` is free in it.
pub fn vacancy(edit: &Edit, directory: InodeId, name: &[u8]) -> Result<Inode> {
    let parent = open_directory(edit, directory)?;
    if occupant(edit, directory, name)?.is_some() { Err(Error::Exists) } else { Ok(parent) }
}

/// Makes an inode with no name yet, as `directory` would have it.
pub fn make(edit: &mut Edit, directory: &Inode, new: &NewInode, revision: Option<ChangeKind>) -> Result<Inode> {
    let mut inode = edit.new_inode(new.kind);
    (inode.mode, inode.owner) = (new.mode & 0o7777, new.owner);
    (inode.policy, inode.transaction) = (directory.policy, directory.transaction);
    inode.flags.no_dump = directory.flags.no_dump && matches!(new.kind, Kind::File | Kind::Directory);
    if let Some(kind) = revision {
        edit.begin_revision(kind, &inode)?;
    }
    edit.mark_content(&mut inode);
    if directory.mode & SET_GROUP_ID != 0 {
        inode.owner.gid = directory.owner.gid;
        inode.mode |= if inode.is_directory() { SET_GROUP_ID } else { 0 };
    }
    match new.kind {
        Kind::CharDevice | Kind::BlockDevice => inode.device = new.device,
        Kind::Symlink if new.target.len() > MAX_TARGET_BYTES => return Err(Error::NameTooLong),
        Kind::Symlink if new.target.is_empty() || new.target.contains(&0) => {
            return Err(Error::Invalid("a link's target cannot be empty or hold a zero byte"));
        }
        Kind::Symlink => {
            ranges::add(edit, &mut inode, &ContentRange { offset: 0, source: Source::Inline(new.target.to_vec()) })?;
            ranges::set_size(edit, &mut inode, new.target.len() as u64);
        }
        _ => {}
    }
    xattr::inherit(edit, directory, &mut inode, new.umask)?;
    edit.save(inode);
    Ok(inode)
}

pub fn create(edit: &mut Edit, directory: InodeId, name: &[u8], new: &NewInode) -> Result<Inode> {
    let parent = vacancy(edit, directory, name)?;
    let id = make(edit, &parent, new, Some(ChangeKind::Create))?.id;
    mark_modified(edit, directory)?;
    give_name(edit, directory, name, id)
}

fn give_name(edit: &mut Edit, directory: InodeId, name: &[u8], id: InodeId) -> Result<Inode> {
    let inode = attach(edit, directory, name, id)?;
    if inode.kind == Kind::File && !inode.is_private() {
        edit.note_save(directory, name, id)?;
    }
    Ok(inode)
}

pub fn create_unnamed(edit: &mut Edit, directory: InodeId, new: &NewInode) -> Result<Inode> {
    let parent = open_directory(edit, directory)?;
    make(edit, &parent, new, Some(ChangeKind::Create))?.require_file()
}

pub fn link(edit: &mut Edit, id: InodeId, directory: InodeId, name: &[u8]) -> Result<Inode> {
    let (inode, parent) = (edit.inode(id)?.require_mutable()?, vacancy(edit, directory, name)?);
    match inode.names {
        _ if inode.is_directory() => {
            return Err(Error::NotPermitted("a directory cannot have a hard link"));
        }
        _ if inode.transaction != parent.transaction => return Err(Error::CrossesTransaction),
        0 if !edit.parts.holds.has(id) => return Err(Error::NotFound),
        MAX_NAMES.. => return Err(Error::TooManyLinks),
        _ => edit.begin_revision(ChangeKind::Link, &inode)?,
    }
    mark_modified(edit, directory)?;
    give_name(edit, directory, name, id)
}

fn require_removable(inode: &Inode, as_directory: bool) -> Result<()> {
    match (inode.is_directory(), as_directory) {
        (true, false) => Err(Error::IsADirectory),
        (false, true) => Err(Error::NotADirectory),
        (true, true) if inode.size > 0 => Err(Error::NotEmpty),
        _ => Ok(()),
    }
}

pub fn remove(edit: &mut Edit, directory: InodeId, name: &[u8], as_directory: bool) -> Result<()> {
    open_directory(edit, directory)?.require_mutable()?;
    let inode = occupant(edit, directory, name)?.ok_or(Error::NotFound)?.require_mutable()?;
    require_removable(&inode, as_directory)?;
    edit.begin_revision(ChangeKind::Delete, &inode)?;
    mark_modified(edit, directory)?;
    unname(edit, directory, name, inode.id).map(drop)
}

pub fn rename(edit: &mut Edit, from: (InodeId, &[u8]), to: (InodeId, &[u8]), mode: RenameMode) -> Result<()> {
    let (source, target) = (open_directory(edit, from.0)?.require_mutable()?, open_directory(edit, to.0)?);
    if source.transaction != target.transaction {
        return Err(Error::CrossesTransaction);
    }
    let (moved, replaced) = (occupant(edit, from.0, from.1)?.ok_or(Error::NotFound)?, occupant(edit, to.0, to.1)?);
    let refuse_loop = |inode: &Inode, destination: InodeId| {
        if from.0 != to.0 && inode.is_directory() && paths::is_within(edit.reader(), destination, inode.id)? {
            return Err(Error::Invalid("a directory cannot be moved into itself"));
        }
        Ok(())
    };
    refuse_loop(&moved, to.0)?;
    match (&replaced, mode) {
        (None, RenameMode::Exchange) => return Err(Error::NotFound),
        (None, _) => {}
        (Some(_), RenameMode::NoReplace | RenameMode::Whiteout { may_replace: false, .. }) => {
            return Err(Error::Exists);
        }
        (Some(replaced), _) if replaced.id == moved.id => return Ok(()),
        (Some(replaced), RenameMode::Exchange) => refuse_loop(replaced, from.0)?,
        (Some(replaced), _) => require_removable(replaced, moved.is_directory())?,
    }
    let losing = replaced.into_iter().flat_map(|replaced| [replaced, target]).chain([moved]);
    losing.into_iter().try_for_each(|inode| inode.require_mutable().map(drop))?;
    edit.begin_revision(ChangeKind::Rename, &moved)?;
    detach(edit, from.0, from.1, moved.id)?;
    if let Some(replaced) = replaced {
        if mode == RenameMode::Exchange {
            detach(edit, to.0, to.1, replaced.id)?;
            attach(edit, from.0, from.1, replaced.id)?;
        } else {
            unname(edit, to.0, to.1, replaced.id)?;
        }
    }
    give_name(edit, to.0, to.1, moved.id)?;
    if let RenameMode::Whiteout { owner, .. } = mode {
        let whiteout = make(edit, &source, &NewInode::new(Kind::CharDevice, 0, owner), None)?;
        attach(edit, from.0, from.1, whiteout.id)?;
    }
    mark_modified(edit, from.0)?;
    mark_modified(edit, to.0)
}
