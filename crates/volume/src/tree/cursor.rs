//! Walks a tree's records in either direction.

use std::sync::Arc;

use super::Node;
use crate::Result;
use crate::store::Store;

/// A position between two records. It must not outlive the lock on its tree, since a checkpoint
/// may then reuse the space of pages that it has yet to load.
pub(crate) struct Cursor<'a> {
    store: &'a Store,
    branches: Vec<(Arc<Node>, usize)>,
    leaf: Arc<Node>,
    position: usize,
}

impl<'a> Cursor<'a> {
    pub(super) fn new(store: &'a Store, root: Arc<Node>, key: &[u8]) -> Result<Self> {
        let mut cursor = Self { store, branches: Vec::new(), leaf: root, position: 0 };
        cursor.descend(|node| node.child_index(key))?;
        cursor.position = cursor.leaf.records.search(key).unwrap_or_else(|after| after);
        Ok(cursor)
    }

    fn descend(&mut self, choose: impl Fn(&Node) -> usize) -> Result<()> {
        while !self.leaf.is_leaf() {
            let index = choose(&self.leaf);
            let child = self.leaf.child(self.store, index)?;
            self.branches.push((std::mem::replace(&mut self.leaf, child), index));
        }
        Ok(())
    }

    fn enter(&mut self, depth: usize, index: usize, choose: impl Fn(&Node) -> usize) -> Result<()> {
        self.branches.truncate(depth + 1);
        let is_forwards = index > std::mem::replace(&mut self.branches[depth].1, index);
        let left = std::mem::replace(&mut self.leaf, self.branches[depth].0.child(self.store, index)?);
        self.descend(choose)?;
        let rises = if is_forwards { left.precedes(&self.leaf) } else { self.leaf.precedes(&left) };
        if rises { Ok(()) } else { Err(crate::Error::Malformed("page")) }
    }

    /// The next record, if its key starts with `prefix`. Loads no page that cannot hold one.
    pub fn next(&mut self, prefix: &[u8]) -> Result<Option<(&[u8], &[u8])>> {
        if self.position == self.leaf.records.len() {
            let has_more = |(node, index): &(Arc<Node>, usize)| index + 1 < node.children.len();
            let Some(depth) = self.branches.iter().rposition(has_more) else { return Ok(None) };
            let (node, index) = &self.branches[depth];
            if !node.records.key(index + 1).starts_with(prefix) {
                return Ok(None);
            }
            self.enter(depth, index + 1, |_| 0)?;
            self.position = 0;
        }
        let key = self.leaf.records.key(self.position);
        if !key.starts_with(prefix) {
            return Ok(None);
        }
        self.position += 1;
        Ok(Some((key, self.leaf.records.value(self.position - 1))))
    }

    /// The record before, if its key starts with `prefix`.
    pub fn previous(&mut self, prefix: &[u8]) -> Result<Option<(&[u8], &[u8])>> {
        if self.position == 0 {
            let Some(depth) = self.branches.iter().rposition(|(_, index)| *index > 0) else {
                return Ok(None);
            };
            self.enter(depth, self.branches[depth].1 - 1, |node| node.children.len() - 1)?;
            self.position = self.leaf.records.len();
        }
        let key = self.leaf.records.key(self.position - 1);
        if !key.starts_with(prefix) {
            return Ok(None);
        }
        self.position -= 1;
        Ok(Some((key, self.leaf.records.value(self.position))))
    }
}
