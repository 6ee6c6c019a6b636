//! Transactions and puts, which stay open while other actions go on.

use std::rc::Rc;

use cameleon_volume::{Error, InodeId, Kind, NewInode, Owner, Progress, Result, Touch};

use super::graft::{self, Forgotten, Scion};
use super::{choose, content, past};
use crate::compare;
use crate::plain::{Content, Node, Tree, split};
use crate::world::{Need, OpenPut, OpenTransaction, World};

const MAX_OPEN: usize = 2;
const PUT_OWNER: Owner = Owner { uid: 7, gid: 8 };
const PUT_MODE: u16 = 0o640;

fn directory_at(tree: &Tree, names: &[&str]) -> Result<InodeId> {
    let id = tree.resolve(names)?;
    if tree[id].is_directory() { Ok(id) } else { Err(Error::NotADirectory) }
}

pub fn begin(world: &mut World) {
    if world.session.transactions.len() == MAX_OPEN {
        return end_transaction(world);
    }
    let (path, mut patience) = (choose::present_path(world), choose::patience(world));
    begin_at(world, path, &mut patience);
}

pub fn begin_at(world: &mut World, path: String, progress: Progress) {
    let base = world.history.present().clone();
    world.note(format_args!("begin a transaction on {path:.40?}"));
    let found = world.volume.begin(path.as_bytes(), progress);
    if matches!(found, Err(Error::Cancelled)) {
        return;
    }
    let wanted = directory_at(&base, &split(&path));
    let Some((handle, top)) = world.agree(graft::need_of(&base), found, wanted) else { return };
    let pairs = graft::counterparts(world.volume.present(), &base, top, handle.root());
    world.note_new_inodes(pairs.values().copied());
    let nodes = graft::copies(&base, &pairs).collect();
    let tree = Some(Tree { root: handle.root(), nodes, has_stale_counts: false });
    let originals = pairs.into_iter().map(|(original, copy)| (copy, original)).collect();
    world.session.transactions.push(OpenTransaction { handle, path, tree, base, originals });
}

/// Whether the directory differs from what was cloned, and whether anything has touched it at all.
fn disturbance(base: &Tree, present: &Tree, names: &[&str]) -> (bool, bool) {
    let top = base.resolve(names).unwrap();
    let any = |is_same: fn(&Rc<Node>, &Rc<Node>) -> bool| {
        let stays = |id| present.nodes.get(id).is_some_and(|now| is_same(now, &base.nodes[id]));
        present.resolve(names).ok() != Some(top) || !base.subtree(top).iter().all(stays)
    };
    (any(Rc::eq), any(Rc::ptr_eq))
}

pub fn end_transaction(world: &mut World) {
    let Some(index) = world.dice.index(world.session.transactions.len()) else { return };
    let open = world.session.transactions.remove(index);
    open.tree.iter().for_each(|tree| compare::assert_tree(world.volume.present(), tree, []));
    if world.dice.one_in(6) {
        return world.note(format_args!("roll back {:.40?}", open.path));
    }
    let snapshot = world.dice.one_in(4).then(|| past::snapshot_name(world));
    commit(world, open, snapshot);
}

pub fn commit(world: &mut World, open: OpenTransaction, snapshot: Option<&str>) {
    let OpenTransaction { handle, path, tree: private, base, originals } = open;
    world.note(format_args!("commit {path:.40?}, as snapshot {snapshot:?}"));
    let mut forgotten = Forgotten::default();
    let touched = &mut |touch: Touch| forgotten.add(touch);
    let found = match snapshot {
        Some(name) => handle.commit_as_snapshot(name, [1; 16], touched),
        None => handle.commit(touched),
    };
    let (names, mut tree) = (split(&path), world.history.present().clone());
    let (differs, was_touched) = disturbance(&base, &tree, &names);
    let need = private.as_ref().map_or(Need::Nothing, graft::need_of);
    let wanted = private.ok_or(Error::TransactionAborted).and_then(|private| match snapshot {
        _ if differs || (was_touched && matches!(found, Err(Error::Conflict))) => Err(Error::Conflict),
        Some(name) if world.history.snapshots.contains_key(name) => Err(Error::SnapshotExists),
        _ => Ok(private),
    });
    let Some((outcome, private)) = world.agree(need, found, wanted) else {
        return world.assert_present();
    };
    let original = &|id| originals.get(&id).copied();
    graft::graft(world, &mut tree, &names, &Scion { tree: &private, top: private.root, original });
    world.history.snapshots.extend(snapshot.map(|name| (name.to_owned(), outcome.revision)));
    graft::conclude(world, tree, outcome, &forgotten);
}

/// The directory of a path that can be put, and the file that has it.
fn put_target(tree: &Tree, names: &[&str]) -> Result<(InodeId, Option<InodeId>)> {
    let (name, above) = names.split_last().ok_or(Error::IsADirectory)?;
    let directory = directory_at(tree, above)?;
    let file = tree.entry(directory, name);
    file.map_or(Ok(()), |file| tree[file].require_file()).map(|()| (directory, file))
}

fn begin_put(world: &mut World) {
    let path = if world.dice.one_in(2) { choose::present_path(world) } else { choose::new_path(world) };
    world.note(format_args!("begin to put {path:.40?}"));
    let found = world.volume.begin_put(path.as_bytes(), PUT_OWNER, PUT_MODE);
    let wanted = put_target(world.history.present(), &split(&path));
    if let Some((handle, _)) = world.agree(Need::Bytes(0), found, wanted) {
        world.session.puts.push(OpenPut { handle, path, content: Some(Vec::new()) });
    }
}

fn commit_put(world: &mut World, OpenPut { handle, path, content }: OpenPut) {
    world.note(format_args!("put {path:.40?}"));
    let (names, mut tree, now) = (split(&path), world.history.present().clone(), world.now());
    let mut forgotten = Forgotten::default();
    let found = handle.commit(&mut |touch| forgotten.add(touch));
    let need = Need::Bytes(content.as_ref().map_or(0, |content| content.len() as u64));
    let wanted = content.ok_or(Error::TransactionAborted).and_then(|content| Ok((content, put_target(&tree, &names)?)));
    let Some((outcome, (content, (directory, file)))) = world.agree(need, found, wanted) else {
        return;
    };
    let file = file.unwrap_or_else(|| {
        let id = world.volume.present().resolve(path.as_bytes()).unwrap().id;
        world.note_new_inodes([id]);
        let node = Node::new(&NewInode::new(Kind::File, PUT_MODE, PUT_OWNER), now);
        tree.create((directory, names[names.len() - 1]), id, node).map(|()| id).unwrap()
    });
    *tree.modify(file, now).unwrap() = Content::of(&content);
    graft::conclude(world, tree, outcome, &forgotten);
}

/// Begins a put, or takes an open one a step further.
pub fn put(world: &mut World) {
    if world.session.puts.is_empty() || (world.session.puts.len() < MAX_OPEN && world.dice.one_in(8)) {
        begin_put(world);
    }
    let Some(index) = world.dice.index(world.session.puts.len()) else { return };
    if !world.dice.one_in(5) {
        let data = content::any_data(world);
        world.note(format_args!("gather {} bytes", data.len()));
        let open = &mut world.session.puts[index];
        let wanted = open.content.as_ref().map(drop).ok_or(Error::TransactionAborted);
        let found = open.handle.write(&data);
        if world.agree(Need::Bytes(data.len() as u64), found, wanted).is_none() {
            return drop(world.session.puts.remove(index));
        }
        world.session.puts[index].content.as_mut().unwrap().extend(data);
    }
    if world.dice.one_in(2) {
        let open = world.session.puts.remove(index);
        commit_put(world, open);
    }
}
