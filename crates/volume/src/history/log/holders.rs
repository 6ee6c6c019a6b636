//! The inodes that have stood for a path, and the revisions at which it changed hands.

use std::collections::HashSet;

use crate::catalog::Reader;
use crate::catalog::documents::Member;
use crate::catalog::editor_files::{belongs_to, is_editor_file};
use crate::catalog::paths::{self, Holder};
use crate::ids::At;
use crate::{ChangeKind, Error, InodeId, Kind, Result, Revision};

pub fn of(reader: Reader, names: &[&[u8]]) -> Result<Vec<Holder>> {
    let mut holders = paths::holders(reader, names)?;
    date_clones(reader, &mut holders)?;
    date_moves_above(reader, names, &mut holders)?;
    if holders.is_empty() { Err(absence(reader, names)?) } else { Ok(holders) }
}

/// Why nothing had a path: the nearest directory above it may have lost the name to a gap.
pub fn absence(reader: Reader, names: &[&[u8]]) -> Result<Error> {
    for depth in (0..names.len()).rev() {
        let above = paths::holders(reader, &names[..depth])?;
        for directory in above.iter().filter(|holder| holder.kind == Kind::Directory) {
            if is_thinned(reader, directory.inode)? {
                let whole_since = reader.whole_since(directory.inode)?;
                return Ok(Error::Dropped { whole_since, time: reader.time_of(whole_since)? });
            }
        }
        if !above.is_empty() {
            break;
        }
    }
    Ok(Error::NotFound)
}

/// A directory's versions are dropped oldest first, but for those that snapshots hold.
fn is_thinned(reader: Reader, directory: InodeId) -> Result<bool> {
    let mut at = first_named(reader, directory)?.unwrap_or_default().max(reader.catalog.summary.horizon);
    for _ in 0..reader.catalog.snapshots.all().len() + 2 {
        if reader.end_of_gap(directory, at)?.is_some() {
            return Ok(true);
        }
        let Some(died) = reader.version_from(directory, at)?.and_then(|version| version.died) else { break };
        at = died;
    }
    Ok(false)
}

/// An earlier save, for as long as it was the document: not while it was being written, nor as a backup.
pub fn of_save(reader: Reader, Member { inode, names, .. }: &Member) -> Result<Vec<Holder>> {
    let mut holders = Vec::new();
    for name in names.iter().filter(|name| !name.is_live() && !is_editor_file(&name.name)) {
        let is_backup = name.before(names).is_some_and(|former| belongs_to(&name.name, &former.name));
        if !is_backup && !reader.is_temporary(name, names)? {
            let tenure = name.life.clone();
            holders.push(Holder { inode: *inode, kind: Kind::File, tenure, is_present: false, entry: None });
        }
    }
    Ok(holders)
}

fn first_named(reader: Reader, inode: InodeId) -> Result<Option<Revision>> {
    Ok(reader.names(inode)?.iter().map(|name| name.life.start).min())
}

/// The revision that attached the clone, if `inode` got a name at `named` in one that was being built.
fn clone_attached(reader: Reader, inode: InodeId, named: Revision) -> Result<Option<Revision>> {
    let mut top = inode;
    let is_rooted = paths::climb(reader.at(At::Past(named)), inode, |directory, _| {
        top = directory;
        top == InodeId::ROOT
    })?;
    let Some(attached) = first_named(reader, top)?.filter(|attached| !is_rooted && *attached > named) else {
        return Ok(None);
    };
    let record = reader.revision_record(attached)?;
    Ok(record.filter(|record| (record.kind, record.inode) == (ChangeKind::Clone, top)).map(|_| attached))
}

/// What is inside a clone bears an older revision than the clone, yet it came with the clone.
fn date_clones(reader: Reader, holders: &mut Vec<Holder>) -> Result<()> {
    let (mut directories, mut births) = (HashSet::new(), Vec::new());
    for holder in holders.iter_mut() {
        let Some(entry) = &holder.entry else { continue };
        if directories.insert(entry.subject()?.0)
            && let Some(attached) = clone_attached(reader, holder.inode, holder.tenure.start)?
        {
            holder.tenure.start = attached;
        } else if holder.is_present
            && let Some(named) = first_named(reader, holder.inode)?
            && let Some(attached) = clone_attached(reader, holder.inode, named)?
        {
            births.push(Holder { tenure: attached..attached, is_present: false, ..holder.clone() });
        }
    }
    holders.append(&mut births);
    Ok(())
}

/// Renaming a directory above the path can put something else at it, though no entry of its own changes.
fn date_moves_above(reader: Reader, names: &[&[u8]], holders: &mut Vec<Holder>) -> Result<()> {
    let Some(any) = holders.first().cloned() else { return Ok(()) };
    let kept = reader.catalog.summary.horizon.next()..=reader.catalog.summary.revision;
    let shown = |at| match paths::existing(paths::follow(reader.at(At::Past(at)), names)) {
        Err(Error::Dropped { .. }) => Ok(None),
        found => found.map(|top| Some(top.map(|top| top.id))),
    };
    for depth in 1..names.len() {
        for above in paths::holders(reader, &names[..depth])? {
            for moved in [above.tenure.start, above.tenure.end] {
                if kept.contains(&moved)
                    && shown(moved.previous())?.zip(shown(moved)?).is_none_or(|(before, after)| before != after)
                {
                    holders.push(Holder { tenure: moved..moved, is_present: false, ..any.clone() });
                }
            }
        }
    }
    Ok(())
}
