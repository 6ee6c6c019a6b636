//! Which set-id bits a change takes from a file, by the rules of the kernel's own filesystems.

use cameleon_volume::{AttributeChange, Attributes, InodeId, Kind, Volume};

use crate::process::{Caller, Capability};
use crate::refusal::Answer;

const SET_UID: u16 = 0o4000;
const SET_GID: u16 = 0o2000;
const GROUP_EXECUTE: u16 = 0o010;

/// Drops set-id bits and capabilities, as a `chown` does, or a write that the kernel has marked.
/// Returns whether there were any.
pub(super) fn drop_all(volume: &Volume, caller: Caller, inode: InodeId) -> Answer<bool> {
    drop_from(volume, caller, &volume.present().attributes(inode)?)
}

/// The same for a change that the kernel does not mark, unless the caller may keep the bits.
pub(super) fn drop_unless_capable(volume: &Volume, caller: Caller, inode: InodeId) -> Answer<bool> {
    let file = volume.present().attributes(inode)?;
    // Capabilities alone need nothing here: before these changes the kernel removes them itself.
    let must_drop =
        file.kind != Kind::Directory && file.mode & (SET_UID | SET_GID) != 0 && !caller.has(Capability::KeepSetId);
    Ok(must_drop && drop_from(volume, caller, &file)?)
}

/// Setting an ACL is a `chmod`, which keeps the set-gid bit only for members of the file's group.
pub(super) fn drop_foreign_set_gid(volume: &Volume, caller: Caller, inode: InodeId) -> Answer<()> {
    let file = volume.present().attributes(inode)?;
    if file.mode & SET_GID != 0 && !may_set_gid(caller, &file) {
        volume.set_attributes(inode, &AttributeChange { mode: Some(file.mode & !SET_GID), ..Default::default() })?;
    }
    Ok(())
}

fn drop_from(volume: &Volume, caller: Caller, file: &Attributes) -> Answer<bool> {
    let loses_set_gid = file.mode & SET_GID != 0 && (file.mode & GROUP_EXECUTE != 0 || !may_set_gid(caller, file));
    let bits = file.mode & SET_UID | if loses_set_gid { SET_GID } else { 0 };
    Ok((bits != 0 || file.has_xattrs) && volume.drop_privileges_of(file.id, bits)?)
}

fn may_set_gid(caller: Caller, file: &Attributes) -> bool {
    caller.is_in_group(file.gid) || caller.has(Capability::KeepSetId)
}
