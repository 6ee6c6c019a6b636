//! Compares what a volume shows with the model.

use std::collections::BTreeMap;

use cameleon_volume::{Entry, Error, InodeId, Kind, Point, Revision, View, Volume};

use crate::plain::{Content, History, Node, Tree};

/// A file up to this size is read in one call, holes and all.
const DENSE_BYTES: u64 = 160 << 10;
const ENTRIES_PER_CALL: usize = 7;

pub fn horizon(volume: &Volume) -> Revision {
    match volume.view(&Point::Revision(Revision(0))) {
        Err(Error::ExpiredRevision { horizon }) => horizon,
        other => panic!("revision 0 gives {other:?}"),
    }
}

pub fn assert_clean(volume: &Volume, tolerates_bad_copies: bool) {
    let report = volume.check(&mut |_, _| true).unwrap();
    let is_sound = report.problems.is_empty() && report.damaged.is_empty();
    assert!(report.is_clean() || (is_sound && tolerates_bad_copies), "check finds {report:?}");
}

pub fn assert_bytes(view: &View, id: InodeId, content: &Content, offset: u64, len: u64) {
    let (found, wanted) = (view.read(id, offset, len as usize).unwrap(), content.read(offset, len));
    assert_eq!(found.len(), wanted.len(), "length read from {id:?} in {view:?}");
    if found != wanted {
        let wrong = found.iter().zip(&wanted).position(|(found, wanted)| found != wanted).unwrap();
        panic!("{id:?} in {view:?} has a wrong byte at {}", offset + wrong as u64);
    }
}

fn assert_content(view: &View, id: InodeId, content: &Content) {
    let (size, mut offset) = (content.size(), 0);
    if size <= DENSE_BYTES {
        assert_bytes(view, id, content, 0, size + 1);
    }
    while offset < size {
        let data = view.next_data(id, offset).unwrap().unwrap_or(size);
        assert!(content.is_zero(offset..data), "{id:?} in {view:?} has a false hole at {offset}");
        let hole = view.next_hole(id, data).unwrap().unwrap_or(size);
        assert!(hole > offset && hole <= size, "{id:?} in {view:?} has a hole at {hole}");
        if size > DENSE_BYTES {
            assert_bytes(view, id, content, data.saturating_sub(9), hole - data + 18);
        }
        offset = hole;
    }
}

fn assert_entries(view: &View, tree: &Tree, id: InodeId) {
    let mut found: Vec<(Vec<u8>, InodeId, Kind)> = Vec::new();
    loop {
        let after = found.last().map(|(name, ..)| name.as_slice());
        let batch = view.entries(id, after, ENTRIES_PER_CALL).unwrap();
        if batch.is_empty() {
            break;
        }
        found.extend(batch.into_iter().map(|entry| (entry.name, entry.inode, entry.kind)));
    }
    let found = found.iter().map(|(name, id, kind)| (str::from_utf8(name).unwrap(), *id, *kind));
    let wanted = tree[id].entries.iter().map(|(name, id)| (name.as_str(), *id, tree[*id].kind));
    assert_eq!(Vec::from_iter(found), Vec::from_iter(wanted), "entries of {id:?} in {view:?}");
}

fn assert_xattrs(view: &View, id: InodeId, node: &Node) {
    let names = Vec::from_iter(node.xattrs.keys().map(String::as_bytes));
    assert_eq!(view.xattr_names(id).unwrap(), names, "xattrs of {id:?} in {view:?}");
    for (name, value) in &node.xattrs {
        let is_right = view.xattr(id, name.as_bytes()).unwrap() == **value;
        assert!(is_right, "xattr {name} of {id:?} in {view:?}");
    }
}

fn assert_inode(view: &View, tree: &Tree, id: InodeId, names: u32) {
    let node = &tree[id];
    let found = view.attributes(id).unwrap_or_else(|error| panic!("{id:?} in {view:?}: {error}"));
    assert_eq!(
        (found.kind, found.mode, found.uid, found.gid, found.device, found.accessed, found.modified),
        (node.kind, node.mode, node.owner.uid, node.owner.gid, node.device, node.accessed, node.modified),
        "attributes of {id:?} in {view:?}"
    );
    let subdirectories = node.entries.values().filter(|child| tree[**child].is_directory()).count();
    let (size, links) = match node.kind {
        Kind::Directory => (node.entries.len() as u64, names * (2 + subdirectories as u32)),
        _ => (node.content.size(), names),
    };
    if !tree.has_stale_counts {
        assert_eq!((found.size, found.links), (size, links), "counts of {id:?} in {view:?}");
    }
    assert_xattrs(view, id, node);
    match node.kind {
        Kind::Directory => assert_entries(view, tree, id),
        Kind::File => assert_content(view, id, &node.content),
        Kind::Symlink => assert_eq!(view.read_link(id).unwrap(), node.content.read(0, size)),
        _ => {}
    }
}

/// Compares all that has a name, and those of `held` that the tree has.
pub fn assert_tree(view: &View, tree: &Tree, held: impl IntoIterator<Item = InodeId>) {
    let held = held.into_iter().filter(|id| tree.nodes.contains_key(id));
    let mut names = BTreeMap::from_iter(held.map(|id| (id, 0)));
    tree.paths(tree.root).into_iter().for_each(|(_, id)| *names.entry(id).or_default() += 1);
    names.into_iter().for_each(|(id, names)| assert_inode(view, tree, id, names));
}

/// Every read gives what the tree has or says that it was dropped, and no name is missing without a word.
/// Returns whether anything was dropped.
pub fn assert_tree_or_gaps(view: &View, tree: &Tree) -> bool {
    let mut names = BTreeMap::new();
    tree.paths(tree.root).into_iter().for_each(|(_, id)| *names.entry(id).or_default() += 1);
    let (mut open, mut has_gaps) = (vec![tree.root], false);
    while let Some(id) = open.pop() {
        let is_partial = matches!(view.entries(id, None, 1), Err(Error::Dropped { .. }));
        if is_partial {
            let is_known =
                |entry: &Entry| tree[id].entries.get(str::from_utf8(&entry.name).unwrap()) == Some(&entry.inode);
            assert!(
                view.kept_entries(id, None, usize::MAX).unwrap().iter().all(is_known),
                "entries of {id:?} in {view:?}"
            );
        } else {
            assert_inode(view, tree, id, names[&id]);
        }
        has_gaps |= is_partial;
        for (name, child) in &tree[id].entries {
            match view.lookup(id, name.as_bytes()) {
                Ok(found) if found.id == *child => open.push(*child),
                Err(Error::Dropped { .. }) => has_gaps = true,
                found => panic!("{name} in {id:?} in {view:?} is {found:?}"),
            }
        }
    }
    has_gaps
}

/// A snapshot has no gaps. Returns whether another revision has.
pub fn assert_revision(volume: &Volume, history: &History, revision: Revision) -> bool {
    let has_gaps = assert_tree_or_gaps(&volume.view(&Point::Revision(revision)).unwrap(), &history[revision]);
    assert!(
        !has_gaps || !snapshots(volume).values().any(|kept| *kept == revision),
        "the snapshot of {revision} has gaps"
    );
    has_gaps
}

pub fn snapshots(volume: &Volume) -> BTreeMap<String, Revision> {
    volume.snapshots().into_iter().map(|snapshot| (snapshot.name, snapshot.revision)).collect()
}
