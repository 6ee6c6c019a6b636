//! Gaps in one inode's past.
//!
//! A version is dropped by erasing its attributes, and then the facts that only such versions showed. Its name
//! stays, so a name without attributes is a gap, and reading it is an error. A directory in a gap is *partial*:
//! the names that it still has lead on, but some may be missing. A name goes only from a partial directory, and
//! only when nothing else is left of its inode, since a wipe finds inodes by their names.

use std::ops::Range;

use super::keys::{Aspect, RecordKey, Table, past_key};
use super::{Edit, Fact, Inode, Reader, RevisionRecord};
use crate::ids::At;
use crate::{ChangeKind, Error, InodeId, Result, Revision};

/// So many of an inode's former names are looked at.
const MAX_LINKS: usize = 64;

impl Reader<'_> {
    /// The first version of an inode that is alive at `revision` or later.
    pub fn version_from(&self, id: InodeId, revision: Revision) -> Result<Option<Fact>> {
        let attributes = Aspect::Attributes.of(id);
        let ended =
            self.first(&Table::Past.key().raw(&attributes), &past_key(&attributes, revision.next()), Fact::decode)?;
        if ended.is_some() { Ok(ended) } else { Ok(self.stored_facts(Table::Live, &attributes, None, 1)?.pop()) }
    }

    /// The last ended version that died before `revision`.
    pub fn version_before(&self, id: InodeId, revision: Revision) -> Result<Option<Fact>> {
        let attributes = Aspect::Attributes.of(id);
        self.last(&Table::Past.key().raw(&attributes), &past_key(&attributes, revision), Fact::decode)
    }

    fn has_version_in(&self, id: InodeId, life: Range<Revision>) -> Result<bool> {
        Ok(self.version_from(id, life.start)?.is_some_and(|version| version.born < life.end))
    }

    /// The link by which an inode has a name, or else last had one.
    pub fn last_link(&self, id: InodeId) -> Result<Option<Fact>> {
        let links = |table, limit| self.stored_facts(table, &Aspect::Link.of(id), None, limit);
        match links(Table::Live, 1)?.pop() {
            None => Ok(links(Table::Past, MAX_LINKS)?.into_iter().max_by_key(|link| link.died)),
            live => Ok(live),
        }
    }

    /// Its present links, or else all that history has. Deleting a hard link must not shorten the original's past.
    pub(super) fn last_links(&self, id: InodeId) -> Result<Vec<Fact>> {
        let links = |table| self.stored_facts(table, &Aspect::Link.of(id), None, MAX_LINKS);
        links(Table::Live).and_then(|live| if live.is_empty() { links(Table::Past) } else { Ok(live) })
    }

    /// For an inode without attributes at this revision: the revision, if it has a name all the same.
    fn gap_at(&self, id: InodeId) -> Result<Option<Revision>> {
        let At::Past(revision) = self.at else { return Ok(None) };
        Ok((id == InodeId::ROOT || !self.links(id, 1)?.is_empty()).then_some(revision))
    }

    /// If a kept revision lies in a gap of an inode: the first revision after that gap.
    pub fn end_of_gap(&self, id: InodeId, revision: Revision) -> Result<Option<Revision>> {
        let next = self.version_from(id, revision)?.map(|version| version.born);
        if revision < self.catalog.summary.horizon
            || next.is_some_and(|born| born <= revision)
            || self.at(At::Past(revision)).gap_at(id)?.is_none()
        {
            return Ok(None);
        }
        Ok(next.or(self.last_link(id)?.and_then(|link| link.died)))
    }

    /// A partial directory borrows the attributes of its next version.
    pub(super) fn partial_directory(&self, id: InodeId) -> Result<Option<Inode>> {
        let next = self.gap_at(id)?.map(|revision| self.version_from(id, revision)).transpose()?.flatten();
        let inode = next.map(|next| Inode::decode(id, next.born, &next.body)).transpose()?;
        Ok(inode.filter(Inode::is_directory).map(|inode| Inode { is_partial: true, has_xattrs: true, ..inode }))
    }

    /// Why an inode has no attributes at this revision.
    pub(super) fn absence(&self, id: InodeId) -> Error {
        self.gap_at(id).map_or_else(|error| error, |gap| gap.map_or(Error::Stale, |_| self.dropped(id)))
    }

    /// Fails if the directory may lack some of the names that it had.
    pub fn require_whole(&self, inode: Inode) -> Result<Inode> {
        if inode.is_partial { Err(self.dropped(inode.id)) } else { Ok(inode) }
    }

    fn dropped(&self, id: InodeId) -> Error {
        let error = self
            .whole_since(id)
            .and_then(|whole_since| Ok(Error::Dropped { whole_since, time: self.time_of(whole_since)? }));
        error.unwrap_or_else(|error| error)
    }

    /// The revision from which none of an inode's versions is missing. It costs as much as those are many.
    pub fn whole_since(&self, id: InodeId) -> Result<Revision> {
        let (summary, live) = (&self.catalog.summary, self.version_from(id, Revision(u64::MAX))?);
        let end =
            if live.is_some() { live.map(|live| live.born) } else { self.last_link(id)?.and_then(|link| link.died) };
        let mut since = end.unwrap_or(summary.revision);
        while let Some(version) =
            self.version_before(id, since.next())?.filter(|version| version.died == Some(since) && version.born < since)
        {
            since = version.born;
        }
        Ok(since.clamp(summary.horizon, summary.revision))
    }

    /// Whether nothing but names is left of an inode, and of a directory what a partial one borrows.
    pub fn is_emptied(&self, id: InodeId) -> Result<bool> {
        let has = |table, prefix: RecordKey| Ok::<_, Error>(!self.stored_facts(table, &prefix, None, 1)?.is_empty());
        if has(Table::Live, RecordKey::default().number(id.0))?
            || has(Table::Past, Aspect::Range.of(id))?
            || has(Table::Past, Aspect::Entry.of(id))?
        {
            return Ok(false);
        }
        match &self.stored_facts(Table::Past, &Aspect::Attributes.of(id), None, 2)?[..] {
            [] => Ok(!has(Table::Past, Aspect::Xattr.of(id))?),
            [only] => Ok(!only.is_pinned && Inode::decode(id, only.born, &only.body)?.is_directory()),
            _ => Ok(false),
        }
    }
}

impl Edit<'_> {
    /// Whether a snapshot, an open view or the revision that is being staged shows an ended fact.
    fn is_shown(&mut self, fact: &Fact) -> bool {
        let (life, views) = (fact.life(), self.views.get_or_insert_with(|| self.parts.views.revisions()));
        life.end > self.catalog.summary.revision
            || fact.is_pinned
            || !self.catalog.snapshots.within(life.clone()).is_empty()
            || views.iter().any(|view| life.contains(view))
    }

    /// Drops an ended version, or a range or extended attribute that no version is left for. Returns whether it could.
    pub fn drop_fact(&mut self, fact: &Fact) -> Result<bool> {
        let (reader, (id, aspect)) = (self.reader(), fact.subject()?);
        let is_directory =
            |version: &Fact| Inode::decode(id, version.born, &version.body).map(|inode| inode.is_directory());
        let next = || reader.version_from(id, fact.life().end);
        let is_needed = match aspect {
            Aspect::Attributes => is_directory(fact)? && next()?.is_none(),
            Aspect::Range => reader.has_version_in(id, fact.life())?,
            Aspect::Xattr => {
                reader.has_version_in(id, fact.life())? || next()?.map_or(Ok(false), |next| is_directory(&next))?
            }
            Aspect::Link | Aspect::Entry => true,
        };
        if is_needed || self.is_shown(fact) {
            return Ok(false);
        }
        self.erase_for_good(fact).map(|()| true)
    }

    /// Drops what remains of an inode that [`Reader::is_emptied`], as far as its directories are partial.
    /// Returns whether it dropped anything.
    pub fn drop_names(&mut self, id: InodeId) -> Result<bool> {
        if !self.reader().is_emptied(id)? {
            return Ok(false);
        }
        let facts =
            |edit: &Self, aspect: Aspect| edit.reader().stored_facts(Table::Past, &aspect.of(id), None, MAX_LINKS);
        let mut has_dropped = false;
        for fact in [facts(self, Aspect::Attributes)?, facts(self, Aspect::Xattr)?].concat() {
            if self.is_shown(&fact) {
                return Ok(has_dropped);
            }
            has_dropped = self.erase_for_good(&fact).map(|()| true)?;
        }
        // All or none, since a wipe of one name must find the others.
        let links = if self.reader().is_emptied(id)? { facts(self, Aspect::Link)? } else { Vec::new() };
        for link in &links {
            let Some((directory, ..)) = link.naming()? else { continue };
            if self.reader().has_version_in(directory, link.life())? || self.is_shown(link) {
                return Ok(has_dropped);
            }
        }
        if self.reader().joins_saves(id)? {
            return Ok(has_dropped);
        }
        links.iter().try_for_each(|link| self.erase_for_good(link))?;
        Ok(has_dropped || !links.is_empty())
    }

    fn erase_for_good(&mut self, fact: &Fact) -> Result<()> {
        self.erase_with_twin(fact)?;
        [fact.born, fact.life().end].into_iter().try_for_each(|revision| self.forget_revision(revision))
    }

    /// Takes a revision out of the index once all that it changed lies in gaps, so that it differs in nothing from the one before.
    fn forget_revision(&mut self, revision: Revision) -> Result<()> {
        let (reader, ended) = (self.reader(), Table::Ended.key().number(revision.0));
        let is_inner = reader.catalog.summary.horizon < revision && revision < reader.catalog.summary.revision;
        if !is_inner || reader.first(&ended, &ended, |_, _| Ok(()))?.is_some() {
            return Ok(());
        }
        let Some(RevisionRecord { kind, inode, .. }) = reader.revision_record(revision)? else { return Ok(()) };
        let is_void = match kind {
            ChangeKind::Create | ChangeKind::Link => reader.at(At::Past(revision)).links(inode, 1)?.is_empty(),
            ChangeKind::Clone | ChangeKind::Revert | ChangeKind::Transaction | ChangeKind::Wipe => false,
            ChangeKind::Put => {
                reader.at(At::Past(revision)).links(inode, 1)?
                    == reader.at(At::Past(revision.previous())).links(inode, 1)?
            }
            _ => true,
        };
        if is_void && reader.version_from(inode, revision)?.is_none_or(|version| version.born != revision) {
            self.put(&RevisionRecord::key(revision), None)?;
        }
        Ok(())
    }
}
