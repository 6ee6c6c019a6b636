//! Copies of a remote store's objects on the local disk.
//!
//! Each file has an object's chunks in their places, and holes for the rest. The chunks' tags tell which
//! are there, so there is no index to keep, to sync, or to share between processes. Any failure is a miss.

use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::PathBuf;
use std::time::SystemTime;

use parking_lot::Mutex;

use crate::object::{Object, TAG_BYTES};

const STAT_BLOCK_BYTES: u64 = 512;

pub(crate) struct Cache {
    directory: PathBuf,
    pub limit_bytes: u64,
    usage: Mutex<Usage>,
}

#[derive(Default)]
struct Usage {
    /// `None` until the files have been counted.
    counted_bytes: Option<u64>,
    added_bytes: u64,
    /// What the changes that wait for upload take of the same limit.
    spooled_bytes: u64,
}

impl Cache {
    pub fn new(directory: PathBuf, limit_bytes: u64) -> Self {
        Self { directory, limit_bytes, usage: Mutex::default() }
    }

    /// The chunks as they are stored, if all are here and intact.
    pub fn get(&self, object: &Object, chunks: &Range<usize>) -> Option<Vec<u8>> {
        let (file, range) = (File::open(self.path(object)).ok()?, object.stored_range(chunks));
        let mut stored = vec![0; (range.end - range.start) as usize];
        file.read_exact_at(&mut stored, range.start).ok()?;
        object.check(chunks, &stored).ok()?;
        let _ = file.set_modified(SystemTime::now());
        Some(stored)
    }

    /// A guess, from the last tag.
    pub fn seems_to_have(&self, object: &Object, chunks: &Range<usize>) -> bool {
        let (mut tag, at) = ([0; TAG_BYTES], object.stored_range(chunks).end - TAG_BYTES as u64);
        File::open(self.path(object)).and_then(|file| file.read_exact_at(&mut tag, at)).is_ok() && tag != [0; TAG_BYTES]
    }

    pub fn put(&self, object: &Object, chunks: &Range<usize>, stored: &[u8]) {
        let len = (stored.len() as u64).next_multiple_of(cameleon_pool::SECTOR_BYTES);
        if len > self.limit_bytes / 4 {
            return;
        }
        self.account(|usage| usage.added_bytes += len);
        let file = File::options().write(true).create(true).truncate(false).open(self.path(object));
        if let Err(error) = file.and_then(|file| file.write_all_at(stored, object.stored_range(chunks).start)) {
            tracing::debug!(%error, "cannot keep a copy of an object");
        }
    }

    /// Makes way for changes that wait for upload.
    pub fn leave_room(&self, spooled_bytes: u64) {
        self.account(|usage| usage.spooled_bytes = spooled_bytes);
    }

    pub fn clear(&self) {
        let mut usage = self.usage.lock();
        (usage.counted_bytes, usage.added_bytes) = (self.evict_down_to(0).ok(), 0);
    }

    fn account(&self, change: impl FnOnce(&mut Usage)) {
        let mut usage = self.usage.lock();
        change(&mut usage);
        let room = self.limit_bytes.saturating_sub(usage.spooled_bytes);
        // Other processes add to it too, so it is counted again now and then.
        if usage.counted_bytes.is_none_or(|counted| counted + usage.added_bytes > room) || usage.added_bytes > room / 8
        {
            (usage.counted_bytes, usage.added_bytes) = (Some(self.evict_down_to(room / 4 * 3).unwrap_or(0)), 0);
        }
    }

    /// Deletes the files that were used longest ago. Returns what the others take.
    fn evict_down_to(&self, target_bytes: u64) -> io::Result<u64> {
        let files = fs::read_dir(&self.directory)?.flatten().filter_map(|entry| {
            let metadata = entry.metadata().ok()?;
            Some((metadata.modified().ok()?, metadata.blocks() * STAT_BLOCK_BYTES, entry.path()))
        });
        let mut files = Vec::from_iter(files);
        files.sort_unstable();
        let mut total: u64 = files.iter().map(|(_, bytes, _)| bytes).sum();
        for (_, bytes, path) in files {
            if total > target_bytes && fs::remove_file(path).is_ok() {
                total -= bytes;
            }
        }
        Ok(total)
    }

    fn path(&self, object: &Object) -> PathBuf {
        self.directory.join(object.id.to_string())
    }
}
