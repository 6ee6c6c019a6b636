//! Extended attributes, and the access control lists among them.

use super::acl::{ACCESS, Acl, DEFAULT};
use crate::catalog::keys::Aspect;
use crate::catalog::{Edit, Inode};
use crate::{ChangeKind, Error, InodeId, Kind, Result, XattrMode};

const MAX_NAME_BYTES: usize = 255;
const MAX_VALUE_BYTES: usize = 64 << 10;
pub(super) const CAPABILITY: &[u8] = b"security.capability";

pub fn check_name(name: &[u8]) -> Result<()> {
    match name.len() {
        1..=MAX_NAME_BYTES if !name.contains(&0) => Ok(()),
        0..=MAX_NAME_BYTES => Err(Error::Invalid("an extended attribute's name cannot be empty or hold a zero byte")),
        _ => Err(Error::AttributeTooLarge),
    }
}

pub fn get(edit: &Edit, inode: &Inode, name: &[u8]) -> Result<Option<Vec<u8>>> {
    if inode.has_xattrs { edit.reader().xattr(inode.id, name) } else { Ok(None) }
}

/// Sets or removes one, with no checks.
pub fn store(edit: &mut Edit, inode: &mut Inode, name: &[u8], value: Option<&[u8]>) -> Result<()> {
    edit.set_fact(&Aspect::Xattr.of(inode.id).name(name), value)?;
    inode.has_xattrs = value.is_some() || !edit.reader().xattr_names(inode.id, None, 1)?.is_empty();
    inode.changed = edit.now;
    Ok(())
}

pub fn set(edit: &mut Edit, id: InodeId, name: &[u8], mut value: Option<&[u8]>, mode: XattrMode) -> Result<()> {
    check_name(name)?;
    if value.is_some_and(|value| value.len() > MAX_VALUE_BYTES) {
        return Err(Error::AttributeTooLarge);
    }
    let mut inode = edit.inode(id)?.require_mutable()?;
    let is_acl = name == ACCESS || name == DEFAULT;
    match (get(edit, &inode, name)?, mode) {
        (Some(_), XattrMode::Create) => return Err(Error::Exists),
        (None, XattrMode::Replace) if !is_acl => return Err(Error::NoSuchAttribute),
        (None, _) if value.is_none() => return Ok(()),
        _ => {}
    }
    if let Some(bytes) = value.filter(|_| is_acl) {
        match Acl::parse(bytes)? {
            Some(acl) if name == ACCESS => {
                inode.mode = inode.mode & !0o777 | acl.mode();
                value = value.filter(|_| acl.is_extended());
            }
            Some(_) if !inode.is_directory() => {
                return Err(Error::Invalid("only a directory can have a default ACL"));
            }
            Some(_) => {}
            None => value = None,
        }
    }
    edit.begin_revision(ChangeKind::Attributes, &inode)?;
    store(edit, &mut inode, name, value)?;
    edit.save(inode);
    Ok(())
}

fn acl(edit: &Edit, inode: &Inode, name: &[u8]) -> Result<Option<Acl>> {
    get(edit, inode, name)?.map_or(Ok(None), |bytes| Acl::parse(&bytes))
}

/// Makes the access ACL, if there is one, agree with the mode.
pub(super) fn follow_mode(edit: &mut Edit, inode: &mut Inode) -> Result<()> {
    let Some(mut acl) = acl(edit, inode, ACCESS)? else { return Ok(()) };
    acl.set_mode(inode.mode);
    store(edit, inode, ACCESS, Some(&acl.bytes()))
}

/// Narrows a new inode's mode by its directory's default ACL, or else by the umask.
pub(super) fn inherit(edit: &mut Edit, directory: &Inode, inode: &mut Inode, umask: u16) -> Result<()> {
    if inode.kind == Kind::Symlink {
        return Ok(());
    }
    let Some(mut acl) = acl(edit, directory, DEFAULT)? else {
        inode.mode &= !(umask & 0o777);
        return Ok(());
    };
    if inode.is_directory() {
        store(edit, inode, DEFAULT, Some(&acl.bytes()))?;
    }
    inode.mode &= !0o777 | acl.mode();
    acl.set_mode(inode.mode);
    if acl.is_extended() { store(edit, inode, ACCESS, Some(&acl.bytes())) } else { Ok(()) }
}
