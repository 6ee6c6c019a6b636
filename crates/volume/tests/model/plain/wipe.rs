//! What a wipe takes from a history.
//!
//! What is at or beneath a path now goes, with all its names. What was there once goes if it has no
//! name now. Otherwise it stays, and loses the names that it had there and has no longer.
//! The other saves of its documents fare the same.

use std::collections::BTreeSet;

use cameleon_volume::{InodeId, Revision};

use super::{History, Tree};

#[derive(Default)]
pub struct Doom {
    pub victims: BTreeSet<InodeId>,
    /// The directories and names that survivors lose at each revision.
    stripped: BTreeSet<(Revision, InodeId, String)>,
    /// Whether something has had every one of the paths.
    pub finds_every_path: bool,
}

/// The directories and names that stood for a path. A directory that is on the path now counts under any older name.
fn holders<'a>(tree: &Tree, present: &Tree, names: &[&'a str]) -> Vec<(InodeId, &'a str)> {
    let mut held = Vec::new();
    for (depth, name) in names.iter().enumerate() {
        let below = held.iter().filter_map(|&(directory, name)| tree.entry(directory, name));
        let directories = BTreeSet::from_iter(below.chain(present.resolve(&names[..depth])));
        held = directories.into_iter().map(|directory| (directory, *name)).collect();
        held.retain(|(directory, name)| tree.entry(*directory, name).is_some());
    }
    held
}

impl Doom {
    /// Judges by `revisions` alone.
    pub fn of(history: &History, revisions: &BTreeSet<Revision>, paths: &[Vec<&str>]) -> Self {
        let (present, mut doom) = (history.present(), Self::default());
        let named = present.subtree(present.root);
        let tops = paths.iter().filter_map(|names| present.resolve(names).ok());
        doom.victims.extend(tops.flat_map(|top| present.subtree(top)));
        doom.finds_every_path = paths
            .iter()
            .all(|names| revisions.iter().any(|revision| !holders(&history[*revision], present, names).is_empty()));
        let mut known = None;
        while known.replace(doom.victims.len()) != Some(doom.victims.len()) {
            for &revision in revisions {
                let tree = &history[revision];
                let inside = |id: InodeId| {
                    let names = tree.nodes.get(&id).into_iter().flat_map(|node| node.entries.keys());
                    names.map(move |name| (id, name.as_str()))
                };
                let mut open = Vec::from_iter(doom.victims.iter().copied().flat_map(inside));
                open.extend(paths.iter().flat_map(|names| holders(tree, present, names)));
                while let Some((directory, name)) = open.pop() {
                    let child = tree[directory].entries[name];
                    if doom.victims.contains(&child) {
                        continue;
                    } else if named.contains(&child) {
                        doom.strip(history, revision, directory, name);
                    } else {
                        doom.victims.insert(child);
                    }
                    open.extend(inside(child));
                }
            }
        }
        doom
    }

    /// Adds the saves that have surely led to what is at the paths now, as far as `revisions` show them.
    pub fn with_sure_saves(mut self, history: &History, revisions: &BTreeSet<Revision>, horizon: Revision) -> Self {
        let named = history.present().subtree(InodeId::ROOT);
        let is_shown = |file| revisions.iter().any(|kept| history[*kept].subtree(InodeId::ROOT).contains(&file));
        // A backup or hard link of a former save goes alone, since its document lives on.
        let is_last = |file: &&InodeId| {
            history.successions.iter().all(|save| save.old != **file || self.victims.contains(&save.new))
        };
        let documents = self.victims.intersection(&named).filter(is_last);
        let saves = Vec::from_iter(documents.flat_map(|file| history.saves_of(*file, horizon)));
        self.victims.extend(saves.iter().map(|save| save.old).filter(|old| !named.contains(old) && is_shown(*old)));
        self
    }

    /// Adds all that may be a save or a backup of what goes.
    pub fn with_possible_saves(mut self, history: &History) -> Self {
        let (named, kin) = (history.present().subtree(InodeId::ROOT), history.kin(self.victims.clone()));
        for revision in history.since(Revision(1)) {
            for (directory, node) in &history[revision].nodes {
                for (name, file) in node.entries.iter().filter(|(name, file)| kin.contains(file) || name.ends_with('~'))
                {
                    if named.contains(file) {
                        self.strip(history, revision, *directory, name);
                    } else {
                        self.victims.insert(*file);
                    }
                }
            }
        }
        self
    }

    /// A name goes for all of the time that it lasted, unless it lasts still.
    fn strip(&mut self, history: &History, at: Revision, directory: InodeId, name: &str) {
        if self.stripped.contains(&(at, directory, name.to_owned())) {
            return;
        }
        let child = history[at].entry(directory, name);
        let is_same = |revision: &Revision| history[*revision].entry(directory, name) == child;
        let mut life = Vec::from_iter(history.since(at).take_while(is_same));
        if life.last() != Some(&history.newest()) {
            life.extend((1..at.0).rev().map(Revision).take_while(is_same));
            self.stripped.extend(life.into_iter().map(|at| (at, directory, name.to_owned())));
        }
    }

    pub fn takes_name(&self, at: Revision, directory: InodeId, name: &str) -> bool {
        self.stripped.contains(&(at, directory, name.to_owned()))
    }
}
