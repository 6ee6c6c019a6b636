//! The stream format: records, packed into checksummed frames.

mod frame;
mod record;

use cameleon_volume::Snapshot;

pub(crate) use frame::{FrameReader, FrameWriter};
pub(crate) use record::{Handle, MAX_WRITE_BYTES, Metadata, Record, Side};

/// What one directory of one snapshot is called on every volume that has received it.
///
/// It is the snapshot's id, masked by the directory's path. A receiver gives its snapshot the id that
/// yields the same value under the target's path, so the value holds along any chain of volumes, in
/// both directions, and fits no other directory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TreeId(pub(crate) [u8; 16]);

impl TreeId {
    pub(crate) fn of(snapshot: &Snapshot, path: &[u8]) -> Self {
        Self(mask(snapshot.id, path))
    }

    /// The id of a snapshot in which `path` is this tree.
    pub(crate) fn snapshot_id(self, path: &[u8]) -> [u8; 16] {
        mask(self.0, path)
    }
}

fn mask(id: [u8; 16], path: &[u8]) -> [u8; 16] {
    let hash = blake3::hash(path);
    std::array::from_fn(|index| id[index] ^ hash.as_bytes()[index])
}
