//! One state of a filesystem, and the rules of POSIX for its names.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use cameleon_volume::{Error, InodeId, Kind, NewInode, Owner, RenameMode, Result, Timestamp};

use super::Content;

const SET_GROUP_ID: u16 = 0o2000;

#[derive(Clone, PartialEq)]
pub struct Node {
    pub kind: Kind,
    pub mode: u16,
    pub owner: Owner,
    pub device: u32,
    pub accessed: Timestamp,
    pub modified: Timestamp,
    pub xattrs: BTreeMap<String, Rc<[u8]>>,
    /// A file's bytes, or a link's target.
    pub content: Content,
    pub entries: BTreeMap<String, InodeId>,
}

impl Node {
    pub fn new(new: &NewInode, now: Timestamp) -> Self {
        let umask = if new.kind == Kind::Symlink { 0 } else { new.umask };
        Self {
            kind: new.kind,
            mode: new.mode & !umask,
            owner: new.owner,
            device: new.device,
            accessed: now,
            modified: now,
            xattrs: BTreeMap::new(),
            content: Content::of(new.target),
            entries: BTreeMap::new(),
        }
    }

    pub fn is_directory(&self) -> bool {
        self.kind == Kind::Directory
    }

    pub fn require_file(&self) -> Result<()> {
        match self.kind {
            Kind::File => Ok(()),
            Kind::Directory => Err(Error::IsADirectory),
            _ => Err(Error::Invalid("")),
        }
    }

    fn require_removable(&self, as_directory: bool) -> Result<()> {
        match (self.is_directory(), as_directory) {
            (true, false) => Err(Error::IsADirectory),
            (false, true) => Err(Error::NotADirectory),
            _ if self.entries.is_empty() => Ok(()),
            _ => Err(Error::NotEmpty),
        }
    }
}

pub fn split(path: &str) -> Vec<&str> {
    path.split('/').filter(|name| !name.is_empty()).collect()
}

/// Two trees share a node for as long as nothing has touched its inode.
#[derive(Clone)]
pub struct Tree {
    pub root: InodeId,
    /// With the inodes that are held and have no name.
    pub nodes: BTreeMap<InodeId, Rc<Node>>,
    /// A later wipe took names from it, and left its counts of entries and links as they were.
    pub has_stale_counts: bool,
}

impl std::ops::Index<InodeId> for Tree {
    type Output = Node;

    fn index(&self, id: InodeId) -> &Node {
        &self.nodes[&id]
    }
}

impl Tree {
    pub fn new(root: InodeId, node: Node) -> Self {
        Self { root, nodes: [(root, Rc::new(node))].into(), has_stale_counts: false }
    }

    pub fn touch(&mut self, id: InodeId) -> &mut Node {
        Rc::make_mut(self.nodes.get_mut(&id).unwrap())
    }

    /// A regular file's content, about to be changed.
    pub fn modify(&mut self, id: InodeId, now: Timestamp) -> Result<&mut Content> {
        self[id].require_file()?;
        let node = self.touch(id);
        node.modified = now;
        Ok(&mut node.content)
    }

    pub fn entry(&self, directory: InodeId, name: &str) -> Option<InodeId> {
        self.nodes.get(&directory)?.entries.get(name).copied()
    }

    pub fn descend(&self, from: InodeId, names: &[&str]) -> Result<InodeId> {
        names.iter().try_fold(from, |directory, name| match self.entry(directory, name) {
            Some(child) => Ok(child),
            None if self[directory].is_directory() => Err(Error::NotFound),
            None => Err(Error::NotADirectory),
        })
    }

    pub fn resolve(&self, names: &[&str]) -> Result<InodeId> {
        self.descend(self.root, names)
    }

    /// What had a path in this past tree. Failing that, what has it or a part of it in `present`.
    /// Returns where the search starts, and how many of the names that stands for.
    pub fn anchor(&self, present: &Self, names: &[&str]) -> Result<(InodeId, usize)> {
        if self.resolve(names).is_ok() {
            return Ok((self.root, 0));
        }
        let named = self.subtree(self.root);
        let known = |depth| present.resolve(&names[..depth]).ok().filter(|id| named.contains(id)).zip(Some(depth));
        (1..=names.len()).rev().find_map(known).ok_or(Error::NotFound)
    }

    pub fn follow(&self, present: &Self, names: &[&str]) -> Result<InodeId> {
        self.anchor(present, names).and_then(|(from, depth)| self.descend(from, &names[depth..]))
    }

    /// `top` and all beneath it, once for each name, parents first.
    pub fn paths(&self, top: InodeId) -> Vec<(String, InodeId)> {
        let (mut found, mut next) = (vec![(String::new(), top)], 0);
        while let Some((path, id)) = found.get(next).cloned() {
            let prefix = if path.is_empty() { path } else { path + "/" };
            found.extend(self[id].entries.iter().map(|(name, id)| (prefix.clone() + name, *id)));
            next += 1;
        }
        found
    }

    pub fn subtree(&self, top: InodeId) -> BTreeSet<InodeId> {
        let (mut found, mut open) = (BTreeSet::new(), vec![top]);
        while let Some(id) = open.pop() {
            found.insert(id);
            open.extend(self[id].entries.values());
        }
        found
    }

    /// Forgets what has no name, unless it is held.
    pub fn prune(&mut self, held: &BTreeSet<InodeId>) {
        let named = self.subtree(self.root);
        self.nodes.retain(|id, node| {
            if !named.contains(id) && !node.entries.is_empty() {
                Rc::make_mut(node).entries.clear();
            }
            named.contains(id) || held.contains(id)
        });
    }

    /// Gives a name to `child`, or to nothing.
    pub fn set_entry(&mut self, (directory, name): (InodeId, &str), child: Option<InodeId>, now: Timestamp) {
        let parent = self.touch(directory);
        parent.modified = now;
        let old = match child {
            Some(child) => parent.entries.insert(name.to_owned(), child),
            None => parent.entries.remove(name),
        };
        old.into_iter().chain(child).for_each(|id| _ = self.touch(id));
    }

    fn require_open(&self, directory: InodeId) -> Result<()> {
        if !self[directory].is_directory() {
            return Err(Error::NotADirectory);
        }
        self.subtree(self.root).contains(&directory).then_some(()).ok_or(Error::NotFound)
    }

    pub fn require_vacant(&self, (directory, name): (InodeId, &str)) -> Result<()> {
        self.require_open(directory)?;
        self.entry(directory, name).map_or(Ok(()), |_| Err(Error::Exists))
    }

    pub fn create_unnamed(&mut self, directory: InodeId, id: InodeId, mut node: Node) -> Result<()> {
        self.require_open(directory)?;
        if self[directory].mode & SET_GROUP_ID != 0 {
            node.owner.gid = self[directory].owner.gid;
            node.mode |= if node.is_directory() { SET_GROUP_ID } else { 0 };
        }
        self.nodes.insert(id, Rc::new(node));
        Ok(())
    }

    pub fn create(&mut self, at: (InodeId, &str), id: InodeId, node: Node) -> Result<()> {
        let now = node.modified;
        self.require_vacant(at)?;
        self.create_unnamed(at.0, id, node).map(|()| self.set_entry(at, Some(id), now))
    }

    pub fn link(&mut self, id: InodeId, at: (InodeId, &str), now: Timestamp) -> Result<()> {
        self.require_vacant(at)?;
        if self[id].is_directory() {
            return Err(Error::NotPermitted(""));
        }
        self.set_entry(at, Some(id), now);
        Ok(())
    }

    pub fn remove(&mut self, at: (InodeId, &str), as_directory: bool, now: Timestamp) -> Result<()> {
        self.require_open(at.0)?;
        self[self.entry(at.0, at.1).ok_or(Error::NotFound)?].require_removable(as_directory)?;
        self.set_entry(at, None, now);
        Ok(())
    }

    /// Returns whether anything changed.
    pub fn rename(
        &mut self,
        from: (InodeId, &str),
        to: (InodeId, &str),
        mode: RenameMode,
        now: Timestamp,
    ) -> Result<bool> {
        self.require_open(from.0).and_then(|()| self.require_open(to.0))?;
        let moved = self.entry(from.0, from.1).ok_or(Error::NotFound)?;
        let replaced = self.entry(to.0, to.1);
        match (replaced, mode) {
            _ if self.subtree(moved).contains(&to.0) => return Err(Error::Invalid("")),
            (None, RenameMode::Exchange) => return Err(Error::NotFound),
            (Some(_), RenameMode::NoReplace) => return Err(Error::Exists),
            (Some(replaced), _) if replaced == moved => return Ok(false),
            (Some(replaced), RenameMode::Exchange) if self.subtree(replaced).contains(&from.0) => {
                return Err(Error::Invalid(""));
            }
            (Some(replaced), RenameMode::Replace) => self[replaced].require_removable(self[moved].is_directory())?,
            _ => {}
        }
        self.set_entry(from, replaced.filter(|_| mode == RenameMode::Exchange), now);
        self.set_entry(to, Some(moved), now);
        Ok(true)
    }
}
