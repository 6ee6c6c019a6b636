//! Who holds history: each sample's place in the tree of paths, and how much lies beneath each place.

use std::collections::BTreeMap;

use crate::catalog::keys::{Aspect, Table, entry_key};
use crate::catalog::{ExtentMap, Fact, Inode, MAX_DEPTH, Reader, parse_entry};
use crate::state::read::read_locked;
use crate::{InodeId, Result, Revision};

/// Deeper directories count as one. The tree of holders is dropped recursively, so this bounds the stack.
const TOLD_APART_TO_DEPTH: usize = 128;
const CACHE_TAG: &[u8] = b"CACHEDIR.TAG";
const CACHE_SIGNATURE: &[u8] = b"Signature: 8a477f597d28d172789f06886806bc55";

/// One step down from a directory.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Child {
    Directory(InodeId, Vec<u8>),
    /// A file, with those that had its name before it.
    Named(Vec<u8>),
    /// The deleted files of about one size. Many that are each small thus add up, and a rare one stands apart.
    Deleted {
        size_class: u32,
    },
    /// The directory's own versions, and the names that they keep.
    Itself,
}

impl Child {
    pub fn name(&self) -> &[u8] {
        match self {
            Self::Directory(_, name) | Self::Named(name) => name,
            Self::Deleted { .. } | Self::Itself => &[],
        }
    }
}

/// Where an inode is, or last was.
#[derive(Clone)]
pub(crate) struct Holder {
    pub path: Vec<Child>,
    pub name: Vec<u8>,
    pub size_class: u32,
    /// The revision in which it lost its last name, unless another file took that.
    pub deleted: Option<Revision>,
}

/// What helps least comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Worth {
    BetweenSaves,
    SavePoint,
    LastOfDeleted,
}

/// The order in which one holder's versions go: by worth, then oldest first.
pub(crate) type Turn = (Worth, Revision);

impl Holder {
    /// `None` if nothing is left of the inode but names.
    pub fn of(reader: Reader, id: InodeId) -> Result<Option<Self>> {
        let live = reader.version_from(id, Revision(u64::MAX))?;
        let last = if live.is_some() { live } else { reader.version_before(id, Revision(u64::MAX))? };
        let inode = last.map(|last| Inode::decode(id, last.born, &last.body)).transpose()?;
        if inode.is_none() && reader.is_emptied(id)? {
            return Ok(None);
        }
        let size_class = inode.filter(|inode| !inode.is_directory()).map_or(0, |file| (file.size | 1).ilog2() / 2);
        let link = reader.last_link(id)?;
        let (directory, name) = link
            .as_ref()
            .map(Fact::naming)
            .transpose()?
            .flatten()
            .map_or((InodeId::ROOT, &[][..]), |naming| (naming.0, naming.1));
        let mut holder = Self {
            path: Vec::new(),
            name: name.to_vec(),
            size_class,
            deleted: link.as_ref().and_then(|link| link.died),
        };
        let is_taken = holder.deleted.is_none() || reader.entry(directory, name)?.is_some();
        holder.deleted.take_if(|_| is_taken);
        let recurs =
            || Ok::<_, crate::Error>(reader.stored_facts(Table::Past, &entry_key(directory, name), None, 2)?.len() > 1);
        let (directory, leaf) = match inode {
            Some(inode) if inode.is_directory() => (id, Child::Itself),
            _ if is_taken || recurs()? => (directory, Child::Named(name.to_vec())),
            _ => (directory, Child::Deleted { size_class }),
        };
        holder.path = path_to(reader, directory)?.into_iter().chain([leaf]).collect();
        Ok(Some(holder))
    }

    pub fn turn_of(&self, reader: Reader, version: &Fact) -> Result<Turn> {
        let inode = Inode::decode(version.subject()?.0, version.born, &version.body)?;
        let is_saved = |revision| {
            Ok::<_, crate::Error>(reader.revision_record(revision)?.is_none_or(|record| record.is_save_point))
        };
        let worth = match version.died {
            died if died == self.deleted => Worth::LastOfDeleted,
            _ if inode.names > 0
                && (inode.is_directory() || is_saved(inode.content_revision)? || is_saved(inode.born)?) =>
            {
                Worth::SavePoint
            }
            _ => Worth::BetweenSaves,
        };
        Ok((worth, version.life().end))
    }
}

fn path_to(reader: Reader, mut directory: InodeId) -> Result<Vec<Child>> {
    let mut path = Vec::new();
    while path.len() < MAX_DEPTH
        && let Some(link) = reader.last_link(directory)?
        && let Some((above, name, _)) = link.naming()?
    {
        path.push(Child::Directory(std::mem::replace(&mut directory, above), name.to_vec()));
    }
    path.reverse();
    path.truncate(TOLD_APART_TO_DEPTH);
    Ok(path)
}

/// An ended fact, as something to drop.
pub(crate) struct Claim {
    /// What must be thinned for it to go.
    pub inode: InodeId,
    pub holder: Holder,
    pub turn: Turn,
}

impl Claim {
    /// A name counts against its inode while that has more, and then against its directory.
    /// `None` for a former name of a present inode, which must stay.
    pub fn of(reader: Reader, fact: &Fact) -> Result<Option<Self>> {
        let ((mut inode, aspect), life) = (fact.subject()?, fact.life());
        if let Some((directory, _, child)) = fact.naming()? {
            if reader.version_from(child, Revision(u64::MAX))?.is_some() {
                return Ok(None);
            }
            inode = if reader.is_emptied(child)? { directory } else { child };
        }
        let Some(holder) = Holder::of(reader, inode)? else { return Ok(None) };
        let mut worth = Worth::BetweenSaves;
        if aspect == Aspect::Attributes {
            worth = holder.turn_of(reader, fact)?.0;
        } else {
            // All versions that show it must go. The first and the last are looked at, and the others in time.
            for version in [reader.version_from(inode, life.start)?, reader.version_before(inode, life.end.next())?] {
                let shows = version.filter(|version| version.born < life.end && life.start < version.life().end);
                worth = shows
                    .map_or(Ok(worth), |version| holder.turn_of(reader, &version).map(|turn| turn.0.max(worth)))?;
            }
        }
        Ok(Some(Self { inode, holder, turn: (worth, life.end) }))
    }
}

/// Whether a directory is marked as a cache, by the Cache Directory Tagging Specification, or was when it was deleted.
pub(super) fn is_cache(reader: Reader, extents: &ExtentMap, directory: InodeId) -> Result<bool> {
    let entries = |table| reader.stored_facts(table, &entry_key(directory, CACHE_TAG), None, 1);
    let table = if reader.try_inode(directory)?.is_some_and(|live| live.names > 0) { Table::Live } else { Table::Past };
    let Some(entry) = entries(table)?.pop() else { return Ok(false) };
    let reader = entry.died.map_or(reader, |died| reader.at(crate::ids::At::Past(died.previous())));
    let (tag, mut start) = (reader.try_inode(parse_entry(&entry.body)?.0)?, Vec::new());
    let is_read = tag
        .is_some_and(|tag| tag.require_file().and_then(|tag| read_locked(extents, reader, &tag, &mut start)).is_ok());
    Ok(is_read && start.starts_with(CACHE_SIGNATURE))
}

/// Weighed items, arranged by their paths.
pub(crate) struct Node<T> {
    pub bytes: u64,
    /// How many items there are, here and beneath.
    pub count: usize,
    pub children: BTreeMap<Child, Self>,
    pub items: Vec<(u64, T)>,
}

impl<T> Default for Node<T> {
    fn default() -> Self {
        Self { bytes: 0, count: 0, children: BTreeMap::new(), items: Vec::new() }
    }
}

impl<T> Node<T> {
    pub fn add(&mut self, path: &[Child], bytes: u64, item: T) {
        let mut node = self;
        for child in path {
            (node.bytes, node.count) = (node.bytes + bytes, node.count + 1);
            node = node.children.entry(child.clone()).or_default();
        }
        (node.bytes, node.count) = (node.bytes + bytes, node.count + 1);
        node.items.push((bytes, item));
    }

    /// Goes down into whichever child holds the most, and takes the item that was added there last.
    /// Also returns the one that is next in that place.
    pub fn take_from_heaviest(&mut self) -> Option<(u64, T, Option<&T>)> {
        let (mut path, mut node) = (Vec::new(), &*self);
        while let Some((child, heaviest)) =
            node.children.iter().filter(|(_, node)| node.count > 0).max_by_key(|(_, node)| node.bytes)
        {
            path.push(child.clone());
            node = heaviest;
        }
        let (bytes, mut node) = (node.items.last()?.0, self);
        for child in &path {
            (node.bytes, node.count) = (node.bytes - bytes, node.count - 1);
            node = node.children.get_mut(child)?;
        }
        (node.bytes, node.count) = (node.bytes - bytes, node.count - 1);
        let item = node.items.pop()?.1;
        Some((bytes, item, node.items.last().map(|(_, next)| next)))
    }
}

/// How many steps of a sample's `path` it shares with one that was drawn independently.
/// Beneath that, the samples tell no children apart.
pub(super) fn resolved_depth<'a>(path: &[Child], independent: impl Iterator<Item = &'a [Child]>) -> usize {
    independent.map(|other| path.iter().zip(other).take_while(|(own, other)| own == other).count()).max().unwrap_or(0)
}
