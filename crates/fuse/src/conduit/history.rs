//! Requests about the past: revisions, differences and snapshots.

use cameleon_conduit::wire::literal::Snapshot;
use cameleon_conduit::wire::{self, Done, Reply, Revision};
use cameleon_conduit::{Change, Difference, ErrorCode, FileKind, Name, Point};
use cameleon_volume::{self as volume, Kind};
use jiff::tz::TimeZone;

use super::failure::Failure;
use super::job::{Job, Result};

pub(super) fn revision(job: &Job, at: Option<Point>) -> Result<Revision> {
    let newest = job.volume().commit()?;
    let rev = match at {
        None | Some(Point::Now) => newest,
        at => job.view(at)?.revision(),
    };
    Ok(Revision { rev: rev.0 })
}

pub(super) fn diff(job: &Job, path: &Name, from: Point, to: Option<Point>) -> Result<Done> {
    let (path, from, to) = (job.path(path)?, job.view(Some(from))?, job.view(to)?);
    let mut send = |found| job.pipe.send(&wire::line(&Reply::<Done>::Difference(difference(found))), &[]);
    to.differences(&from, &path, &mut send).map_err(Failure::in_views(&path, [&from, &to]))?;
    Ok(Done {})
}

pub(super) fn snapshot(job: &Job, name: Option<String>) -> Result<Snapshot> {
    let name = name.unwrap_or_else(|| unused_name(job));
    Point::check_snapshot_name(&name)?;
    Ok(report(job.volume().snapshot(&name)?, None))
}

pub(super) fn snapshots(job: &Job, with_sizes: bool) -> Result<Vec<Snapshot>> {
    Ok(if with_sizes {
        let sized = job.volume().snapshot_sizes()?.into_iter();
        sized.map(|(snapshot, freed_bytes)| report(snapshot, Some(freed_bytes))).collect()
    } else {
        job.volume().snapshots().into_iter().map(|snapshot| report(snapshot, None)).collect()
    })
}

pub(super) fn snapshot_named(job: &Job, name: &str) -> Result<Snapshot> {
    let snapshot = snapshots(job, false)?.into_iter().find(|snapshot| snapshot.name == name);
    snapshot.ok_or_else(|| Failure::new(ErrorCode::NoSuchPoint, "the snapshot was just deleted"))
}

pub(super) fn delete_snapshot(job: &Job, name: &str) -> Result<Done> {
    job.volume().delete_snapshot(name)?;
    Ok(Done {})
}

/// The local time behind a word, since a time alone would read as a point.
fn unused_name(job: &Job) -> String {
    let now = TimeZone::system().to_datetime(time(job.volume().now()));
    let stem = now.strftime("snap-%Y-%m-%d-%H%M%S").to_string();
    let taken = job.volume().snapshots();
    let (mut name, mut count) = (stem.clone(), 1);
    while taken.iter().any(|snapshot| snapshot.name == name) {
        count += 1;
        name = format!("{stem}-{count}");
    }
    name
}

fn report(snapshot: volume::Snapshot, freed_bytes: Option<u64>) -> Snapshot {
    Snapshot { name: snapshot.name, rev: snapshot.revision.0, time: time(snapshot.time), freed_bytes }
}

pub(super) fn difference(found: volume::Difference) -> Difference {
    let change = match found.change {
        volume::Change::Added => Change::Added,
        volume::Change::Removed => Change::Removed,
        volume::Change::Modified => Change::Modified,
        volume::Change::Attributes => Change::Attributes,
    };
    Difference::new(found.path.into(), change, file_kind(found.kind))
}

pub(super) fn file_kind(kind: Kind) -> FileKind {
    match kind {
        Kind::File => FileKind::File,
        Kind::Directory => FileKind::Directory,
        Kind::Symlink => FileKind::Symlink,
        _ => FileKind::Special,
    }
}

pub(super) fn time(time: volume::Timestamp) -> jiff::Timestamp {
    jiff::Timestamp::new(time.seconds, time.nanos.cast_signed()).unwrap_or_default()
}
