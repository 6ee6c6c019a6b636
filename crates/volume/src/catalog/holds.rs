//! The inodes that are in use, and so live on without a name.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use parking_lot::Mutex;

use super::Inode;
use crate::InodeId;

/// A directory and a name in it.
pub(crate) type LastName = (InodeId, Vec<u8>);

#[derive(Default)]
pub(crate) struct Holds(Mutex<Held>);

#[derive(Default)]
struct Held {
    counts: HashMap<InodeId, u64>,
    /// Where each was that has lost its last name. History may forget that, and a wipe must know.
    nameless: HashMap<InodeId, LastName>,
}

impl Holds {
    pub fn has(&self, inode: InodeId) -> bool {
        self.0.lock().counts.contains_key(&inode)
    }

    pub fn add(&self, inode: InodeId) {
        *self.0.lock().counts.entry(inode).or_default() += 1;
    }

    pub fn remove(&self, inode: InodeId) {
        let held = &mut *self.0.lock();
        if let Entry::Occupied(mut count) = held.counts.entry(inode) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
                held.nameless.remove(&inode);
            }
        }
    }

    /// What was last in a directory that goes is from then on counted as having had its name.
    pub fn note_last_name(&self, inode: &Inode, directory: InodeId, name: &[u8]) {
        let held = &mut *self.0.lock();
        if inode.is_directory() {
            let within = held.nameless.values_mut().filter(|place| place.0 == inode.id);
            within.for_each(|place| *place = (directory, name.to_vec()));
        }
        if held.counts.contains_key(&inode.id) {
            held.nameless.insert(inode.id, (directory, name.to_vec()));
        }
    }

    /// Some may have a name again.
    pub fn nameless(&self) -> HashMap<InodeId, LastName> {
        self.0.lock().nameless.clone()
    }

    pub fn clear(&self) {
        *self.0.lock() = Held::default();
    }
}
