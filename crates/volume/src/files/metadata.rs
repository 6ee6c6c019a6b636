//! Changing a file's mode, owner, times and length, and marking its save points.

use super::{digest, resize, xattr};
use crate::catalog::{Edit, Inode, RevisionRecord};
use crate::engine::Engine;
use crate::ids::At;
use crate::space::Class;
use crate::{Algorithm, AttributeChange, ChangeKind, Error, InodeId, Result, Timestamp};

const SET_USER_ID: u16 = 0o4000;
const SET_GROUP_ID: u16 = 0o2000;
const GROUP_EXECUTE: u16 = 0o010;

pub fn set_attributes(engine: &Engine, id: InodeId, change: &AttributeChange) -> Result<Inode> {
    let is_valid = |time: Timestamp| time.nanos < 1_000_000_000;
    if !change.accessed.into_iter().chain(change.modified).all(is_valid) {
        return Err(Error::Invalid("a time's nanoseconds must be less than a second"));
    }
    match change.size {
        Some(size) => resize::clearing(engine, id, &(size..u64::MAX), Class::Freeing, |edit| apply(edit, id, change)),
        None => engine.change(Class::Growth, |edit| apply(edit, id, change)),
    }
}

fn apply(edit: &mut Edit, id: InodeId, change: &AttributeChange) -> Result<Inode> {
    let mut inode = edit.inode(id)?;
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

pub fn drop_privileges(engine: &Engine, id: InodeId, clear_set_id: bool) -> Result<bool> {
    let set_id_bits = |inode: &Inode| {
        let group = if inode.mode & GROUP_EXECUTE != 0 { SET_GROUP_ID } else { 0 };
        if clear_set_id { inode.mode & (SET_USER_ID | group) } else { 0 }
    };
    let has_any = engine.read(At::Now, |reader| {
        let inode = reader.inode(id)?;
        Ok(set_id_bits(&inode) != 0 || (inode.has_xattrs && reader.xattr(id, xattr::CAPABILITY)?.is_some()))
    })?;
    if has_any {
        engine.change(Class::Freeing, |edit| {
            let mut inode = edit.inode(id)?;
            edit.begin_revision(ChangeKind::Attributes, &inode)?;
            inode.mode &= !set_id_bits(&inode);
            xattr::store(edit, &mut inode, xattr::CAPABILITY, None)?;
            edit.save(inode);
            Ok(())
        })?;
    }
    Ok(has_any)
}

/// Makes the last change to a file's content a save point, and stores the digest that its writes gave.
pub fn mark_saved(engine: &Engine, id: InodeId) -> Result<()> {
    let _gate = engine.gate.read();
    engine.step(|edit| {
        let inode = edit.inode(id)?;
        if let Some(hash) = engine.digests.take(&inode) {
            digest::store(edit, &inode, Algorithm::Blake3, hash.as_bytes())?;
        }
        let revision = inode.content_revision;
        match edit.reader().revision_record(revision)? {
            Some(record) if record.inode == id && !record.is_save_point => edit
                .put(&RevisionRecord::key(revision), Some(&RevisionRecord { is_save_point: true, ..record }.encode()))
                .map(drop),
            _ => Ok(()),
        }
    })
}
