//! Changing a file's attributes, and reading and changing its extended ones.

use cameleon_volume::{AttributeChange, Error, Timestamp, Volume, XattrMode};
use fuser::{Errno, TimeOrNow};
use rustix::fs::XattrFlags;

use super::privileges;
use crate::process::Caller;
use crate::refusal::Answer;
use crate::tree::{Found, Node, Tree};

const ACCESS_ACL: &[u8] = b"system.posix_acl_access";
const DEFAULT_ACL: &[u8] = b"system.posix_acl_default";
const TRUSTED: &[u8] = b"trusted.";

/// The times to set, with one reading of the clock for both.
pub(crate) fn times(volume: &Volume, times: [Option<TimeOrNow>; 2]) -> [Option<Timestamp>; 2] {
    let mut now = None;
    times.map(|time| match time? {
        TimeOrNow::SpecificTime(time) => Some(time.into()),
        TimeOrNow::Now => Some(*now.get_or_insert_with(|| volume.now())),
    })
}

pub(crate) fn change(
    volume: &Volume,
    caller: Caller,
    node: Node,
    change: &AttributeChange,
    clear_set_id: bool,
) -> Answer<Found> {
    let inode = node.changeable()?;
    if clear_set_id {
        privileges::drop_all(volume, caller, inode)?;
    } else if let AttributeChange { mode: None, uid: None, gid: None, size: None, accessed: None, modified: None } =
        change
    {
        // This is how a `chown` arrives that names neither user nor group.
        privileges::drop_unless_capable(volume, caller, inode)?;
    }
    Ok(Found::live(&volume.set_attributes(inode, change)?))
}

pub(crate) fn xattr(tree: &Tree, caller: Caller, node: Node, name: &[u8]) -> Answer<Vec<u8>> {
    if !node.is_stored() {
        return Err(Errno::ENODATA.into());
    }
    let (view, inode) = tree.stored(caller, node)?;
    match view.xattr(inode, name) {
        // New files are not labelled. Told so, `ls -l` stops asking about each one.
        Err(Error::NoSuchAttribute) if name == b"security.selinux" => Err(Errno::EOPNOTSUPP.into()),
        // Its usual number would mean that there was no such attribute. A path through here needs just that answer.
        Err(Error::Dropped { .. }) if name != b"system.posix_acl_access" => Err(Errno::EIO.into()),
        outcome => Ok(outcome?),
    }
}

/// Each name followed by a NUL.
pub(crate) fn xattr_names(tree: &Tree, caller: Caller, node: Node) -> Answer<Vec<u8>> {
    if !node.is_stored() {
        return Ok(Vec::new());
    }
    let (view, inode) = tree.stored(caller, node)?;
    let names = view.xattr_names(inode)?.into_iter();
    let visible = names.filter(|name| caller.is_root() || !name.starts_with(TRUSTED));
    Ok(visible.flat_map(|name| name.into_iter().chain([0])).collect())
}

pub(crate) fn set_xattr(
    volume: &Volume,
    caller: Caller,
    node: Node,
    (name, value): (&[u8], &[u8]),
    flags: i32,
) -> Answer<()> {
    let inode = node.changeable()?;
    let mode = match XattrFlags::from_bits_retain(flags.cast_unsigned()) {
        XattrFlags::CREATE => XattrMode::Create,
        XattrFlags::REPLACE => XattrMode::Replace,
        flags if flags.is_empty() => XattrMode::Any,
        _ => return Err(Errno::EINVAL.into()),
    };
    // The kernel guards these, and would let anyone who may write the file set any other.
    let is_known = [b"user.", TRUSTED, b"security."].iter().any(|space| name.starts_with(space));
    if !is_known && name != ACCESS_ACL && name != DEFAULT_ACL {
        return Err(Errno::EOPNOTSUPP.into());
    }
    if name == ACCESS_ACL {
        privileges::drop_foreign_set_gid(volume, caller, inode)?;
    }
    Ok(volume.set_xattr(inode, name, value, mode)?)
}

pub(crate) fn remove_xattr(volume: &Volume, node: Node, name: &[u8]) -> Answer<()> {
    match volume.remove_xattr(node.changeable()?, name) {
        // This is how the kernel sets an empty ACL.
        Err(Error::NoSuchAttribute) if name == ACCESS_ACL || name == DEFAULT_ACL => Ok(()),
        outcome => Ok(outcome?),
    }
}
