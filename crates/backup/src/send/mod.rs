//! Writing a snapshot, or the difference between two, as a stream.

mod content;
mod output;
mod shared;
mod subtree;
mod tree;

use std::io::Write;

use cameleon_volume::{Progress, Volume};

use crate::Result;
use crate::stream::{FrameWriter, Record};
use subtree::Subtree;

/// What a send wrote.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Sent {
    /// The length of the plain stream.
    pub stream_bytes: u64,
    /// File content in it, before compression. Holes, renames and shared data add nothing.
    pub content_bytes: u64,
    /// Files and directories that it makes or changes.
    pub files: u64,
}

/// Writes the directory `path` as it is in the snapshot `to`, as a plain stream.
///
/// With `from`, which may be older or newer, the stream holds only what differs from that snapshot.
/// Progress counts the stream's bytes.
pub fn send(
    volume: &Volume,
    path: &[u8],
    to: &str,
    from: Option<&str>,
    output: &mut dyn Write,
    progress: Progress<'_>,
) -> Result<Sent> {
    let new = Subtree::open(volume, to, path)?;
    let base = from.map(|from| Subtree::open(volume, from, path)).transpose()?;
    let mut frames = FrameWriter::start(output, progress)?;
    frames.put(&Record::Begin { snapshot: (to, new.id), base: from.zip(base.as_ref().map(|base| base.id)) })?;
    tree::send_tree(&new, base.as_ref(), frames)
}
