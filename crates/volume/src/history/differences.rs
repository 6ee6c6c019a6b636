//! What differs between two states of a path.

use std::collections::BTreeSet;

use super::likeness::{has_same_xattrs, pair_entries};
use crate::catalog::keys::{Aspect, KeyParts};
use crate::catalog::{Inode, paths};
use crate::state::read::read_from;
use crate::state::{StateView, scan};
use crate::{Entry, Error, InodeId, Kind, Result};

const BATCH: usize = 64;
const COMPARED_BYTES: usize = 256 << 10;

/// How a path differs between two points.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    /// Only the second has it.
    Added,
    /// Only the first has it.
    Removed,
    /// Its content or type differs.
    Modified,
    /// Only its mode, owner, extended attributes or a file's modification time differ.
    Attributes,
}

/// A path that differs between two points.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Difference {
    /// The path.
    pub path: Vec<u8>,
    /// How it differs.
    pub change: Change,
    /// What it names, at the second point if it is there.
    pub kind: Kind,
}

enum Task {
    Compare([Option<InodeId>; 2]),
    List([Option<InodeId>; 2], Option<Vec<u8>>),
}

pub fn differences(
    from: &StateView,
    to: &StateView,
    path: &[u8],
    visit: &mut dyn FnMut(Difference) -> bool,
) -> Result<()> {
    let (views, names) = ([from.frozen(), to.frozen()], paths::split(path)?);
    let top = |view: &StateView| {
        view.with(|reader| paths::existing(paths::follow(reader, &names))).map(|inode| inode.map(|inode| inode.id))
    };
    let tops = [top(&views[0])?, top(&views[1])?];
    if tops == [None; 2] {
        return Err(Error::NotFound);
    }
    let mut tasks = vec![(names.join(&b'/'), Task::Compare(tops))];
    let mut descents: [paths::Descent; 2] = Default::default();
    while let Some((path, task)) = tasks.pop() {
        match task {
            Task::Compare(ids) => {
                let mut load = |side: usize| {
                    let inode = ids[side].map(|id| views[side].with(|reader| reader.require_whole(reader.inode(id)?)));
                    inode.map(|inode| descents[side].meet(inode?)).transpose()
                };
                let inodes = [load(0)?, load(1)?];
                let directories = inodes.map(|inode| inode.filter(Inode::is_directory).map(|inode| inode.id));
                tasks.extend((directories != [None; 2]).then(|| (path.clone(), Task::List(directories, None))));
                if let Some((change, kind)) = compare(&views, inodes)?
                    && !visit(Difference { path, change, kind })
                {
                    break;
                }
            }
            Task::List(ids, after) => {
                let list = |side: usize| {
                    ids[side].map_or(Ok(Vec::new()), |id| {
                        views[side].with(|reader| reader.entries(id, after.as_deref(), BATCH))
                    })
                };
                let (old, new) = (list(0)?, list(1)?);
                let (pairs, last) = pair_entries(&old, &new, BATCH);
                tasks.extend(last.map(|last| (path.clone(), Task::List(ids, Some(last.to_vec())))));
                let id = |entry: Option<&Entry>| entry.map(|entry| entry.inode);
                tasks.extend(
                    pairs
                        .into_iter()
                        .rev()
                        .map(|(name, old, new)| (paths::join(&path, name), Task::Compare([id(old), id(new)]))),
                );
            }
        }
    }
    Ok(())
}

fn compare(views: &[StateView; 2], inodes: [Option<Inode>; 2]) -> Result<Option<(Change, Kind)>> {
    let (old, new) = match inodes {
        [Some(old), Some(new)] if (old.id, old.born) != (new.id, new.born) => (old, new),
        [Some(old), None] => return Ok(Some((Change::Removed, old.kind))),
        [None, Some(new)] => return Ok(Some((Change::Added, new.kind))),
        _ => return Ok(None),
    };
    if (old.kind, old.device) != (new.kind, new.device)
        || (!new.is_directory() && !has_same_content(views, &old, &new)?)
    {
        return Ok(Some((Change::Modified, new.kind)));
    }
    let is_same = (old.mode, old.owner) == (new.mode, new.owner)
        && (new.is_directory() || old.modified == new.modified)
        && views[0].with(|reader| has_same_xattrs((reader, &old), (reader.at(views[1].at()), &new)))?;
    Ok((!is_same).then_some((Change::Attributes, new.kind)))
}

/// Reads only where the two do not share their data.
fn has_same_content(views: &[StateView; 2], old: &Inode, new: &Inode) -> Result<bool> {
    if old.size != new.size || (old.id, old.content_revision) == (new.id, new.content_revision) {
        return Ok(old.size == new.size);
    }
    let mut offset = 0;
    loop {
        let next = |side: usize, inode: &Inode| {
            views[side].with(|reader| reader.ranges(inode, offset..u64::MAX, 1)).map(|mut ranges| ranges.pop())
        };
        offset = match (next(0, old)?, next(1, new)?) {
            (None, None) => return Ok(true),
            (Some(first), Some(second)) if first == second => first.end(),
            _ if new.kind != Kind::File => return Ok(false),
            (first, second) => {
                let start = first.iter().chain(&second).map(|range| range.offset).min().unwrap_or(offset);
                if read_from(&views[0], old.id, start, COMPARED_BYTES)?
                    != read_from(&views[1], new.id, start, COMPARED_BYTES)?
                {
                    return Ok(false);
                }
                start + COMPARED_BYTES as u64
            }
        };
    }
}

/// Every inode that `older` shows and that has changed by `newer`, and maybe some that came and went between.
pub fn changed_inodes(older: &StateView, newer: &StateView) -> Result<Vec<InodeId>> {
    let mut inodes = BTreeSet::new();
    scan::deaths(&newer.state, older.revision().next(), newer.revision(), |key, _| {
        let (inode, aspect) = KeyParts(key).subject()?;
        inodes.extend((aspect == Aspect::Attributes).then_some(inode));
        Ok(())
    })?;
    Ok(inodes.into_iter().collect())
}
