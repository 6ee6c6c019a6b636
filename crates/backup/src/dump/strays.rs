//! Files whose directory cannot be listed. Every inode knows its own names, so a scan finds them.

use std::collections::{BTreeMap, HashMap};
use std::ops::Bound::{Excluded, Unbounded};

use cameleon_volume::{Entry, InodeId, View};

use crate::Result;
use crate::listing::Entries;

/// The readable files of each damaged directory.
pub(super) struct Strays(BTreeMap<InodeId, Vec<Entry>>);

impl Strays {
    pub(super) fn find(view: &View, go_on: &mut dyn FnMut() -> Result<()>) -> Result<Self> {
        let mut strays = BTreeMap::<_, Vec<_>>::new();
        let mut listable = HashMap::new();
        for inode in (InodeId::ROOT.0..=view.newest_inode().0).map(InodeId) {
            go_on()?;
            let Ok(attributes) = view.attributes(inode) else { continue };
            for (directory, name) in view.links(inode).unwrap_or_default() {
                if !*listable.entry(directory).or_insert_with(|| can_be_listed(view, directory)) {
                    strays.entry(directory).or_default().push(Entry { name, inode, kind: attributes.kind });
                }
            }
        }
        Ok(Self(strays))
    }

    /// Hands out a directory's files, once, with the last name first.
    pub(super) fn claim(&mut self, directory: InodeId) -> Vec<Entry> {
        let mut entries = self.0.remove(&directory).unwrap_or_default();
        entries.sort_unstable_by(|first, second| second.name.cmp(&first.name));
        entries
    }

    /// The next directory that has not been claimed. Older ones come first, as they tend to hold the others.
    pub(super) fn unclaimed_after(&self, last: InodeId) -> Option<InodeId> {
        self.0.range((Excluded(last), Unbounded)).next().map(|(directory, _)| *directory)
    }
}

fn can_be_listed(view: &View, directory: InodeId) -> bool {
    let mut entries = Entries::new(view, directory);
    std::iter::from_fn(|| entries.take().transpose()).all(|entry| entry.is_ok())
}
