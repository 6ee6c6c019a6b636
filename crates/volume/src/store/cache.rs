//! The one bounded cache, of opened pages and opened blocks of data.

use std::any::Any;
use std::sync::Arc;

use quick_cache::Weighter;

use crate::ExtentId;

/// An extent only ever loses bytes, so its id and the number that it holds name its content.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct BlockName {
    pub extent: ExtentId,
    pub held_bytes: u32,
    pub index: u32,
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Name {
    Page(u64),
    Block(BlockName),
}

#[derive(Clone)]
enum Item {
    /// In whatever form its tree keeps it, with the memory that this takes.
    Page(Arc<dyn Any + Send + Sync>, usize),
    Block(Arc<Vec<u8>>),
}

#[derive(Clone)]
struct ByMemory;

impl Weighter<Name, Item> for ByMemory {
    fn weight(&self, _: &Name, item: &Item) -> u64 {
        const BOOKKEEPING_BYTES: usize = 192;
        let bytes = match item {
            Item::Page(_, bytes) => *bytes,
            Item::Block(bytes) => bytes.capacity(),
        };
        (bytes + BOOKKEEPING_BYTES) as u64
    }
}

pub(crate) struct Cache(quick_cache::sync::Cache<Name, Item, ByMemory>);

impl Cache {
    pub fn new(bytes: u64) -> Self {
        // The rest is for dirty pages, and what the memory allocator loses between items of many sizes.
        let budget = bytes / 2;
        Self(quick_cache::sync::Cache::with_weighter((budget >> 14).clamp(16, 1 << 20) as usize, budget, ByMemory))
    }

    pub fn page<P: Any + Send + Sync>(&self, id: u64) -> Option<Arc<P>> {
        match self.0.get(&Name::Page(id))? {
            Item::Page(page, _) => page.downcast().ok(),
            Item::Block(_) => None,
        }
    }

    pub fn keep_page(&self, id: u64, page: Arc<impl Any + Send + Sync>, bytes: usize) {
        self.0.insert(Name::Page(id), Item::Page(page, bytes));
    }

    pub fn forget_page(&self, id: u64) {
        self.0.remove(&Name::Page(id));
    }

    pub(super) fn block(&self, name: BlockName) -> Option<Arc<Vec<u8>>> {
        match self.0.get(&Name::Block(name))? {
            Item::Block(bytes) => Some(bytes),
            Item::Page(..) => None,
        }
    }

    pub(super) fn keep_block(&self, name: BlockName, bytes: Arc<Vec<u8>>) {
        self.0.insert(Name::Block(name), Item::Block(bytes));
    }

    pub(super) fn forget_block(&self, name: BlockName) {
        self.0.remove(&Name::Block(name));
    }

    pub fn clear(&self) {
        self.0.clear();
    }
}
