//! Lists a tree's stored pages, a few at a time, for the cleaner, scrub and check.

use std::sync::Arc;

use super::Tree;
use super::node::{Child, Node};
use crate::Result;
use crate::store::{BlobRef, Store};

/// A stored page, and a key that leads to it.
#[derive(Clone)]
pub(crate) struct PageEntry {
    pub first_key: Vec<u8>,
    pub blob: Arc<BlobRef>,
}

/// A leaf that was chosen by chance.
pub(crate) struct Leaf<'a> {
    node: Arc<Node>,
    prefix: &'a [u8],
    pub likelihood: f64,
}

impl Leaf<'_> {
    pub fn records(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        let records = &self.node.records;
        (0..records.len())
            .map(|index| (records.key(index), records.value(index)))
            .filter(|(key, _)| key.starts_with(self.prefix))
    }
}

impl Tree {
    /// The leaf at `fraction` of the way through the keys that start with `prefix`, if all children were of one size.
    pub fn leaf_at<'a>(&self, store: &Store, prefix: &'a [u8], mut fraction: f64) -> Result<Leaf<'a>> {
        let (mut node, mut likelihood) = (self.root.load(store)?, 1.0);
        while !node.is_leaf() {
            let first = node.child_index(prefix);
            let count = 1
                + (first + 1..node.children.len())
                    .take_while(|index| node.records.key(*index).starts_with(prefix))
                    .count();
            let chosen = ((fraction * count as f64) as usize).min(count - 1);
            (fraction, likelihood) = (fraction * count as f64 - chosen as f64, likelihood / count as f64);
            node = node.child(store, first + chosen)?;
        }
        Ok(Leaf { node, prefix, likelihood })
    }

    /// The stored pages from key `from` to the end of one lowest branch, and the key to go on
    /// from. Starting at the empty key lists every page once. Leaves are not loaded, and an
    /// unreadable branch is listed without what is beneath it.
    pub fn survey(&self, store: &Store, from: &[u8]) -> (Vec<PageEntry>, Option<Vec<u8>>) {
        let mut pages = Vec::new();
        let mut note = |child: &Child, first_key: &[u8]| match child {
            Child::Stored(blob) if first_key >= from => {
                pages.push(PageEntry { first_key: first_key.to_vec(), blob: Arc::clone(blob) });
            }
            _ => {}
        };
        note(&self.root, &[]);
        let mut resume = None;
        let mut loaded = self.root.load(store);
        while let Some(node) = loaded.ok().filter(|node| !node.is_leaf()) {
            if node.level == 1 {
                node.children.iter().enumerate().for_each(|(index, child)| note(child, node.records.key(index)));
                break;
            }
            let index = node.child_index(from);
            note(&node.children[index], node.records.key(index));
            if index + 1 < node.children.len() {
                resume = Some(node.records.key(index + 1).to_vec());
            }
            loaded = node.child(store, index);
        }
        (pages, resume)
    }

    /// The first key of the page after the deepest readable one that leads to `key`.
    pub fn next_page_start(&self, store: &Store, key: &[u8]) -> Option<Vec<u8>> {
        let (mut loaded, mut next) = (self.root.load(store), None);
        while let Some(node) = loaded.ok().filter(|node| !node.is_leaf()) {
            let index = node.child_index(key);
            if index + 1 < node.children.len() {
                next = Some(node.records.key(index + 1).to_vec());
            }
            loaded = node.child(store, index);
        }
        next
    }

    pub fn has_page(&self, store: &Store, page: &PageEntry) -> bool {
        matches!(self.depth_of(store, page), Ok(Some(_)))
    }

    /// Whether all keys rise, and every branch fits its children, as far as the pages can be read.
    pub fn is_ordered(&self, store: &Store) -> bool {
        let outcome = self.seek(store, &[]).and_then(|mut cursor| {
            while cursor.next(&[])?.is_some() {}
            Ok(())
        });
        !matches!(outcome, Err(crate::Error::Malformed(_)))
    }
}
