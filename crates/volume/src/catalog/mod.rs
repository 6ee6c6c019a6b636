//! The catalog: every inode, name and range, present and past, in one tree.
//!
//! A *fact* is one thing that is true of an inode from the revision that it was born in until the
//! one that it died in. The state at a revision is the facts alive then. Live and ended facts lie
//! in separate tables, so the present costs the same however long the past is.
//!
//! Invariants, which every [`Edit`] keeps and `check` verifies:
//! - each entry has a link with the same life, and the reverse;
//! - each ended fact is listed under the revision of its death;
//! - the shares and references count exactly the ranges, live and ended;
//! - an inode is listed as an orphan exactly while it is live and has no name.

mod calendar;
pub mod documents;
mod edit;
pub mod editor_files;
mod extent_map;
mod facts;
mod gaps;
mod hints;
mod holds;
mod inode;
mod keeps;
pub mod keys;
pub mod links;
mod load_sets;
pub mod paths;
mod pending;
mod pins;
pub mod preallocation;
mod range;
mod reader;
mod revisions;
mod share;
mod sight;
mod summary;
pub mod traces;
#[cfg(test)]
mod vectors;

use std::collections::BTreeSet;

pub(crate) use calendar::{Calendar, JITTER};
pub(crate) use edit::{Edit, EditParts, Stamp};
pub(crate) use extent_map::ExtentMap;
pub(crate) use facts::{Fact, entry_body, parse_entry};
pub(crate) use hints::{Hints, MAX_HINTS};
pub(crate) use holds::{Holds, LastName};
pub(crate) use inode::Inode;
pub(crate) use keeps::{Keeps, MAX_DEPTH};
pub(crate) use pending::{Outgoing, Pending, SMALL_BUFFER_BYTES};
pub use pins::Snapshot;
use pins::Snapshots;
pub(crate) use pins::{OpenView, OpenViews};
pub(crate) use range::{ContentRange, INLINE_BYTES, MAX_FILE_BYTES, Source, WINDOW_BYTES, window_start};
pub(crate) use reader::Reader;
pub use revisions::ChangeKind;
pub(crate) use revisions::RevisionRecord;
pub(crate) use share::{Footprint, Reference, Share};
pub(crate) use sight::Sight;
pub(crate) use summary::{Summary, Totals, shift};

use crate::codec::Decoder;
use crate::ids::At;
use crate::space::Demand;
use crate::store::Store;
use crate::tree::Tree;
use crate::{ExtentId, Result, Revision, Timestamp};

const MAX_UNSETTLED: usize = 1 << 16;

pub(crate) struct Catalog {
    pub tree: Tree,
    pub summary: Summary,
    pub calendar: Calendar,
    /// The changes to the tree since the last commit, as the journal stores them.
    pub redo: Vec<u8>,
    /// The size of its pages as stored, with all copies.
    pub stored_bytes: u64,
    /// Counts edits.
    pub sequence: u64,
    pub pending: Pending,
    pub snapshots: Snapshots,
    /// Extents whose costs were estimated before they were compressed.
    pub unsettled: BTreeSet<ExtentId>,
    pub hints: Hints,
    /// The earliest death among the facts that became history since expiry by path last looked.
    pub earliest_new_death: Option<Revision>,
    /// How far the review has come within one revision.
    pub review_cursor: Option<keys::RecordKey>,
}

impl Catalog {
    pub fn new(tree: Tree, summary: Summary, stored_bytes: u64) -> Self {
        let (calendar, redo, sequence, snapshots, unsettled, hints, earliest_new_death, review_cursor) =
            Default::default();
        let pending = Pending::new(tree.page_bytes());
        Self {
            tree,
            summary,
            calendar,
            redo,
            stored_bytes,
            sequence,
            pending,
            snapshots,
            unsettled,
            hints,
            earliest_new_death,
            review_cursor,
        }
    }

    /// Makes the changes of a journal record again.
    pub fn replay(&mut self, store: &Store, redo: &[u8], summary: Summary) -> Result<()> {
        let mut input = Decoder::new(redo, "journal record");
        while !input.is_empty() {
            let key = input.bytes()?;
            input.require(!key.is_empty())?;
            let value = input.number::<usize>()?.checked_sub(1).map(|len| input.take(len)).transpose()?;
            self.tree.update(store, key, value)?;
        }
        self.summary = summary;
        Ok(())
    }

    pub fn demand(&self, extents: &ExtentMap) -> Demand {
        Demand {
            data_copies: self.summary.settings.data_copies(),
            metadata_copies: self.summary.metadata_copies,
            dirty_bytes: self.tree.dirty_bytes() + extents.read_tree(Tree::dirty_bytes) + self.pending.map_bytes(),
            catalog_bytes: self.stored_bytes,
            ending_bytes: self.summary.totals.ending_bytes,
            promised_bytes: self.summary.totals.promised_bytes,
        }
    }

    /// About how many stored bytes only history needs: its data, and its share of the pages.
    pub fn history_bytes(&self) -> u64 {
        self.summary.totals.history_cost.saturating_add(self.stored_size_of(self.summary.totals.history_record_bytes))
    }

    /// About what records of this length take once they are compressed, with all copies.
    pub fn stored_size_of(&self, record_bytes: u64) -> u64 {
        let all = self.summary.totals.record_bytes.max(1);
        (u128::from(self.stored_bytes) * u128::from(record_bytes.min(all)) / u128::from(all)) as u64
    }

    /// Has the costs of some extents worked out again, once they are written.
    pub fn note_resized(&mut self, extents: impl IntoIterator<Item = ExtentId>) {
        let room = MAX_UNSETTLED.saturating_sub(self.unsettled.len());
        self.unsettled.extend(extents.into_iter().take(room));
    }

    /// Reads the tables that are kept in memory.
    pub fn load(&mut self, store: &Store, now: Timestamp) -> Result<()> {
        // Without the calendar, history only lasts longer.
        let stored = self.reader(store, At::Now).stored_calendar().ok().flatten();
        self.calendar = stored.unwrap_or(Calendar::starting_at(self.summary.time.min(now)));
        let table = keys::Table::Snapshots.key();
        let stored = self.reader(store, At::Now).records(&table, &table, usize::MAX, Snapshot::decode)?;
        stored.into_iter().for_each(|snapshot| self.snapshots.insert(snapshot));
        Ok(())
    }

    /// While a revision is built in steps, the present is the one before it.
    pub fn reader<'a>(&'a self, store: &'a Store, at: At) -> Reader<'a> {
        let at = if at == At::Now && self.summary.staged.is_some() { At::Past(self.summary.revision) } else { at };
        Reader { catalog: self, store, at }
    }
}
