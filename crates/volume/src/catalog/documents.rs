//! One document through an editor's saves, each of which is an inode of its own.
//!
//! A file *continues* the one that had its name if it was just written and renamed over it, or took the name
//! just after the other was moved to a backup name. That is read from the names, so it holds for all history ever
//! written. But a gap or the horizon can take the names in the middle of a line. So each save is also noted under
//! its document, which is the id of the first inode, for as long as any of its own names is kept.

use std::collections::{BTreeSet, HashSet};
use std::ops::Range;
use std::time::Duration;

use super::editor_files::{is_beside, is_editor_file};
use super::keys::{Aspect, KeyParts, Note, RecordKey, Table, entry_key, past_key};
use super::{Edit, Fact, Reader, parse_entry};
use crate::codec::{Decoder, Encode};
use crate::{InodeId, Kind, Result, Revision};

/// So many of an inode's present names are looked at, and so many former ones.
const MAX_NAMES: usize = 1024;
/// The longest that a save takes from one step to the next.
const SAVE_TIME: Duration = Duration::from_secs(30);

/// A name that an inode has or had.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Name {
    pub directory: InodeId,
    pub name: Vec<u8>,
    pub inode: InodeId,
    pub life: Range<Revision>,
}

impl Name {
    /// From an entry or a link.
    pub fn of(fact: &Fact) -> Result<Option<Self>> {
        let name =
            |(directory, name, inode): (_, &[u8], _)| Self { directory, name: name.to_vec(), inode, life: fact.life() };
        Ok(fact.naming()?.map(name))
    }

    pub fn is_live(&self) -> bool {
        self.life.end == Revision(u64::MAX)
    }

    /// What a rename made of it.
    pub fn after<'a>(&self, names: &'a [Self]) -> Option<&'a Self> {
        names.iter().find(|name| name.life.start == self.life.end)
    }

    /// What a rename made it from.
    pub fn before<'a>(&self, names: &'a [Self]) -> Option<&'a Self> {
        names.iter().find(|name| name.life.end == self.life.start)
    }
}

fn document_key(inode: InodeId) -> RecordKey {
    Note::Document.of(InodeId::ROOT).number(inode.0)
}

fn saves_key(document: InodeId) -> RecordKey {
    Note::Save.of(InodeId::ROOT).number(document.0)
}

impl Reader<'_> {
    /// An inode's names, at any kept revision.
    pub fn names(&self, inode: InodeId) -> Result<Vec<Name>> {
        let links = |table| self.stored_facts(table, &Aspect::Link.of(inode), None, MAX_NAMES);
        [links(Table::Past)?, links(Table::Live)?]
            .iter()
            .flatten()
            .filter_map(|link| Name::of(link).transpose())
            .collect()
    }

    pub fn entry_of(&self, name: &Name) -> Result<Option<Fact>> {
        let entry = entry_key(name.directory, &name.name);
        let key = if name.is_live() { Table::Live.key().raw(&entry) } else { past_key(&entry, name.life.end) };
        self.record(&key, |value| Fact::decode(&key, value))
    }

    /// The name of the file that this one continues.
    pub fn predecessor(&self, new: &Name) -> Result<Option<Name>> {
        let entry = entry_key(new.directory, &new.name);
        let old = self.last(&Table::Past.key().raw(&entry), &past_key(&entry, new.life.start.next()), Fact::decode)?;
        let Some(old) = old.as_ref().map_or(Ok(None), Name::of)? else { return Ok(None) };
        Ok(self.continues(&old, new)?.then_some(old))
    }

    /// The name of the file that continues this one.
    pub fn successor(&self, old: &Name) -> Result<Option<Name>> {
        if old.is_live() {
            return Ok(None);
        }
        let entry = entry_key(old.directory, &old.name);
        let new =
            match self.first(&Table::Past.key().raw(&entry), &past_key(&entry, old.life.end.next()), Fact::decode)? {
                None => self.stored_facts(Table::Live, &entry, None, 1)?.pop(),
                ended => ended,
            };
        let Some(new) = new.as_ref().map_or(Ok(None), Name::of)? else { return Ok(None) };
        Ok(self.continues(old, &new)?.then_some(new))
    }

    fn continues(&self, old: &Name, new: &Name) -> Result<bool> {
        let has_made_way = match old.after(&self.names(old.inode)?) {
            Some(aside) => is_beside(&aside.name, &old.name) && self.is_brief(old.life.end..new.life.start)?,
            None => old.life.end == new.life.start,
        };
        // The backups of different documents may follow each other under one name.
        if !has_made_way || old.inode == new.inode || is_editor_file(&new.name) {
            return Ok(false);
        }
        let names = self.names(new.inode)?;
        let is_new_version = match new.before(&names) {
            None => new.inode > old.inode,
            Some(former) if is_beside(&new.name, &former.name) => false,
            Some(former) if is_beside(&former.name, &new.name) => true,
            // A file that had a life of its own is another document, whatever it is moved over.
            Some(former) => {
                (new.inode > old.inode && former.before(&names).is_none())
                    && former.life.start >= self.catalog.summary.horizon
                    && self.is_brief(former.life.clone())?
            }
        };
        let is_file = |name| {
            self.entry_of(name)?.map_or(Ok(false), |entry| parse_entry(&entry.body).map(|it| it.1 == Kind::File))
        };
        Ok(is_new_version && is_file(old)? && is_file(new)?)
    }

    pub fn is_brief(&self, span: Range<Revision>) -> Result<bool> {
        let time = |revision: Revision| self.time_of(revision.min(self.catalog.summary.revision));
        Ok(time(span.start)?.distance(time(span.end)?) <= SAVE_TIME)
    }

    /// Whether a file had a name only to be written under it, and then saved over another. `names` are all of its own.
    pub fn is_temporary(&self, name: &Name, names: &[Name]) -> Result<bool> {
        let Some(next) = name.after(names).filter(|_| name.before(names).is_none()) else { return Ok(false) };
        Ok(is_editor_file(&name.name)
            || (self.predecessor(next)?.is_some()
                && self.predecessor(name)?.is_none()
                && (is_beside(&name.name, &next.name) || self.is_brief(name.life.clone())?)))
    }

    fn document(&self, inode: InodeId) -> Result<Option<InodeId>> {
        self.record(&document_key(inode), |value| Decoder::new(value, "note").number().map(InodeId))
    }

    /// The noted saves before and after an inode.
    fn noted_around(&self, inode: InodeId) -> Result<[Option<InodeId>; 2]> {
        let Some(prefix) = self.document(inode)?.map(saves_key) else { return Ok([None; 2]) };
        let (own, decode) = (prefix.number(inode.0), |key: &[u8], _: &[u8]| KeyParts::after(&prefix, key).inode());
        Ok([self.last(&prefix, &own, decode)?, self.first(&prefix, &own.successor(), decode)?])
    }

    pub fn next_save(&self, inode: InodeId) -> Result<Option<InodeId>> {
        let [_, mut next] = self.noted_around(inode)?;
        for name in self.names(inode)? {
            next = next.or(self.successor(&name)?.map(|new| new.inode));
        }
        Ok(next)
    }

    /// Whether only an inode's names join the saves before it to those after it, so that a gap must leave them.
    pub fn joins_saves(&self, inode: InodeId) -> Result<bool> {
        let (document, [earlier, _]) = (self.document(inode)?, self.noted_around(inode)?);
        for name in self.names(inode)? {
            let successor = if earlier.is_some() { self.successor(&name)? } else { None };
            for other in self.predecessor(&name)?.into_iter().chain(successor) {
                if document.is_none() || self.document(other.inode)? != document {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}

impl Edit<'_> {
    /// Notes the save, if that is how a file has just got this name.
    pub fn note_save(&mut self, directory: InodeId, name: &[u8], inode: InodeId) -> Result<()> {
        let (reader, life) = (self.reader(), self.born()..Revision(u64::MAX));
        let Some(old) = reader.predecessor(&Name { directory, name: name.to_vec(), inode, life })? else {
            return Ok(());
        };
        // What is noted is a straight line. Forks and mergers are left to the names.
        if inode < old.inode || reader.document(inode)?.is_some() || reader.noted_around(old.inode)?[1].is_some() {
            return Ok(());
        }
        let (known, mut value) = (reader.document(old.inode)?, Vec::new());
        let document = known.unwrap_or(old.inode);
        value.put(document.0);
        for save in known.is_none().then_some(old.inode).into_iter().chain([inode]) {
            self.put(&document_key(save), Some(&value))?;
            self.put(&saves_key(document).number(save.0), Some(&[]))?;
        }
        Ok(())
    }

    /// Takes an inode out of its document once the last of its names has gone.
    pub(super) fn forget_save(&mut self, inode: InodeId) -> Result<()> {
        if let Some(document) = self.reader().document(inode)?
            && self.reader().last_link(inode)?.is_none()
        {
            self.put(&document_key(inode), None)?;
            self.put(&saves_key(document).number(inode.0), None)?;
        }
        Ok(())
    }
}

/// One inode of a document.
pub struct Member {
    pub inode: InodeId,
    pub names: Vec<Name>,
    /// It was saved over a file of which nothing is left.
    pub follows_gap: bool,
}

/// Goes through some files and all that they continue, newest first.
#[derive(Default)]
pub struct Line {
    waiting: BTreeSet<InodeId>,
    seen: HashSet<InodeId>,
}

impl Line {
    pub fn add(&mut self, inode: InodeId) {
        self.waiting.extend(self.seen.insert(inode).then_some(inode));
    }

    pub fn next(&mut self, reader: Reader) -> Result<Option<Member>> {
        let Some(inode) = self.waiting.pop_last() else { return Ok(None) };
        let names = reader.names(inode)?;
        let mut follows_gap = reader.document(inode)?.is_some_and(|document| document != inode);
        reader.noted_around(inode)?[0].into_iter().for_each(|earlier| self.add(earlier));
        for name in &names {
            if let Some(old) = reader.predecessor(name)? {
                self.add(old.inode);
                follows_gap = false;
            }
        }
        Ok(Some(Member { inode, names, follows_gap }))
    }
}
