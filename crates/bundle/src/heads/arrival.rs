//! Tells whether all the objects of a head have reached a directory.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashSet};
use std::io::{self, ErrorKind};

use super::lineage::Lineage;
use crate::map::{MAX_SECTORS, Map, Tree};
use crate::object::{Object, is_fault};

/// A file may have its whole length before it has its content. So the newest objects are also read, up to this much.
const READ_BYTES: u64 = 256 << 20;

pub(super) struct Arrival<'a> {
    map: &'a Map,
    /// What this machine has had whole. Damage in that is no sign of arriving.
    known: Option<&'a Lineage>,
    whole_leaves: HashSet<Object>,
    read: HashSet<Object>,
    unread_bytes: u64,
}

impl<'a> Arrival<'a> {
    pub fn new(map: &'a Map, known: Option<&'a Lineage>) -> Self {
        Self { map, known, whole_leaves: HashSet::new(), read: HashSet::new(), unread_bytes: READ_BYTES }
    }

    /// Fails with the first fault that it finds.
    pub fn check(&mut self, tree: &Tree) -> io::Result<()> {
        tree.roots.values().try_for_each(|root| self.check_object(root))?;
        let mut leaves = Vec::from_iter(self.map.leaves_over(tree, 0..MAX_SECTORS)?);
        leaves.sort_unstable_by_key(|(_, page)| Reverse(page.id));
        for (number, page) in leaves {
            if !self.whole_leaves.contains(&page) {
                let objects = BTreeSet::from_iter(self.map.leaf(tree, number)?.iter().map(|(_, stored)| stored.object));
                objects.iter().rev().try_for_each(|object| self.check_object(object))?;
                self.whole_leaves.insert(page);
            }
        }
        Ok(())
    }

    fn check_object(&mut self, object: &Object) -> io::Result<()> {
        let size = self.map.objects.store.size(&object.key());
        if size.map_err(|error| if is_fault(&error) { object.fault(error.kind()) } else { error })?
            < object.stored_bytes()
        {
            return Err(object.fault(ErrorKind::UnexpectedEof));
        }
        let is_known = self.known.is_some_and(|known| known.owns(object.id.stamp)) || self.read.contains(object);
        if !is_known && self.unread_bytes > 0 {
            self.map.objects.fetch(object, &object.chunks())?;
            self.unread_bytes = self.unread_bytes.saturating_sub(object.stored_bytes());
            self.read.insert(*object);
        }
        Ok(())
    }
}
