//! Saving as editors do, and what a path stands for in the past once that has happened.

use cameleon_volume::{Error, InodeId, Kind, Point, RenameMode, Result, Revision};

use super::{content, names};
use crate::compare;
use crate::plain::split;
use crate::world::{Site, World};

fn write_anew(world: &mut World, at: (InodeId, &str)) -> Option<InodeId> {
    let (file, len) = (names::make(world, Site::Present, at, Kind::File)?, world.dice.len(20_000));
    let data = world.dice.data(len);
    content::write_at(world, Site::Present, file, 0, &data);
    Some(file)
}

fn rename(world: &mut World, from: (InodeId, &str), to: (InodeId, &str)) -> Option<()> {
    names::move_name(world, Site::Present, from, to, RenameMode::Replace)
}

fn save_once(world: &mut World, at: (InodeId, &str)) -> Option<()> {
    let (old, backup) = (world.history.present().entry(at.0, at.1)?, format!("{}~", at.1));
    if world.history.present().entry(at.0, &backup) == Some(old) {
        return None;
    }
    let new = if world.dice.one_in(2) {
        let new = write_anew(world, (at.0, "new"))?;
        rename(world, (at.0, "new"), at).map(|()| new)?
    } else {
        let new = rename(world, at, (at.0, &backup)).and_then(|()| write_anew(world, at))?;
        if world.dice.one_in(2) {
            names::remove_name(world, Site::Present, (at.0, &backup), false);
        }
        new
    };
    let save = world.history.successions.iter_mut().rfind(|save| (save.old, save.new) == (old, new));
    save.unwrap().is_surely_a_save = true;
    Some(())
}

/// Saves a file a few times, and often renames it then.
pub fn save(world: &mut World) {
    let tree = world.history.present();
    let entries = tree.subtree(tree.root).into_iter().flat_map(|id| tree[id].entries.iter().map(move |it| (id, it)));
    let files =
        entries.filter(|(_, (name, id))| tree[**id].kind == Kind::File && name.len() < 3 && !name.ends_with('~'));
    let files = Vec::from_iter(files.map(|(directory, (name, _))| (directory, name.clone())));
    let Some((directory, name)) = world.dice.any(files) else { return };
    if (0..world.dice.within(1..4)).all(|_| save_once(world, (directory, &name)).is_some()) && world.dice.one_in(2) {
        let to = super::choose::place(world, Site::Present);
        rename(world, (directory, &name), (to.0, &to.1));
    }
}

/// What a path stands for at a revision. For a document that had another then, the volume may choose among its saves.
pub fn follow(world: &World, revision: Revision, path: &str) -> Result<InodeId> {
    let (past, present, names) = (&world.history[revision], world.history.present(), split(path));
    let plain = past.follow(present, &names);
    let Some(file) = present.resolve(&names).ok().filter(|_| past.resolve(&names).is_err()) else { return plain };
    let found = world.volume.view(&Point::Revision(revision)).and_then(|view| view.follow(path.as_bytes()));
    match found {
        Ok(found) if world.history.kin([file]).contains(&found.id) && found.id != file => Ok(found.id),
        Err(Error::Dropped { .. }) => plain,
        found => {
            let (named, saves) =
                (past.subtree(past.root), world.history.saves_of(file, compare::horizon(&world.volume)));
            let is_lost = !named.contains(&file) && saves.iter().any(|save| named.contains(&save.old));
            assert!(!is_lost || world.has_gaps(revision), "{path} is not followed to {revision}: {found:?}");
            plain
        }
    }
}
