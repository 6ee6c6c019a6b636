//! Reads the facts that are alive at one revision.

use std::ops::Range;

use super::keys::{Aspect, KeyParts, RecordKey, Table, entry_key, past_key, split_past_key};
use super::{Catalog, ContentRange, Fact, Inode, parse_entry, window_start};
use crate::ids::At;
use crate::store::Store;
use crate::{Entry, InodeId, Result, Revision};

/// It borrows the catalog, so all that it reads is of one moment.
#[derive(Clone, Copy)]
pub(crate) struct Reader<'a> {
    pub catalog: &'a Catalog,
    pub store: &'a Store,
    pub at: At,
}

impl Reader<'_> {
    pub fn at(self, at: At) -> Self {
        Self { at, ..self }
    }

    pub fn record<T>(&self, key: &[u8], decode: impl FnOnce(&[u8]) -> Result<T>) -> Result<Option<T>> {
        self.catalog.tree.get(self.store, key, decode)
    }

    /// Up to `limit` records whose keys start with `prefix`, from key `from` on.
    pub fn records<T>(
        &self,
        prefix: &[u8],
        from: &[u8],
        limit: usize,
        mut decode: impl FnMut(&[u8], &[u8]) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut cursor = self.catalog.tree.seek(self.store, from)?;
        let mut found = Vec::new();
        while found.len() < limit
            && let Some((key, value)) = cursor.next(prefix)?
        {
            found.push(decode(key, value)?);
        }
        Ok(found)
    }

    /// The first record at or after `from` whose key starts with `prefix`.
    pub fn first<T>(
        &self,
        prefix: &[u8],
        from: &[u8],
        decode: impl FnOnce(&[u8], &[u8]) -> Result<T>,
    ) -> Result<Option<T>> {
        self.catalog.tree.seek(self.store, from)?.next(prefix)?.map(|(key, value)| decode(key, value)).transpose()
    }

    /// The last record before `end` whose key starts with `prefix`.
    pub fn last<T>(
        &self,
        prefix: &[u8],
        end: &[u8],
        decode: impl FnOnce(&[u8], &[u8]) -> Result<T>,
    ) -> Result<Option<T>> {
        self.catalog.tree.seek(self.store, end)?.previous(prefix)?.map(|(key, value)| decode(key, value)).transpose()
    }

    /// Up to `limit` facts of one table that start with `prefix`, whatever their lives.
    pub fn stored_facts(&self, table: Table, prefix: &[u8], after: Option<&Fact>, limit: usize) -> Result<Vec<Fact>> {
        let prefix = table.key().raw(prefix);
        self.records(&prefix, &after.map_or(prefix, |fact| fact.stored_key().successor()), limit, Fact::decode)
    }

    fn shows(&self, born: Revision) -> bool {
        match self.at {
            At::Now => true,
            At::Past(revision) => born <= revision,
        }
    }

    /// Decodes one fact from its birth and body.
    pub fn fact<T>(&self, fact: &[u8], decode: impl Fn(Revision, &[u8]) -> Result<T>) -> Result<Option<T>> {
        let if_shown = |born, body: &[u8]| self.shows(born).then(|| decode(born, body)).transpose();
        let live = self.record(&Table::Live.key().raw(fact), |value| {
            let (born, body) = Fact::parse_live(value)?;
            if_shown(born, body)
        })?;
        match (live.flatten(), self.at) {
            (None, At::Past(revision)) => {
                let ended = self.first(&Table::Past.key().raw(fact), &past_key(fact, revision.next()), |key, value| {
                    let (born, _, body) = Fact::parse_past(split_past_key(key)?.1, value)?;
                    if_shown(born, body)
                });
                ended.map(Option::flatten)
            }
            (live, _) => Ok(live),
        }
    }

    /// The next ended fact that is alive at `revision`. It leaps over the other versions of each.
    fn next_ended(
        &self,
        prefix: &[u8],
        from: RecordKey,
        end: Option<&[u8]>,
        revision: Revision,
    ) -> Result<Option<Fact>> {
        let (prefix, mut from) = (Table::Past.key().raw(prefix), from);
        while let Some(fact) = self.first(&prefix, &from, Fact::decode)? {
            from = match fact.died {
                _ if end.is_some_and(|end| fact.key.as_slice() >= end) => break,
                Some(died) if died <= revision => past_key(&fact.key, revision.next()),
                _ if fact.born <= revision => return Ok(Some(fact)),
                _ => past_key(&fact.key, Revision(u64::MAX)).successor(),
            };
        }
        Ok(None)
    }

    /// Decodes, from key and body, up to `limit` facts that start with `prefix` and lie from `from` to before `end`.
    pub fn facts<T>(
        &self,
        prefix: &[u8],
        (from, end): (&[u8], Option<&[u8]>),
        limit: usize,
        mut decode: impl FnMut(&[u8], &[u8]) -> Result<T>,
    ) -> Result<Vec<T>> {
        let next_ended = |from: RecordKey| match self.at {
            At::Now => Ok(None),
            At::Past(revision) => self.next_ended(prefix, from, end, revision),
        };
        let live_prefix = Table::Live.key().raw(prefix);
        let mut cursor = self.catalog.tree.seek(self.store, &Table::Live.key().raw(from))?;
        let mut ended = next_ended(Table::Past.key().raw(from))?;
        let mut found = Vec::new();
        while found.len() < limit {
            let live = cursor.next(&live_prefix)?.map(|(key, value)| (&key[1..], value));
            let live = live.filter(|(key, _)| end.is_none_or(|end| *key < end));
            while found.len() < limit
                && let Some(fact) = ended.take_if(|fact| live.is_none_or(|(key, _)| fact.key.as_slice() < key))
            {
                found.push(decode(&fact.key, &fact.body)?);
                ended = next_ended(past_key(&fact.key, Revision(u64::MAX)).successor())?;
            }
            let Some((key, value)) = live else { break };
            let (born, body) = Fact::parse_live(value)?;
            if found.len() < limit && self.shows(born) {
                found.push(decode(key, body)?);
            }
        }
        Ok(found)
    }

    /// In the past, `None` is also a file in a gap. [`Self::inode`] tells the two apart.
    pub fn try_inode(&self, id: InodeId) -> Result<Option<Inode>> {
        let stored = self.fact(&Aspect::Attributes.of(id), |born, body| Inode::decode(id, born, body))?;
        if stored.is_some() { Ok(stored) } else { self.partial_directory(id) }
    }

    pub fn inode(&self, id: InodeId) -> Result<Inode> {
        self.try_inode(id)?.ok_or_else(|| self.absence(id))
    }

    pub fn entry(&self, directory: InodeId, name: &[u8]) -> Result<Option<InodeId>> {
        self.fact(&entry_key(directory, name), |_, body| Ok(parse_entry(body)?.0))
    }

    /// Up to `limit` facts that are keyed by a name, after the name `after`.
    fn named<T>(
        &self,
        prefix: RecordKey,
        after: Option<&[u8]>,
        limit: usize,
        decode: impl Fn(KeyParts, &[u8]) -> Result<T>,
    ) -> Result<Vec<T>> {
        let from = after.map_or(prefix, |name| prefix.raw(name).raw(&[1]));
        self.facts(&prefix, (&from, None), limit, |key, body| decode(KeyParts::after(&prefix, key), body))
    }

    pub fn entries(&self, directory: InodeId, after: Option<&[u8]>, limit: usize) -> Result<Vec<Entry>> {
        self.named(Aspect::Entry.of(directory), after, limit, |key, body| {
            let name = key.file_name()?.to_vec();
            parse_entry(body).map(|(inode, kind)| Entry { name, inode, kind })
        })
    }

    pub fn xattr_names(&self, inode: InodeId, after: Option<&[u8]>, limit: usize) -> Result<Vec<Vec<u8>>> {
        self.named(Aspect::Xattr.of(inode), after, limit, |key, _| Ok(key.name()?.to_vec()))
    }

    pub fn xattr(&self, inode: InodeId, name: &[u8]) -> Result<Option<Vec<u8>>> {
        self.fact(&Aspect::Xattr.of(inode).name(name), |_, body| Ok(body.to_vec()))
    }

    /// Up to `limit` of an inode's directories and names.
    pub fn links(&self, inode: InodeId, limit: usize) -> Result<Vec<(InodeId, Vec<u8>)>> {
        let prefix = Aspect::Link.of(inode);
        self.facts(&prefix, (&prefix, None), limit, |key, _| {
            let mut parts = KeyParts::after(&prefix, key);
            Ok((parts.inode()?, parts.file_name()?.to_vec()))
        })
    }

    /// Up to `limit` whole ranges that overlap `bounds`.
    pub fn whole_ranges(&self, inode: InodeId, bounds: &Range<u64>, limit: usize) -> Result<Vec<ContentRange>> {
        let prefix = Aspect::Range.of(inode);
        let (start, end) = (prefix.number(bounds.start), prefix.number(bounds.end));
        let mut before = match self.at {
            _ if bounds.is_empty() || limit == 0 => return Ok(Vec::new()),
            _ if bounds.start == window_start(bounds.start) => None,
            At::Now => self.last(&Table::Live.key().raw(&prefix), &Table::Live.key().raw(&start), |key, value| {
                ContentRange::decode(&key[1..], Fact::parse_live(value)?.1)
            })?,
            At::Past(_) => {
                let window = prefix.number(window_start(bounds.start));
                self.facts(&prefix, (&window, Some(&start)), usize::MAX, ContentRange::decode)?.pop()
            }
        };
        before.take_if(|range| range.end() <= bounds.start);
        if let Some(range) = before.take_if(|range| range.end() >= bounds.end) {
            return Ok(vec![range]);
        }
        let mut ranges =
            self.facts(&prefix, (&start, Some(&end)), limit - before.iter().len(), ContentRange::decode)?;
        ranges.splice(..0, before);
        Ok(ranges)
    }

    /// Up to `limit` ranges, cut to `bounds`. Appends lengthen a range in place, so it is cut to the size too.
    pub fn ranges(&self, inode: &Inode, bounds: Range<u64>, limit: usize) -> Result<Vec<ContentRange>> {
        let bounds = bounds.start..bounds.end.min(inode.size);
        Ok(self.whole_ranges(inode.id, &bounds, limit)?.iter().filter_map(|range| range.clip(&bounds)).collect())
    }
}
