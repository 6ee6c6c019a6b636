//! Random changes to a volume. Few names are used, so that they collide and come back.

use cameleon_volume::{
    Allocation, AttributeChange, Error, InodeId, Kind, NewInode, Owner, Point, RenameMode, Result, Timestamp, Volume,
    XattrMode,
};
use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

use crate::rig::{acl, noise};

const NAMES: [&[u8]; 6] = [b"a", b"b", b"c", b"sub", b"\xff\n", b".attic"];
/// Above this, no more trees are cloned.
const MAX_NAMES: usize = 80;

/// One name in the present tree.
#[derive(Clone)]
struct Link {
    path: Vec<u8>,
    directory: InodeId,
    name: Vec<u8>,
    inode: InodeId,
    kind: Kind,
}

impl Link {
    fn join(&self, name: &[u8]) -> Vec<u8> {
        if self.path.is_empty() { name.to_vec() } else { [&self.path, &b"/"[..], name].concat() }
    }
}

fn links(volume: &Volume) -> Vec<Link> {
    let root = InodeId::ROOT;
    let mut links =
        vec![Link { path: Vec::new(), directory: root, name: Vec::new(), inode: root, kind: Kind::Directory }];
    let mut listed = 0;
    while let Some(above) = links.get(listed).cloned() {
        listed += 1;
        if above.kind == Kind::Directory {
            for entry in volume.present().entries(above.inode, None, usize::MAX).unwrap() {
                let path = above.join(&entry.name);
                links.push(Link {
                    path,
                    directory: above.inode,
                    name: entry.name,
                    inode: entry.inode,
                    kind: entry.kind,
                });
            }
        }
    }
    links
}

/// Tries one change. Those that the tree does not allow are passed over.
pub fn change(volume: &Volume, random: &mut StdRng, wipes: bool) {
    use Error::{Exists, Invalid, IsADirectory, NoSuchAttribute, NotADirectory, NotEmpty, NotFound, NotPermitted};
    let links = links(volume);
    let outcome = match random.random_range(0..100) {
        0..50 => change_names(volume, &links, random),
        50..78 => change_content(volume, &links, random),
        78..90 => change_attributes(volume, links.choose(random).unwrap().inode, random),
        _ => use_history(volume, &links, random, wipes),
    };
    match outcome {
        Ok(()) | Err(Exists | NotFound | NotEmpty | IsADirectory | NotADirectory) => {}
        Err(Invalid(_) | NotPermitted(_) | NoSuchAttribute) => {}
        Err(error) => panic!("{error}"),
    }
}

fn of_kind<'a>(links: &'a [Link], kind: Kind, random: &mut StdRng) -> Result<&'a Link> {
    let fitting: Vec<_> = links.iter().filter(|link| link.kind == kind).collect();
    fitting.choose(random).copied().ok_or(Error::NotFound)
}

/// From a few bytes to several extents.
fn length(random: &mut StdRng) -> u64 {
    let limit = *[10, 300, 5000, 70_000, 300_000].choose(random).unwrap();
    random.random_range(1..limit)
}

fn change_names(volume: &Volume, links: &[Link], random: &mut StdRng) -> Result<()> {
    let (directory, name) = (of_kind(links, Kind::Directory, random)?.inode, *NAMES.choose(random).unwrap());
    let old = links[1..].choose(random).ok_or(Error::NotFound);
    let new = |kind| NewInode::new(kind, 0o755, Owner { uid: 7, gid: 8 });
    let create = |new: NewInode| volume.create(directory, name, &new).map(|made| made.id);
    match random.random_range(0..20) {
        0..5 => volume.write(create(new(Kind::File))?, 0, &noise(length(random) as usize, random.random())),
        5..8 => create(new(Kind::Directory)).map(drop),
        8 => create(NewInode { mode: 0o777, target: NAMES.choose(random).unwrap(), ..new(Kind::Symlink) }).map(drop),
        9 => create(match random.random_range(0..4) {
            0 => new(Kind::Fifo),
            1 => new(Kind::Socket),
            2 => NewInode { device: random.random(), ..new(Kind::CharDevice) },
            _ => NewInode { device: random.random(), ..new(Kind::BlockDevice) },
        })
        .map(drop),
        10..12 => volume.link(old?.inode, directory, name).map(drop),
        12..17 => {
            let (old, mode) = (old?, if random.random_bool(0.7) { RenameMode::Replace } else { RenameMode::Exchange });
            volume.rename(old.directory, &old.name, directory, name, mode)
        }
        _ => {
            // Children are listed after their parents.
            let old = old?;
            let doomed = |link: &&Link| link.path == old.path || link.path.starts_with(&old.join(b""));
            links.iter().rev().filter(doomed).try_for_each(|link| match link.kind {
                Kind::Directory => volume.remove_directory(link.directory, &link.name),
                _ => volume.unlink(link.directory, &link.name),
            })
        }
    }
}

fn change_content(volume: &Volume, links: &[Link], random: &mut StdRng) -> Result<()> {
    let file = of_kind(links, Kind::File, random)?.inode;
    let (offset, len) = (if random.random_bool(0.05) { 1 << 40 } else { length(random) - 1 }, length(random));
    match random.random_range(0..10) {
        0..2 => volume.write(file, offset, &noise(len as usize, random.random())),
        2 => volume.append(file, &vec![random.random(); len as usize]).map(drop),
        3 => volume.set_attributes(file, &AttributeChange { size: Some(offset), ..Default::default() }).map(drop),
        4..6 => volume.allocate(file, offset, len, Allocation::PunchHole),
        6 => volume.allocate(file, offset, len, Allocation::Zero { keep_size: random.random() }),
        _ => {
            let source = of_kind(links, Kind::File, random)?.inode;
            volume.copy_range(volume.present(), source, length(random) - 1, file, offset, len).map(drop)
        }
    }
}

fn change_attributes(volume: &Volume, inode: InodeId, random: &mut StdRng) -> Result<()> {
    let time =
        Timestamp { seconds: random.random_range(-1 << 40..1 << 40), nanos: random.random_range(0..1_000_000_000) };
    let names = ["user.a", "trusted.b", "security.capability", "system.posix_acl_access", "system.posix_acl_default"];
    let name = *names.choose(random).unwrap();
    let value = if name.starts_with("system") {
        acl(random.random_range(0..8))
    } else {
        noise(length(random) as usize % 9000, 1)
    };
    let is_symlink = volume.present().attributes(inode)?.kind == Kind::Symlink;
    let change = match random.random_range(0..6) {
        // Linux gives a symlink neither a mode nor an ACL.
        0 if !is_symlink => AttributeChange { mode: Some(random.random_range(0..=0o7777)), ..Default::default() },
        1 | 2 if !is_symlink => {
            return volume.set_xattr(inode, name.as_bytes(), &value, XattrMode::Any);
        }
        3 => return volume.remove_xattr(inode, name.as_bytes()),
        4 => AttributeChange { uid: Some(random.random()), gid: Some(random.random()), ..Default::default() },
        _ if random.random() => AttributeChange { accessed: Some(time), ..Default::default() },
        _ => AttributeChange { modified: Some(time), ..Default::default() },
    };
    volume.set_attributes(inode, &change).map(drop)
}

fn use_history(volume: &Volume, links: &[Link], random: &mut StdRng, wipes: bool) -> Result<()> {
    let point = volume.snapshots().choose(random).map(|snapshot| Point::Snapshot(snapshot.name.clone()));
    let path = &links.choose(random).unwrap().path;
    // It may be taken, free, or have been deleted.
    let other = of_kind(links, Kind::Directory, random)?.join(NAMES.choose(random).unwrap());
    let either = if random.random() { path } else { &other };
    let (touched, progress) = (&mut |_: cameleon_volume::Touch<'_>| {}, &mut |_, _| true);
    match random.random_range(0..12) {
        0..3 => volume.revert(either, &point.ok_or(Error::NotFound)?, touched).map(drop),
        3..7 if links.len() < MAX_NAMES => {
            volume.clone_path(path, &other, point.as_ref().filter(|_| random.random()), touched, progress).map(drop)
        }
        7..9 if wipes && !either.is_empty() => volume.wipe(&[either], false, touched, progress).map(drop),
        9 => volume.defrag(path, progress).map(drop),
        10 => volume.dedup(path, progress).map(drop),
        _ => volume.gc(Some(&Point::Revision(volume.commit()?)), progress).map(drop),
    }
}
