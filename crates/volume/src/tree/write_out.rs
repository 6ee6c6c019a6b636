//! A checkpoint's three steps on a tree: freeze it, write it while changes go on, adopt the result.

use std::collections::HashMap;
use std::sync::Arc;

use super::node::Child;
use super::{Node, Tree};
use crate::Result;
use crate::seal::Secret;
use crate::space::Lifetime;
use crate::store::{BlobRef, Store};

/// A tree as it stood at one moment. While this exists, its dirty pages cannot change in place,
/// so their addresses in memory identify them.
pub(crate) struct Frozen {
    root: Child,
    written: HashMap<usize, Arc<BlobRef>>,
    /// Stored pages that this state of the tree no longer uses.
    pub released: Vec<Arc<BlobRef>>,
}

type WritePage<'a> = &'a mut dyn FnMut(&[u8], Lifetime) -> Result<BlobRef>;

fn identity(node: &Arc<Node>) -> usize {
    Arc::as_ptr(node) as usize
}

impl Frozen {
    /// Writes every dirty page, children first, and returns the root.
    pub fn write(&mut self, write_page: WritePage) -> Result<BlobRef> {
        let root = self.root.clone();
        self.write_child(&root, write_page).map(|blob| BlobRef::clone(&blob))
    }

    fn write_child(&mut self, child: &Child, write_page: WritePage) -> Result<Arc<BlobRef>> {
        let node = match child {
            Child::Stored(blob) => return Ok(Arc::clone(blob)),
            Child::Dirty(node) => node,
        };
        let children: Vec<_> =
            node.children.iter().map(|child| self.write_child(child, write_page)).collect::<Result<_>>()?;
        let mut bytes = Secret(Vec::with_capacity(node.weight() + 16));
        node.encode(&children, &mut bytes.0);
        let blob = Arc::new(write_page(&bytes.0, if node.is_leaf() { Lifetime::Long } else { Lifetime::Short })?);
        self.written.insert(identity(node), Arc::clone(&blob));
        Ok(blob)
    }

    /// Moves a written page and those beneath it into the cache.
    fn claim(&mut self, store: &Store, node: &Arc<Node>) -> Option<Arc<BlobRef>> {
        let blob = self.written.remove(&identity(node))?;
        let mut clean = Arc::clone(node);
        if !node.is_leaf() {
            for child in &mut Arc::make_mut(&mut clean).children {
                self.adopt(store, child);
            }
        }
        clean.cache(store, &blob);
        Some(blob)
    }

    /// Replaces unchanged dirty pages by their stored form. Returns the bytes that stay dirty.
    fn adopt(&mut self, store: &Store, child: &mut Child) -> usize {
        let Child::Dirty(node) = child else { return 0 };
        if let Some(blob) = self.claim(store, node) {
            *child = Child::Stored(blob);
            return 0;
        }
        let node = Arc::make_mut(node);
        node.footprint() + node.children.iter_mut().map(|child| self.adopt(store, child)).sum::<usize>()
    }
}

impl Tree {
    pub fn freeze(&mut self) -> Frozen {
        Frozen { root: self.root.clone(), written: HashMap::new(), released: std::mem::take(&mut self.dirty.released) }
    }

    /// Takes over the written pages. Those that changed meanwhile are the next checkpoint's to release.
    pub fn adopt(&mut self, store: &Store, frozen: &mut Frozen) {
        self.dirty.dirty_bytes = frozen.adopt(store, &mut self.root);
        let mut superseded: Vec<_> = frozen.written.drain().map(|(_, blob)| blob).collect();
        superseded.sort_by_key(|blob| blob.id);
        self.dirty.released.append(&mut superseded);
    }
}
