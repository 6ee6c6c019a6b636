//! The inodes that are in use, and so live on without a name.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use parking_lot::Mutex;

use super::Engine;
use crate::InodeId;

#[derive(Default)]
pub(crate) struct Holds(Mutex<HashMap<InodeId, u64>>);

impl Holds {
    pub fn has(&self, inode: InodeId) -> bool {
        self.0.lock().contains_key(&inode)
    }

    pub fn add(&self, inode: InodeId) {
        *self.0.lock().entry(inode).or_default() += 1;
    }

    pub fn remove(&self, inode: InodeId) {
        if let Entry::Occupied(mut count) = self.0.lock().entry(inode) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }

    pub fn clear(&self) {
        self.0.lock().clear();
    }
}

/// Holds one inode until it is dropped.
pub(crate) struct Hold {
    pub engine: Arc<Engine>,
    pub inode: InodeId,
}

impl Hold {
    pub fn new(engine: &Arc<Engine>, inode: InodeId) -> Self {
        engine.holds.add(inode);
        Self { engine: Arc::clone(engine), inode }
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        self.engine.holds.remove(self.inode);
        self.engine.signals.keeper.raise();
    }
}
