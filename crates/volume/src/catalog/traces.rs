//! The indexes that lead a wipe to the traces of a file outside its own facts, so that it need not scan the volume.
//!
//! The first release does not keep them, so only format 2 has them, and only once they have been built.
//! Damage to them stops nothing: they are given up, and a wipe scans until they are built again.

use super::keys::{KeyParts, Note, RecordKey};
use super::{Edit, Inode, Reader, Share};
use crate::codec::{Decoder, Encode};
use crate::{Error, ExtentId, InodeId, Result, Revision};

pub fn overhang_key(extent: ExtentId) -> RecordKey {
    Note::Overhang.of(InodeId::ROOT).number(extent.0)
}

fn reach_key(snapshot: Revision) -> RecordKey {
    Note::Reach.of(InodeId::ROOT).number(snapshot.0)
}

impl Reader<'_> {
    /// The numbers that an index lists, or `None` if it cannot be relied on.
    fn listed(&self, prefix: RecordKey) -> Result<Option<Vec<u64>>> {
        let list = || self.records(&prefix, &prefix, usize::MAX, |key, _| KeyParts::after(&prefix, key).last_number());
        if self.catalog.summary.is_indexed { unless_damaged(list()) } else { Ok(None) }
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

    fn reach(&self, snapshot: Revision) -> Result<Option<Revision>> {
        self.record(&reach_key(snapshot), |value| Decoder::new(value, "note").number().map(Revision))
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
        let (share, was_shared) = (*share, std::mem::replace(&mut share.was_shared, true));
        if was_shared || (share.facts == 1 && share.is_all_live()) { Ok(()) } else { self.note_overhang(id, &share) }
    }

    /// For a shared extent that may have lost sight of some bytes. Mostly another file still shows them.
    pub(super) fn note_overhang(&mut self, id: ExtentId, share: &Share) -> Result<()> {
        self.keep_up(|edit| edit.set_overhang(id, share.facts > 0 && !edit.reader().is_shown_whole(id, share.len)?))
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

    /// Has deleting the snapshot at a revision review the deaths up to `died`.
    pub(super) fn extend_reach(&mut self, snapshot: Revision, died: Revision) -> Result<()> {
        self.or_give_up(|edit| {
            if edit.parts.store.lease.format_version() >= 2 && edit.reader().reach(snapshot)? < Some(died) {
                let mut value = Vec::new();
                value.put(died.0);
                edit.put(&reach_key(snapshot), Some(&value))?;
            }
            Ok(())
        })
    }

    /// The review notes it again for any snapshot that is left.
    pub fn take_reach(&mut self, snapshot: Revision) -> Result<Option<Revision>> {
        let mut reach = None;
        self.or_give_up(|edit| {
            reach = edit.reader().reach(snapshot)?;
            reach.map_or(Ok(()), |_| edit.put(&reach_key(snapshot), None).map(drop))
        })?;
        Ok(reach)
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
