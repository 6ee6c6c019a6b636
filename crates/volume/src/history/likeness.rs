//! Compares two inodes, or two listings, each as its own reader shows it.

use crate::catalog::{Inode, Reader};
use crate::{Entry, Result};

pub fn is_same(first: (Reader, &Inode), second: (Reader, &Inode)) -> Result<bool> {
    Ok(first.1.content_revision == second.1.content_revision
        && first.1.looks_like(second.1)
        && has_same_xattrs(first, second)?)
}

pub fn has_same_xattrs(first: (Reader, &Inode), second: (Reader, &Inode)) -> Result<bool> {
    let names = |(reader, inode): (Reader, &Inode)| {
        if inode.has_xattrs { reader.xattr_names(inode.id, None, usize::MAX) } else { Ok(Vec::new()) }
    };
    let own = names(first)?;
    let is_equal = |name: &Vec<u8>| Ok(first.0.xattr(first.1.id, name)? == second.0.xattr(second.1.id, name)?);
    own.iter().try_fold(own == names(second)?, |so_far, name| if so_far { is_equal(name) } else { Ok(false) })
}

pub type Pair<'a> = (&'a [u8], Option<&'a Entry>, Option<&'a Entry>);

/// Matches two listings by name, as far as both reach. Also returns the name to go on after, if one was cut at `limit`.
pub fn pair_entries<'a>(first: &'a [Entry], second: &'a [Entry], limit: usize) -> (Vec<Pair<'a>>, Option<&'a [u8]>) {
    let last = [first, second].iter().filter_map(|entries| Some(entries.get(limit - 1)?.name.as_slice())).min();
    let mut names: Vec<_> = first.iter().chain(second).map(|entry| entry.name.as_slice()).collect();
    names.retain(|name| last.is_none_or(|last| *name <= last));
    names.sort_unstable();
    names.dedup();
    let find = |entries: &'a [Entry], name: &[u8]| {
        entries.binary_search_by(|entry| entry.name.as_slice().cmp(name)).ok().map(|index| &entries[index])
    };
    (names.into_iter().map(|name| (name, find(first, name), find(second, name))).collect(), last)
}
