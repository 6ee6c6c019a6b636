//! Changing and reading a file's bytes and attributes.

use std::rc::Rc;

use cameleon_volume::{Algorithm, Allocation, AttributeChange, Error, InodeId, Kind, Timestamp, XattrMode};

use super::{choose, names};
use crate::compare;
use crate::setup::{MIB, Room};
use crate::world::{Need, Site, World};

/// A file, and a place in or near it.
fn spot(world: &mut World) -> (Site, InodeId, u64) {
    let site = choose::site(world);
    let id = choose::inode(world, site, Some(Kind::File));
    (site, id, choose::offset(world, world.tree(site)[id].content.size()))
}

pub fn any_data(world: &mut World) -> Vec<u8> {
    let is_large = world.setup.room == Room::Ample && world.dice.one_in(20);
    let len = world.dice.len(if is_large { 3 * MIB / 2 } else { MIB / 5 });
    world.dice.data(len)
}

/// Returns whether it was written.
pub fn write_at(world: &mut World, site: Site, id: InodeId, offset: u64, data: &[u8]) -> bool {
    world.note(format_args!("write {} bytes at {offset} of {id:?}", data.len()));
    let found = world.volume.write(id, offset, data);
    let written = world.change(site, Need::Bytes(data.len() as u64), found, |tree, now| {
        tree.modify(id, now)?.write(offset, data);
        Ok(true)
    });
    written.is_some()
}

pub fn write(world: &mut World) {
    let ((site, id, offset), data) = (spot(world), any_data(world));
    if write_at(world, site, id, offset, &data) && world.dice.one_in(4) {
        world.volume.mark_saved(id).unwrap();
    }
}

pub fn append(world: &mut World) {
    let (site, id, _) = spot(world);
    for _ in 0..world.dice.within(1..5) {
        let (size, len) = (world.tree(site)[id].content.size(), world.dice.len(20_000));
        let data = world.dice.data(len);
        world.note(format_args!("append {len} bytes to {id:?}"));
        let found = world.volume.append(id, &data);
        let offset = world.change(site, Need::Bytes(len), found, |tree, now| {
            tree.modify(id, now)?.write(size, &data);
            Ok(true)
        });
        assert!(offset.is_none_or(|offset| offset == size));
    }
}

/// Cuts a file into so many ranges that truncating or reverting it takes several steps.
pub fn scatter(world: &mut World) {
    let (site, id, start) = spot(world);
    for index in 0..world.dice.within(30..120) {
        let len = world.dice.pick([1, 100, 200]);
        let data = world.dice.noise(len);
        if !write_at(world, site, id, start + index * 700, &data) {
            break;
        }
    }
}

/// Writes a file until no more fits, or deletes the one that was written so.
pub fn fill(world: &mut World) {
    if world.history.present().entry(InodeId::ROOT, "filler").is_some() {
        return names::remove_name(world, Site::Present, (InodeId::ROOT, "filler"), false);
    }
    let Some(id) = names::make(world, Site::Present, (InodeId::ROOT, "filler"), Kind::File) else {
        return;
    };
    let mut offset = 0;
    for len in [MIB / 4, 20_000, 1500].into_iter().take(world.dice.within(1..4) as usize) {
        let data = world.dice.noise(len);
        while write_at(world, Site::Present, id, offset, &data) {
            offset += len;
        }
    }
}

pub fn truncate(world: &mut World) {
    let (site, id, offset) = spot(world);
    let size = if world.dice.one_in(6) { world.dice.below(140) } else { offset };
    world.note(format_args!("truncate {id:?} to {size}"));
    let change = AttributeChange { size: Some(size), ..AttributeChange::default() };
    let found = world.volume.set_attributes(id, &change);
    world.change(site, Need::Nothing, found, |tree, now| {
        tree.modify(id, now)?.resize(size);
        Ok(true)
    });
}

pub fn allocate(world: &mut World) {
    let ((site, id, offset), len, keep_size) = (spot(world), world.dice.len(MIB / 4), world.dice.one_in(2));
    let allocation = world.dice.pick([
        Allocation::PunchHole,
        Allocation::PunchHole,
        Allocation::Reserve { keep_size },
        Allocation::Zero { keep_size },
    ]);
    world.note(format_args!("{allocation:?} {len} bytes at {offset} of {id:?}"));
    let reserves = allocation != Allocation::PunchHole;
    let need = if reserves { Need::Bytes(len) } else { Need::Nothing };
    let found = world.volume.allocate(id, offset, len, allocation);
    let done = world.change(site, need, found, |tree, now| {
        tree.touch(id).require_file()?;
        if reserves && !keep_size && offset + len > tree[id].content.size() {
            tree.modify(id, now)?.resize(offset + len);
        }
        if allocation != (Allocation::Reserve { keep_size }) {
            tree.modify(id, now)?.zero(offset..offset + len);
        }
        Ok(true)
    });
    if reserves && done.is_some() {
        *world.reserved_bytes.entry(id).or_default() += len;
    }
}

pub fn copy_range(world: &mut World) {
    let ((site, target, offset), source_site) = (spot(world), choose::site(world));
    let (view, tree) = match world.dice.any(&world.session.views).filter(|_| world.dice.one_in(2)) {
        Some(view) => (view.clone(), world.history[view.revision()].clone()),
        None => (world.volume.present().clone(), world.tree(source_site).clone()),
    };
    let files = tree.subtree(tree.root).into_iter().filter(|id| tree[*id].kind == Kind::File);
    let Some(source) = world.dice.any(files) else { return };
    let content = &tree[source].content;
    let (from, len) = (choose::offset(world, content.size()), world.dice.len(MIB / 2));
    world.note(format_args!("copy {len} bytes at {from} of {source:?} in {view:?} to {offset} of {target:?}"));
    let found = world.volume.copy_range(&view, source, from, target, offset, len);
    let mut data = content.read(from, len);
    if let Ok(copied) = found {
        assert!(copied as usize <= data.len() && (copied > 0 || data.is_empty()), "copied {copied}");
        data.truncate(copied as usize);
    }
    world.change(site, Need::Bytes(len), found, |tree, now| {
        tree.modify(target, now)?.write(offset, &data);
        Ok(!data.is_empty())
    });
}

pub fn set_attributes(world: &mut World) {
    let site = choose::site(world);
    let (id, owner, dice) = (choose::inode(world, site, None), choose::owner(world), &mut world.dice);
    let time = Timestamp { seconds: dice.pick([i64::MIN, -1, 5, i64::MAX]), nanos: 999_999_999 };
    let change = AttributeChange {
        mode: dice.one_in(2).then(|| dice.below(0o10000) as u16),
        uid: dice.one_in(3).then_some(owner.uid),
        gid: dice.one_in(3).then_some(owner.gid),
        size: None,
        accessed: dice.one_in(3).then_some(time),
        modified: dice.one_in(3).then_some(time),
    };
    world.note(format_args!("set attributes of {id:?}"));
    let found = world.volume.set_attributes(id, &change);
    world.change(site, Need::Bytes(0), found, |tree, _| {
        let node = tree.touch(id);
        node.mode = change.mode.unwrap_or(node.mode);
        node.owner.uid = change.uid.unwrap_or(node.owner.uid);
        node.owner.gid = change.gid.unwrap_or(node.owner.gid);
        node.accessed = change.accessed.unwrap_or(node.accessed);
        node.modified = change.modified.unwrap_or(node.modified);
        Ok(true)
    });
}

pub fn set_xattr(world: &mut World) {
    let site = choose::site(world);
    let (id, dice) = (choose::inode(world, site, None), &mut world.dice);
    let name = dice.pick(["user.a", "user.ab", "trusted.c"]);
    let len = if dice.one_in(12) { dice.len(64 << 10) } else { dice.below(40) };
    let value: Option<Rc<[u8]>> = (!dice.one_in(3)).then(|| dice.data(len).into());
    let mode = match value {
        Some(_) => dice.pick([XattrMode::Any, XattrMode::Any, XattrMode::Create, XattrMode::Replace]),
        None => XattrMode::Replace,
    };
    world.note(format_args!("set {name} of {id:?} to {:?} bytes", value.as_ref().map(|_| len)));
    let (need, found) = match &value {
        Some(value) => (Need::Bytes(2 * len), world.volume.set_xattr(id, name.as_bytes(), value, mode)),
        None => (Need::Nothing, world.volume.remove_xattr(id, name.as_bytes())),
    };
    world.change(site, need, found, |tree, _| {
        let xattrs = &mut tree.touch(id).xattrs;
        match (xattrs.remove(name), mode) {
            (Some(_), XattrMode::Create) => return Err(Error::Exists),
            (None, XattrMode::Replace) => return Err(Error::NoSuchAttribute),
            _ => xattrs.extend(value.map(|value| (name.to_owned(), value))),
        }
        Ok(true)
    });
}

/// Reads a part of a file and its digest, now and in an open view.
pub fn read(world: &mut World) {
    let ((site, id, offset), len) = (spot(world), world.dice.len(MIB));
    world.note(format_args!("read {len} bytes at {offset} of {id:?}"));
    let past = world.dice.any(&world.session.views).map(|view| (view, &world.history[view.revision()]));
    let past = past.filter(|(_, tree)| tree.subtree(tree.root).contains(&id));
    for (view, tree) in [(world.volume.present(), world.tree(site))].into_iter().chain(past) {
        let content = &tree[id].content;
        if tree[id].kind != Kind::File {
            continue;
        }
        compare::assert_bytes(view, id, content, offset, len);
        if content.size() <= 2 * MIB {
            let digest = view.digest(id, Algorithm::Blake3, &mut |_, _| true).unwrap();
            let wanted = blake3::hash(&content.read(0, content.size()));
            assert!(digest == wanted.as_bytes(), "digest of {id:?} in {view:?}");
        }
    }
}
