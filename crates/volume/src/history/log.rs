//! The revisions that changed a path, newest first.

use std::collections::{BinaryHeap, HashMap, HashSet};
use std::ops::Range;

use crate::catalog::keys::{Aspect, KeyParts, Table, past_key};
use crate::catalog::paths::{self, Holder};
use crate::catalog::{Fact, Reader, RevisionRecord};
use crate::commit::Committer;
use crate::ids::At;
use crate::state::State;
use crate::{ChangeKind, Error, InodeId, Kind, Result, Revision, Timestamp};

/// So many revisions are looked at each time that the lock is taken.
const BATCH: usize = 256;

/// One change in a path's history.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LogEntry {
    /// The revision that it made.
    pub revision: Revision,
    /// When.
    pub time: Timestamp,
    /// What it did.
    pub kind: ChangeKind,
    /// The path that it did that to.
    pub path: Vec<u8>,
}

struct Search {
    path: Vec<u8>,
    holders: Vec<Holder>,
    reaches: HashMap<InodeId, Vec<Range<Revision>>>,
    /// The revisions at which the path changed hands.
    handovers: HashSet<Revision>,
    /// For a file, each holder's next change. A directory's changes are sought among all revisions.
    changes: Option<BinaryHeap<(Revision, usize)>>,
    wants_all: bool,
}

pub fn log(
    state: &State,
    committer: &Committer,
    path: &[u8],
    wants_all: bool,
    mut limit: usize,
    visit: &mut dyn FnMut(LogEntry) -> bool,
) -> Result<()> {
    let names = paths::split(path)?;
    let (mut search, newest) = state.read(At::Now, |reader| {
        let newest = reader.catalog.summary.revision;
        Search::new(reader, &names, wants_all, newest).map(|search| (search, newest))
    })?;
    // A number that is shown is durable first.
    committer.commit().or_else(|error| if matches!(error, Error::Halted(_)) { Ok(()) } else { Err(error) })?;
    let mut next = Some(newest);
    while next.is_some() && limit > 0 {
        let entries = state.read(At::Now, |reader| search.batch(reader, &mut next, limit))?;
        limit -= entries.len();
        entries.into_iter().all(&mut *visit).then_some(()).ok_or(Error::Cancelled)?;
    }
    Ok(())
}

/// The last revision, no later than `at`, that changed `holder` or its claim to the path.
fn last_change(reader: Reader, holder: &Holder, at: Revision) -> Result<Option<Revision>> {
    let (reach, attributes) = (holder.reach(), Aspect::Attributes.of(holder.inode));
    let within = at.min(reach.end.previous());
    let born = match reader.at(At::Past(within)).fact(&attributes, |born, _| Ok(born))? {
        None => reader
            .last(&Table::Past.key().raw(&attributes), &past_key(&attributes, within.next()), Fact::decode)?
            .map(|fact| fact.born),
        born => born,
    };
    let ends = [holder.tenure.start, holder.tenure.end].into_iter().filter(|end| *end <= at);
    Ok(ends.chain(born.filter(|born| *born <= at && reach.contains(born))).max())
}

fn first_named(reader: Reader, inode: InodeId) -> Result<Option<Revision>> {
    let mut births = Vec::new();
    for table in [Table::Past, Table::Live] {
        let links = reader.stored_facts(table, &Aspect::Link.of(inode), None, BATCH)?;
        births.extend(links.iter().map(|link| link.born));
    }
    Ok(births.into_iter().min())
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

/// The first of the inodes that lost a fact at `revision` for which `find` has an answer.
fn find_among_changed<T>(
    reader: Reader,
    revision: Revision,
    find: impl Fn(InodeId) -> Result<Option<T>>,
) -> Result<Option<T>> {
    let (ended, mut next) = (Table::Ended.key().number(revision.0), 0);
    while let Some(inode) = reader.first(&ended, &ended.number(next), |key, _| KeyParts::after(&ended, key).inode())? {
        if let Some(found) = find(inode)? {
            return Ok(Some(found));
        }
        next = inode.0 + 1;
    }
    Ok(None)
}

impl Search {
    fn new(reader: Reader, names: &[&[u8]], wants_all: bool, newest: Revision) -> Result<Self> {
        let mut holders = paths::holders(reader, names)?;
        date_clones(reader, &mut holders)?;
        date_moves_above(reader, names, &mut holders)?;
        if holders.is_empty() {
            return Err(Error::NotFound);
        }
        let mut reaches: HashMap<_, Vec<_>> = HashMap::new();
        holders.iter().for_each(|holder| reaches.entry(holder.inode).or_default().push(holder.reach()));
        let handovers = holders.iter().flat_map(|holder| [holder.tenure.start, holder.tenure.end]).collect();
        let is_file = holders.iter().all(|holder| holder.kind != Kind::Directory);
        // These are upper bounds, which `next_change` makes exact as they come up.
        let changes = is_file.then(|| {
            holders.iter().enumerate().map(|(index, holder)| (holder.reach().end.min(newest.next()), index)).collect()
        });
        Ok(Self { path: names.join(&b'/'), holders, reaches, handovers, changes, wants_all })
    }

    /// Up to `limit` entries from revision `next` down, which it leaves at where to go on.
    fn batch(&mut self, reader: Reader, next: &mut Option<Revision>, limit: usize) -> Result<Vec<LogEntry>> {
        let (mut entries, horizon) = (Vec::new(), reader.catalog.summary.horizon);
        for _ in 0..BATCH {
            let Some(at) = next.filter(|_| entries.len() < limit) else { break };
            let revision = self.next_change(reader, at)?.filter(|revision| *revision >= horizon);
            *next = revision.map(Revision::previous);
            entries.extend(revision.map(|revision| self.entry(reader, revision)).transpose()?.flatten());
        }
        Ok(entries)
    }

    fn next_change(&mut self, reader: Reader, at: Revision) -> Result<Option<Revision>> {
        let Some(changes) = &mut self.changes else { return Ok(Some(at)) };
        while let Some(&(revision, index)) = changes.peek() {
            if revision <= at {
                return Ok(Some(revision));
            }
            changes.pop();
            changes.extend(last_change(reader, &self.holders[index], at)?.map(|revision| (revision, index)));
        }
        Ok(None)
    }

    fn is_holder(&self, inode: InodeId, revision: Revision) -> bool {
        self.reaches.get(&inode).is_some_and(|reaches| reaches.iter().any(|reach| reach.contains(&revision)))
    }

    /// The path that a name gave at `revision`, if that is the path in question or beneath it.
    fn path_within(
        &self,
        reader: Reader,
        inode: InodeId,
        link: &(InodeId, Vec<u8>),
        revision: Revision,
    ) -> Result<Option<Vec<u8>>> {
        let then = reader.at(At::Past(revision));
        let is_within = self.is_holder(inode, revision)
            || self.is_holder(link.0, revision)
            || paths::climb(then, link.0, |directory, _| self.is_holder(directory, revision))?;
        let directory = if is_within { paths::path_of(then, link.0)? } else { None };
        Ok(directory.map(|directory| paths::join(&directory, &link.1)))
    }

    /// The path under which `inode` changed at `revision`. A name that came or went is preferred.
    fn changed_path(&self, reader: Reader, inode: InodeId, revision: Revision) -> Result<Option<Vec<u8>>> {
        if inode == InodeId::ROOT {
            return Ok(self.path.is_empty().then(Vec::new));
        }
        let links = |revision| reader.at(At::Past(revision)).links(inode, BATCH);
        let (after, before) = (links(revision)?, links(revision.previous())?);
        let came = after.iter().filter(|link| !before.contains(link)).map(|link| (link, revision));
        let went = before.iter().filter(|link| !after.contains(link)).map(|link| (link, revision.previous()));
        let stayed = after.iter().filter(|_| after == before).map(|link| (link, revision));
        let mut found = None;
        for (link, revision) in came.chain(went).chain(stayed) {
            match self.path_within(reader, inode, link, revision)? {
                Some(path) if path == self.path => return Ok(Some(path)),
                path => found = found.or(path),
            }
        }
        Ok(found)
    }

    /// Whether a revision that was about something above the path changed anything in it.
    fn was_swept(&self, reader: Reader, revision: Revision) -> Result<bool> {
        // A file may have changed under a name that stayed, while another of its names came or went elsewhere.
        let is_beneath = |inode| {
            for link in reader.at(At::Past(revision)).links(inode, BATCH)? {
                if let Some(path) = self.path_within(reader, inode, &link, revision)? {
                    return Ok(Some(path));
                }
            }
            self.changed_path(reader, inode, revision)
        };
        if self.changes.is_none() && find_among_changed(reader, revision, is_beneath)?.is_some() {
            return Ok(true);
        }
        for holder in self.holders.iter().filter(|holder| holder.reach().contains(&revision)) {
            let version = |at| reader.at(At::Past(at)).fact(&Aspect::Attributes.of(holder.inode), |born, _| Ok(born));
            if version(revision.previous())? != version(revision)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The path of what a rename replaced or exchanged, which stays when a wipe takes what was renamed.
    fn displaced_path(&self, reader: Reader, revision: Revision) -> Result<Option<Vec<u8>>> {
        find_among_changed(reader, revision, |inode| {
            let links = |at| reader.at(At::Past(at)).links(inode, BATCH);
            let was_displaced = links(revision.previous())? != links(revision)?;
            if was_displaced { self.changed_path(reader, inode, revision) } else { Ok(None) }
        })
    }

    fn entry(&self, reader: Reader, revision: Revision) -> Result<Option<LogEntry>> {
        let Some(RevisionRecord { time, kind, inode, is_save_point }) = reader.revision_record(revision)? else {
            return Ok(None);
        };
        // A file that is never closed has no save points, but its last change should show.
        let is_last_write = || {
            Ok::<_, Error>(
                self.changes.is_some()
                    && reader.try_inode(inode)?.is_some_and(|inode| inode.content_revision == revision),
            )
        };
        if !self.wants_all && !is_save_point && !is_last_write()? {
            return Ok(None);
        }
        let mut path = self.changed_path(reader, inode, revision)?;
        if path.is_none() && kind == ChangeKind::Rename && revision < reader.catalog.summary.last_wipe {
            path = self.displaced_path(reader, revision)?;
        }
        if path.is_none()
            && (self.handovers.contains(&revision) || (kind.is_sweeping() && self.was_swept(reader, revision)?))
        {
            path = Some(self.path.clone());
        }
        Ok(path.map(|path| LogEntry { revision, time, kind, path }))
    }
}
