//! The indexes that lead a wipe to the traces of a file outside its own facts, so that it need not scan the volume.
//!
//! The first release does not keep them, so only format 2 has them, and only once they have been built.
//! Damage to them stops nothing: they are given up, and a wipe scans until they are built again.

use super::keys::{KeyParts, Note, RecordKey, Table};
use super::{Edit, Inode, Reader, Snapshot};
use crate::codec::{Decoder, Encode};
use crate::{Error, ExtentId, InodeId, Result, Revision};

/// With more nameless inodes than this, a snapshot is noted as having any.
const MAX_UNATTACHED: usize = 64;
const ANY_INODE: InodeId = InodeId(0);

pub fn overhang_key(extent: ExtentId) -> RecordKey {
    Note::Overhang.of(InodeId::ROOT).number(extent.0)
}

fn unattached_key(snapshot: &Snapshot) -> RecordKey {
    Note::Unattached.of(InodeId::ROOT).raw(&snapshot.id)
}

impl Reader<'_> {
    fn numbers_after(&self, prefix: RecordKey, limit: usize) -> Result<Vec<u64>> {
        self.records(&prefix, &prefix, limit, |key, _| KeyParts::after(&prefix, key).last_number())
    }

    /// The numbers that an index lists, or `None` if it cannot be relied on.
    fn listed(&self, prefix: RecordKey) -> Result<Option<Vec<u64>>> {
        if self.catalog.summary.is_indexed { unless_damaged(self.numbers_after(prefix, usize::MAX)) } else { Ok(None) }
    }

    /// The shared extents that may hold bytes which no fact shows. `None` if that may be any.
    pub fn overhangs(&self) -> Result<Option<Vec<ExtentId>>> {
        Ok(self.listed(Note::Overhang.of(InodeId::ROOT))?.map(|ids| ids.into_iter().map(ExtentId).collect()))
    }

    /// The inodes of which some version was copied from `origin`. `None` if that may be any.
    pub fn copies_of(&self, origin: InodeId) -> Result<Option<Vec<InodeId>>> {
        let listed = self.listed(Note::Copy.of(InodeId::ROOT).number(origin.0))?;
        Ok(listed.map(|ids| ids.into_iter().map(InodeId).collect()))
    }

    /// The inodes that were in no directory when a snapshot was taken. `None` if that may be any.
    pub fn unattached_at(&self, snapshot: &Snapshot) -> Result<Option<Vec<InodeId>>> {
        let listed = self.listed(unattached_key(snapshot))?.filter(|ids| !ids.contains(&ANY_INODE.0));
        Ok(listed.map(|ids| ids.into_iter().map(InodeId).collect()))
    }
}

fn unless_damaged<T>(outcome: Result<T>) -> Result<Option<T>> {
    if matches!(outcome, Err(Error::Damaged(_))) { Ok(None) } else { outcome.map(Some) }
}

impl Edit<'_> {
    /// Changes the indexes, or gives them up if a page that this needs cannot be read.
    fn or_give_up(&mut self, change: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let is_done = unless_damaged(change(self))?.is_some();
        self.summary().is_indexed &= is_done;
        Ok(())
    }

    /// The same, if there are indexes to keep up.
    pub fn keep_up(&mut self, change: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        if self.summary().is_indexed { self.or_give_up(change) } else { Ok(()) }
    }

    /// Says that a second inode shows an extent.
    pub fn mark_shared(&mut self, id: ExtentId) -> Result<()> {
        let share = self.share(id)?;
        let is_whole = share.facts == 1 && share.is_all_live();
        if std::mem::replace(&mut share.was_shared, true) || is_whole { Ok(()) } else { self.set_overhang(id, true) }
    }

    pub fn set_overhang(&mut self, id: ExtentId, may_have_one: bool) -> Result<()> {
        let key = overhang_key(id);
        self.keep_up(|edit| {
            if edit.reader().record(&key, |_| Ok(()))?.is_some() != may_have_one {
                edit.put(&key, may_have_one.then_some(&[]))?;
            }
            Ok(())
        })
    }

    /// Counts a version that comes or goes.
    pub fn count_copy(&mut self, version: &Inode, is_added: bool) -> Result<()> {
        let Some(origin) = version.origin else { return Ok(()) };
        let key = Note::Copy.of(InodeId::ROOT).number(origin.0).number(version.id.0);
        let old: u64 = self.reader().record(&key, |value| Decoder::new(value, "note").number())?.unwrap_or(0);
        let (new, mut value) = (if is_added { old.saturating_add(1) } else { old.saturating_sub(1) }, Vec::new());
        value.put(new);
        self.put(&key, (new > 0).then_some(&value)).map(drop)
    }

    /// Notes the nameless inodes for a snapshot that is being taken.
    pub fn note_unattached(&mut self, snapshot: &Snapshot) -> Result<()> {
        let orphans = self.reader().numbers_after(Table::Orphans.key(), MAX_UNATTACHED)?;
        if orphans.len() == MAX_UNATTACHED {
            return self.note_any_unattached(snapshot);
        }
        orphans.into_iter().try_for_each(|id| match self.inode(InodeId(id)) {
            Ok(orphan) => self.note_orphan(snapshot, &orphan),
            Err(_) => self.note_any_unattached(snapshot),
        })
    }

    /// A clone is built in the revision that is the newest then, so snapshots that were taken of that have it too.
    pub fn note_new_orphan(&mut self, orphan: &Inode) -> Result<()> {
        let snapshots = self.catalog.snapshots.within(self.born()..Revision(u64::MAX)).to_vec();
        snapshots.iter().try_for_each(|snapshot| self.note_orphan(snapshot, orphan))
    }

    /// What a directory holds, or may come to hold, is not listed. A transaction's facts vanish, and are never pinned.
    fn note_orphan(&mut self, snapshot: &Snapshot, orphan: &Inode) -> Result<()> {
        let any = unattached_key(snapshot).number(ANY_INODE.0);
        if orphan.is_private() || self.reader().record(&any, |_| Ok(()))?.is_some() {
            return Ok(());
        }
        let is_tree = orphan.is_directory() && (orphan.size > 0 || orphan.is_scratch);
        self.put(&if is_tree { any } else { unattached_key(snapshot).number(orphan.id.0) }, Some(&[])).map(drop)
    }

    /// For a snapshot from before the indexes.
    pub fn note_any_unattached(&mut self, snapshot: &Snapshot) -> Result<()> {
        self.put(&unattached_key(snapshot).number(ANY_INODE.0), Some(&[])).map(drop)
    }

    /// A stream can give two snapshots one id, and then the notes stay for the other.
    pub fn forget_unattached(&mut self, snapshot: &Snapshot) -> Result<()> {
        if self.catalog.snapshots.all().iter().any(|other| other.id == snapshot.id && other != snapshot) {
            return Ok(());
        }
        self.or_give_up(|edit| {
            let noted = edit.reader().numbers_after(unattached_key(snapshot), usize::MAX)?;
            noted.into_iter().try_for_each(|id| edit.put(&unattached_key(snapshot).number(id), None).map(drop))
        })
    }

    /// A digest of former content may be of another file's, which could be wiped.
    pub fn drop_outdated_digests(&mut self, inode: &Inode) -> Result<()> {
        let prefix = Note::Digest.of(inode.id);
        self.or_give_up(|edit| {
            let digests = edit.reader().records(&prefix, &prefix, usize::MAX, |key, value| {
                Ok((key.to_vec(), Revision(Decoder::new(value, "digest").number()?)))
            })?;
            let mut outdated = digests.into_iter().filter(|(_, revision)| *revision != inode.content_revision);
            outdated.try_for_each(|(key, _)| edit.put(&key, None).map(drop))
        })
    }
}
