//! The volume that a backup goes into: opening or making it, and what to do when it refuses.

use cameleon_backup::Error as StreamError;
use cameleon_volume::{Options, Point, Volume};

use crate::access::{Keys, open_whole_pool};
use crate::arguments::backup::Backup;
use crate::creation::{create_volume, may_be_a_member};
use crate::failure::{Failure, Result};
use crate::terminal::readable;

const START_ANEW: &str = "To start anew, give another volume name and --create; the old backups stay as they are.";

/// Nothing is made until the passphrase is in hand.
pub fn open(Backup { open, name, creation, .. }: &Backup) -> Result<Volume> {
    let (devices, create) = (&open.devices.paths, creation.create);
    let pool = (!create || devices.iter().any(may_be_a_member)).then(|| open_whole_pool(devices)).transpose()?;
    if let Some(pool) = &pool
        && (!create || pool.status()?.volumes.iter().any(|volume| volume.name == *name))
    {
        return Keys::for_volume(open, pool, name)?.open(pool, name, true, Options::default());
    }
    create_volume(open, name, creation, pool, Options::default())
}

/// Fails unless the files are still those of the snapshot.
pub fn require_unchanged(target: &Volume, snapshot: &str) -> Result {
    let mut has_changed = false;
    target.present().differences(&target.view(&Point::Snapshot(snapshot.to_owned()))?, b"", &mut |_| {
        has_changed = true;
        false
    })?;
    if has_changed { Err(explain(StreamError::MovedOn(snapshot.to_owned()))) } else { Ok(()) }
}

/// The advice of `receive` is for those who send by hand.
pub fn explain(error: StreamError) -> Failure {
    match error {
        StreamError::MovedOn(base) => Failure::failed(format!(
            "the target has changed since the last backup that both sides have. Mount it on some DIR, copy out what \
             you want to keep, run `cameleon revert DIR --to {}`, unmount it, and back up again",
            readable::name(&base)
        )),
        StreamError::BaseWiped => {
            Failure::failed("this backup builds on a file that was wiped from the target").advise(START_ANEW)
        }
        StreamError::TargetNotEmpty | StreamError::BaseDiffers(_) => Failure::failed(
            "the target holds files, but shares no backup snapshot with this directory: it belongs to another, or \
             those snapshots were deleted",
        )
        .advise(START_ANEW),
        StreamError::TooLarge => Failure::failed(
            "the target is too small for this backup; give it room with `cameleon pool add`, or mount it and delete \
             old snapshots, but not the newest",
        ),
        error => error.into(),
    }
}
