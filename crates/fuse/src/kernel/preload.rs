//! Hands a small file's content to the kernel while it is being opened.
//!
//! That saves the request for the content, and the one for the access time that follows a read.
//! It is safe only while nothing else uses the file's pages. So it is done only for a file's sole
//! handle, and whatever else would touch them takes the [`lock`](Preloader::lock).

use std::sync::atomic::{AtomicU64, Ordering};

use cameleon_volume::InodeId;
use parking_lot::{Mutex, MutexGuard};

/// Inodes share locks and marks. Sharing costs time now and then, and never correctness.
const LOCKS: usize = 256;
const MARK_WORDS: usize = 1 << 17;

pub(crate) struct Preloader {
    locks: [Mutex<()>; LOCKS],
    /// One bit for each file that was opened since the kernel last forgot it, and may be cached.
    opened: Box<[AtomicU64]>,
}

impl Default for Preloader {
    fn default() -> Self {
        Self { locks: [const { Mutex::new(()) }; LOCKS], opened: (0..MARK_WORDS).map(|_| AtomicU64::new(0)).collect() }
    }
}

impl Preloader {
    /// Waits out a preload of the file. None starts while the guard is held.
    pub fn lock(&self, inode: InodeId) -> MutexGuard<'_, ()> {
        self.locks[inode.0 as usize % LOCKS].lock()
    }

    /// Returns whether the kernel cannot have any of the file's content yet.
    pub fn note_open(&self, inode: InodeId) -> bool {
        let (word, bit) = self.mark(inode);
        word.fetch_or(bit, Ordering::Relaxed) & bit == 0
    }

    pub fn forget(&self, inode: InodeId) {
        let (word, bit) = self.mark(inode);
        word.fetch_and(!bit, Ordering::Relaxed);
    }

    fn mark(&self, inode: InodeId) -> (&AtomicU64, u64) {
        (&self.opened[(inode.0 / 64) as usize % MARK_WORDS], 1 << (inode.0 % 64))
    }
}
