//! The extent map: id to places, shape and key. Anyone reads it, and only the committer changes it.

use std::sync::Arc;

use parking_lot::RwLock;

use super::keys::{KeyParts, RecordKey};
use crate::lock::{Rank, Ranked};
use crate::store::{Extent, Store};
use crate::tree::Tree;
use crate::{ExtentId, Result};

pub(crate) struct ExtentMap {
    store: Arc<Store>,
    tree: Ranked<RwLock<Tree>>,
}

fn key_of(id: ExtentId) -> RecordKey {
    RecordKey::default().number(id.0)
}

impl ExtentMap {
    pub fn new(store: Arc<Store>, tree: Tree) -> Self {
        Self { store, tree: Ranked::new(Rank::ExtentMap, tree) }
    }

    pub fn read_tree<T>(&self, read: impl FnOnce(&Tree) -> T) -> T {
        read(&self.tree.read())
    }

    pub fn with_tree<T>(&self, work: impl FnOnce(&mut Tree) -> T) -> T {
        work(&mut self.tree.write())
    }

    pub fn get(&self, id: ExtentId) -> Result<Option<Extent>> {
        self.tree.read().get(&self.store, &key_of(id), |bytes| Extent::decode(id, bytes))
    }

    /// Sets an entry to its encoded form, or with no bytes removes it. Returns the entry that it replaces.
    pub fn update(&self, id: ExtentId, entry: &[u8]) -> Result<Option<Extent>> {
        let mut tree = self.tree.write();
        if entry.is_empty() && tree.get(&self.store, &key_of(id), |_| Ok(()))?.is_none() {
            return Ok(None);
        }
        let old = tree.update(&self.store, &key_of(id), Some(entry).filter(|entry| !entry.is_empty()))?;
        old.map(|bytes| Extent::decode(id, &zeroize::Zeroizing::new(bytes))).transpose()
    }

    /// Makes an entry's page dirty now, so that the cost of changing it shows.
    pub fn touch(&self, extent: &Extent) -> Result<()> {
        self.update(extent.id, &extent.entry()).map(drop)
    }

    /// Up to `limit` entries from id `from` on, and the id to go on from. Passes over what cannot be read.
    pub fn list(&self, from: ExtentId, limit: usize) -> (Vec<Extent>, Option<ExtentId>) {
        let (tree, mut extents) = (self.tree.read(), Vec::new());
        let outcome = tree.seek(&self.store, &key_of(from)).and_then(|mut cursor| {
            while extents.len() < limit
                && let Some((key, value)) = cursor.next(&[])?
            {
                extents.push(Extent::decode(ExtentId(KeyParts(key).number()?), value)?);
            }
            Ok(())
        });
        let after_last = extents.last().and_then(|last| last.id.0.checked_add(1));
        let next = match outcome {
            Ok(()) => after_last.filter(|_| extents.len() == limit),
            Err(_) if !extents.is_empty() => after_last,
            Err(_) => tree.next_page_start(&self.store, &key_of(from)).and_then(|key| KeyParts(&key).number().ok()),
        };
        (extents, next.filter(|next| *next > from.0).map(ExtentId))
    }
}
