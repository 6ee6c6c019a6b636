//! BLAKE3 of large files while they are first written from front to back.

use std::collections::BTreeMap;

use parking_lot::Mutex;

use crate::catalog::Inode;
use crate::{InodeId, Revision};

/// A file whose first write is smaller is likely to stay small, and is quickly read when its digest is wanted.
const LEAST_FIRST_WRITE_BYTES: usize = 64 << 10;
/// A smaller file does not get a stored digest unasked, which would add a third to its metadata.
const LEAST_FILE_BYTES: u64 = 1 << 20;
const MAX_FILES: usize = 64;

/// Each hasher, with the content revision that it has reached.
#[derive(Default)]
pub(crate) struct RunningDigests(Mutex<BTreeMap<InodeId, (Revision, Box<blake3::Hasher>)>>);

impl RunningDigests {
    /// Follows a write of `data` at `offset`, which turned the inode `before` into `after`.
    pub fn follow(&self, before: &Inode, after: &Inode, offset: u64, data: &[u8]) {
        let running = self.0.lock().remove(&before.id);
        let mut hasher = match running {
            _ if offset != before.size || before.is_private() => return,
            _ if offset == 0 && data.len() >= LEAST_FIRST_WRITE_BYTES => Box::default(),
            Some((revision, hasher)) if revision == before.content_revision && hasher.count() == offset => hasher,
            _ => return,
        };
        hasher.update(data);
        let mut files = self.0.lock();
        if files.len() >= MAX_FILES {
            files.pop_first();
        }
        files.insert(after.id, (after.content_revision, hasher));
    }

    /// The digest of the inode's present content, if all of it was followed.
    pub fn take(&self, inode: &Inode) -> Option<blake3::Hash> {
        let (revision, hasher) = self.0.lock().remove(&inode.id)?;
        let is_current = (revision, hasher.count()) == (inode.content_revision, inode.size);
        (is_current && inode.size >= LEAST_FILE_BYTES && inode.names > 0).then(|| hasher.finalize())
    }

    pub fn clear(&self) {
        self.0.lock().clear();
    }
}
