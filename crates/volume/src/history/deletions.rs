//! What has been deleted, and the last revision that held it whole.
//!
//! All of it is read from the entries of the directories in question, so changes elsewhere cost nothing.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use super::differences::measure;
use super::log::absence;
use super::restoration::time_of;
use crate::catalog::editor_files::{has_random_suffix, is_editor_file};
use crate::catalog::keys::{Aspect, Table, entry_key};
use crate::catalog::{Fact, Reader, parse_entry, paths};
use crate::ids::At;
use crate::state::StateView;
use crate::{ChangeKind, Error, InodeId, Kind, Point, Result, Revision, Timestamp};

const BATCH: usize = 256;
/// Deletions that lie further apart than this are not one.
const PAUSE: Duration = Duration::from_secs(60);
/// An editor's backup that is gone within this time was a step of a save.
const SAVING_TIME: Duration = Duration::from_secs(10);

/// A file or a whole tree that was deleted.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Deletion {
    /// Where it would come back.
    pub path: Vec<u8>,
    /// What it was.
    pub kind: Kind,
    /// When it went. If only a snapshot remembers it, the time of that.
    pub time: Timestamp,
    /// The last revision before the deleting began.
    pub revision: Revision,
    /// The sum of the lengths of its files, as far as they are kept.
    pub size: u64,
    /// False if history has dropped it, or a part of it.
    pub is_whole: bool,
}

/// Which deletions to list.
#[derive(Clone, Copy, Default)]
#[non_exhaustive]
pub struct DeletionQuery<'a> {
    /// Only the paths that this accepts. It is also asked about those inside a deleted tree that it refused.
    /// Without one, a search of a whole tree leaves out lock files and editors' swap and temporary files.
    pub filter: Option<PathFilter<'a>>,
    /// Only those after this revision.
    pub since: Option<Revision>,
    /// Only what was right in the directory, whether or not that is deleted itself.
    pub is_shallow: bool,
}

type PathFilter<'a> = &'a dyn Fn(&[u8]) -> bool;

impl<'a> DeletionQuery<'a> {
    /// Sets [`Self::filter`].
    #[must_use]
    pub fn with_filter(self, filter: &'a dyn Fn(&[u8]) -> bool) -> Self {
        Self { filter: Some(filter), ..self }
    }

    /// Sets [`Self::since`].
    #[must_use]
    pub fn with_since(self, since: impl Into<Option<Revision>>) -> Self {
        Self { since: since.into(), ..self }
    }

    /// Sets [`Self::is_shallow`].
    #[must_use]
    pub fn with_shallow(self, is_shallow: bool) -> Self {
        Self { is_shallow, ..self }
    }
}

/// A name that an inode had, and lost.
#[derive(Clone)]
pub(super) struct Loss {
    pub directory: InodeId,
    pub name: Vec<u8>,
    pub inode: InodeId,
    pub kind: Kind,
    pub born: Revision,
    pub died: Revision,
}

impl Loss {
    fn of(entry: &Fact) -> Result<Self> {
        let (directory, name, inode) = entry.naming()?.ok_or(Error::Malformed("directory entry"))?;
        let kind = parse_entry(&entry.body)?.1;
        Ok(Self { directory, name: name.to_vec(), inode, kind, born: entry.born, died: entry.life().end })
    }

    /// False if it was renamed, or saved over.
    fn is_deletion(&self, reader: Reader) -> Result<bool> {
        let after = reader.at(At::Past(self.died.max(reader.catalog.summary.horizon)));
        Ok(match reader.revision_record(self.died)?.map(|record| record.kind) {
            Some(ChangeKind::Delete) => true,
            Some(ChangeKind::Rename) => false,
            _ => after.links(self.inode, 1)?.is_empty(),
        })
    }

    /// The last revision with the name that can still be viewed.
    fn last_seen(&self, reader: Reader) -> Option<Revision> {
        match self.died > reader.catalog.summary.horizon {
            true => Some(self.died.previous()),
            false => reader.catalog.snapshots.within(self.born..self.died).last().map(|snapshot| snapshot.revision),
        }
    }

    /// Programs clear these away as they end, often just before a user deletes. A lock that came back would do harm.
    fn is_scratch(&self, reader: Reader) -> Result<bool> {
        let file = || reader.at(At::Past(self.died.previous())).try_inode(self.inode);
        Ok(match &self.name[..] {
            _ if self.kind == Kind::Directory => false,
            name if name.ends_with(b".lock") => file()?.is_some_and(|file| file.size == 0),
            name if !is_editor_file(name) => false,
            // A backup may be wanted. Swap and lock files, which are hidden, last as long as the editor.
            name if name.starts_with(b".") && !name.ends_with(b"~") && !has_random_suffix(name) => true,
            _ => reader.time_of(self.born)?.distance(reader.time_of(self.died)?) < SAVING_TIME,
        })
    }
}

/// What has had one path.
#[derive(Default)]
pub(super) struct Place {
    pub present: Option<InodeId>,
    /// Without one that is present, the last to have it.
    pub last: Option<Loss>,
    /// The directories that have it, or were deleted there.
    directories: Vec<InodeId>,
}

/// Calls `visit` with each name that a directory has lost, or with each loss of one name.
fn losses(
    frozen: &StateView,
    directory: InodeId,
    name: Option<&[u8]>,
    mut visit: impl FnMut(Loss) -> Result<()>,
) -> Result<()> {
    let (prefix, mut after) = (name.map_or(Aspect::Entry.of(directory), |name| entry_key(directory, name)), None);
    loop {
        let mut facts = frozen.with(|reader| reader.stored_facts(Table::Past, &prefix, after.as_ref(), BATCH))?;
        facts.iter().filter(|fact| fact.life().end <= frozen.revision()).try_for_each(|fact| visit(Loss::of(fact)?))?;
        if facts.len() < BATCH {
            return Ok(());
        }
        after = facts.pop();
    }
}

impl Place {
    pub fn at(frozen: &StateView, names: &[&[u8]]) -> Result<Self> {
        let root = Self { present: Some(InodeId::ROOT), last: None, directories: vec![InodeId::ROOT] };
        names
            .iter()
            .try_fold(root, |place, name| Ok(place.children(frozen, Some(name))?.remove(*name).unwrap_or_default()))
    }

    /// The one child of a name, or else all that are directories or have been lost.
    fn children(&self, frozen: &StateView, name: Option<&[u8]>) -> Result<BTreeMap<Vec<u8>, Self>> {
        let mut children = BTreeMap::<_, Self>::new();
        for directory in &self.directories {
            losses(frozen, *directory, name, |loss| {
                let child = children.entry(loss.name.clone()).or_default();
                if loss.kind == Kind::Directory && frozen.with(|reader| loss.is_deletion(reader))? {
                    child.directories.push(loss.inode);
                }
                if child.last.as_ref().is_none_or(|last| last.died < loss.died) {
                    child.last = Some(loss);
                }
                Ok(())
            })?;
        }
        let Some(directory) = self.present else { return Ok(children) };
        let mut add = |own_name: &[u8], inode, is_directory: bool| {
            if is_directory || name.is_some() || children.contains_key(own_name) {
                let child = children.entry(own_name.to_vec()).or_default();
                (child.present, child.last) = (Some(inode), None);
                child.directories.extend(is_directory.then_some(inode));
            }
        };
        if let Some(name) = name {
            let found = frozen.with(|reader| paths::existing(paths::lookup(reader, directory, name)))?;
            found.into_iter().for_each(|inode| add(name, inode.id, inode.is_directory()));
            return Ok(children);
        }
        let mut after = None;
        loop {
            let mut entries = frozen.with(|reader| reader.entries(directory, after.as_deref(), BATCH))?;
            entries.iter().for_each(|entry| add(&entry.name, entry.inode, entry.kind == Kind::Directory));
            if entries.len() < BATCH {
                return Ok(children);
            }
            after = entries.pop().map(|entry| entry.name);
        }
    }
}

/// The topmost deleted paths at and beneath `path` that `query` asks for.
pub(super) fn topmost(frozen: &StateView, path: &[u8], query: DeletionQuery) -> Result<Vec<(Vec<u8>, Loss)>> {
    let names = paths::split(path)?;
    let top = Place::at(frozen, &names)?;
    if top.present.is_none() && top.last.is_none() {
        return Err(frozen.with(|reader| absence(reader, &names))?);
    }
    let (mut open, mut entered, mut found) = (vec![(names.join(&b'/'), top, true)], HashSet::new(), Vec::new());
    while let Some((path, mut place, is_top)) = open.pop() {
        if let Some(loss) = place.last.take().filter(|_| !(is_top && query.is_shallow)) {
            if query.since.is_some_and(|since| loss.died <= since) {
                continue;
            } else if query.filter.is_none_or(|accepts| accepts(&path))
                && frozen.with(|reader| loss.is_deletion(reader))?
            {
                found.push((path, loss));
                continue;
            }
        }
        // Only a malformed volume leads to a directory twice.
        place.directories.retain(|directory| entered.insert(*directory));
        if !place.directories.is_empty() && (is_top || !query.is_shallow) {
            let children = place.children(frozen, None)?.into_iter();
            open.extend(children.map(|(name, child)| (paths::join(&path, &name), child, false)));
        }
    }
    Ok(found)
}

/// The last revision that held all of what a loss took.
pub(super) fn last_whole(frozen: &StateView, loss: &Loss) -> Result<Option<Revision>> {
    match loss.kind {
        Kind::Directory => before_deleting(frozen, [loss.clone()]),
        _ => frozen.with(|reader| Ok(loss.last_seen(reader))),
    }
}

/// Goes back from the latest of `losses`, through those and the ones inside them, to before the deleting began.
///
/// It began after the last change to anything that it took, and after the last move or long pause. So what was
/// deleted earlier on purpose stays deleted, and the revision has the last version of all the rest.
pub(super) fn before_deleting(frozen: &StateView, losses: impl IntoIterator<Item = Loss>) -> Result<Option<Revision>> {
    start_of_run(frozen, losses, AtChange::Stop)
}

/// Where the deleting would have begun but for the changes in its midst, if that is before `start`.
pub(super) fn earlier_start(frozen: &StateView, losses: Vec<Loss>, start: Revision) -> Option<Revision> {
    start_of_run(frozen, losses, AtChange::GoOn).ok().flatten().filter(|earlier| *earlier < start)
}

#[derive(PartialEq)]
enum AtChange {
    Stop,
    GoOn,
}

fn start_of_run(
    frozen: &StateView,
    losses: impl IntoIterator<Item = Loss>,
    at_change: AtChange,
) -> Result<Option<Revision>> {
    let mut open: BTreeMap<_, _> = losses.into_iter().map(|loss| ((loss.died, loss.inode), loss)).collect();
    let (mut whole, mut last_change, mut next_time, mut has_file) = (None, Revision(0), Timestamp::MAX, false);
    let mut entered = HashSet::new();
    while let Some((_, loss)) = open.pop_last() {
        let goes_on = frozen.with(|reader| {
            if loss.died <= reader.catalog.summary.horizon || !loss.is_deletion(reader)? {
                whole = whole.or(loss.last_seen(reader));
                return Ok(false);
            }
            let time = reader.time_of(loss.died)?;
            let is_before_a_change = at_change == AtChange::Stop && loss.died <= last_change;
            // However long ago a tree was emptied, it is not its empty directories that are wanted.
            if is_before_a_change || (has_file && time.distance(next_time) > PAUSE) {
                return Ok(false);
            }
            let file = reader.at(At::Past(loss.died.previous())).try_inode(loss.inode)?.filter(|it| !it.is_directory());
            if !loss.is_scratch(reader)? {
                last_change = last_change.max(loss.born).max(file.map_or(loss.born, |file| file.content_revision));
                (whole, next_time) = (Some(loss.died.previous()), time);
                has_file |= loss.kind != Kind::Directory;
            }
            Ok(true)
        })?;
        if !goes_on {
            break;
        } else if loss.kind == Kind::Directory && entered.insert(loss.inode) {
            self::losses(frozen, loss.inode, None, |inner| {
                open.insert((inner.died, inner.inode), inner);
                Ok(())
            })?;
        }
    }
    frozen.with(|reader| require_start(reader, whole, &entered, next_time)).map(|()| whole)
}

/// Fails if history begins while the directories were being emptied, so that it holds only the rest of them.
fn require_start(reader: Reader, start: Option<Revision>, emptied: &HashSet<InodeId>, next: Timestamp) -> Result<()> {
    let horizon = reader.catalog.summary.horizon;
    let record = reader.revision_record(horizon)?.filter(|_| start == Some(horizon));
    if let Some(record) = record.filter(|it| it.kind == ChangeKind::Delete && it.time.distance(next) <= PAUSE) {
        for directory in emptied {
            if reader.at(At::Past(horizon)).try_inode(*directory)?.is_some_and(|then| then.content_revision == horizon)
            {
                return Err(Error::Dropped { whole_since: horizon, time: record.time });
            }
        }
    }
    Ok(())
}

/// Newest first.
pub fn deleted(present: &StateView, path: &[u8], query: DeletionQuery) -> Result<Vec<Deletion>> {
    let frozen = present.frozen();
    let (mut found, mut deletions) = (topmost(&frozen, path, query)?, Vec::new());
    found.sort_by_key(|(_, loss)| std::cmp::Reverse(loss.died));
    let top = paths::split(path)?.join(&b'/');
    for (path, loss) in found {
        if query.filter.is_none()
            && !query.is_shallow
            && path != top
            && frozen.with(|reader| loss.is_scratch(reader))?
        {
            continue;
        }
        let (revision, has_start) = match last_whole(&frozen, &loss) {
            Err(Error::Dropped { whole_since, .. }) => (Some(whole_since), false),
            outcome => (outcome?, true),
        };
        let Some(revision) = revision else { continue };
        let past = match frozen.at_point(&Point::Revision(revision)) {
            Err(Error::ExpiredRevision { .. }) => continue,
            past => past?,
        };
        let time = frozen.with(|reader| {
            time_of(reader, if loss.died > reader.catalog.summary.horizon { loss.died } else { revision })
        })?;
        let measure = measure(&past, &path, loss.inode)?;
        let (size, is_whole) = (measure.bytes, has_start && measure.gap.is_none());
        deletions.push(Deletion { path, kind: loss.kind, time, revision, size, is_whole });
    }
    Ok(deletions)
}
