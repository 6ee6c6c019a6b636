//! A whole volume with a wrong structure in it may refuse any call, but never panics or hangs.

use std::collections::BTreeSet;

use cameleon_pool::fake::FakeDevice;
use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};

use super::forge::Forge;
use super::sample::{self, go_on, new, noise};
use super::{awkward_number, mutate, with_seeds};
use crate::catalog::keys::{KeyParts, Table};
use crate::catalog::links;
use crate::state::TreeName;
use crate::tree::MAX_KEY_BYTES;
use crate::{
    Algorithm, Allocation, AttributeChange, Compression, Error, InodeId, Keep, Kind, Owner, Point, Policy, RenameMode,
    Result, Revision, View, Volume, XattrMode,
};

const PATHS: [&[u8]; 8] = [b"", b"d", b"d/e", b"d/noise", b"d/text", b"tiny", b"clone", b"gone"];

/// Files may be sparse and huge, so what follows their size is cut short.
fn look_at(view: &View, inode: InodeId) {
    let _ = (view.attributes(inode), view.links(inode), view.path_of(inode), view.read_link(inode));
    let _ = (view.read(inode, 0, 1 << 16), view.read(inode, 9100, 100), view.pieces(inode, 1, 99));
    let _ = (view.next_data(inode, 1), view.next_hole(inode, 1), view.xattr(inode, b"user.note"));
    let _ = (view.xattr_names(inode), view.zstd_stream(inode, &mut |_| false));
    let _ = view.digest(inode, Algorithm::Blake3, &mut |_, total| total < 1 << 20);
    for entry in view.entries(inode, None, 99).unwrap_or_default() {
        links::check_name(&entry.name).unwrap();
    }
}

fn read_all(volume: &Volume) {
    let points = [Point::Snapshot("s".into()), Point::Revision(Revision(16)), Point::Time(volume.now())];
    let past = points.iter().filter_map(|point| volume.view(point).ok());
    for view in past.chain([volume.present().clone()]) {
        (0..12).for_each(|inode| look_at(&view, InodeId(inode)));
        let _ = volume.present().differences(&view, b"", &mut |_| true);
        let _ = (volume.present().changed_inodes(&view), view.follow(b"d/text"));
    }
    for path in PATHS {
        let _ = (volume.log(path, true, usize::MAX), volume.info(path));
        let _ = volume.wipe(&[path], true, &mut |_| {}, &mut go_on);
    }
    let _ = (volume.stats(), volume.space(), volume.snapshot_sizes(), volume.scrub(&mut go_on));
    volume.check(&mut go_on).ok();
}

fn change(volume: &Volume, choice: u32, path: &[u8]) -> Result<()> {
    let (top, past) = (InodeId::ROOT, Point::Snapshot("s".into()));
    let find = |path| volume.present().resolve(path).map(|found| found.id);
    let place = || volume.present().links(find(path)?)?.pop().ok_or(Error::NotFound);
    let shorter = AttributeChange { size: Some(50), ..AttributeChange::default() };
    let snappy = Policy { compression: Some(Compression::Snappy), ..Policy::default() };
    match choice {
        0 => volume.write(find(path)?, 8000, &noise(3000)),
        1 => (0..2).try_for_each(|_| volume.append(find(path)?, &noise(300)).map(drop)),
        2 => volume.set_attributes(find(path)?, &shorter).map(drop),
        3 => volume.allocate(find(path)?, 100, 9500, Allocation::Zero { keep_size: false }),
        4 => volume.copy_range(volume.present(), find(b"d/noise")?, 5, find(path)?, 7, 15_000).map(drop),
        5 => volume.create(find(path)?, b"made", &new(Kind::Directory)).map(drop),
        6 => place().and_then(|(directory, name)| volume.unlink(directory, &name)),
        7 => place().and_then(|(from, name)| volume.rename(from, &name, top, b"tiny", RenameMode::Exchange)),
        8 => volume.set_xattr(find(path)?, b"user.note", b"new", XattrMode::Any),
        9 => volume.clone_path(path, b"copy", Some(&past), &mut |_| {}, &mut go_on).map(drop),
        10 => volume.revert(path, &past, &mut |_| {}).map(drop),
        11 => volume.begin(path, &mut go_on)?.commit(&mut |_| {}).map(drop),
        12 => volume.begin_put(path, Owner::default(), 0o644)?.commit(&mut |_| {}).map(drop),
        13 => volume.wipe(&[path], false, &mut |_| {}, &mut go_on).map(drop),
        14 => volume.snapshot("t").and_then(|_| volume.delete_snapshot("s")),
        15 => volume.gc(Some(&Point::Revision(volume.revision())), &mut go_on).map(drop),
        16 => volume.dedup(path, &mut go_on).map(drop),
        17 => volume.defrag(path, &mut go_on).map(drop),
        18 => volume.set_policy(path, snappy, &mut go_on),
        19 => volume.set_keep(Keep::Off),
        20 => volume.rebalance(&mut go_on),
        _ => volume.upkeep().map(drop),
    }
}

fn exercise(device: &FakeDevice, random: &mut StdRng) {
    sample::open(device, false).iter().for_each(read_all);
    let Ok(volume) = sample::open(device, true) else { return };
    let mut choices: Vec<_> = (0..22).collect();
    choices.shuffle(random);
    for choice in choices {
        let _ = change(&volume, choice, PATHS.choose(random).unwrap());
    }
    let _ = (volume.stats(), volume.space(), volume.check(&mut go_on), volume.close());
}

fn assert_harmless(count: u64, forge: fn(Forge, &mut StdRng) -> FakeDevice) {
    let original = sample::device();
    with_seeds(count, move |seed, random| {
        println!("CAMELEON_SEED={seed}");
        exercise(&forge(Forge::new(&original), random), random)
    });
}

#[test]
fn the_exercise_reaches_every_change_of_a_sound_volume() {
    let (original, mut done) = (sample::device(), BTreeSet::new());
    for (choice, path) in (0..22).flat_map(|choice| [(choice, &b"d"[..]), (choice, b"d/noise")]) {
        let volume = Forge::new(&original).volume;
        done.extend(change(&volume, choice, path).map(|()| choice));
        assert!(volume.check(&mut go_on).unwrap().is_clean());
    }
    assert_eq!(done.len(), 22);
}

#[test]
fn wrong_roots() {
    assert_harmless(60, |forge, random| {
        let mut bytes = forge.root().encode().to_vec();
        mutate(random, &mut bytes);
        forge.with_root(&bytes)
    });
}

#[test]
fn wrong_manifests() {
    assert_harmless(200, |forge, random| {
        let manifest = forge.root().manifest;
        let mut bytes = forge.content(&manifest);
        mutate(random, &mut bytes);
        forge.with_blob(&manifest, &bytes)
    });
}

#[test]
fn wrong_summaries() {
    assert_harmless(100, |forge, random| {
        let numbers = [(); 2].map(|()| awkward_number(random, 20) & u64::MAX >> 2);
        let [first, second] = numbers.map(Revision);
        forge.with_manifest(|manifest| match (random.random_range(0..9), &mut manifest.summary) {
            (0, summary) => summary.revision = first,
            (1, summary) => (summary.revision, summary.horizon) = (first.max(second), first.min(second)),
            (2, summary) => summary.next_inode.0 = first.0,
            (3, summary) => summary.next_extent.0 = first.0,
            (4, summary) => summary.review = Some((first, second)),
            (5, summary) => summary.held_back = Some(first),
            (6, summary) => summary.staged = Some(InodeId(first.0)),
            (7, summary) => (summary.revision, summary.staged) = (first, Some(InodeId(second.0))),
            _ => (manifest.page_bytes, manifest.next_blob) = (first.0 as usize % 300, second.0),
        })
    });
}

#[test]
fn wrong_pages() {
    assert_harmless(200, |forge, random| {
        let page = forge.pages().choose(random).unwrap().clone();
        let mut bytes = forge.content(&page);
        mutate(random, &mut bytes);
        forge.with_blob(&page, &bytes)
    });
}

#[test]
fn wrong_journal_records() {
    assert_harmless(150, |forge, random| {
        let mut bytes = forge.commit();
        mutate(random, &mut bytes);
        forge.with_journal(&bytes)
    });
}

#[test]
fn wrong_extents() {
    assert_harmless(150, |forge, random| {
        let entries = forge.records(TreeName::Extents);
        let ((key, _), (_, entry)) = (entries.choose(random).unwrap(), entries.choose(random).unwrap());
        let (secret, mut rest) = (&entry[..32], entry[32..].to_vec());
        let own = entries.iter().find(|(_, own)| own == entry).map(|(own, _)| own).unwrap();
        mutate(random, &mut rest);
        let key = if random.random_ratio(1, 8) { key } else { own };
        forge.put(TreeName::Extents, key, Some(&[secret, &rest].concat()));
        forge.finish()
    });
}

#[test]
fn wrong_records() {
    assert_harmless(500, |forge, random| {
        let records = forge.records(TreeName::Catalog);
        for _ in 0..random.random_range(1..4) {
            let table = *[1, 1, 1, 1, 2, 2, 3, 4, 5, 6, 7, 8, 9].choose(random).unwrap();
            let rows: Vec<_> = records.iter().filter(|(key, _)| key[0] == table).collect();
            let (mut key, mut value) = (*rows.choose(random).unwrap()).clone();
            let choice = random.random_range(0..8);
            if choice < 3 {
                forge.put(TreeName::Catalog, &key, None);
            }
            match choice {
                0 => continue,
                1..4 => mutate(random, &mut key),
                _ => mutate(random, &mut value),
            }
            key.resize(if random.random_ratio(1, 20) { MAX_KEY_BYTES } else { key.len() }, 1);
            forge.put(TreeName::Catalog, if key.is_empty() { &[0] } else { &key }, Some(&value));
        }
        forge.finish()
    });
}

#[test]
fn keys_with_bytes_left_over() {
    assert_harmless(30, |forge, random| {
        let table = random.random_range(1..=Table::Notes as u8);
        for (key, value) in forge.records(TreeName::Catalog) {
            if key[0] == table {
                forge.put(TreeName::Catalog, &key, None);
                forge.put(TreeName::Catalog, &[&key[..], &[1]].concat(), Some(&value));
            }
        }
        forge.finish()
    });
}

#[test]
fn wrong_plans_of_wipes() {
    assert_harmless(40, |forge, random| {
        let (fact, _) = forge.records(TreeName::Catalog).choose(random).unwrap().clone();
        let inode = KeyParts(&fact[1..]).number().unwrap();
        for key in [Table::Doomed.key().number(0).number(inode), Table::Doomed.key().number(1).raw(&fact)] {
            forge.put(TreeName::Catalog, &key, Some(&[]));
        }
        forge.amend_summary(|summary| summary.is_wiping = true);
        forge.finish()
    });
}

#[test]
fn directories_that_hold_themselves() {
    assert_harmless(30, |forge, random| {
        let (inner, above) = (forge.id("d/e"), forge.id(["", "d", "d/e"].choose(random).unwrap()));
        forge.volume.0.cleaner.step(|edit| links::attach(edit, inner, b"loop", above)).unwrap();
        forge.finish()
    });
}

#[test]
fn what_is_too_new_is_refused_by_name_and_nothing_is_written() {
    let original = sample::device();
    let forge = || Forge::new(&original);
    let renewed = |mut bytes: Vec<u8>, at: usize| (bytes[at] = 7, bytes).1;
    let (root, manifest, page) = (forge().root(), forge().root().manifest, forge().pages().remove(0));
    let with_feature = [&[1, 1, 6][..], b"quotas", &root.encode()[2..]].concat();
    let cases = [
        (forge().with_root(&with_feature), "the feature \"quotas\""),
        (forge().with_root(&renewed(root.encode().to_vec(), 0)), "format version 7"),
        (forge().with_blob(&manifest, &renewed(forge().content(&manifest), 1)), "format version 7"),
        (forge().with_blob(&page, &renewed(forge().content(&page), 0)), "format version 7"),
        (forge().with_journal(&renewed(forge().commit(), 0)), "format version 7"),
    ];
    for (device, words) in cases {
        let message = sample::open(&device, true).unwrap_err().to_string();
        assert!(message.contains(words) && message.ends_with("upgrade cameleon"), "{message}");
        assert_eq!(device.counters().writes, 0);
    }
}
