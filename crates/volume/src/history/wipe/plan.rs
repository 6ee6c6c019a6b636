//! Decides what a wipe destroys.
//!
//! What is at or beneath the path now goes, with all its names. What was there once goes if it has
//! no name now; otherwise it stays, and loses only the names that it had there.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::ops::Range;

use crate::catalog::editor_files::is_editor_file;
use crate::catalog::keys::{Aspect, Table};
use crate::catalog::paths::{self, ALWAYS, MAX_LISTED};
use crate::catalog::{Fact, LastName, Reader, parse_entry};
use crate::ids::At;
use crate::observe::report;
use crate::state::State;
use crate::state::walk;
use crate::store::Store;
use crate::{Error, InodeId, Kind, Progress, Result, Revision};

const BATCH: usize = 64;

/// What a wipe destroyed, or would destroy.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct WipeReport {
    /// The names that go, but for those among `stays`; at most 10,000.
    pub paths: Vec<Vec<u8>>,
    /// How many files and directories go, past ones included.
    pub inodes: u64,
    /// Clones, and other holders of the paths and of their former names, which stay; at most 10,000.
    pub stays: Vec<Vec<u8>>,
    /// Those of `paths` that are an editor's swap, backup and temporary files.
    pub editor_files: Vec<Vec<u8>>,
    /// Those of `stays` that are such files, and still exist.
    pub editor_files_left: Vec<Vec<u8>>,
    /// Devices that left the pool with keys still on them.
    pub unerased_devices: Vec<String>,
}

/// Paths for the user to read.
#[derive(Default)]
pub(super) struct Listing(BTreeSet<Vec<u8>>);

impl Listing {
    pub fn is_full(&self) -> bool {
        self.0.len() >= MAX_LISTED
    }

    pub fn add(&mut self, path: Option<Vec<u8>>) {
        let path = path.filter(|_| !self.is_full());
        self.0.extend(path);
    }
}

#[derive(Default)]
pub(super) struct Plan {
    pub victims: BTreeSet<InodeId>,
    /// The ended entries by which survivors were at or beneath the path.
    pub stripped: Vec<Fact>,
    /// The directories that hold the paths now.
    pub parents: BTreeSet<InodeId>,
    pub going: Listing,
    pub staying: Listing,
    /// Those of `going` that lead to a victim now.
    pub present: Listing,
    /// The regular files among the victims that were at the paths, unless as an editor's files.
    pub files: BTreeSet<InodeId>,
    /// The names that documents had, and when. An editor's files are sought beside them.
    pub places: BTreeMap<LastName, Range<Revision>>,
    pub editor_files: Listing,
    pub editor_files_left: Listing,
    /// Directories whose entries are yet to be looked at.
    searches: Vec<Search>,
    searched: HashSet<(InodeId, Range<Revision>)>,
}

struct Search {
    directory: InodeId,
    path: Vec<u8>,
    during: Range<Revision>,
    table: Table,
    after: Option<Fact>,
}

fn nameless_and_open(state: &State) -> Result<Vec<(InodeId, LastName)>> {
    let mut open = Vec::new();
    for (id, place) in state.holds.nameless() {
        let inode = state.read(At::Now, |reader| reader.try_inode(id))?;
        open.extend(inode.filter(|inode| inode.names == 0).map(|_| (id, place)));
    }
    Ok(open)
}

impl Plan {
    pub fn make(state: &State, paths: &[Vec<&[u8]>], progress: Progress) -> Result<Self> {
        let (mut plan, mut holders) = (Self::default(), Vec::new());
        let open = nameless_and_open(state)?;
        for names in paths {
            let found = state.read(At::Now, |reader| paths::holders(reader, names))?;
            let is_open = state.read(At::Now, |reader| plan.take_open(reader, &open, names))?;
            if found.is_empty() && !is_open {
                return Err(Error::NotFound);
            }
            for holder in found.iter().filter(|holder| holder.is_present) {
                plan.parents
                    .extend(holder.entry.as_ref().map(Fact::subject).transpose()?.map(|(directory, _)| directory));
                walk(state, state.read(At::Now, |reader| reader.inode(holder.inode))?, |inode| {
                    plan.victims.insert(inode.require_mutable()?.id);
                    report(progress, 0, plan.victims.len() as u64)
                })?;
            }
            holders.push((names.join(&b'/'), found));
        }
        for (path, holder) in holders.iter().flat_map(|(path, found)| found.iter().map(move |holder| (path, holder))) {
            let Some(entry) = &holder.entry else { continue };
            if let (Kind::File, Some((directory, name, _))) = (holder.kind, entry.naming()?) {
                plan.places.insert((directory, name.to_vec()), ALWAYS);
            }
            state.read(At::Now, |reader| plan.judge(reader, entry, path.clone(), holder.reach()))?;
        }
        loop {
            state.read(At::Now, |reader| plan.take_open_beneath(reader, &open))?;
            if plan.searches.is_empty() {
                break;
            }
            while let Some(search) = plan.searches.pop() {
                report(progress, 0, plan.victims.len() as u64)?;
                state.read(At::Now, |reader| plan.search(reader, search))?;
            }
        }
        plan.parents.retain(|parent| !plan.victims.contains(parent));
        for parent in &plan.parents {
            state.read(At::Now, |reader| reader.inode(*parent)?.require_mutable())?;
        }
        Ok(plan)
    }

    /// Takes what is still open and last had the path, which history may have forgotten.
    fn take_open(&mut self, reader: Reader, open: &[(InodeId, LastName)], names: &[&[u8]]) -> Result<bool> {
        let Some((name, above)) = names.split_last() else { return Ok(false) };
        let mut is_found = false;
        for (inode, (directory, _)) in open.iter().filter(|(_, place)| place.1 == *name) {
            let parents = paths::holders(reader, above)?;
            if parents.iter().any(|parent| parent.is_present && parent.inode == *directory) {
                self.victims.insert(*inode);
                self.going.add(Some(names.join(&b'/')));
                is_found = true;
            }
        }
        Ok(is_found)
    }

    /// Takes what is still open and last lay in a victim. No entry may be left to lead the search into such a directory.
    fn take_open_beneath(&mut self, reader: Reader, open: &[(InodeId, LastName)]) -> Result<()> {
        for (id, (directory, _)) in open {
            if self.victims.contains(directory) || self.victims.contains(id) {
                self.victims.insert(*id);
                if reader.try_inode(*id)?.is_some_and(|inode| inode.is_directory()) {
                    self.search_in(*id, paths::last_path(reader, *id)?.unwrap_or_default(), ALWAYS);
                }
            }
        }
        Ok(())
    }

    fn search_in(&mut self, directory: InodeId, path: Vec<u8>, during: Range<Revision>) {
        if self.searched.insert((directory, during.clone())) {
            let search = |table| Search { directory, path: path.clone(), during: during.clone(), table, after: None };
            self.searches.extend([Table::Past, Table::Live].map(search));
        }
    }

    fn search(&mut self, reader: Reader, search: Search) -> Result<()> {
        let entries =
            reader.stored_facts(search.table, &Aspect::Entry.of(search.directory), search.after.as_ref(), BATCH)?;
        let (path, during) = (search.path.clone(), search.during.clone());
        self.searches.extend(entries.get(BATCH - 1).map(|last| Search { after: Some(last.clone()), ..search }));
        for entry in &entries {
            if let (Some(during), Some((_, name, _))) = (paths::overlap(&entry.life(), &during), entry.naming()?) {
                self.judge(reader, entry, paths::join(&path, name), during)?;
            }
        }
        Ok(())
    }

    /// Whether an inode goes, if it has to do with the paths at all.
    pub fn takes(&self, reader: Reader, inode: InodeId) -> Result<bool> {
        Ok(self.victims.contains(&inode) || reader.try_inode(inode)?.is_none_or(|inode| inode.names == 0))
    }

    /// Decides the fate of what `entry` put at `path` for a time.
    fn judge(&mut self, reader: Reader, entry: &Fact, path: Vec<u8>, mut during: Range<Revision>) -> Result<()> {
        let (inode, kind) = parse_entry(&entry.body)?;
        if self.takes(reader, inode)? {
            self.victims.insert(inode);
            self.files.extend((kind == Kind::File && !is_editor_file(paths::last_name(&path))).then_some(inode));
            self.going.add(Some(path.clone()));
            during = ALWAYS;
        } else {
            self.stripped.extend(entry.died.map(|_| entry.clone()));
            if !self.staying.is_full() {
                self.staying.add(paths::path_of(reader, inode)?);
            }
        }
        if kind == Kind::Directory {
            self.search_in(inode, path, during);
        }
        Ok(())
    }

    /// The files that stay, and lose a name that they had in some snapshot.
    pub fn unnamed_files(&self) -> Result<BTreeSet<InodeId>> {
        let mut files = BTreeSet::new();
        for entry in self.stripped.iter().filter(|entry| entry.is_pinned) {
            let (inode, kind) = parse_entry(&entry.body)?;
            files.extend((kind != Kind::Directory).then_some(inode));
        }
        Ok(files)
    }

    pub fn report(mut self, store: &Store) -> WipeReport {
        self.staying.0.retain(|path| !self.present.0.contains(path));
        // A former name of a victim may be that of a survivor too. Then the path is not gone.
        let paths = Vec::from_iter(self.going.0.difference(&self.staying.0).cloned());
        let is_editor_s =
            |path: &&Vec<u8>| self.editor_files.0.contains(*path) || is_editor_file(paths::last_name(path));
        WipeReport {
            editor_files: paths.iter().filter(is_editor_s).cloned().collect(),
            editor_files_left: self.editor_files_left.0.intersection(&self.staying.0).cloned().collect(),
            paths,
            inodes: self.victims.len() as u64,
            stays: self.staying.0.into_iter().collect(),
            unerased_devices: store.lease.departed_unerased(),
        }
    }
}
