//! Reverts and clones. The model says what a path must show; the volume may choose the inodes, within rules.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use cameleon_volume::{Error, InodeId, Kind, NewInode, Outcome, Point, Result, Revision, Touch, View};

use super::{choose, documents};
use crate::plain::{Node, Tree, split};
use crate::world::{Need, Site, World};

/// A clone of the whole tree into itself doubles it, so large ones are not cloned.
const MAX_NODES: usize = 300;

/// What a change said that caches must forget.
#[derive(Default)]
pub struct Forgotten {
    inodes: BTreeSet<InodeId>,
    names: BTreeSet<(InodeId, Vec<u8>)>,
}

impl Forgotten {
    pub fn add(&mut self, touch: Touch) {
        match touch {
            Touch::Inode(id) => self.inodes.insert(id),
            Touch::Name(directory, name) => self.names.insert((directory, name.to_vec())),
        };
    }

    pub fn assert_covers(&self, old: &Tree, new: &Tree) {
        for (id, old) in &old.nodes {
            let Some(new) = new.nodes.get(id).filter(|new| *new != old) else { continue };
            assert!(self.inodes.contains(id), "{id:?} changed, and no cache was told");
            for name in old.entries.keys().chain(new.entries.keys()) {
                let is_told = self.names.contains(&(*id, name.clone().into_bytes()));
                let is_same = old.entries.get(name) == new.entries.get(name);
                assert!(is_told || is_same, "{name} in {id:?} changed, and no cache was told");
            }
        }
    }
}

/// A tree that is read from cannot be given up meanwhile, so all of it needs room, and a copy of its metadata.
pub fn need_of(tree: &Tree) -> Need {
    let bytes = |node: &Rc<Node>| {
        let xattr_bytes: u64 = node.xattrs.values().map(|value| value.len() as u64).sum();
        2048 + 4 * xattr_bytes + node.content.footprint().map(|(_, bytes)| bytes).sum::<u64>()
    };
    Need::Bytes(tree.nodes.values().map(bytes).sum())
}

/// The inode beneath `placed` that stands for each beneath `top`. Hard links must be the same in both.
pub fn counterparts(view: &View, source: &Tree, top: InodeId, placed: InodeId) -> BTreeMap<InodeId, InodeId> {
    let (mut pairs, mut open) = (BTreeMap::new(), vec![(top, placed)]);
    while let Some((from, to)) = open.pop() {
        assert_eq!(*pairs.entry(from).or_insert(to), to, "the links of {from:?} have parted");
        for (name, child) in &source[from].entries {
            let found = view.lookup(to, name.as_bytes());
            open.push((*child, found.unwrap_or_else(|error| panic!("{name} in {to:?}: {error}")).id));
        }
    }
    assert_eq!(BTreeSet::from_iter(pairs.values()).len(), pairs.len(), "two files have become one");
    pairs
}

pub fn copies<'a>(
    source: &'a Tree,
    pairs: &'a BTreeMap<InodeId, InodeId>,
) -> impl Iterator<Item = (InodeId, Rc<Node>)> {
    pairs.iter().map(|(from, to)| {
        let mut node = source[*from].clone();
        node.entries.values_mut().for_each(|child| *child = pairs[child]);
        (*to, Rc::new(node))
    })
}

/// A subtree that takes the place of a path.
pub struct Scion<'a> {
    pub tree: &'a Tree,
    pub top: InodeId,
    /// The inode that each of its own must become, if that one is at the path and nowhere else.
    pub original: &'a dyn Fn(InodeId) -> Option<InodeId>,
}

/// Puts `scion` at a path in `tree`, under the inodes that the volume shows there.
pub fn graft(world: &mut World, tree: &mut Tree, names: &[&str], scion: &Scion) {
    let (view, now) = (world.volume.present().clone(), world.now());
    let placed = view.resolve(names.join("/").as_bytes()).unwrap().id;
    let pairs = counterparts(&view, scion.tree, scion.top, placed);
    let (occupant, mut outside) = (tree.resolve(names).ok(), BTreeSet::new());
    let inside = occupant.map(|id| tree.subtree(id)).unwrap_or_default();
    let place = names.split_last().map(|(name, above)| (tree.resolve(above).unwrap(), *name));
    if let Some(place) = place {
        let mut rest = tree.clone();
        rest.set_entry(place, None, now);
        outside = rest.subtree(rest.root);
    }
    for (from, to) in &pairs {
        let own = (scion.original)(*from).filter(|id| inside.contains(id) && !outside.contains(id));
        assert!(own.is_none_or(|own| own == *to), "{own:?} has become {to:?}");
    }
    world.note_new_inodes(pairs.values().copied().filter(|id| !inside.contains(id)));
    inside.iter().for_each(|id| _ = tree.touch(*id));
    for (id, node) in copies(scion.tree, &pairs) {
        assert!(!outside.contains(&id) || tree[id] == *node, "{id:?} changed outside the path");
        tree.nodes.insert(id, node);
    }
    if let Some(place) = place.filter(|_| occupant != Some(placed)) {
        tree.set_entry(place, Some(placed), now);
    }
}

/// Ends a change that is one durable revision.
pub fn conclude(world: &mut World, tree: Tree, outcome: Outcome, forgotten: &Forgotten) {
    let undo = world.history.newest();
    world.publish(Site::Present, tree);
    world.history.mark_synced();
    assert_eq!((outcome.undo, outcome.revision), (undo, world.history.newest()));
    forgotten.assert_covers(&world.history[undo], world.history.present());
    world.assert_present();
}

/// What a revert brings back, if anything had the path.
fn source_of(followed: Result<InodeId>, present: &Tree, names: &[&str]) -> Result<Option<InodeId>> {
    match (followed, present.resolve(names)) {
        (Err(_), Err(_)) => Err(Error::NotFound),
        (_, Err(Error::NotADirectory)) => Err(Error::NotADirectory),
        (source, _) => Ok(source.ok()),
    }
}

/// Makes the directories above a path again, empty, as those above its source were.
fn revive_directories(world: &mut World, tree: &mut Tree, past: &Tree, names: &[&str]) {
    if tree.resolve(names).is_ok() {
        return;
    }
    let (anchor, skipped) = past.anchor(tree, names).unwrap();
    for depth in 1..names.len() {
        if tree.resolve(&names[..depth]).is_ok() {
            continue;
        }
        let former = &past[past.descend(anchor, &names[skipped..depth]).unwrap()];
        let id = world.volume.present().resolve(names[..depth].join("/").as_bytes()).unwrap().id;
        world.note_new_inodes([id]);
        let node = Node::new(&NewInode::new(Kind::Directory, former.mode, former.owner), world.now());
        tree.nodes.insert(id, Rc::new(Node { xattrs: former.xattrs.clone(), ..node }));
        let parent = tree.resolve(&names[..depth - 1]).unwrap();
        tree.set_entry((parent, names[depth - 1]), Some(id), world.now());
    }
}

/// A path of the present or of a point.
fn path_near(world: &mut World, revision: &Result<Revision>) -> String {
    let revision = revision.as_ref().ok().filter(|_| !world.dice.one_in(3));
    choose::path(world, revision.copied().unwrap_or(world.history.newest()))
}

pub fn revert(world: &mut World) {
    let (point, revision) = choose::point(world);
    let path = path_near(world, &revision);
    revert_path(world, &path, &point, revision);
}

pub fn revert_path(world: &mut World, path: &str, point: &Point, revision: Result<Revision>) {
    let (names, mut tree) = (split(path), world.history.present().clone());
    world.note(format_args!("revert {path:.40?} to {point:?}"));
    let source_revision = revision.as_ref().ok().copied();
    let wanted = revision.and_then(|revision| {
        let past = world.history[revision].clone();
        source_of(documents::follow(world, revision, path), &tree, &names).map(|source| (past, source))
    });
    let mut forgotten = Forgotten::default();
    let found = world.volume.revert(path.as_bytes(), point, &mut |touch| forgotten.add(touch));
    if world.has_met_gap(&found, source_revision) {
        return;
    }
    let need = wanted.as_ref().map_or(Need::Bytes(0), |(past, _)| need_of(past));
    let Some((outcome, (past, source))) = world.agree(need, found, wanted) else { return };
    if let Some(top) = source {
        revive_directories(world, &mut tree, &past, &names);
        graft(world, &mut tree, &names, &Scion { tree: &past, top, original: &Some });
    } else {
        let (name, above) = names.split_last().unwrap();
        tree.subtree(tree.resolve(&names).unwrap()).into_iter().for_each(|id| _ = tree.touch(id));
        tree.set_entry((tree.resolve(above).unwrap(), name), None, world.now());
    }
    conclude(world, tree, outcome, &forgotten);
}

pub fn clone(world: &mut World) {
    let (point, revision) = choose::point(world);
    let (point, revision) =
        if world.dice.one_in(2) { (Some(point), revision) } else { (None, Ok(world.history.newest())) };
    let (source, target) = (path_near(world, &revision), choose::new_path(world));
    let (names, mut tree) = (split(&target), world.history.present().clone());
    let source_revision = revision.as_ref().ok().copied();
    let wanted = revision.and_then(|revision| {
        let past = world.history[revision].clone();
        let (top, (name, above)) = (documents::follow(world, revision, &source)?, names.split_last().unwrap());
        tree.require_vacant((tree.resolve(above)?, name)).map(|()| (past, top))
    });
    if wanted.as_ref().is_ok_and(|(past, top)| past.subtree(*top).len() + tree.nodes.len() > MAX_NODES) {
        return;
    }
    world.note(format_args!("clone {source:.40?} at {point:?} to {target:.40?}"));
    let (mut forgotten, mut patience) = (Forgotten::default(), choose::patience(world));
    let touched = &mut |touch: Touch| forgotten.add(touch);
    let found = world.volume.clone_path(source.as_bytes(), target.as_bytes(), point.as_ref(), touched, &mut patience);
    if matches!(found, Err(Error::Cancelled)) || world.has_met_gap(&found, source_revision) {
        return;
    }
    let need = wanted.as_ref().map_or(Need::Bytes(0), |(past, _)| need_of(past));
    let Some((outcome, (past, top))) = world.agree(need, found, wanted) else { return };
    graft(world, &mut tree, &names, &Scion { tree: &past, top, original: &|_| None });
    conclude(world, tree, outcome, &forgotten);
}
