//! Wipes. One must take what the kept revisions show at its paths, and may take what older ones showed.

use std::collections::BTreeSet;

use cameleon_volume::{Error, InodeId, Point, Progress, Revision, Touch, View};

use super::choose;
use super::graft::Forgotten;
use crate::compare;
use crate::plain::{Doom, Tree, split};
use crate::world::{Need, Site, World};

/// Takes from a tree what `must` go, and of what `may` go all that `view` no longer shows.
fn erase(tree: &mut Tree, view: &View, must: &Doom, may: &Doom) -> bool {
    let (at, before) = (view.revision(), tree.nodes.len());
    let is_gone = |id: InodeId| matches!(view.attributes(id), Err(Error::Stale));
    // A lookup would fail in a gap too, where the name is still there.
    let has_name = |directory, name: &str| {
        view.kept_entries(directory, None, usize::MAX).is_ok_and(|all| all.iter().any(|it| it.name == name.as_bytes()))
    };
    for victim in must.victims.iter().filter(|victim| tree.nodes.contains_key(victim)) {
        assert!(is_gone(*victim), "{victim:?} is wiped, and still in {view:?}");
    }
    tree.nodes.retain(|id, _| !(may.victims.contains(id) && is_gone(*id)));
    let entries = tree.nodes.iter().flat_map(|(id, node)| node.entries.iter().map(move |entry| (*id, entry)));
    let lost = entries.filter(|(directory, (name, child))| {
        !tree.nodes.contains_key(child)
            || must.takes_name(at, *directory, name)
            || (may.takes_name(at, *directory, name) && !has_name(*directory, name))
    });
    let lost = Vec::from_iter(lost.map(|(directory, (name, _))| (directory, name.clone())));
    lost.iter().for_each(|(directory, name)| _ = tree.touch(*directory).entries.remove(name));
    !lost.is_empty() || tree.nodes.len() < before
}

fn kept_revisions(world: &World) -> BTreeSet<Revision> {
    world.history.since(compare::horizon(&world.volume)).chain(world.pinned()).collect()
}

pub fn wipe(world: &mut World) {
    let (kept, count) = (kept_revisions(world), world.dice.pick([1, 1, 1, 2]));
    let path = |_| {
        let revision = world.dice.any(kept.iter().copied()).filter(|_| world.dice.one_in(2));
        let path = choose::path(world, revision.unwrap_or(world.history.newest()));
        if path.is_empty() { choose::new_path(world) } else { path }
    };
    let paths = Vec::from_iter((0..count).map(path));
    let (is_dry_run, mut patience) = (world.dice.one_in(8), choose::patience(world));
    wipe_paths(world, &paths, is_dry_run, &mut patience);
}

pub fn wipe_paths(world: &mut World, paths: &[String], is_dry_run: bool, progress: Progress) {
    let (kept, before) = (kept_revisions(world), world.history.newest());
    world.note(format_args!("wipe {paths:.40?}, dry run: {is_dry_run}"));
    let names = Vec::from_iter(paths.iter().map(|path| split(path)));
    let whole = kept.iter().copied().filter(|revision| !world.has_gaps(*revision)).collect();
    let must = Doom::of(&world.history, &whole, &names);
    let must = must.with_sure_saves(&world.history, &whole, compare::horizon(&world.volume));
    let may = Doom::of(&world.history, &world.history.since(Revision(1)).collect(), &names);
    let may = may.with_possible_saves(&world.history);
    let mut forgotten = Forgotten::default();
    let bytes = Vec::from_iter(paths.iter().map(String::as_bytes));
    let touched = &mut |touch: Touch| forgotten.add(touch);
    match world.volume.wipe(&bytes, is_dry_run, touched, progress) {
        Err(Error::Cancelled) => return,
        Err(Error::NotFound) if !must.finds_every_path => return,
        Err(Error::Degraded) if world.ailment.is_some() && world.volume.revision() == before => {
            return;
        }
        // A device that fails meanwhile keeps its keys, but the files are gone.
        Err(Error::Degraded) if world.ailment.is_some() => {}
        found => {
            let wanted = may.finds_every_path.then_some(()).ok_or(Error::NotFound);
            let (report, ()) = world.agree(Need::Nothing, found, wanted).unwrap();
            let bounds = must.victims.len() as u64..=may.victims.len() as u64;
            assert!(bounds.contains(&report.inodes), "{} inodes go, not {bounds:?}", report.inodes);
        }
    }
    if is_dry_run {
        return;
    }
    world.history.successions.iter_mut().for_each(|succession| succession.is_surely_a_save = false);
    world.session.transactions.iter_mut().for_each(|open| open.tree = None);
    world.session.puts.iter_mut().for_each(|open| open.content = None);
    let (old, now) = (world.history.present().clone(), world.now());
    let mut tree = old.clone();
    for names in names.iter().filter(|names| old.resolve(names).is_ok()) {
        tree.touch(old.resolve(&names[..names.len() - 1]).unwrap()).modified = now;
    }
    erase(&mut tree, world.volume.present(), &must, &may);
    forgotten.assert_covers(&old, &tree);
    world.publish(Site::Present, tree);
    world.history.mark_synced();
    for revision in kept {
        let open = world.session.views.iter().find(|view| view.revision() == revision).cloned();
        if let Some(view) = open.or_else(|| world.volume.view(&Point::Revision(revision)).ok()) {
            // A file that has left with its directory stays, and so does its name in there.
            let mut found = bytes.iter().filter_map(|path| view.resolve(path).ok());
            let is_present = |id| world.volume.present().attributes(id).is_ok_and(|file| file.links > 0);
            assert!(found.all(|file| is_present(file.id)), "a wiped path is still in {view:?}");
            let tree = world.history.rewrite(revision);
            tree.has_stale_counts |= erase(tree, &view, &must, &may);
        }
    }
    world.assert_present();
    world.assert_past(3);
}
