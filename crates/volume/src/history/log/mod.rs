//! The revisions that changed a path, newest first.
//!
//! They are found from the versions of the inodes that were at or beneath the path, so the changes of others cost
//! nothing. While a large directory is still being listed, all revisions are gone through instead.

mod candidates;
mod entry;
mod holders;
mod search;

use candidates::Candidates;
pub use entry::LogEntry;
pub(super) use holders::absence;
use search::Search;

use super::subtree::Subtree;
use crate::catalog::documents::Line;
use crate::catalog::keys::{KeyParts, Table};
use crate::catalog::{Reader, RevisionRecord, paths};
use crate::commit::Committer;
use crate::ids::At;
use crate::state::State;
use crate::{Error, InodeId, Kind, Result, Revision, Timestamp};

/// So many steps are taken each time that the lock is.
const BATCH: usize = 256;
/// A directory's listing is so many names ahead of the search through all revisions, and gains so many with each.
const LISTING_LEAD: isize = 4096;
const LISTING_PACE: isize = 2;
/// A directory with more names is not listed to its end.
const MAX_LISTED: usize = 1 << 19;

/// Which changes a log lists.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LogQuery {
    /// Every revision, and not only the save points.
    pub all: bool,
    /// Only those after this one.
    pub since: Option<Revision>,
    /// Only those up to this one.
    pub until: Option<Revision>,
    /// No more than so many.
    pub limit: Option<usize>,
}

enum Source {
    /// The candidates lack some earlier saves. Those were replaced no later than this revision.
    /// If a directory has had the path too, all of them are found before that is listed.
    Line(Line, Revision, Option<Subtree>),
    /// They lack some of what was beneath a directory. So many more names may be listed now.
    Listing(Subtree, isize),
    Candidates,
    AllRevisions,
}

struct Walk {
    search: Search,
    candidates: Candidates,
    source: Source,
    wants_all: bool,
    /// What is left to go through.
    since: Revision,
    until: Revision,
    /// The end of the newest gap so far.
    whole_since: Option<Revision>,
}

pub fn log(
    state: &State,
    committer: &Committer,
    path: &[u8],
    query: &LogQuery,
    visit: &mut dyn FnMut(LogEntry) -> bool,
) -> Result<Option<(Revision, Timestamp)>> {
    let names = paths::split(path)?;
    let mut walk = state.read(At::Now, |reader| Walk::new(reader, &names, query))?;
    // A number that is shown is durable first.
    committer.commit().or_else(|error| if matches!(error, Error::Halted(_)) { Ok(()) } else { Err(error) })?;
    let mut limit = query.limit.unwrap_or(usize::MAX);
    while walk.since < walk.until && limit > 0 {
        let entries = state.read(At::Now, |reader| walk.batch(reader, limit))?;
        limit -= entries.len();
        if !entries.into_iter().all(&mut *visit) {
            break;
        }
    }
    state.read(At::Now, |reader| {
        let revision = walk.whole_since.map(|revision| revision.min(reader.catalog.summary.revision));
        revision.map(|revision| Ok((revision, reader.time_of(revision)?))).transpose()
    })
}

impl Walk {
    fn new(reader: Reader, names: &[&[u8]], query: &LogQuery) -> Result<Self> {
        let (holders, newest) = (holders::of(reader, names)?, reader.catalog.summary.revision);
        let (mut search, mut candidates) = (Search::new(names.join(&b'/'), &holders), Candidates::default());
        let mut line = Line::default();
        for holder in &holders {
            search.add(holder);
            candidates.add(holder);
            if holder.is_present && holder.kind != Kind::Directory {
                line.add(holder.inode);
            }
        }
        let source = match names {
            [] => Source::AllRevisions,
            _ => Source::Line(line, Revision(u64::MAX), (!search.is_file).then(|| Subtree::new(&holders))),
        };
        let (since, until) = (query.since.unwrap_or_default(), query.until.unwrap_or(newest).min(newest));
        Ok(Self { search, candidates, source, wants_all: query.all, since, until, whole_since: None })
    }

    fn batch(&mut self, reader: Reader, limit: usize) -> Result<Vec<LogEntry>> {
        let mut entries = Vec::new();
        self.since = self.since.max(reader.catalog.summary.horizon.previous());
        for _ in 0..BATCH {
            if self.until <= self.since || entries.len() == limit {
                break;
            } else if let Some(revision) = self.step(reader)? {
                self.until = revision.previous();
                entries.extend(if revision > self.since { self.entry(reader, revision)? } else { None });
            }
        }
        Ok(entries)
    }

    /// Does a little towards the next revision to look at. Returns that once it is known, or zero at the end.
    fn step(&mut self, reader: Reader) -> Result<Option<Revision>> {
        let bound = self.candidates.bound().unwrap_or_default();
        match &mut self.source {
            Source::Listing(subtree, _) if subtree.is_done() => self.source = Source::Candidates,
            Source::Listing(..) if self.candidates.len() > MAX_LISTED => {
                (self.source, self.candidates) = (Source::AllRevisions, Candidates::default());
            }
            Source::Listing(_, allowance @ ..=0) => {
                *allowance += LISTING_PACE;
                return last_revision(reader, self.until).map(Some);
            }
            Source::Listing(subtree, allowance) => {
                let found = subtree.advance(reader)?;
                found.iter().for_each(|holder| self.candidates.add(holder));
                *allowance -= found.len().max(1).cast_signed();
            }
            Source::AllRevisions => return last_revision(reader, self.until).map(Some),
            _ if bound > self.until => {
                self.whole_since = self.whole_since.max(self.candidates.lower(reader, self.until)?)
            }
            Source::Line(line, replaced, subtree) if *replaced >= bound => match line.next(reader)? {
                Some(member) => {
                    let holders = holders::of_save(reader, &member)?;
                    for holder in &holders {
                        self.search.add(holder);
                        self.candidates.add(holder);
                    }
                    if subtree.is_none() && !member.names.iter().any(|name| name.is_live()) {
                        *replaced = holders.iter().map(|holder| holder.tenure.end).max().unwrap_or(*replaced);
                    }
                    let first = member.names.iter().map(|name| name.life.start).min();
                    let is_gap = |first: &Revision| member.follows_gap && *first > self.since.next();
                    self.whole_since = self.whole_since.max(first.filter(is_gap));
                }
                None => self.source = subtree.take().map_or(Source::Candidates, |it| Source::Listing(it, LISTING_LEAD)),
            },
            _ => return Ok(Some(bound)),
        }
        Ok(None)
    }

    fn entry(&mut self, reader: Reader, revision: Revision) -> Result<Option<LogEntry>> {
        let Some(mut record) = reader.revision_record(revision)? else { return Ok(None) };
        // A file that is never closed has no save points, but its last change should show.
        if self.search.is_file && !record.is_save_point {
            record.is_save_point =
                reader.try_inode(record.inode)?.is_some_and(|file| file.content_revision == revision);
        }
        if !self.wants_all && !record.is_save_point {
            return Ok(None);
        }
        let Some((path, is_own)) = self.search.find(reader, revision, &record)? else { return Ok(None) };
        let inode = if is_own { Some(record.inode) } else { occupant(reader.at(At::Past(revision)), &path)? };
        for (inode, at) in inode.into_iter().flat_map(|inode| [(inode, revision), (inode, revision.previous())]) {
            // Candidates tell of the gaps that they pass.
            if self.whole_since.is_none() && matches!(self.source, Source::Listing(..) | Source::AllRevisions) {
                self.whole_since = reader.end_of_gap(inode, at)?;
            }
        }
        LogEntry::new(reader, revision, record, (path, inode), &self.search.path).map(Some)
    }
}

/// The last revision by `at` that the index has, or zero.
fn last_revision(reader: Reader, at: Revision) -> Result<Revision> {
    let table = Table::Revisions.key();
    let last = reader.last(&table, &RevisionRecord::key(at.next()), |key, _| KeyParts::after(&table, key).number())?;
    Ok(Revision(last.unwrap_or_default()))
}

/// What has a path, be it in a gap or not.
pub(super) fn occupant(reader: Reader, path: &[u8]) -> Result<Option<InodeId>> {
    let enter =
        |directory: Option<InodeId>, name| directory.map_or(Ok(None), |directory| reader.entry(directory, name));
    paths::split(path)?.into_iter().try_fold(Some(InodeId::ROOT), enter)
}
