//! Requests that find what is lost, and bring it back.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use cameleon_conduit::wire::literal::{Deletion, Restoration};
use cameleon_conduit::{ErrorCode, Escaped, Name, Point};
use cameleon_volume::{self as volume, DeletionQuery, Touched, UndoOptions};
use globset::{GlobBuilder, GlobMatcher};

use super::failure::Failure;
use super::history::{difference, file_kind, time};
use super::job::{Job, Result};

const MAX_GLOB_BYTES: usize = 1024;

pub(super) fn options(dry_run: Option<bool>, touch: Option<bool>, partial: Option<bool>) -> UndoOptions {
    UndoOptions::default().with_dry_run(dry_run == Some(true)).with_touch(touch).with_partial(partial == Some(true))
}

pub(super) fn deleted(
    job: &Job,
    path: &Name,
    glob: Option<String>,
    since: Option<Point>,
    is_shallow: bool,
) -> Result<Vec<Deletion>> {
    let (path, glob) = (job.path(path)?, glob.as_deref().map(matcher).transpose()?);
    let since = match since.map(|since| job.volume().view(&job.point(since))).transpose() {
        Err(volume::Error::ExpiredRevision { .. }) => None,
        since => since?.map(|view| view.revision()),
    };
    let accepts = |path: &[u8]| glob.as_ref().is_none_or(|glob| glob.is_match(OsStr::from_bytes(path)));
    let query = DeletionQuery::default().with_since(since).with_shallow(is_shallow);
    let query = if glob.is_some() { query.with_filter(&accepts) } else { query };
    let found = job.volume().deleted(&path, query).map_err(Failure::at(&path))?;
    // A number that is shown is durable first.
    match job.volume().commit() {
        Ok(_) | Err(volume::Error::Halted(_)) => {}
        Err(error) => return Err(error.into()),
    }
    let report = |found: volume::Deletion| Deletion {
        path: found.path.into(),
        time: time(found.time),
        rev: found.revision.0,
        size: found.size,
        kind: file_kind(found.kind),
        whole: found.is_whole,
    };
    Ok(found.into_iter().map(report).collect())
}

fn matcher(glob: &str) -> Result<GlobMatcher> {
    if glob.len() > MAX_GLOB_BYTES {
        return Err(Failure::new(ErrorCode::Malformed, format!("a glob can be at most {MAX_GLOB_BYTES} bytes long")));
    }
    let glob = glob.trim_end_matches('/');
    let pattern = if glob.contains(['*', '?', '[']) { glob.to_owned() } else { format!("*{}*", globset::escape(glob)) };
    let built = GlobBuilder::new(&format!("**/{pattern}")).literal_separator(true).case_insensitive(true).build();
    built.map(|glob| glob.compile_matcher()).map_err(|error| {
        let message = format!("cannot read {} as a glob: {}", Escaped(glob.as_bytes()), error.kind());
        Failure::new(ErrorCode::Malformed, message)
    })
}

pub(super) fn revert(job: &Job, path: &Name, to: Point, options: UndoOptions) -> Result<Restoration> {
    let (path, to) = (job.path(path)?, job.point(to));
    let revert = |options, touched: Touched| job.volume().revert_with(&path, &to, options, touched);
    carry_out(job, &path, options, &revert).map_err(|error| explain(error, &path, options, &revert))
}

pub(super) fn restore(
    job: &Job,
    path: &Name,
    at: Option<Point>,
    target: Option<Name>,
    options: UndoOptions,
) -> Result<Restoration> {
    let (path, target) = (job.path(path)?, target.map(|target| job.path(&target)).transpose()?);
    let at = at.map(|at| job.point(at));
    let restore =
        |options, touched: Touched| job.volume().restore(&path, at.as_ref(), target.as_deref(), options, touched);
    carry_out(job, target.as_ref().unwrap_or(&path), options, &restore).map_err(|error| {
        let directory = target.as_ref().map(|target| &target[..target.iter().rposition(|&it| it == b'/').unwrap_or(0)]);
        let subject = match (&error, &target, directory) {
            (volume::Error::Exists, Some(target), _) => target,
            (_, _, Some(directory)) if job.volume().present().resolve(directory).is_err() => directory,
            _ => &path,
        };
        explain(error, subject, options, &restore)
    })
}

type Undo<'a> = &'a dyn Fn(UndoOptions, Touched) -> volume::Result<volume::Restoration>;

fn carry_out(job: &Job, path: &[u8], options: UndoOptions, undo: Undo) -> volume::Result<Restoration> {
    let done = if options.dry_run {
        undo(options, &mut |_| {})?
    } else {
        let mut rewrite = job.services.coherence.rewrite(&[path]);
        undo(options, &mut |touch| rewrite.touch(touch))?
    };
    Ok(Restoration {
        rev: done.outcome.map(|outcome| outcome.revision.0),
        undo: done.outcome.map(|outcome| outcome.undo.0),
        from: done.from.0,
        time: Some(time(done.time)),
        added: done.added,
        changed: done.changed,
        removed: done.removed,
        changes: done.changes.into_iter().map(difference).collect(),
        dropped: done.dropped.into_iter().map(Name).collect(),
        blocked: done.blocked.into_iter().map(Name).collect(),
        earlier: done.earlier.map(|revision| revision.0),
    })
}

/// Names the first gap, and advises `--partial` only where that works.
fn explain(error: volume::Error, path: &[u8], options: UndoOptions, undo: Undo) -> Failure {
    let rehearse = || undo(options.with_dry_run(true).with_partial(true), &mut |_| {}).ok();
    let dropped = matches!(error, volume::Error::Dropped { .. }).then(rehearse).flatten();
    match dropped.and_then(|rehearsal| rehearsal.dropped.into_iter().next()) {
        Some(gap) => Failure::at(&gap)(error).advise("--partial does the rest, and lists all that is missing"),
        None => Failure::at(path)(error),
    }
}
