//! The indexes that lead a wipe to the traces of a file outside its own facts, so that it need not scan the volume.
//!
//! The first release does not keep them, so only format 2 has them, and only once they have been built.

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

    /// The shared extents that may hold bytes which no fact shows.
    pub fn overhangs(&self) -> Result<Vec<ExtentId>> {
        Ok(self.numbers_after(Note::Overhang.of(InodeId::ROOT), usize::MAX)?.into_iter().map(ExtentId).collect())
    }

    /// The inodes of which some version was copied from `origin`.
    pub fn copies_of(&self, origin: InodeId) -> Result<Vec<InodeId>> {
        let prefix = Note::Copy.of(InodeId::ROOT).number(origin.0);
        Ok(self.numbers_after(prefix, usize::MAX)?.into_iter().map(InodeId).collect())
    }

    /// The inodes that were in no directory when a snapshot was taken. `None` if that may be any.
    pub fn unattached_at(&self, snapshot: &Snapshot) -> Result<Option<Vec<InodeId>>> {
        let noted = Vec::from_iter(self.numbers_after(unattached_key(snapshot), usize::MAX)?.into_iter().map(InodeId));
        Ok(Some(noted).filter(|noted| self.catalog.is_indexed && !noted.contains(&ANY_INODE)))
    }
}

impl Edit<'_> {
    /// Says that a second inode shows an extent.
    pub fn mark_shared(&mut self, id: ExtentId) -> Result<()> {
        let share = self.share(id)?;
        let is_whole = share.facts == 1 && share.is_all_live();
        if std::mem::replace(&mut share.was_shared, true) || is_whole { Ok(()) } else { self.set_overhang(id, true) }
    }

    pub fn set_overhang(&mut self, id: ExtentId, may_have_one: bool) -> Result<()> {
        let key = overhang_key(id);
        if self.catalog.is_indexed && self.reader().record(&key, |_| Ok(()))?.is_some() != may_have_one {
            self.put(&key, may_have_one.then_some(&[]))?;
        }
        Ok(())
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

    /// What a directory holds, or may come to hold, is not listed.
    fn note_orphan(&mut self, snapshot: &Snapshot, orphan: &Inode) -> Result<()> {
        let is_tree = orphan.is_directory() && (orphan.size > 0 || orphan.is_scratch || orphan.is_private());
        let noted = if is_tree { ANY_INODE } else { orphan.id };
        self.put(&unattached_key(snapshot).number(noted.0), Some(&[])).map(drop)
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
        let noted = self.reader().numbers_after(unattached_key(snapshot), usize::MAX)?;
        noted.into_iter().try_for_each(|id| self.put(&unattached_key(snapshot).number(id), None).map(drop))
    }

    /// A digest of former content may be of another file's, which could be wiped.
    pub fn drop_outdated_digests(&mut self, inode: &Inode) -> Result<()> {
        let prefix = Note::Digest.of(inode.id);
        let digests = self.reader().records(&prefix, &prefix, usize::MAX, |key, value| {
            Ok((key.to_vec(), Revision(Decoder::new(value, "digest").number()?)))
        });
        // One that cannot be read tells nobody anything, and must not keep the file from changing.
        let digests = if matches!(digests, Err(Error::Damaged(_))) { Vec::new() } else { digests? };
        let mut outdated = digests.into_iter().filter(|(_, revision)| *revision != inode.content_revision);
        outdated.try_for_each(|(key, _)| self.put(&key, None).map(drop))
    }
}
