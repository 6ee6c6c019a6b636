//! From paths to inodes and back, at one revision and across all that are kept.

use std::collections::{BTreeSet, HashSet};
use std::ops::Range;

use super::documents::Line;
use super::editor_files::is_editor_file;
use super::keys::{Aspect, Table, entry_key};
use super::links::check_name;
use super::{Fact, Inode, Reader, parse_entry};
use crate::ids::At;
use crate::{Error, ExtentId, InodeId, Kind, Result, Revision};

/// A report names no more paths than this.
pub const MAX_LISTED: usize = 10_000;
pub const ALWAYS: Range<Revision> = Revision(0)..Revision(u64::MAX);

pub fn split(path: &[u8]) -> Result<Vec<&[u8]>> {
    let names = path.split(|byte| *byte == b'/').filter(|name| !matches!(*name, b"" | b"."));
    names.map(|name| check_name(name).map(|()| name)).collect()
}

pub fn join(directory: &[u8], name: &[u8]) -> Vec<u8> {
    if directory.is_empty() { name.to_vec() } else { [directory, name].join(&b'/') }
}

pub fn last_name(path: &[u8]) -> &[u8] {
    path.rsplit(|byte| *byte == b'/').next().unwrap_or(path)
}

/// Turns the errors that say "there is no such path" into `None`.
pub fn existing<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(Error::NotFound | Error::NotADirectory) => Ok(None),
        outcome => outcome.map(Some),
    }
}

pub fn lookup(reader: Reader, directory: InodeId, name: &[u8]) -> Result<Inode> {
    check_name(name)?;
    match reader.entry(directory, name)? {
        Some(id) => reader.inode(id),
        None => reader.require_whole(reader.inode(directory)?.require_directory()?).and(Err(Error::NotFound)),
    }
}

pub fn descend(reader: Reader, from: Inode, names: &[&[u8]]) -> Result<Inode> {
    names.iter().try_fold(from, |directory, name| lookup(reader, directory.id, name))
}

pub fn resolve(reader: Reader, names: &[&[u8]]) -> Result<Inode> {
    descend(reader, reader.inode(InodeId::ROOT)?, names)
}

pub fn resolve_path(reader: Reader, path: &[u8]) -> Result<Inode> {
    resolve(reader, &split(path)?)
}

/// Where a path starts in the past, and how many of its names that stands for: the root if the path
/// existed then, or else the longest part of it that exists now and had some name then.
pub fn anchor(reader: Reader, names: &[&[u8]]) -> Result<(Inode, usize)> {
    if existing(resolve(reader, names))?.is_some() {
        return Ok((reader.inode(InodeId::ROOT)?, 0));
    }
    let present = reader.catalog.reader(reader.store, At::Now);
    for depth in (1..=names.len()).rev() {
        let then = match existing(resolve(present, &names[..depth]))? {
            Some(now) if now.kind == Kind::File && depth == names.len() => save_then(reader, now.id)?,
            Some(now) => path_of(reader, now.id)?.map(|_| now.id),
            None => None,
        };
        if let Some(then) = then {
            return Ok((reader.inode(then)?, depth));
        }
    }
    Err(Error::NotFound)
}

/// The inode that a file's document was at the reader's revision. One that an editor was still writing comes last.
fn save_then(reader: Reader, file: InodeId) -> Result<Option<InodeId>> {
    let (mut line, mut unfinished, mut unsure) = (Line::default(), None, BTreeSet::new());
    line.add(file);
    while let Some(member) = line.next(reader)? {
        match path_of(reader, member.inode)? {
            Some(path) if is_editor_file(last_name(&path)) => unfinished = unfinished.or(Some(member.inode)),
            Some(_) => return Ok(Some(member.inode)),
            None => unsure.extend(member.names.iter().filter(|_| member.follows_gap).map(|name| name.directory)),
        }
    }
    // A save that is gone may have been in a directory that has lost names.
    for directory in unsure {
        reader.try_inode(directory)?.map(|directory| reader.require_whole(directory)).transpose()?;
    }
    Ok(unfinished)
}

/// What had the path then. Failing that, what has it now, or its nearest directory, under an older name.
pub fn follow(reader: Reader, names: &[&[u8]]) -> Result<Inode> {
    anchor(reader, names).and_then(|(from, depth)| descend(reader, from, &names[depth..]))
}

/// Calls `visit` with each directory and name from `inode` upwards, until it returns `true` or there is none.
pub fn climb(reader: Reader, mut inode: InodeId, mut visit: impl FnMut(InodeId, Vec<u8>) -> bool) -> Result<bool> {
    // A malformed volume could hold a loop. This finds one without remembering the way.
    let (mut landmark, mut steps) = (inode, 0u64);
    while let Some((directory, name)) = reader.links(inode, 1)?.pop() {
        if visit(directory, name) {
            return Ok(true);
        } else if directory == landmark {
            return Err(Error::Malformed("directory"));
        }
        (inode, steps) = (directory, steps + 1);
        if steps.is_power_of_two() {
            landmark = directory;
        }
    }
    Ok(false)
}

/// The directories that a descent into one revision has entered. Only a malformed volume repeats one.
#[derive(Default)]
pub struct Descent(HashSet<InodeId>);

impl Descent {
    pub fn meet(&mut self, inode: Inode) -> Result<Inode> {
        let is_new = !inode.is_directory() || self.0.insert(inode.id);
        if is_new { Ok(inode) } else { Err(Error::Malformed("directory")) }
    }
}

pub fn is_within(reader: Reader, inode: InodeId, ancestor: InodeId) -> Result<bool> {
    Ok(inode == ancestor || climb(reader, inode, |directory, _| directory == ancestor)?)
}

/// One of the paths by which the root reaches an inode.
pub fn path_of(reader: Reader, inode: InodeId) -> Result<Option<Vec<u8>>> {
    let mut names = Vec::new();
    let is_rooted = climb(reader, inode, |directory, name| {
        names.push(name);
        directory == InodeId::ROOT
    })?;
    names.reverse();
    Ok((is_rooted || inode == InodeId::ROOT).then(|| names.join(&b'/')))
}

/// The path that a link gave when it was last alive.
pub fn last_path_by(reader: Reader, link: &Fact) -> Result<Option<Vec<u8>>> {
    let Some((directory, name, _)) = link.naming()? else { return Ok(None) };
    let snapshots =
        reader.catalog.snapshots.within(link.life()).iter().rev().map(|snapshot| At::Past(snapshot.revision));
    for at in std::iter::once(link.died.map_or(At::Now, |died| At::Past(died.previous()))).chain(snapshots) {
        if let Some(parent) = path_of(reader.at(at), directory)? {
            return Ok(Some(join(&parent, name)));
        }
    }
    Ok(None)
}

/// An inode's path now, or else one that it had.
pub fn last_path(reader: Reader, inode: InodeId) -> Result<Option<Vec<u8>>> {
    if let Some(path) = path_of(reader, inode)? {
        return Ok(Some(path));
    }
    let links = reader.stored_facts(Table::Past, &Aspect::Link.of(inode), None, 64)?;
    links.iter().max_by_key(|link| link.died).map_or(Ok(None), |link| last_path_by(reader, link))
}

/// Adds the paths of the files that show an extent.
pub fn add_paths_of(reader: Reader, extent: ExtentId, paths: &mut BTreeSet<Vec<u8>>) {
    for inode in reader.sharers(extent).unwrap_or_default().into_iter().take(MAX_LISTED.saturating_sub(paths.len())) {
        paths.extend(last_path(reader, inode).ok().flatten());
    }
}

/// An inode that has had a path.
#[derive(Clone)]
pub struct Holder {
    pub inode: InodeId,
    pub kind: Kind,
    /// When it had it.
    pub tenure: Range<Revision>,
    /// Whether it has it now. Then it is followed back through its renames.
    pub is_present: bool,
    /// The entry by which it had it. The root has none.
    pub entry: Option<Fact>,
}

impl Holder {
    /// The revisions at which it counts as the path.
    pub fn reach(&self) -> Range<Revision> {
        if self.is_present { ALWAYS } else { self.tenure.clone() }
    }
}

pub fn overlap(first: &Range<Revision>, second: &Range<Revision>) -> Option<Range<Revision>> {
    Some(first.start.max(second.start)..first.end.min(second.end)).filter(|both| !both.is_empty())
}

/// Every inode that had the path at a kept revision.
pub fn holders(reader: Reader, names: &[&[u8]]) -> Result<Vec<Holder>> {
    let mut holders =
        vec![Holder { inode: InodeId::ROOT, kind: Kind::Directory, tenure: ALWAYS, is_present: true, entry: None }];
    for name in names {
        for parent in std::mem::take(&mut holders).iter().filter(|parent| parent.kind == Kind::Directory) {
            for table in [Table::Past, Table::Live] {
                for entry in reader.stored_facts(table, &entry_key(parent.inode, name), None, usize::MAX)? {
                    let Some(tenure) = overlap(&entry.life(), &parent.reach()) else { continue };
                    let ((inode, kind), is_present) =
                        (parse_entry(&entry.body)?, parent.is_present && entry.died.is_none());
                    holders.push(Holder { inode, kind, tenure, is_present, entry: Some(entry) });
                }
            }
        }
    }
    Ok(holders)
}
