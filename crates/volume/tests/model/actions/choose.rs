//! Arguments for actions: mostly ones that work, and now and then ones that must be refused.

use cameleon_volume::{Error, InodeId, Kind, Owner, Point, Result, Revision};

use crate::compare;
use crate::plain::Tree;
use crate::setup::MIB;
use crate::world::{Site, World};

pub fn site(world: &mut World) -> Site {
    let sites = world.sites();
    if world.dice.one_in(4) { Site::Present } else { world.dice.any(sites).unwrap() }
}

/// Of this kind, if there is one. `None` takes any.
pub fn inode(world: &mut World, site: Site, kind: Option<Kind>) -> InodeId {
    let (kind, tree) = (kind.filter(|_| !world.dice.one_in(40)), world.tree(site));
    let fits = |id: &InodeId| kind.is_none_or(|kind| tree[*id].kind == kind);
    let (root, ids) = (tree.root, Vec::from_iter(tree.nodes.keys().copied().filter(fits)));
    // The newest are likelier, so that one file meets many changes in a row.
    let skipped = if world.dice.one_in(2) { ids.len().saturating_sub(2) } else { 0 };
    world.dice.any(ids.into_iter().skip(skipped)).unwrap_or(root)
}

pub fn place(world: &mut World, site: Site) -> (InodeId, String) {
    (inode(world, site, Some(Kind::Directory)), world.dice.name())
}

pub fn taken_place(world: &mut World, site: Site) -> (InodeId, String) {
    let (directory, other) = place(world, site);
    let names = Vec::from_iter(world.tree(site)[directory].entries.keys().cloned());
    (directory, world.dice.any(names).filter(|_| !world.dice.one_in(20)).unwrap_or(other))
}

/// A path in a revision, likelier the shorter it is.
pub fn path(world: &mut World, revision: Revision) -> String {
    let (tree, mut path): (&Tree, Vec<&str>) = (&world.history[revision], Vec::new());
    let mut id = tree.root;
    while !world.dice.one_in(if path.is_empty() { 8 } else { 3 })
        && let Some((name, child)) = world.dice.any(&tree[id].entries)
    {
        path.push(name);
        id = *child;
    }
    path.join("/")
}

pub fn present_path(world: &mut World) -> String {
    path(world, world.history.newest())
}

/// A name in a directory, which may be taken.
pub fn new_path(world: &mut World) -> String {
    let (directory, name) = place(world, Site::Present);
    let paths = world.history.present().paths(InodeId::ROOT);
    let found = paths.into_iter().find(|(_, id)| *id == directory);
    format!("{}/{name}", found.map_or_else(|| "nowhere".to_owned(), |(path, _)| path))
}

/// A point, and the revision that it stands for.
pub fn point(world: &mut World) -> (Point, Result<Revision>) {
    let (horizon, newest) = (compare::horizon(&world.volume), world.history.newest());
    let (dice, snapshots) = (&mut world.dice, &world.history.snapshots);
    let expired = Error::ExpiredRevision { horizon };
    let oldest = if dice.one_in(2) { horizon.0 } else { horizon.0.max(newest.0.saturating_sub(12)) };
    let kept = Revision(dice.within(oldest..newest.0 + 1));
    match (dice.below(20), dice.any(snapshots)) {
        (0, _) => (Point::Snapshot("unknown".to_owned()), Err(Error::NoSuchSnapshot)),
        (1, _) => {
            let asked = Revision(newest.0 + 1);
            (Point::Revision(asked), Err(Error::FutureRevision { asked, newest }))
        }
        (2, _) => {
            let asked = Revision(dice.within(1..newest.0 + 1));
            let is_kept = asked >= horizon || snapshots.values().any(|kept| *kept == asked);
            (Point::Revision(asked), if is_kept { Ok(asked) } else { Err(expired) })
        }
        (3..10, Some((name, revision))) => (Point::Snapshot(name.clone()), Ok(*revision)),
        (10..13, _) => {
            let time = world.history.time_of(kept);
            let (point, wanted) = (Point::Time(time), world.history.at(time));
            if !world.may_have_gaps() {
                return (point, Ok(wanted));
            } else if !world.has_gaps(wanted) {
                // The file that had the gap may have been wiped since.
                let view = world.volume.view(&point).unwrap();
                compare::assert_tree(&view, &world.history[wanted], []);
                return (point, Ok(view.revision()));
            }
            // A revision that changed only what has been dropped is not told from the one before it.
            let found = world
                .volume
                .view(&point)
                .inspect(|view| _ = compare::assert_tree_or_gaps(view, &world.history[wanted]));
            (point, found.map(|view| view.revision()))
        }
        _ => (Point::Revision(kept), Ok(kept)),
    }
}

pub fn offset(world: &mut World, size: u64) -> u64 {
    let dice = &mut world.dice;
    match dice.below(20) {
        0..4 => 0,
        4..7 => size,
        7..9 => size.saturating_sub(dice.len(MIB)),
        9..11 => size + dice.len(MIB),
        11..13 => dice.below(size + 1) / 4096 * 4096,
        13 => dice.pick([MIB, 2 * MIB, 1 << 32, 1 << 60]) - dice.len(MIB / 8),
        _ => dice.below(size.min(MIB) + 1),
    }
}

pub fn owner(world: &mut World) -> Owner {
    Owner { uid: world.dice.pick([0, 1000, u32::MAX - 1]), gid: world.dice.pick([0, 50, 1000]) }
}

/// Lets most long calls finish, and cancels the others early.
pub fn patience(world: &mut World) -> impl FnMut(u64, u64) -> bool + use<> {
    let mut calls = if world.dice.one_in(8) { world.dice.below(4) } else { u64::MAX };
    move |_, _| calls.checked_sub(1).map(|left| calls = left).is_some()
}
