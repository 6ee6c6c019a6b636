//! Creating, linking, removing, renaming and holding.

use cameleon_volume::{InodeId, Kind, NewInode, RenameMode};

use super::{choose, content};
use crate::plain::Node;
use crate::world::{Need, Site, World};

/// Stands in the model for an inode that the volume refused to make.
const UNMADE: InodeId = InodeId(u64::MAX);

pub fn make(world: &mut World, site: Site, at: (InodeId, &str), kind: Kind) -> Option<InodeId> {
    let mode = world.dice.pick([0o644, 0o755, 0o2775, 0o7777]);
    let target = if kind == Kind::Symlink { "t".repeat(world.dice.len(4095) as usize) } else { String::new() };
    let new = NewInode {
        umask: world.dice.pick([0, 0o22]),
        device: if matches!(kind, Kind::CharDevice | Kind::BlockDevice) { 0x0801 } else { 0 },
        target: target.as_bytes(),
        ..NewInode::new(kind, mode, choose::owner(world))
    };
    let found = world.volume.create(at.0, at.1.as_bytes(), &new).map(|made| made.id);
    let id = *found.as_ref().unwrap_or(&UNMADE);
    world.note(format_args!("create {kind:?} {id:?} as {at:.9?}"));
    world.change(site, Need::Bytes(2 * target.len() as u64), found, |tree, now| {
        tree.create(at, id, Node::new(&new, now)).map(|()| true)
    })?;
    world.note_new_inodes([id]);
    Some(id)
}

pub fn create(world: &mut World) {
    let site = choose::site(world);
    let (directory, name) = choose::place(world, site);
    let kind = match world.dice.below(20) {
        0..11 => Kind::File,
        11..17 => Kind::Directory,
        17..19 => Kind::Symlink,
        _ => world.dice.pick([Kind::Fifo, Kind::Socket, Kind::CharDevice, Kind::BlockDevice]),
    };
    make(world, site, (directory, &name), kind);
}

/// Makes so many small files that reverting, cloning or wiping them takes several steps.
pub fn populate(world: &mut World) {
    let site = choose::site(world);
    let (parent, name) = choose::place(world, site);
    if world.tree(site).nodes.len() > 200 {
        return;
    }
    let Some(directory) = make(world, site, (parent, &name), Kind::Directory) else { return };
    let count = world.dice.within(20..120);
    make_files(world, site, directory, count);
}

pub fn make_files(world: &mut World, site: Site, directory: InodeId, count: u64) {
    for index in 0..count {
        let Some(file) = make(world, site, (directory, &index.to_string()), Kind::File) else {
            break;
        };
        let len = world.dice.within(1..700);
        let data = world.dice.data(len);
        content::write_at(world, site, file, 0, &data);
    }
}

pub fn create_unnamed(world: &mut World) {
    let site = choose::site(world);
    let directory = choose::inode(world, site, Some(Kind::Directory));
    let new = NewInode::new(Kind::File, 0o600, choose::owner(world));
    let found = world.volume.create_unnamed(directory, &new).map(|made| made.id);
    let id = *found.as_ref().unwrap_or(&UNMADE);
    world.note(format_args!("create {id:?} with no name in {directory:?}"));
    world.session.held.extend(found.as_ref().ok());
    let made = world.change(site, Need::Bytes(0), found, |tree, now| {
        tree.create_unnamed(directory, id, Node::new(&new, now)).map(|()| true)
    });
    world.note_new_inodes(made);
}

pub fn link(world: &mut World) {
    let site = choose::site(world);
    let (id, (directory, name)) = (choose::inode(world, site, Some(Kind::File)), choose::place(world, site));
    world.note(format_args!("link {id:?} as {directory:?} {name:.9}"));
    let found = world.volume.link(id, directory, name.as_bytes());
    world.change(site, Need::Bytes(0), found, |tree, now| tree.link(id, (directory, &name), now).map(|()| true));
}

pub fn remove_name(world: &mut World, site: Site, at: (InodeId, &str), as_directory: bool) {
    world.note(format_args!("remove {at:.9?}"));
    let found = if as_directory {
        world.volume.remove_directory(at.0, at.1.as_bytes())
    } else {
        world.volume.unlink(at.0, at.1.as_bytes())
    };
    world.change(site, Need::Nothing, found, |tree, now| tree.remove(at, as_directory, now).map(|()| true));
}

pub fn remove(world: &mut World) {
    let site = choose::site(world);
    let ((directory, name), as_directory) = (choose::taken_place(world, site), world.dice.one_in(4));
    remove_name(world, site, (directory, &name), as_directory);
}

pub fn empty(world: &mut World, site: Site, directory: InodeId) {
    for (name, child) in world.tree(site)[directory].entries.clone() {
        empty(world, site, child);
        remove_name(world, site, (directory, &name), world.tree(site)[child].is_directory());
    }
}

pub fn remove_tree(world: &mut World) {
    let site = choose::site(world);
    let directory = choose::inode(world, site, Some(Kind::Directory));
    empty(world, site, directory);
}

pub fn rename(world: &mut World) {
    let site = choose::site(world);
    let from = choose::taken_place(world, site);
    let to = if world.dice.one_in(3) { choose::taken_place(world, site) } else { choose::place(world, site) };
    let mode = world.dice.pick([RenameMode::Replace, RenameMode::Replace, RenameMode::NoReplace, RenameMode::Exchange]);
    move_name(world, site, (from.0, &from.1), (to.0, &to.1), mode);
}

pub fn move_name(
    world: &mut World,
    site: Site,
    from: (InodeId, &str),
    to: (InodeId, &str),
    mode: RenameMode,
) -> Option<()> {
    world.note(format_args!("rename {from:.9?} to {to:.9?}, {mode:?}"));
    let found = world.volume.rename(from.0, from.1.as_bytes(), to.0, to.1.as_bytes(), mode);
    world.change(site, Need::Bytes(0), found, |tree, now| tree.rename(from, to, mode, now))
}

pub fn hold(world: &mut World) {
    let site = choose::site(world);
    let id = choose::inode(world, site, None);
    if world.session.held.insert(id) {
        world.note(format_args!("hold {id:?}"));
        world.volume.hold(id);
    }
}

pub fn release(world: &mut World) {
    let Some(id) = world.dice.any(world.session.held.clone()) else { return };
    world.note(format_args!("release {id:?}"));
    world.session.held.remove(&id);
    world.volume.release(id);
    let private = world.session.transactions.iter_mut().filter_map(|open| open.tree.as_mut());
    for tree in private.chain([world.history.rewrite(world.history.newest())]) {
        tree.prune(&world.session.held);
    }
}
