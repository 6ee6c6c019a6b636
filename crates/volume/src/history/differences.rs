//! What differs between two states of a path.

use std::collections::BTreeSet;

use super::likeness::{has_same_xattrs, pair_entries};
use crate::catalog::keys::{Aspect, KeyParts};
use crate::catalog::{Inode, paths};
use crate::state::read::read_from;
use crate::state::{StateView, scan};
use crate::{Error, InodeId, Kind, Result};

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
    /// What has it at each of the points.
    pub inodes: [Option<InodeId>; 2],
}

/// What has a path in each of two states.
pub(super) type Sides = [Option<Inode>; 2];

enum Task {
    Compare([Option<InodeId>; 2]),
    List([Option<Directory>; 2], Option<Vec<u8>>),
}

#[derive(Clone, Copy, PartialEq)]
struct Directory {
    id: InodeId,
    is_partial: bool,
}

impl Directory {
    fn of(inode: Option<Inode>) -> Option<Self> {
        inode.filter(Inode::is_directory).map(|inode| Self { id: inode.id, is_partial: inode.is_partial })
    }
}

pub fn differences(
    from: &StateView,
    to: &StateView,
    path: &[u8],
    visit: &mut dyn FnMut(Difference) -> bool,
) -> Result<()> {
    let (views, names) = ([&from.frozen(), &to.frozen()], paths::split(path)?);
    let tops = [top(views[0], &names)?, top(views[1], &names)?];
    if tops == [None; 2] {
        return Err(Error::NotFound);
    }
    let walked = walk(views, names.join(&b'/'), tops, &mut |path, sides| {
        let sides = require_whole(views, sides?)?;
        let difference = compare(views, sides, true)?.and_then(|change| Difference::new(path, change, sides));
        if difference.is_none_or(&mut *visit) { Ok(true) } else { Err(Error::Cancelled) }
    });
    if matches!(walked, Err(Error::Cancelled)) { Ok(()) } else { walked }
}

impl Difference {
    pub(super) fn new(path: &[u8], change: Change, sides: Sides) -> Option<Self> {
        let (kind, inodes) = (sides[1].or(sides[0])?.kind, sides.map(|side| side.map(|inode| inode.id)));
        Some(Self { path: path.to_vec(), change, kind, inodes })
    }
}

/// What stands for a path in a view.
pub(super) fn top(view: &StateView, names: &[&[u8]]) -> Result<Option<InodeId>> {
    Ok(view.with(|reader| paths::existing(paths::follow(reader, names)))?.map(|inode| inode.id))
}

pub(super) fn require_whole(views: [&StateView; 2], sides: Sides) -> Result<Sides> {
    for (view, inode) in views.into_iter().zip(sides) {
        inode.map(|inode| view.with(|reader| reader.require_whole(inode))).transpose()?;
    }
    Ok(sides)
}

/// Gets a path with what has it, or with the reason why that cannot be read. Returns whether to go beneath it.
type Visit<'a> = &'a mut dyn FnMut(&[u8], Result<Sides>) -> Result<bool>;

/// Goes through two frozen trees side by side. A name that a partial directory lacks is left out: it may have had it.
pub(super) fn walk(views: [&StateView; 2], path: Vec<u8>, tops: [Option<InodeId>; 2], visit: Visit) -> Result<()> {
    let mut tasks = vec![(path, Task::Compare(tops))];
    let mut descents: [paths::Descent; 2] = Default::default();
    while let Some((path, task)) = tasks.pop() {
        match task {
            Task::Compare(ids) => {
                let mut load = |side: usize| {
                    ids[side].map(|id| descents[side].meet(views[side].with(|reader| reader.inode(id))?)).transpose()
                };
                let sides = load(0).and_then(|first| Ok([first, load(1)?]));
                let directories = sides.as_ref().map_or([None; 2], |sides| sides.map(Directory::of));
                if visit(&path, sides)? && directories != [None; 2] {
                    tasks.push((path, Task::List(directories, None)));
                }
            }
            Task::List(directories, after) => {
                let list = |side: usize| {
                    directories[side].map_or(Ok(Vec::new()), |directory| {
                        views[side].with(|reader| reader.entries(directory.id, after.as_deref(), BATCH))
                    })
                };
                let (old, new) = (list(0)?, list(1)?);
                let (pairs, last) = pair_entries(&old, &new, BATCH);
                tasks.extend(last.map(|last| (path.clone(), Task::List(directories, Some(last.to_vec())))));
                for (name, old, new) in pairs.into_iter().rev() {
                    let ids = [old, new].map(|entry| entry.map(|entry| entry.inode));
                    if (0..2).all(|side| ids[side].is_some() || directories[side].is_none_or(|it| !it.is_partial)) {
                        tasks.push((paths::join(&path, name), Task::Compare(ids)));
                    }
                }
            }
        }
    }
    Ok(())
}

/// What a tree holds.
#[derive(Default)]
pub struct Measure {
    /// The sum of its files' lengths.
    pub bytes: u64,
    /// The first path in it that is not kept whole, and the error for reading that.
    pub gap: Option<(Vec<u8>, Error)>,
}

pub fn measure(frozen: &StateView, path: &[u8], top: InodeId) -> Result<Measure> {
    let (views, mut measure) = ([frozen; 2], Measure::default());
    walk(views, path.to_vec(), [Some(top), None], &mut |path, sides| {
        match sides.and_then(|sides| require_whole(views, sides)) {
            Ok([Some(file), _]) if !file.is_directory() => measure.bytes = measure.bytes.saturating_add(file.size),
            Ok(_) => {}
            Err(error @ Error::Dropped { .. }) => _ = measure.gap.get_or_insert((path.to_vec(), error)),
            Err(error) => return Err(error),
        }
        Ok(true)
    })?;
    Ok(measure)
}

pub(super) fn compare(views: [&StateView; 2], sides: Sides, minds_times: bool) -> Result<Option<Change>> {
    let (old, new) = match sides {
        [Some(old), Some(new)] if (old.id, old.born) != (new.id, new.born) => (old, new),
        [Some(_), None] => return Ok(Some(Change::Removed)),
        [None, Some(_)] => return Ok(Some(Change::Added)),
        _ => return Ok(None),
    };
    if (old.kind, old.device) != (new.kind, new.device)
        || (!new.is_directory() && !has_same_content(views, &old, &new)?)
    {
        return Ok(Some(Change::Modified));
    }
    let is_same = (old.mode, old.owner) == (new.mode, new.owner)
        && (new.is_directory() || !minds_times || old.modified == new.modified)
        && views[0].with(|reader| has_same_xattrs((reader, &old), (reader.at(views[1].at()), &new)))?;
    Ok((!is_same).then_some(Change::Attributes))
}

/// Reads only where the two do not share their data.
fn has_same_content(views: [&StateView; 2], old: &Inode, new: &Inode) -> Result<bool> {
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
                if read_from(views[0], old.id, start, COMPARED_BYTES)?
                    != read_from(views[1], new.id, start, COMPARED_BYTES)?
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
