//! What keeps a past revision whole: snapshots, which are stored, and open views, which are not.

use std::collections::BTreeMap;
use std::ops::Range;

use parking_lot::Mutex;

use super::keys::{KeyParts, RecordKey, Table};
use crate::codec::{Decoder, Encode, EncodeNear};
use crate::{InodeId, Result, Revision, Timestamp};

/// A revision that is kept under a name.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Snapshot {
    /// Its name.
    pub name: String,
    /// The revision that it keeps.
    pub revision: Revision,
    /// When it was taken.
    pub time: Timestamp,
    /// Tells it from another of the same name. Random, or given by the stream that it came from.
    pub id: [u8; 16],
}

impl Snapshot {
    pub(crate) fn key(name: &str) -> RecordKey {
        Table::Snapshots.key().name(name.as_bytes())
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut out = self.id.to_vec();
        out.put(self.revision.0);
        out.put_time(self.time, Timestamp::default());
        out
    }

    pub(crate) fn decode(key: &[u8], value: &[u8]) -> Result<Self> {
        let mut input = Decoder::new(value, "snapshot");
        let name = KeyParts::after(&Table::Snapshots.key(), key).file_name()?;
        Ok(Self {
            name: String::from_utf8(name.to_vec()).map_err(|_| input.malformed())?,
            id: input.take(16)?.try_into().map_err(|_| input.malformed())?,
            revision: Revision(input.number()?),
            time: input.time(Timestamp::default())?,
        })
    }
}

/// All snapshots, oldest first.
#[derive(Default)]
pub(crate) struct Snapshots(Vec<Snapshot>);

impl Snapshots {
    pub fn all(&self) -> &[Snapshot] {
        &self.0
    }

    pub fn named(&self, name: &str) -> Option<&Snapshot> {
        self.0.iter().find(|snapshot| snapshot.name == name)
    }

    pub fn within(&self, life: Range<Revision>) -> &[Snapshot] {
        let index = |revision| self.0.partition_point(|snapshot| snapshot.revision < revision);
        self.0.get(index(life.start)..index(life.end)).unwrap_or_default()
    }

    /// The revision of the first snapshot after `revision`.
    pub fn after(&self, revision: Revision) -> Option<Revision> {
        self.within(revision.next()..Revision(u64::MAX)).first().map(|snapshot| snapshot.revision)
    }

    pub(super) fn insert(&mut self, new: Snapshot) {
        self.0.insert(self.0.partition_point(|old| (old.revision, old.time) <= (new.revision, new.time)), new);
    }

    pub(super) fn remove(&mut self, name: &str) {
        self.0.retain(|snapshot| snapshot.name != name);
    }
}

/// A revision that is being read.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct OpenView {
    pub revision: Revision,
    /// An inode that it shows even if no path leads there.
    pub subject: Option<InodeId>,
}

/// One is added only under the catalog's lock.
#[derive(Default)]
pub(crate) struct OpenViews(Mutex<Counts>);

#[derive(Default)]
struct Counts {
    by_view: BTreeMap<OpenView, usize>,
    has_shrunk: bool,
}

impl OpenViews {
    pub fn open(&self, view: OpenView) {
        *self.0.lock().by_view.entry(view).or_default() += 1;
    }

    /// Returns whether that was the last of its kind.
    pub fn close(&self, view: OpenView) -> bool {
        let mut counts = self.0.lock();
        let count = counts.by_view.remove(&view).unwrap_or(0);
        if count > 1 {
            counts.by_view.insert(view, count - 1);
        }
        counts.has_shrunk |= count <= 1;
        count <= 1
    }

    pub fn all(&self) -> Vec<OpenView> {
        self.0.lock().by_view.keys().copied().collect()
    }

    pub fn revisions(&self) -> Vec<Revision> {
        self.0.lock().by_view.keys().map(|view| view.revision).collect()
    }

    /// Whether the last view of some kind has closed since this was last asked.
    pub fn take_shrunk(&self) -> bool {
        std::mem::take(&mut self.0.lock().has_shrunk)
    }
}
