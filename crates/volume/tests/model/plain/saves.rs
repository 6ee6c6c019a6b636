//! Which files continue which, as the saves of one document.

use std::collections::BTreeSet;
use std::rc::Rc;

use cameleon_volume::{InodeId, Kind, Revision};

use super::History;

/// One file has taken the name of another.
#[derive(Clone, Copy)]
pub struct Succession {
    pub revision: Revision,
    pub old: InodeId,
    pub new: InodeId,
    /// It was done as editors do it, and no wipe has come since.
    pub is_surely_a_save: bool,
}

/// All in the newest revision that the volume may take for saves.
pub fn successions(history: &History) -> Vec<Succession> {
    let (revision, tree, mut found) = (history.newest(), history.present(), Vec::new());
    let at = |revision| &history[Revision(revision)];
    let is_changed =
        |(id, node): &(&InodeId, _)| at(revision.0 - 1).nodes.get(id).is_some_and(|old| !Rc::ptr_eq(old, *node));
    for (&directory, node) in tree.nodes.iter().filter(is_changed) {
        for (name, &new) in node.entries.iter().filter(|(_, new)| tree[**new].kind == Kind::File) {
            let last_holder = (1..revision.0).rev().find_map(|last| Some((last, at(last).entry(directory, name)?)));
            let Some((last, old)) = last_holder.filter(|(_, old)| *old != new) else { continue };
            let is_backup = |(_, node): (_, &Rc<super::Node>)| {
                node.entries.iter().any(|(name, id)| *id == old && name.ends_with('~'))
            };
            if last + 1 == revision.0 || at(last + 1).nodes.iter().any(is_backup) {
                found.push(Succession { revision, old, new, is_surely_a_save: false });
            }
        }
    }
    found
}

impl History {
    /// Some files, and all that may be of their documents.
    pub fn kin(&self, files: impl IntoIterator<Item = InodeId>) -> BTreeSet<InodeId> {
        let (mut kin, mut known) = (BTreeSet::from_iter(files), 0);
        while std::mem::replace(&mut known, kin.len()) != kin.len() {
            for Succession { old, new, .. } in &self.successions {
                if kin.contains(old) || kin.contains(new) {
                    kin.extend([old, new]);
                }
            }
        }
        kin
    }

    /// The saves that have surely led to a file, as far as they began after the horizon.
    pub fn saves_of(&self, mut file: InodeId, horizon: Revision) -> Vec<Succession> {
        let kept = self.successions.iter().filter(|save| save.is_surely_a_save && save.revision.0 > horizon.0 + 1);
        let leads_there = |save: &&Succession| (save.new == file).then(|| file = save.old).is_some();
        kept.rev().filter(leads_there).copied().collect()
    }
}
