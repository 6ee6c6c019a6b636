//! Keeping past revisions, and looking at them.

use std::collections::{BTreeMap, BTreeSet};

use cameleon_volume::{Change, Error, Revision};

use super::{choose, documents};
use crate::compare;
use crate::plain::{Node, Tree, split};
use crate::world::{Need, World};

const MAX_VIEWS: usize = 3;
const LOGGED_REVISIONS: u64 = 60;

pub fn snapshot_name(world: &mut World) -> &'static str {
    world.dice.pick(["s1", "s2", "s3", "s4"])
}

pub fn snapshot(world: &mut World) {
    let name = snapshot_name(world);
    world.note(format_args!("snapshot {name}"));
    let wanted = world.history.snapshots.get(name).map_or(Ok(()), |_| Err(Error::SnapshotExists));
    if world.agree(Need::Bytes(0), world.volume.snapshot(name), wanted).is_some() {
        world.history.snapshots.insert(name.to_owned(), world.history.newest());
        world.history.mark_synced();
    }
}

pub fn delete_snapshot(world: &mut World) {
    let name = snapshot_name(world);
    world.note(format_args!("delete snapshot {name}"));
    let wanted = world.history.snapshots.remove(name).ok_or(Error::NoSuchSnapshot);
    if world.agree(Need::Nothing, world.volume.delete_snapshot(name), wanted).is_some() {
        world.history.mark_synced();
    }
}

pub fn open_view(world: &mut World) {
    let (point, wanted) = choose::point(world);
    world.note(format_args!("view {point:?}"));
    let Some((view, revision)) = world.agree(Need::Nothing, world.volume.view(&point), wanted) else {
        return;
    };
    assert_eq!(view.revision(), revision);
    let has_gaps = compare::assert_tree_or_gaps(&view, &world.history[revision]);
    assert!(!has_gaps || world.may_have_gaps(), "revision {revision} has gaps though it fits");
    if !has_gaps && world.session.views.len() < MAX_VIEWS {
        world.session.views.push(view);
    }
}

pub fn close_view(world: &mut World) {
    let Some(index) = world.dice.index(world.session.views.len()) else { return };
    let view = world.session.views.swap_remove(index);
    world.note(format_args!("close {view:?}"));
    compare::assert_tree(&view, &world.history[view.revision()], []);
}

fn change(old: Option<&&Node>, new: Option<&&Node>) -> Option<Change> {
    let (Some(old), Some(new)) = (old, new) else {
        return Some(if old.is_some() { Change::Removed } else { Change::Added });
    };
    if (old.kind, old.device, &old.content) != (new.kind, new.device, &new.content) {
        return Some(Change::Modified);
    }
    let is_same = (old.mode, old.owner, &old.xattrs) == (new.mode, new.owner, &new.xattrs)
        && (new.is_directory() || old.modified == new.modified);
    (!is_same).then_some(Change::Attributes)
}

/// How each path beneath `names` differs, by the rest of its path.
fn changes(old: &Tree, new: &Tree, present: &Tree, names: &[&str]) -> BTreeMap<String, Change> {
    let [old, new] = [old, new].map(|tree| {
        let paths = tree.follow(present, names).map(|top| tree.paths(top)).unwrap_or_default();
        BTreeMap::from_iter(paths.into_iter().map(|(path, id)| (path, &tree[id])))
    });
    let paths = BTreeSet::from_iter(old.keys().chain(new.keys())).into_iter();
    paths.filter_map(|path| Some((path.clone(), change(old.get(path), new.get(path))?))).collect()
}

pub fn differences(world: &mut World) {
    let (point, Ok(revision)) = choose::point(world) else { return };
    world.note(format_args!("differences since {revision}"));
    let (from, mut found) = (world.volume.view(&point).unwrap(), BTreeMap::new());
    let outcome = world.volume.present().differences(&from, b"", &mut |difference| {
        found.insert(String::from_utf8(difference.path).unwrap(), difference.change).is_none()
    });
    if world.has_met_gap(&outcome, Some(revision)) {
        return;
    }
    outcome.unwrap();
    let present = world.history.present();
    assert_eq!(found, changes(&world.history[revision], present, present, &[]));
}

/// The log of a path must list every recent revision that changed what it shows.
pub fn log(world: &mut World) {
    let (horizon, newest) = (compare::horizon(&world.volume), world.history.newest());
    let first = Revision(newest.0.saturating_sub(LOGGED_REVISIONS)).max(horizon);
    let revision = Revision(world.dice.within(first.0..newest.0 + 1));
    let path = choose::path(world, revision);
    world.note(format_args!("log {path:.40?}"));
    let entries = match world.volume.log(path.as_bytes(), true, LOGGED_REVISIONS as usize) {
        Err(Error::NotFound | Error::Dropped { .. }) if world.has_gaps(revision) => return,
        found => found.unwrap(),
    };
    world.history.mark_synced();
    assert!(entries.is_sorted_by(|newer, older| newer.revision > older.revision));
    assert!(entries.iter().all(|entry| entry.time == world.history.time_of(entry.revision)));
    let present = world.history.present();
    let saves = present.resolve(&split(&path)).map_or(Vec::new(), |file| world.history.saves_of(file, first));
    for save in saves.iter().filter(|_| !world.may_have_gaps()) {
        assert!(
            entries.iter().any(|entry| entry.revision == save.revision),
            "the log lacks the save {}",
            save.revision
        );
    }
    // An earlier save that is still being written under a temporary name is not yet the document.
    let is_earlier_save =
        |at| documents::follow(world, at, &path).ok() != world.history[at].follow(present, &split(&path)).ok();
    for revision in world.history.since(first).skip(1) {
        let (old, new) = (&world.history[Revision(revision.0 - 1)], &world.history[revision]);
        let is_listed = entries.iter().any(|entry| entry.revision == revision);
        assert!(
            is_listed
                || changes(old, new, world.history.present(), &split(&path)).is_empty()
                || [revision, Revision(revision.0 - 1)].into_iter().any(|at| world.has_gaps(at) || is_earlier_save(at)),
            "the log lacks {revision}"
        );
    }
}
