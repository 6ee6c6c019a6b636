//! `backup`: `send` from a mount, piped into `receive` on an unmounted volume.
//!
//! The two lists of snapshots are its only state. The source gives up a snapshot only once the target has a newer
//! one for good, so wherever a run stops, the next finds one that both have.

mod series;
mod target;

use std::path::Path;
use std::{io, panic, thread};

use cameleon_backup::Error as StreamError;
use cameleon_conduit::{Mount, Snapshot, SnapshotSchedule};
use cameleon_volume::Volume;
use jiff::Timestamp;
use serde_json::json;

use crate::arguments::backup::Backup;
use crate::failure::{Failure, Result};
use crate::nesting;
use crate::terminal::output::{self, Output};
use crate::terminal::progress::{Progress, Unit};
use crate::terminal::readable::{self, count, size};
use series::Series;

/// What a run has left in the target.
struct Copied {
    snapshot: String,
    /// None if nothing had changed.
    moved: Option<Moved>,
}

#[derive(Clone, Copy, Default)]
struct Moved {
    files: u64,
    stream_bytes: u64,
}

pub fn backup(arguments: &Backup, output: Output) -> Result {
    let about_path = |failure: Failure| failure.about(readable::path(&arguments.path));
    let path = arguments.path.canonicalize().map_err(Failure::failed).map_err(about_path)?;
    let mut source = Mount::containing(&path)?;
    if !path.is_dir() {
        return Err(about_path(Failure::failed("only a directory can be backed up")));
    } else if source.status()?.read_only {
        return Err(about_path(Failure::failed("a backup takes a snapshot, so the mount must be writable")));
    }
    nesting::refuse_backup_target(&arguments.open.devices.paths, source.entry())?;
    let source_path = source.volume_path(&path)?;

    let target = target::open(arguments)?;
    if arguments.open.hidden {
        output::warn("whoever can open the source can tell from its backup snapshots that this hidden volume exists");
    }
    target.start_background();
    let series = Series::new(target.lease().identity(), &source_path.0);
    let copied = copy(&mut source, &path, &target, &series)
        .and_then(|copied| Ok((copied, thin_target(&target, &series, arguments.keep)?)));
    let kept = snapshot_names(&target);
    let closed = Progress::during("Finishing", || target.close());
    let (copied, thinned) = copied?;
    closed?;

    // What stopped runs have left behind goes too.
    for Snapshot { name, .. } in source.snapshots(false)? {
        if series.includes(&name) && !kept.contains(&name) {
            source.delete_snapshot(&name)?;
        }
    }
    report(&copied, &thinned, output)
}

fn snapshot_names(volume: &Volume) -> Vec<String> {
    volume.snapshots().into_iter().map(|snapshot| snapshot.name).collect()
}

fn copy(source: &mut Mount, path: &Path, target: &Volume, series: &Series) -> Result<Copied> {
    let (here, there) = (source.snapshots(false)?, snapshot_names(target));
    let shared = here.iter().filter(|snapshot| series.includes(&snapshot.name) && there.contains(&snapshot.name));
    let base = shared.max_by_key(|snapshot| snapshot.rev);
    let taken = Vec::from_iter(here.iter().map(|snapshot| &snapshot.name).chain(&there));
    let name = series.new_name(Timestamp::now(), &taken).ok_or_else(|| Failure::failed("the clock is out of range"))?;
    let snapshot = source.snapshot(Some(&name))?;

    let copied = match base {
        Some(base) if base.rev == snapshot.rev => {
            target::require_unchanged(target, &base.name).map(|()| Copied { snapshot: base.name.clone(), moved: None })
        }
        // Were the source to lose the snapshot in a crash, the target would be ahead of it.
        _ => (source.sync().map_err(Failure::from))
            .and_then(|_| transfer(source, path, &name, base.map(|base| base.name.as_str()), target))
            .map(|moved| Copied { snapshot: name.clone(), moved: Some(moved) }),
    };
    if copied.is_err()
        && !snapshot_names(target).contains(&name)
        && let Err(error) = source.delete_snapshot(&name)
    {
        output::warn(format!("snapshot {name} stays until a backup succeeds: {error}"));
    }
    copied
}

fn transfer(source: &mut Mount, path: &Path, snapshot: &str, base: Option<&str>, target: &Volume) -> Result<Moved> {
    let (mut reader, writer) = io::pipe().map_err(Failure::failed)?;
    let (mut progress, mut stream_bytes) = (Progress::new("Backing up", Unit::Bytes), 0);
    let (sent, received) = thread::scope(|scope| {
        let sender = scope.spawn(move || source.send(path, snapshot, base, writer));
        let received = cameleon_backup::receive(target, b"", &mut reader, &mut |_| (), &mut |done, total| {
            stream_bytes = done.max(stream_bytes);
            progress.update(stream_bytes, total)
        });
        // A sender that is still writing must not wait for ever.
        drop(reader);
        (sender.join().unwrap_or_else(|cause| panic::resume_unwind(cause)), received)
    });
    match (sent, received) {
        (_, Ok(received)) => Ok(Moved { files: received.files, stream_bytes }),
        (Err(cause), Err(StreamError::Cut | StreamError::NotAStream)) => Err(cause.into()),
        (_, Err(cause)) => Err(target::explain(cause)),
    }
}

fn thin_target(target: &Volume, series: &Series, keep: SnapshotSchedule) -> Result<Vec<String>> {
    let names = snapshot_names(target);
    let delete = |name: &String| Ok(target.delete_snapshot(name).map(|()| name.clone())?);
    series.surplus(&names, keep).into_iter().map(delete).collect()
}

fn report(Copied { snapshot, moved }: &Copied, thinned: &[String], output: Output) -> Result {
    let Moved { files, stream_bytes } = moved.unwrap_or_default();
    let document = json!({
        "snapshot": snapshot,
        "changed": moved.is_some(),
        "files": files,
        "stream_bytes": stream_bytes,
        "thinned": thinned,
    });
    let mut text = match moved {
        Some(_) => format!("Backed up {} in {}, as {snapshot}.", count(files, "change", "changes"), size(stream_bytes)),
        None => format!("Nothing has changed since {snapshot}."),
    };
    if !thinned.is_empty() {
        text += &format!("\nDeleted {}.", count(thinned.len() as u64, "older snapshot", "older snapshots"));
    }
    output.report(&document, text)
}
