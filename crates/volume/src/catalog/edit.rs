//! One atomic change to the catalog. It is applied as it goes, and undone if it fails.

use std::collections::BTreeMap;
use std::ops::Range;

use super::keys::Aspect;
use super::{
    Calendar, Catalog, ChangeKind, ExtentMap, Footprint, Holds, Inode, OpenViews, Reader, RevisionRecord, Share, Sight,
    Snapshot, Summary, shift,
};
use crate::codec::Encode;
use crate::ids::At;
use crate::limits::Limits;
use crate::space::{Floor, FreeSpace, Reservation};
use crate::store::{Store, sealed_len};
use crate::{ExtentId, InodeId, Keep, Kind, Policy, Result, Revision, Timestamp};

/// A step of long work ends after so many records, so that readers get their turn.
const RECORDS_PER_STEP: usize = 512;

/// What happens to the facts that an edit replaces.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stamp {
    /// They vanish.
    Quiet,
    /// They die in this revision, and their successors are born in it.
    At(Revision),
}

/// All that an edit can reach. None of it commits, or waits for room.
#[derive(Clone, Copy)]
pub(crate) struct EditParts<'a> {
    pub store: &'a Store,
    pub space: &'a FreeSpace,
    pub extents: &'a ExtentMap,
    pub holds: &'a Holds,
    pub views: &'a OpenViews,
    pub limits: &'a Limits,
}

pub(crate) struct Edit<'a> {
    pub parts: EditParts<'a>,
    pub catalog: &'a mut Catalog,
    pub now: Timestamp,
    /// The floor that it must leave free. Upkeep has none.
    pub floor: Option<Floor>,
    pub(super) stamp: Stamp,
    /// The open views, as first asked for: an entry and its link must get the same verdict.
    pub(super) views: Option<Vec<Revision>>,
    /// Inodes and shares are stored once, at the end.
    inodes: BTreeMap<InodeId, Inode>,
    shares: BTreeMap<ExtentId, Share>,
    /// The bytes of each extent that a fact has ceased to show.
    pub(super) unshown: BTreeMap<ExtentId, u64>,
    /// Facts that it has pinned with a death that the horizon has passed already, so that no review will come to them.
    pub(super) unreviewed: Vec<(Vec<u8>, Revision)>,
    snapshots: Vec<(String, Option<Snapshot>)>,
    before: Before,
}

/// What it takes to undo an edit.
struct Before {
    summary: Summary,
    calendar: Calendar,
    redo_len: usize,
    dirty_bytes: u64,
    /// Each key, as a range of the redo log, with what it held.
    records: Vec<(Range<usize>, Option<Vec<u8>>)>,
    pending_lens: Vec<(ExtentId, usize)>,
}

impl<'a> Edit<'a> {
    pub fn new(parts: EditParts<'a>, catalog: &'a mut Catalog, floor: Option<Floor>, now: Timestamp) -> Self {
        let before = Before {
            summary: catalog.summary,
            calendar: catalog.calendar,
            redo_len: catalog.redo.len(),
            dirty_bytes: catalog.tree.dirty_bytes(),
            records: Vec::new(),
            pending_lens: Vec::new(),
        };
        let (views, inodes, shares, unshown, unreviewed, snapshots) = Default::default();
        Self {
            parts,
            catalog,
            now,
            floor,
            stamp: Stamp::Quiet,
            views,
            inodes,
            shares,
            unshown,
            unreviewed,
            snapshots,
            before,
        }
    }

    /// Sees this edit's facts, but not the inodes that it has saved.
    pub fn reader(&self) -> Reader<'_> {
        Reader { catalog: self.catalog, store: self.parts.store, at: At::Now }
    }

    pub fn summary(&mut self) -> &mut Summary {
        &mut self.catalog.summary
    }

    pub fn has_changed_anything(&self) -> bool {
        !self.before.records.is_empty() || self.before.summary != self.catalog.summary
    }

    /// Whether a step of long work should end here.
    pub fn is_full(&self) -> bool {
        let dirtied = self.catalog.tree.dirty_bytes().saturating_sub(self.before.dirty_bytes);
        let logged = (self.catalog.redo.len() - self.before.redo_len) as u64;
        self.before.records.len() + self.inodes.len() + self.shares.len() >= RECORDS_PER_STEP
            || self.shares.len() >= self.parts.limits.step_extents
            || dirtied.max(logged) >= self.parts.limits.step_bytes
    }

    /// How many ranges one step of long work takes on.
    pub fn ranges_per_step(&self) -> usize {
        self.parts.limits.step_extents
    }

    /// A file's policy, with the volume's settings where it makes no choice.
    pub fn policy_of(&self, inode: &Inode) -> Policy {
        inode.policy.or(self.catalog.summary.settings.policy())
    }

    /// Sets or removes one record, and returns what it held.
    pub fn put(&mut self, key: &[u8], value: Option<&[u8]>) -> Result<Option<Vec<u8>>> {
        let old = self.catalog.tree.update(self.parts.store, key, value)?;
        let weight = |value: Option<&[u8]>| value.map_or(0, |value| (key.len() + value.len()) as u64);
        shift(&mut self.catalog.summary.totals.record_bytes, weight(old.as_deref()), weight(value));
        let redo = &mut self.catalog.redo;
        redo.put_bytes(key);
        self.before.records.push((redo.len() - key.len()..redo.len(), old.clone()));
        redo.put(value.map_or(0, |value| value.len() as u64 + 1));
        redo.extend_from_slice(value.unwrap_or_default());
        Ok(old)
    }

    pub fn set_stamp(&mut self, stamp: Stamp) -> Result<()> {
        self.store_inodes()?;
        self.stamp = stamp;
        Ok(())
    }

    /// The revision that new facts are born in.
    pub fn born(&self) -> Revision {
        match self.stamp {
            Stamp::Quiet => self.catalog.summary.revision,
            Stamp::At(revision) => revision,
        }
    }

    /// Makes this edit the next revision, unless `subject` is in a transaction.
    pub fn begin_revision(&mut self, kind: ChangeKind, subject: &Inode) -> Result<()> {
        if subject.is_private() {
            return Ok(());
        }
        let is_save_point = match kind {
            ChangeKind::Write | ChangeKind::Truncate | ChangeKind::Attributes => false,
            ChangeKind::Create => subject.kind != Kind::File,
            _ => true,
        };
        self.read_clock()?;
        let (now, summary) = (self.now, self.summary());
        let (previous, was_staged) = (summary.revision, summary.staged.take().is_some());
        (summary.revision, summary.time) = (previous.next(), summary.time.max(now));
        let record = RevisionRecord { time: summary.time, kind, inode: subject.id, is_save_point };
        if summary.settings.keep == Keep::Off && self.reader().keeps()?.longest() == Keep::Off {
            if self.summary().horizon == previous && !was_staged {
                self.summary().horizon = previous.next();
                self.put(&RevisionRecord::key(previous), None)?;
            } else {
                self.advance_horizon(previous.next());
            }
        }
        self.put(&RevisionRecord::key(previous.next()), Some(&record.encode()))?;
        self.set_stamp(Stamp::At(previous.next()))
    }

    pub fn advance_horizon(&mut self, to: Revision) {
        let horizon = self.summary().horizon;
        if to > horizon {
            self.summary().horizon = to;
            self.review(horizon.next(), to);
        }
    }

    /// Has the facts that died from `from` to `to` judged again.
    pub fn review(&mut self, from: Revision, to: Revision) {
        let (old_from, old_to) = self.summary().review.unwrap_or((from, to));
        if from <= old_from {
            self.catalog.review_cursor = None;
        }
        self.summary().review = Some((from.min(old_from), to.max(old_to)));
    }

    pub fn try_inode(&self, id: InodeId) -> Result<Option<Inode>> {
        self.inodes.get(&id).map_or_else(|| self.reader().try_inode(id), |inode| Ok(Some(*inode)))
    }

    pub fn inode(&self, id: InodeId) -> Result<Inode> {
        self.try_inode(id)?.ok_or(crate::Error::Stale)
    }

    /// An inode with a new id, yet to be saved.
    pub fn new_inode(&mut self, kind: Kind) -> Inode {
        let id = self.summary().next_inode;
        self.summary().next_inode = InodeId(id.0 + 1);
        Inode::new(id, self.born(), kind, self.now)
    }

    pub fn save(&mut self, inode: Inode) {
        self.inodes.insert(inode.id, inode);
    }

    /// Notes in `inode` that its content or entries differ now.
    pub fn mark_content(&self, inode: &mut Inode) {
        // Changes in a transaction have no revisions to tell them apart.
        inode.content_revision = if inode.is_private() { Revision(0) } else { self.born() };
        inode.changed = self.now;
    }

    /// The same, for a change that a user made to it.
    pub fn mark_modified(&self, inode: &mut Inode) {
        self.mark_content(inode);
        inode.modified = self.now;
    }

    pub fn store_inodes(&mut self) -> Result<()> {
        let mut body = Vec::new();
        while let Some((id, mut inode)) = self.inodes.pop_first() {
            if let Stamp::At(revision) = self.stamp {
                inode.born = revision;
            }
            if !inode.is_directory() {
                self.drop_outdated_digests(&inode)?;
            }
            body.clear();
            body.reserve(64);
            inode.encode(&mut body);
            self.replace_fact(&Aspect::Attributes.of(id), Some((inode.born, &body)))?;
        }
        Ok(())
    }

    pub fn set_snapshot(&mut self, name: &str, snapshot: Option<Snapshot>) -> Result<()> {
        self.put(&Snapshot::key(name), snapshot.as_ref().map(Snapshot::encode).as_deref())?;
        self.snapshots.push((name.to_owned(), snapshot));
        Ok(())
    }

    /// An extent's share, to be changed. Its costs are worked out again at the end.
    pub fn share(&mut self, id: ExtentId) -> Result<&mut Share> {
        let stored = if self.shares.contains_key(&id) { None } else { self.reader().share(id)? };
        Ok(self.shares.entry(id).or_insert(stored.unwrap_or_default()))
    }

    /// An empty extent that waits for the next commit.
    pub fn begin_extent(&mut self, policy: Policy, room: Reservation) -> ExtentId {
        let id = self.summary().next_extent;
        self.summary().next_extent = ExtentId(id.0 + 1);
        self.catalog.pending.begin(id, policy, room);
        self.before.pending_lens.push((id, 0));
        self.shares.insert(id, Share::default());
        id
    }

    pub fn append_to_extent(&mut self, id: ExtentId, bytes: &[u8], copy: Option<Vec<u8>>) -> Result<()> {
        let len = self.share(id)?.len;
        self.share(id)?.len += bytes.len() as u64;
        if len > 0 {
            self.before.pending_lens.push((id, len as usize));
        }
        self.catalog.pending.append(id, bytes, copy);
        Ok(())
    }

    fn footprint(&mut self, id: ExtentId, share: &Share) -> Footprint {
        let mut copies = 1;
        if let Some(pending) = self.catalog.pending.get(id) {
            copies = pending.policy.copies.unwrap_or(1);
            self.catalog.note_resized([id]);
        } else if let Ok(Some(extent)) = self.parts.extents.get(id) {
            return Footprint::of(&extent);
        }
        Footprint { held_bytes: share.len, stored_bytes: u64::from(sealed_len(share.len as u32)) * u64::from(copies) }
    }

    /// Stores all that was held back. After this, only [`Self::keep`] or [`Self::undo`] may follow.
    pub fn complete(&mut self) -> Result<()> {
        self.store_inodes()?;
        let mut sight = Sight::default();
        for (key, died) in std::mem::take(&mut self.unreviewed) {
            self.review_fact(&mut sight, &key, died)?;
        }
        for (id, old) in self.shares.clone() {
            let mut share = Share { history_cost: 0, snapshot_cost: 0, ..old };
            if share.facts > 0 && !share.is_all_live() {
                let footprint = self.footprint(id, &share);
                share.history_cost = footprint.spare(share.needed_bytes());
                share.snapshot_cost = footprint.spare(share.live_bytes) - share.history_cost;
            }
            let totals = &mut self.summary().totals;
            shift(&mut totals.history_cost, old.history_cost, share.history_cost);
            shift(&mut totals.snapshot_cost, old.snapshot_cost, share.snapshot_cost);
            self.put(&Share::key(id), (share.facts > 0).then(|| share.encode()).as_deref())?;
            let unshown_bytes = self.unshown.get(&id).copied();
            if share.was_shared && (unshown_bytes.is_some() || share.facts == 0) {
                self.note_overhang(id, &share)?;
            }
            unshown_bytes
                .filter(|_| share.facts > 0)
                .into_iter()
                .for_each(|bytes| self.catalog.hints.note_dead(id, bytes));
        }
        Ok(())
    }

    pub fn keep(self) {
        self.catalog.sequence += u64::from(self.has_changed_anything());
        for (id, _) in self.shares.into_iter().filter(|(_, share)| share.facts == 0) {
            self.catalog.pending.discard(id);
        }
        for (name, snapshot) in self.snapshots {
            self.catalog.snapshots.remove(&name);
            snapshot.into_iter().for_each(|snapshot| self.catalog.snapshots.insert(snapshot));
        }
    }

    pub fn undo(self) -> Result<()> {
        let catalog = self.catalog;
        for (key, old) in self.before.records.into_iter().rev() {
            catalog.tree.update(self.parts.store, &catalog.redo[key], old.as_deref())?;
        }
        self.before.pending_lens.into_iter().rev().for_each(|(id, len)| catalog.pending.rewind(id, len));
        catalog.redo.truncate(self.before.redo_len);
        (catalog.summary, catalog.calendar) = (self.before.summary, self.before.calendar);
        catalog.review_cursor = None;
        Ok(())
    }
}
