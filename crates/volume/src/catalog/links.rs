//! Giving an inode a name and taking it away: an entry and its link, with the counts on both sides.

use super::keys::{entry_key, link_key};
use super::{Edit, Inode, entry_body};
use crate::{Error, InodeId, Kind, Result};

const MAX_NAME_BYTES: usize = 255;

pub fn check_name(name: &[u8]) -> Result<()> {
    match name {
        _ if name.len() > MAX_NAME_BYTES => Err(Error::NameTooLong),
        b"" | b"." | b".." => Err(Error::Invalid("a name cannot be empty, \".\" or \"..\"")),
        _ if name.contains(&b'/') || name.contains(&0) => {
            Err(Error::Invalid("a name cannot hold a slash or a zero byte"))
        }
        _ => Ok(()),
    }
}

/// Gives `child` a name that is free, or takes one from it. The directory's modification time stays.
fn set_name(edit: &mut Edit, directory: InodeId, name: &[u8], child: InodeId, is_named: bool) -> Result<Inode> {
    let (mut parent, mut inode) = (edit.inode(directory)?, edit.inode(child)?);
    edit.set_fact(&entry_key(directory, name), is_named.then(|| entry_body(child, inode.kind)).as_deref())?;
    edit.set_fact(&link_key(child, directory, name), is_named.then_some(&[]))?;
    let step = if is_named { 1 } else { -1 };
    count_entry(&mut parent, inode.kind, step);
    (inode.names, inode.changed) = (inode.names.saturating_add_signed(step), edit.now);
    edit.mark_content(&mut parent);
    edit.save(parent);
    edit.save(inode);
    Ok(inode)
}

pub fn count_entry(directory: &mut Inode, kind: Kind, step: i32) {
    directory.size = directory.size.saturating_add_signed(step.into());
    if kind == Kind::Directory {
        directory.subdirectories = directory.subdirectories.saturating_add_signed(step);
    }
}

pub fn attach(edit: &mut Edit, directory: InodeId, name: &[u8], child: InodeId) -> Result<Inode> {
    set_name(edit, directory, name, child, true)
}

pub fn detach(edit: &mut Edit, directory: InodeId, name: &[u8], child: InodeId) -> Result<Inode> {
    set_name(edit, directory, name, child, false)
}

/// The same, where the inode is not about to get another name.
pub fn unname(edit: &mut Edit, directory: InodeId, name: &[u8], child: InodeId) -> Result<Inode> {
    let inode = detach(edit, directory, name, child)?;
    if inode.names == 0 {
        edit.parts.holds.note_last_name(&inode, directory, name);
        // Where nothing is kept, the name has gone at once.
        if edit.catalog.summary.horizon == edit.born() {
            edit.forget_save(child)?;
        }
    }
    Ok(inode)
}

pub fn mark_modified(edit: &mut Edit, directory: InodeId) -> Result<()> {
    let mut inode = edit.inode(directory)?;
    edit.mark_modified(&mut inode);
    edit.save(inode);
    Ok(())
}
