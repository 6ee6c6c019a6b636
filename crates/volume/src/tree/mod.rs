//! A copy-on-write B-tree of sealed pages, loaded on demand. The catalog is one, the extent map another.
//!
//! Invariants: a dirty page's parent is dirty; no page but the root is empty; a page's key is held
//! only by its parent; a stored page that is replaced is listed in `released` exactly once.

mod cursor;
mod node;
mod records;
mod survey;
mod write_out;

use std::sync::Arc;

pub(crate) use cursor::Cursor;
use node::Child;
pub(crate) use node::Node;
pub(crate) use survey::PageEntry;
pub(crate) use write_out::Frozen;

use crate::Result;
use crate::store::{BlobRef, Store};

/// No key is longer: a table, two ids, a kind, a name and a revision.
pub(crate) const MAX_KEY_BYTES: usize = 288;

pub(crate) struct Tree {
    root: Child,
    dirty: DirtyPages,
}

/// What the changes since the last checkpoint will cost it and give back.
struct DirtyPages {
    page_bytes: usize,
    dirty_bytes: usize,
    released: Vec<Arc<BlobRef>>,
}

impl DirtyPages {
    fn make_dirty<'a>(&mut self, store: &Store, child: &'a mut Child) -> Result<&'a mut Node> {
        if let Child::Stored(blob) = child {
            let node = Node::load(store, blob)?;
            store.cache.forget_page(blob.id);
            self.dirty_bytes += node.footprint();
            self.released.push(Arc::clone(blob));
            *child = Child::Dirty(node);
        }
        match child {
            Child::Dirty(node) => Ok(Arc::make_mut(node)),
            Child::Stored(_) => Err(crate::Error::Malformed("page")),
        }
    }

    /// Sets or removes `key` beneath `node`. An error leaves the records as they were.
    fn update(&mut self, store: &Store, node: &mut Node, key: &[u8], value: Option<&[u8]>) -> Result<Option<Vec<u8>>> {
        if node.is_leaf() {
            return Ok(self.update_leaf(node, key, value));
        }
        let index = node.child_index(key);
        if matches!(node.children[index], Child::Stored(_)) {
            node.child(store, index)?;
        }
        let child = self.make_dirty(store, &mut node.children[index])?;
        let old = self.update(store, child, key, value)?;
        if child.records.len() == 0 {
            node.disown(index);
            return Ok(old);
        }
        if child.records.key(0) != node.records.key(index) {
            node.records.replace(index, child.records.key(0), &[]);
        }
        if let Some(upper) = self.split_if_full(child) {
            node.adopt(index + 1, upper);
        } else if value.is_none() && child.weight() < self.page_bytes / 8 {
            // Merging only saves space, so a neighbour that cannot be read is left alone.
            let _ = self.merge(store, node, index);
        }
        Ok(old)
    }

    fn update_leaf(&mut self, leaf: &mut Node, key: &[u8], value: Option<&[u8]>) -> Option<Vec<u8>> {
        let before = leaf.weight();
        let found = leaf.records.search(key);
        let old = found.ok().map(|index| leaf.records.value(index).to_vec());
        match (found, value) {
            (Ok(index), Some(value)) => leaf.records.replace(index, key, value),
            (Ok(index), None) => leaf.records.remove(index),
            (Err(index), Some(value)) => leaf.records.insert(index, key, value),
            (Err(_), None) => {}
        }
        self.dirty_bytes = (self.dirty_bytes + leaf.weight()).saturating_sub(before);
        old
    }

    fn split_if_full(&self, node: &mut Node) -> Option<Node> {
        let least = if node.is_leaf() { 2 } else { 4 };
        (node.weight() > self.page_bytes && node.records.len() >= least).then(|| node.split())
    }

    /// Joins a small child with a neighbour, if the two fit one page.
    fn merge(&mut self, store: &Store, parent: &mut Node, index: usize) -> Result<()> {
        let left = index.saturating_sub(1);
        if left + 1 >= parent.children.len() {
            return Ok(());
        }
        let (lower, upper) = (parent.child(store, left)?, parent.child(store, left + 1)?);
        let fits = lower.weight() + upper.weight() <= self.page_bytes && lower.precedes(&upper);
        // Held any longer, they would have to be copied to be changed.
        drop((lower, upper));
        if !fits {
            return Ok(());
        }
        let right = self.make_dirty(store, &mut parent.children[left + 1])?.clone();
        let joined = self.make_dirty(store, &mut parent.children[left])?;
        joined.records.append(&right.records);
        joined.children.extend(right.children);
        parent.disown(left + 1);
        Ok(())
    }
}

impl Tree {
    /// The tree stored at `root`, or an empty one. Pages split when they outgrow `page_bytes`.
    pub fn new(root: Option<BlobRef>, page_bytes: usize) -> Self {
        let root = root.map_or_else(|| Child::Dirty(Arc::default()), |blob| Child::Stored(Arc::new(blob)));
        Self { root, dirty: DirtyPages { page_bytes, dirty_bytes: 0, released: Vec::new() } }
    }

    pub fn page_bytes(&self) -> usize {
        self.dirty.page_bytes
    }

    /// The size of the changed pages, before compression.
    pub fn dirty_bytes(&self) -> u64 {
        self.dirty.dirty_bytes as u64
    }

    /// Pages that are replaced, but whose space the next checkpoint has yet to release.
    pub fn released(&self) -> &[Arc<BlobRef>] {
        &self.dirty.released
    }

    /// Decodes the value under `key`, if there is one.
    pub fn get<T>(&self, store: &Store, key: &[u8], decode: impl FnOnce(&[u8]) -> Result<T>) -> Result<Option<T>> {
        fn find<T>(
            node: &Node,
            store: &Store,
            key: &[u8],
            decode: impl FnOnce(&[u8]) -> Result<T>,
        ) -> Result<Option<T>> {
            if node.is_leaf() {
                return node.records.search(key).ok().map(|index| decode(node.records.value(index))).transpose();
            }
            let index = node.child_index(key);
            match &node.children[index] {
                Child::Dirty(child) => find(child, store, key, decode),
                Child::Stored(_) => find(&*node.child(store, index)?, store, key, decode),
            }
        }
        find(&*self.root.load(store)?, store, key, decode)
    }

    /// A cursor just before the first key that is not less than `key`.
    pub fn seek<'a>(&self, store: &'a Store, key: &[u8]) -> Result<Cursor<'a>> {
        Cursor::new(store, self.root.load(store)?, key)
    }

    /// Sets `key`, or removes it if `value` is `None`. Returns what it held.
    pub fn update(&mut self, store: &Store, key: &[u8], value: Option<&[u8]>) -> Result<Option<Vec<u8>>> {
        if key.len() > MAX_KEY_BYTES {
            return Err(crate::Error::Malformed("key"));
        }
        let root = self.dirty.make_dirty(store, &mut self.root)?;
        let old = self.dirty.update(store, root, key, value)?;
        if let Some(upper) = self.dirty.split_if_full(root) {
            let lower = std::mem::replace(root, Node { level: root.level + 1, ..Node::default() });
            root.adopt(0, lower);
            root.adopt(1, upper);
        } else if !root.is_leaf() && root.children.len() <= 1 {
            self.root = root.children.pop().unwrap_or_else(|| Child::Dirty(Arc::default()));
        }
        Ok(old)
    }

    /// Has the next checkpoint write a page afresh, if it is still part of the tree.
    pub fn touch(&mut self, store: &Store, page: &PageEntry) -> Result<bool> {
        let Some(depth) = self.depth_of(store, page)? else { return Ok(false) };
        let mut node = self.dirty.make_dirty(store, &mut self.root)?;
        for _ in 0..depth {
            let index = node.child_index(&page.first_key);
            node = self.dirty.make_dirty(store, &mut node.children[index])?;
        }
        Ok(true)
    }

    fn depth_of(&self, store: &Store, page: &PageEntry) -> Result<Option<usize>> {
        let is_page = |child: &Child| matches!(child, Child::Stored(blob) if blob.id == page.blob.id);
        if is_page(&self.root) {
            return Ok(Some(0));
        }
        let (mut node, mut depth) = (self.root.load(store)?, 1);
        while !node.is_leaf() {
            let index = node.child_index(&page.first_key);
            if is_page(&node.children[index]) {
                return Ok(Some(depth));
            }
            (node, depth) = (node.child(store, index)?, depth + 1);
        }
        Ok(None)
    }
}
