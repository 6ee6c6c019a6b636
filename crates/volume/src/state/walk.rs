//! Visits a subtree, holding no lock while the caller works.

use std::collections::HashSet;

use super::State;
use crate::catalog::Inode;
use crate::ids::At;
use crate::{InodeId, Result};

const BATCH: usize = 64;

/// Calls `visit` with `top` and all beneath it, once for each name.
pub fn walk(state: &State, top: Inode, mut visit: impl FnMut(Inode) -> Result<()>) -> Result<()> {
    visit(top)?;
    let mut open: Vec<(InodeId, Option<Vec<u8>>)> = Vec::from_iter(top.is_directory().then_some((top.id, None)));
    // A rename meanwhile, or a malformed volume, can lead to a directory again.
    let mut entered = HashSet::from([top.id]);
    while let Some((directory, after)) = open.pop() {
        let children = state.read(At::Now, |reader| -> Result<Vec<_>> {
            let mut entries = reader.entries(directory, after.as_deref(), BATCH)?;
            let children = entries.iter().map(|entry| reader.inode(entry.inode)).collect();
            open.extend(entries.drain(..).nth(BATCH - 1).map(|last| (directory, Some(last.name))));
            children
        })?;
        for child in children.into_iter().filter(|child| !child.is_directory() || entered.insert(child.id)) {
            open.extend(child.is_directory().then_some((child.id, None)));
            visit(child)?;
        }
    }
    Ok(())
}
