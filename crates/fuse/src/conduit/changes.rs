//! Requests that change files behind the kernel's back. Each goes through a [`Rewrite`].

use std::cell::RefCell;

use cameleon_conduit::wire::literal::{Outcome, Snapshot, WipeReport};
use cameleon_conduit::wire::{Begun, Done};
use cameleon_conduit::{ErrorCode, Name, Point};
use cameleon_volume::{InodeId, Kind, Owner, Transaction};

use super::failure::Failure;
use super::history;
use super::input::{Input, Upload};
use super::job::{Job, Result};
use crate::coherence::{Coherence, Rewrite};

/// A conduit's transaction. Dropping it rolls it back.
pub(super) struct OpenTransaction<'a> {
    shown: Shown<'a>,
    transaction: Transaction,
    path: Vec<u8>,
}

/// A private directory, for as long as `.cameleon/transactions` lists it.
struct Shown<'a> {
    coherence: &'a Coherence,
    root: InodeId,
}

impl Drop for Shown<'_> {
    fn drop(&mut self) {
        self.coherence.drop_transaction(self.root);
    }
}

pub(super) fn clone(job: &Job, source: &Name, target: &Name, at: Option<Point>) -> Result<Outcome> {
    let (source, target) = (job.path(source)?, job.path(target)?);
    job.services.coherence.write_back_under(&source);
    let at = at.filter(|at| *at != Point::Now).map(|at| job.point(at));
    let mut rewrite = rewrite(job, &target);
    let touched = &mut |touch: cameleon_volume::Touch| rewrite.touch(touch);
    let outcome = job.volume().clone_path(&source, &target, at.as_ref(), touched, &mut job.progress());
    let directory = &target[..target.iter().rposition(|&byte| byte == b'/').unwrap_or(0)];
    let has_directory = || job.volume().present().resolve(directory).is_ok_and(|found| found.kind == Kind::Directory);
    let outcome = outcome.map_err(|error| match error {
        cameleon_volume::Error::Exists => Failure::at(&target)(error),
        _ if has_directory() => {
            let past = at.and_then(|at| job.volume().view(&at).ok());
            Failure::in_views(&source, &past)(error)
        }
        _ => Failure::at(directory)(error),
    })?;
    Ok(report(outcome))
}

pub(super) fn wipe(job: &Job, paths: &[Name], dry_run: bool) -> Result<WipeReport> {
    let paths = paths.iter().map(|path| job.path(path)).collect::<Result<Vec<_>>>()?;
    let paths: Vec<&[u8]> = paths.iter().map(Vec::as_slice).collect();
    if paths.is_empty() {
        return Err(Failure::new(ErrorCode::Invalid, "name at least one path to wipe"));
    }
    let mut rewrite = job.services.coherence.rewrite(if dry_run { &[] } else { &paths[..] });
    let report = job.volume().wipe(&paths, dry_run, &mut |touch| rewrite.touch(touch), &mut job.progress());
    drop(rewrite);
    // Even a wipe that failed may have removed something.
    if !dry_run {
        job.services.coherence.drop_past();
    }
    let unreached = unreached_keys(job);
    let report = match paths[..] {
        [path] => report.map_err(Failure::at(path)),
        _ => report.map_err(Failure::from),
    };
    // A wipe that finds no path has still destroyed old keys, as far as it could.
    let report = report.map_err(|mut failure| {
        if !dry_run && failure.0.code == ErrorCode::NotFound {
            unreached.iter().for_each(|cause| failure.0.message += &format!("; {cause}"));
        }
        failure
    })?;
    Ok(WipeReport {
        paths: report.paths.into_iter().map(Name).collect(),
        inodes: report.inodes,
        stays: report.stays.into_iter().map(Name).collect(),
        editor_files: report.editor_files.into_iter().map(Name).collect(),
        editor_files_left: report.editor_files_left.into_iter().map(Name).collect(),
        unerased_devices: report.unerased_devices,
        unreached,
    })
}

pub(super) fn destroy_dropped_keys(job: &Job) -> Result<WipeReport> {
    let mut rewrite = job.services.coherence.rewrite(&[] as &[&[u8]]);
    let outcome = job.volume().destroy_dropped_keys(&mut |touch| rewrite.touch(touch));
    drop(rewrite);
    job.services.coherence.drop_past();
    outcome?;
    let (paths, inodes, stays, editor_files, editor_files_left) = Default::default();
    let (unerased_devices, unreached) = (job.volume().lease().departed_unerased(), unreached_keys(job));
    Ok(WipeReport { paths, inodes, stays, editor_files, editor_files_left, unerased_devices, unreached })
}

fn unreached_keys(job: &Job) -> Vec<String> {
    job.volume().lease().uploads().into_iter().flat_map(|(_, uploads)| uploads.unreached).collect()
}

pub(super) fn put(job: &Job, path: &Name, text: Option<String>, input: &mut Input) -> Result<Outcome> {
    let path = job.path(path)?;
    let owner = Owner { uid: job.caller.uid, gid: job.caller.gid };
    let put = job.volume().begin_put(&path, owner, 0o666 & !job.caller.umask());
    let mut put = put.map_err(Failure::at(&path))?;
    if let Some(text) = text {
        put.write(text.as_bytes())?;
    } else {
        let mut at_end = || end_upload(job);
        let mut upload = Upload::new(input, &mut at_end);
        while let piece @ [_, ..] = upload.piece(usize::MAX)? {
            put.write(piece)?;
        }
    }
    let mut rewrite = rewrite(job, &path);
    let outcome = put.commit(&mut |touch| rewrite.touch(touch));
    Ok(report(outcome.map_err(Failure::at(&path))?))
}

pub(super) fn receive(job: &Job, path: &Name, input: &mut Input) -> Result<Snapshot> {
    let path = job.path(path)?;
    // The stream may take hours, and nothing changes before its end.
    let under_way = RefCell::new(None);
    let mut at_end = || {
        end_upload(job);
        under_way.borrow_mut().get_or_insert_with(|| rewrite(job, &path));
    };
    let received = cameleon_backup::receive(
        job.volume(),
        &path,
        &mut Upload::new(input, &mut at_end),
        &mut |touch| under_way.borrow_mut().get_or_insert_with(|| rewrite(job, &path)).touch(touch),
        &mut job.progress(),
    )?;
    history::snapshot_named(job, &received.snapshot)
}

pub(super) fn begin<'a>(job: &Job<'a>, path: &Name, open: &mut Option<OpenTransaction<'a>>) -> Result<Begun> {
    if open.is_some() {
        let message = "this conduit has a transaction open; commit it, or open another conduit";
        return Err(Failure::new(ErrorCode::Busy, message));
    }
    let (path, coherence) = (job.path(path)?, &*job.services.coherence);
    coherence.write_back_under(&path);
    let transaction = job.volume().begin(&path, &mut job.progress()).map_err(Failure::at(&path))?;
    job.volume().commit()?;
    let (root, rev) = (transaction.root(), transaction.base().0);
    let begun = Begun { path: job.services.tree.transactions.show(root).into(), rev };
    *open = Some(OpenTransaction { shown: Shown { coherence, root }, transaction, path });
    Ok(begun)
}

pub(super) fn commit(job: &Job, open: &mut Option<OpenTransaction>) -> Result<Outcome> {
    let OpenTransaction { shown, transaction, path } = open.take().ok_or_else(no_transaction)?;
    let mut rewrite = rewrite(job, &path);
    drop(shown);
    let outcome = transaction.commit(&mut |touch| rewrite.touch(touch))?;
    Ok(report(outcome))
}

pub(super) fn roll_back(open: &mut Option<OpenTransaction>) -> Result<Done> {
    open.take().map(|_| Done {}).ok_or_else(no_transaction)
}

fn rewrite<'a>(job: &Job<'a>, path: &[u8]) -> Rewrite<'a> {
    job.services.coherence.rewrite(&[path])
}

fn end_upload(job: &Job) {
    if job.reports_progress {
        job.pipe.release_write();
    }
}

fn report(outcome: cameleon_volume::Outcome) -> Outcome {
    Outcome { rev: outcome.revision.0, undo: outcome.undo.0 }
}

fn no_transaction() -> Failure {
    Failure::new(ErrorCode::Invalid, "this conduit has no transaction open; send `begin` first")
}
