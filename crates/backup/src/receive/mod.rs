//! Applying a stream: in a private clone of the target, which is committed only after the last byte.

mod builder;
mod names;
mod target;

use std::io::Read;

use cameleon_volume::{Error as VolumeError, Progress, Revision, Touched, Volume};

use crate::error::go_on;
use crate::stream::{FrameReader, Record};
use crate::{Error, Result};
use builder::Builder;
use target::{Base, check_target};

/// What a receive did.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Received {
    /// The snapshot that it made, named as the sender's.
    pub snapshot: String,
    /// The one revision that holds all of it.
    pub revision: Revision,
    /// The revision to revert to in order to undo it.
    pub undo: Revision,
    /// Files and directories that it made or changed.
    pub files: u64,
}

/// Makes the directory `path` equal to the tree in a plain stream, and takes the snapshot of the same name.
///
/// The directory must be empty or, for an incremental stream, as it was in the base snapshot. The input
/// is read to its end. On any error nothing has changed. Progress counts the stream's bytes.
pub fn receive(
    volume: &Volume,
    path: &[u8],
    input: &mut dyn Read,
    touched: Touched<'_>,
    progress: Progress<'_>,
) -> Result<Received> {
    apply_stream(volume, path, FrameReader::start(input)?, touched, progress).map_err(|error| match error {
        Error::Volume(VolumeError::NoSpace) => Error::TooLarge,
        error => error,
    })
}

fn apply_stream(
    volume: &Volume,
    path: &[u8],
    mut frames: FrameReader<'_>,
    touched: Touched<'_>,
    progress: Progress<'_>,
) -> Result<Received> {
    let Record::Begin { snapshot: (name, id), base } = frames.take()? else {
        return Err(Error::Malformed("it does not begin by naming its snapshot"));
    };
    let snapshot = name.to_owned();
    if volume.snapshots().iter().any(|existing| existing.name == snapshot) {
        return Err(Error::AlreadyReceived(snapshot));
    }
    let base = base.map(|(name, id)| Base::open(volume, path, name, id)).transpose()?;

    // The first check spares cloning a tree in vain. The second covers changes made since the first;
    // any after the clone make the commit fail.
    let checked = volume.revision();
    check_target(volume, path, base.as_ref(), &mut || go_on(progress, 0))?;
    let transaction = volume.begin(path, &mut |_, _| progress(0, 0))?;
    if transaction.base() != checked {
        check_target(volume, path, base.as_ref(), &mut || go_on(progress, 0))?;
    }

    let base_root = base.as_ref().map(|base| base.view.resolve(path).map(|root| (&base.view, root.id)));
    let mut builder = Builder::new(volume, transaction.root(), base_root.transpose()?, id);
    loop {
        let read_bytes = frames.read_bytes();
        match frames.take()? {
            Record::End => break,
            record => builder.apply(&record, &mut || go_on(progress, read_bytes)).map_err(blame_stream)?,
        }
    }
    let read_bytes = frames.read_bytes();
    frames.finish()?;
    let files = builder.finish(&mut || go_on(progress, read_bytes))?;
    let outcome = transaction.commit_as_snapshot(&snapshot, id.snapshot_id(path), touched)?;
    Ok(Received { snapshot, revision: outcome.revision, undo: outcome.undo, files })
}

/// Tells a request that no volume would grant from trouble with this volume.
fn blame_stream(error: Error) -> Error {
    use VolumeError::{
        AttributeTooLarge, Exists, FileTooLarge, Invalid, IsADirectory, NameTooLong, NotADirectory, NotPermitted,
        TooManyLinks,
    };
    match error {
        Error::Volume(
            cause @ (AttributeTooLarge | Exists | FileTooLarge | Invalid(_) | IsADirectory | NameTooLong
            | NotADirectory | NotPermitted(_) | TooManyLinks),
        ) => Error::Impossible(cause),
        error => error,
    }
}

/// Fails once the caller has cancelled.
type GoOn<'a> = &'a mut dyn FnMut() -> Result<()>;
