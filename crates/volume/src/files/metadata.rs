//! Changing a file's mode, owner, times and length, and marking its save points.

use super::running_digest::RunningDigests;
use super::{digest, resize, xattr};
use crate::catalog::{Edit, Inode, JITTER, Reader, RevisionRecord};
use crate::changes::Changes;
use crate::space::Floor;
use crate::{Algorithm, AttributeChange, ChangeKind, Error, Flags, InodeId, Result, Timestamp};

const SET_USER_ID: u16 = 0o4000;
const SET_GROUP_ID: u16 = 0o2000;
const SET_ID: u16 = SET_USER_ID | SET_GROUP_ID;
const GROUP_EXECUTE: u16 = 0o010;

pub fn set_attributes(changes: &Changes, id: InodeId, change: &AttributeChange) -> Result<Inode> {
    let is_valid = |time: Timestamp| time.nanos < 1_000_000_000;
    if !change.accessed.into_iter().chain(change.modified).all(is_valid) {
        return Err(Error::Invalid("a time's nanoseconds must be less than a second"));
    }
    match change.size {
        Some(size) => resize::clearing(changes, id, &(size..u64::MAX), Floor::Deleting, |edit| apply(edit, id, change)),
        None => changes.change(Floor::Naming, |edit| apply(edit, id, change)),
    }
}

fn apply(edit: &mut Edit, id: InodeId, change: &AttributeChange) -> Result<Inode> {
    let mut inode = edit.inode(id)?;
    if is_touch(change, edit.now) { inode.require_appendable() } else { inode.require_mutable() }?;
    edit.begin_revision(if change.size.is_some() { ChangeKind::Truncate } else { ChangeKind::Attributes }, &inode)?;
    if let Some(size) = change.size {
        inode.require_file()?;
        resize::truncate(edit, &mut inode, size)?;
        inode.modified = edit.now;
    }
    if let Some(mode) = change.mode {
        inode.mode = mode & 0o7777;
        xattr::follow_mode(edit, &mut inode)?;
    }
    inode.owner.uid = change.uid.unwrap_or(inode.owner.uid);
    inode.owner.gid = change.gid.unwrap_or(inode.owner.gid);
    inode.accessed = change.accessed.unwrap_or(inode.accessed);
    inode.modified = change.modified.unwrap_or(inode.modified);
    inode.changed = edit.now;
    edit.save(inode);
    Ok(inode)
}

/// Whether it only sets times to the present, as an append would.
fn is_touch(change: &AttributeChange, now: Timestamp) -> bool {
    let is_now = |time: Timestamp| time.distance(now) <= JITTER;
    (change.mode, change.uid, change.gid, change.size) == (None, None, None, None)
        && change.accessed.into_iter().chain(change.modified).all(is_now)
}

pub fn set_flags(edit: &mut Edit, id: InodeId, flags: Flags) -> Result<Inode> {
    let mut inode = edit.inode(id)?;
    if inode.flags != flags {
        edit.begin_revision(ChangeKind::Attributes, &inode)?;
        (inode.flags, inode.changed) = (flags, edit.now);
        edit.save(inode);
    }
    Ok(inode)
}

/// The set-id bits that make a program run as another: without the group's execute bit, its set-id bit does not.
pub fn effective_set_id(mode: u16) -> u16 {
    SET_USER_ID | if mode & GROUP_EXECUTE != 0 { SET_GROUP_ID } else { 0 }
}

/// Whether a file has capabilities, or set-id bits among `bits`.
pub fn has_privileges(reader: Reader, id: InodeId, bits: u16) -> Result<bool> {
    let inode = reader.inode(id)?;
    Ok(inode.mode & bits & SET_ID != 0 || (inode.has_xattrs && reader.xattr(id, xattr::CAPABILITY)?.is_some()))
}

pub fn drop_privileges(edit: &mut Edit, id: InodeId, bits: u16) -> Result<()> {
    let mut inode = edit.inode(id)?.require_appendable()?;
    edit.begin_revision(ChangeKind::Attributes, &inode)?;
    inode.mode &= !(bits & SET_ID);
    xattr::store(edit, &mut inode, xattr::CAPABILITY, None)?;
    edit.save(inode);
    Ok(())
}

/// Makes the last change to a file's content a save point, and stores the digest that its writes gave.
pub fn mark_saved(edit: &mut Edit, digests: &RunningDigests, id: InodeId) -> Result<()> {
    let inode = edit.inode(id)?;
    if let Some(hash) = digests.take(&inode) {
        digest::store(edit, &inode, Algorithm::Blake3, hash.as_bytes())?;
    }
    let revision = inode.content_revision;
    match edit.reader().revision_record(revision)? {
        Some(record) if record.inode == id && !record.is_save_point => edit
            .put(&RevisionRecord::key(revision), Some(&RevisionRecord { is_save_point: true, ..record }.encode()))
            .map(drop),
        _ => Ok(()),
    }
}
