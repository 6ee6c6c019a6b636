//! The extent map: id to places, shape and key. One page while that fits, then a tree of them.

use super::{Extent, Store};
use crate::catalog::keys::{Key, KeyParts};
use crate::tree::Tree;
use crate::{ExtentId, Result};

pub(crate) struct ExtentMap {
    pub tree: Tree,
}

fn key_of(id: ExtentId) -> Key {
    Key::default().number(id.0)
}

impl ExtentMap {
    pub fn get(&self, store: &Store, id: ExtentId) -> Result<Option<Extent>> {
        self.tree.get(store, &key_of(id), |bytes| Extent::decode(id, bytes))
    }

    /// Sets an entry to its encoded form, or removes it. Returns the entry that it replaces.
    pub fn update(&mut self, store: &Store, id: ExtentId, entry: Option<&[u8]>) -> Result<Option<Extent>> {
        if entry.is_none() && self.tree.get(store, &key_of(id), |_| Ok(()))?.is_none() {
            return Ok(None);
        }
        let old = self.tree.update(store, &key_of(id), entry)?.map(zeroize::Zeroizing::new);
        old.map(|bytes| Extent::decode(id, &bytes)).transpose()
    }

    /// Makes an entry's page dirty now, so that the cost of changing it shows.
    pub fn touch(&mut self, store: &Store, extent: &Extent) -> Result<()> {
        self.update(store, extent.id, Some(&extent.entry())).map(drop)
    }

    /// Up to `limit` entries from id `from` on, and the id to go on from. Passes over what cannot be read.
    pub fn list(&self, store: &Store, from: ExtentId, limit: usize) -> (Vec<Extent>, Option<ExtentId>) {
        let mut extents = Vec::new();
        let outcome = self.tree.seek(store, &key_of(from)).and_then(|mut cursor| {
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
            Err(_) => self.tree.next_page_start(store, &key_of(from)).and_then(|key| KeyParts(&key).number().ok()),
        };
        (extents, next.filter(|next| *next > from.0).map(ExtentId))
    }
}
