//! One page of a tree, in memory and as stored.

use std::sync::Arc;

use cameleon_pool::SECTOR_BYTES;

use super::records::Records;
use crate::Result;
use crate::codec::{Decoder, Encode};
use crate::store::{BlobRef, Store};

const PAGE_VERSION: u64 = 1;
const MAX_LEVEL: u64 = 32;

/// What a child pointer is counted as: a key, an id and two or three places.
const POINTER_BYTES: usize = 72;
const POINTER_MEMORY_BYTES: usize = 256;

/// A page, as its parent holds it.
#[derive(Clone)]
pub(super) enum Child {
    /// On the devices, and unchanged since.
    Stored(Arc<BlobRef>),
    /// Changed since the last checkpoint. Shared with a checkpoint in progress, and copied on write.
    Dirty(Arc<Node>),
}

impl Child {
    pub fn load(&self, store: &Store) -> Result<Arc<Node>> {
        match self {
            Self::Dirty(node) => Ok(Arc::clone(node)),
            Self::Stored(blob) => Node::load(store, blob),
        }
    }
}

/// A leaf holds records. A branch holds, for each child, exactly that child's first key: so a
/// removed key, which may be a name, survives nowhere in the tree.
#[derive(Clone, Default)]
pub(crate) struct Node {
    /// Zero for a leaf.
    pub(super) level: u8,
    pub(super) records: Records,
    pub(super) children: Vec<Child>,
}

impl Node {
    pub(super) fn load(store: &Store, blob: &BlobRef) -> Result<Arc<Self>> {
        if let Some(node) = store.cache.page(blob.id) {
            return Ok(node);
        }
        let node = Arc::new(Self::decode(&store.read_blob(blob)?)?);
        node.cache(store, blob);
        Ok(node)
    }

    pub(super) fn cache(self: &Arc<Self>, store: &Store, blob: &BlobRef) {
        store.cache.keep_page(blob.id, Arc::clone(self), self.memory_bytes());
    }

    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.records.memory_bytes() + self.children.len() * POINTER_MEMORY_BYTES
    }

    pub(super) fn is_leaf(&self) -> bool {
        self.level == 0
    }

    pub(super) fn weight(&self) -> usize {
        self.records.weight() + self.children.len() * POINTER_BYTES
    }

    /// The most that one copy takes on a device.
    pub(super) fn footprint(&self) -> usize {
        if self.is_leaf() { self.weight() } else { self.weight().next_multiple_of(SECTOR_BYTES as usize) }
    }

    /// The child that holds `key`, or would.
    pub(super) fn child_index(&self, key: &[u8]) -> usize {
        self.records.search(key).unwrap_or_else(|after| after.saturating_sub(1))
    }

    pub(super) fn split(&mut self) -> Self {
        let records = self.records.split();
        let children = if self.is_leaf() { Vec::new() } else { self.children.split_off(self.records.len()) };
        Self { level: self.level, records, children }
    }

    pub(super) fn adopt(&mut self, index: usize, child: Self) {
        self.records.insert(index, child.records.key(0), &[]);
        self.children.insert(index, Child::Dirty(Arc::new(child)));
    }

    pub(super) fn disown(&mut self, index: usize) -> Child {
        self.records.remove(index);
        self.children.remove(index)
    }

    /// `children` are where this node's children are stored.
    pub(super) fn encode(&self, children: &[Arc<BlobRef>], out: &mut Vec<u8>) {
        out.put(PAGE_VERSION);
        out.put(self.level.into());
        self.records.encode(out);
        children.iter().for_each(|child| child.encode(out));
    }

    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let mut input = Decoder::new(bytes, "page");
        input.version(PAGE_VERSION)?;
        let level = input.at_most(MAX_LEVEL)? as u8;
        let records = Records::decode(&mut input)?;
        input.require(level == 0 || records.len() > 0)?;
        let children = (0..if level == 0 { 0 } else { records.len() })
            .map(|_| Ok(Child::Stored(Arc::new(BlobRef::decode(&mut input)?))))
            .collect::<Result<_>>()?;
        Ok(Self { level, records, children })
    }

    /// Loads a child. It must be one level down and start with its key, so that no walk can loop.
    pub(super) fn child(&self, store: &Store, index: usize) -> Result<Arc<Self>> {
        let child = self.children[index].load(store)?;
        let fits =
            child.level + 1 == self.level && child.records.len() > 0 && child.records.key(0) == self.records.key(index);
        if fits { Ok(child) } else { Err(crate::Error::Malformed("page")) }
    }

    /// Whether all its keys come before those of `next`. Neither may be empty.
    pub(super) fn precedes(&self, next: &Self) -> bool {
        self.records.key(self.records.len() - 1) < next.records.key(0)
    }
}
