//! The `versions` request: the contents that a file has had, as far as they are kept.
//!
//! The log alone would miss the oldest, whose making has expired, and those that only a snapshot holds.

use cameleon_conduit::Name;
use cameleon_conduit::wire::literal::{Version, Versions};
use cameleon_volume::{self as volume, Attributes, ChangeKind, Kind, LogEntry, LogQuery, Point, Revision, Volume};

use super::failure::Failure;
use super::history::time;
use super::job::{Job, Result};

pub(super) fn versions(job: &Job, path: &Name, limit: Option<usize>) -> Result<Versions> {
    let path = job.path(path)?;
    job.services.coherence.write_back_under(&path);
    search(job, &path, limit.unwrap_or(usize::MAX)).map_err(Failure::at(&path))
}

fn search(job: &Job, path: &[u8], limit: usize) -> volume::Result<Versions> {
    let (volume, mut query) = (job.volume(), LogQuery::default());
    let newest = volume.revision();
    query.until = Some(newest);
    let mut found = Found { volume, path, newest, versions: Vec::new() };
    let mut unlogged = Vec::from_iter(volume.snapshots().into_iter().map(|snapshot| snapshot.revision));
    if let Err(volume::Error::ExpiredRevision { horizon }) = volume.view(&Point::Revision(Revision(0))) {
        unlogged.push(horizon);
    }
    unlogged.retain(|revision| *revision < newest);
    unlogged.sort();
    found.look_at(newest, None)?;

    let mut outcome = Ok(());
    let gap = volume.search_log(path, &query, &mut |entry| {
        let later = unlogged.split_off(unlogged.partition_point(|revision| *revision <= entry.revision));
        unlogged.retain(|revision| *revision != entry.revision || entry.is_step);
        outcome =
            later.into_iter().rev().try_for_each(|revision| found.look_at(revision, None)).and_then(|()| {
                match job.pipe.progress(0, 0) {
                    true if entry.is_step => Ok(()),
                    true => found.look_at(entry.revision, Some(&entry)),
                    false => Err(volume::Error::Cancelled),
                }
            });
        outcome.is_ok() && found.versions.len() <= limit
    });
    outcome?;
    while found.versions.len() <= limit
        && let Some(revision) = unlogged.pop()
    {
        found.look_at(revision, None)?;
    }
    let whole_since = match gap {
        Ok(gap) => gap.map(|(_, since)| since),
        // The log knows nothing of a file that only a snapshot has.
        Err(volume::Error::NotFound) if !found.versions.is_empty() => None,
        Err(volume::Error::Dropped { time, .. }) if !found.versions.is_empty() => Some(time),
        Err(error) => return Err(error),
    };
    let versions = found.versions.into_iter().take(limit).map(|(_, version)| version).collect();
    Ok(Versions { versions, whole_since: whole_since.map(time) })
}

struct Found<'a> {
    volume: &'a Volume,
    path: &'a [u8],
    newest: Revision,
    /// Newest first.
    versions: Vec<(Attributes, Version)>,
}

impl Found<'_> {
    /// Takes what a `cat` or a `restore` of the path would take at `revision`, which is no later than any before.
    fn look_at(&mut self, revision: Revision, change: Option<&LogEntry>) -> volume::Result<()> {
        use volume::Error::{Dropped, ExpiredRevision, IsADirectory, NotADirectory, NotFound};
        let seen = self.volume.view(&Point::Revision(revision)).and_then(|view| {
            let is_there_now = self.versions.first().is_some_and(|(_, version)| version.current);
            let file = match (view.resolve(self.path), change) {
                // Following would go through all later saves again, to find what the log has just found.
                (Err(NotFound), Some(save)) if save.is_save && is_there_now => view.resolve(&save.path)?,
                _ => view.follow(self.path)?,
            };
            Ok((view.path_of(file.id)?, file))
        });
        let (path, file) = match seen {
            Ok((_, file)) if file.kind == Kind::Directory && revision == self.newest => return Err(IsADirectory),
            Ok((_, file)) if file.kind == Kind::Directory => return Ok(()),
            Err(NotFound | NotADirectory | Dropped { .. } | ExpiredRevision { .. }) => return Ok(()),
            seen => seen?,
        };
        let same =
            self.versions.pop_if(|(later, _)| (later.id, later.content_revision) == (file.id, file.content_revision));
        let is_unwritten = file.size == 0 && change.is_some_and(|change| change.kind == ChangeKind::Create);
        if is_unwritten && same.is_none() && self.versions.last().is_some_and(|(later, _)| later.id == file.id) {
            return Ok(());
        }
        let version = Version {
            rev: revision.0,
            time: time(change.map_or(file.modified, |change| change.time)),
            size: file.size,
            path: path.into(),
            current: same.map_or(revision == self.newest, |(_, later)| later.current),
        };
        self.versions.push((file, version));
        Ok(())
    }
}
