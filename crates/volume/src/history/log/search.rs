//! Decides whether a revision changed a path, and under which name.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::ops::Range;

use crate::catalog::keys::{Aspect, KeyParts, Table};
use crate::catalog::paths::{self, Holder};
use crate::catalog::{Reader, RevisionRecord};
use crate::ids::At;
use crate::{ChangeKind, InodeId, Kind, Result, Revision};

/// So many of a file's names are looked at.
const MAX_LINKS: usize = 256;

pub struct Search {
    pub path: Vec<u8>,
    /// No directory has had the path.
    pub is_file: bool,
    reaches: HashMap<InodeId, Vec<Range<Revision>>>,
    /// The revisions at which the path changed hands.
    handovers: HashSet<Revision>,
}

/// The first of the inodes that lost a fact at `revision` for which `find` has an answer.
fn find_among_changed<T>(
    reader: Reader,
    revision: Revision,
    find: impl Fn(InodeId) -> Result<Option<T>>,
) -> Result<Option<T>> {
    let (ended, mut next) = (Table::Ended.key().number(revision.0), 0);
    while let Some(inode) = reader.first(&ended, &ended.number(next), |key, _| KeyParts::after(&ended, key).inode())? {
        if let Some(found) = find(inode)? {
            return Ok(Some(found));
        }
        next = inode.0 + 1;
    }
    Ok(None)
}

impl Search {
    pub fn new(path: Vec<u8>, holders: &[Holder]) -> Self {
        let is_file = holders.iter().all(|holder| holder.kind != Kind::Directory);
        let handovers = holders.iter().flat_map(|holder| [holder.tenure.start, holder.tenure.end]).collect();
        Self { path, is_file, reaches: HashMap::new(), handovers }
    }

    pub fn add(&mut self, holder: &Holder) {
        self.reaches.entry(holder.inode).or_default().push(holder.reach());
    }

    fn is_holder(&self, inode: InodeId, revision: Revision) -> bool {
        self.reaches.get(&inode).is_some_and(|reaches| reaches.iter().any(|reach| reach.contains(&revision)))
    }

    /// The path that a name gave at `revision`, if that is the path in question or beneath it.
    fn path_within(
        &self,
        reader: Reader,
        inode: InodeId,
        link: &(InodeId, Vec<u8>),
        revision: Revision,
    ) -> Result<Option<Vec<u8>>> {
        let then = reader.at(At::Past(revision));
        let is_within = self.is_holder(inode, revision)
            || self.is_holder(link.0, revision)
            || paths::climb(then, link.0, |directory, _| self.is_holder(directory, revision))?;
        let directory = if is_within { paths::path_of(then, link.0)? } else { None };
        Ok(directory.map(|directory| paths::join(&directory, &link.1)))
    }

    /// The path under which `inode` changed at `revision`. A name that came or went is preferred.
    fn changed_path(&self, reader: Reader, inode: InodeId, revision: Revision) -> Result<Option<Vec<u8>>> {
        if inode == InodeId::ROOT {
            return Ok(self.path.is_empty().then(Vec::new));
        }
        // Most inodes have had few names, and those are found with fewer searches all at once.
        let names = reader.names(inode)?;
        let links = |revision| {
            if names.len() >= MAX_LINKS {
                return reader.at(At::Past(revision)).links(inode, MAX_LINKS);
            }
            let alive = names.iter().filter(|name| name.life.contains(&revision));
            Ok(Vec::from_iter(BTreeSet::from_iter(alive.map(|name| (name.directory, name.name.clone())))))
        };
        let (after, before) = (links(revision)?, links(revision.previous())?);
        let came = after.iter().filter(|link| !before.contains(link)).map(|link| (link, revision));
        let went = before.iter().filter(|link| !after.contains(link)).map(|link| (link, revision.previous()));
        let stayed = after.iter().filter(|_| after == before).map(|link| (link, revision));
        let mut found = None;
        for (link, revision) in came.chain(went).chain(stayed) {
            match self.path_within(reader, inode, link, revision)? {
                Some(path) if path == self.path => return Ok(Some(path)),
                path => found = found.or(path),
            }
        }
        Ok(found)
    }

    /// Whether a revision that was about something above the path changed anything in it.
    fn was_swept(&self, reader: Reader, revision: Revision) -> Result<bool> {
        // A file may have changed under a name that stayed, while another of its names came or went elsewhere.
        let is_beneath = |inode| {
            for link in reader.at(At::Past(revision)).links(inode, MAX_LINKS)? {
                if let Some(path) = self.path_within(reader, inode, &link, revision)? {
                    return Ok(Some(path));
                }
            }
            self.changed_path(reader, inode, revision)
        };
        if !self.is_file && find_among_changed(reader, revision, is_beneath)?.is_some() {
            return Ok(true);
        }
        for holder in self.reaches.keys().filter(|holder| self.is_holder(**holder, revision)) {
            let version = |at| reader.at(At::Past(at)).fact(&Aspect::Attributes.of(*holder), |born, _| Ok(born));
            if version(revision.previous())? != version(revision)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The path of what a rename replaced or exchanged, which stays when a wipe takes what was renamed.
    fn displaced_path(&self, reader: Reader, revision: Revision) -> Result<Option<Vec<u8>>> {
        find_among_changed(reader, revision, |inode| {
            let links = |at| reader.at(At::Past(at)).links(inode, MAX_LINKS);
            let was_displaced = links(revision.previous())? != links(revision)?;
            if was_displaced { self.changed_path(reader, inode, revision) } else { Ok(None) }
        })
    }

    /// The path to list a revision under, if any, and whether the inode that it is about had that path.
    pub fn find(&self, reader: Reader, revision: Revision, record: &RevisionRecord) -> Result<Option<(Vec<u8>, bool)>> {
        if let Some(path) = self.changed_path(reader, record.inode, revision)? {
            return Ok(Some((path, true)));
        } else if record.kind == ChangeKind::Rename
            && revision < reader.catalog.summary.last_wipe
            && let Some(path) = self.displaced_path(reader, revision)?
        {
            return Ok(Some((path, false)));
        }
        let is_changed =
            self.handovers.contains(&revision) || (record.kind.is_sweeping() && self.was_swept(reader, revision)?);
        Ok(is_changed.then(|| (self.path.clone(), false)))
    }
}
