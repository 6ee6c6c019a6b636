//! Log, differences, snapshots, retention, revert, clone and transactions.

use std::time::Duration;

use cameleon_volume::{Change, Error, InodeId, Keep, Kind, NewInode, Owner, Point, Revision, Settings};

use crate::rig::{MIB, Rig, go_on, noise, paths, read};

fn log(rig: &Rig, path: &str) -> Vec<String> {
    let entries = rig.log(path.as_bytes(), false, usize::MAX).unwrap();
    entries.iter().map(|entry| format!("{} {}", entry.kind.name(), std::str::from_utf8(&entry.path).unwrap())).collect()
}

#[test]
fn the_log_follows_a_path_through_every_file_that_had_it() {
    let rig = Rig::new();
    rig.mkdir("d");
    rig.save("d/f", "one");
    rig.save("other", "noise");
    rig.save_by_rename("d/f", "two");
    rig.rm("d");
    rig.mkdir("d");
    rig.save("g", "three");
    rig.mv("g", "d/f").unwrap();
    rig.upkeep().unwrap();
    assert_eq!(log(&rig, "d/f"), ["rename d/f", "write g", "delete d/f", "rename d/f", "write d/f"]);
    assert_eq!(
        log(&rig, "d"),
        ["rename d/f", "create d", "delete d", "delete d/f", "rename d/f", "write d/f", "create d"]
    );
    assert_eq!(rig.log(b"d/f", true, 3).unwrap().len(), 3);
    assert!(matches!(rig.log(b"never", true, 3), Err(Error::NotFound)));
}

#[test]
fn the_log_shows_a_revert_of_a_directory_above_only_where_it_changed_something() {
    let rig = Rig::new();
    for name in ["a", "b"] {
        rig.mkdir(name);
        rig.save(&format!("{name}/f"), "one");
    }
    let before = rig.revision();
    rig.save("a/f", "two");
    rig.restore("", before);
    assert_eq!([&log(&rig, "a/f")[0], &log(&rig, "a")[0]], ["revert a/f", "revert a"]);
    assert_eq!([&log(&rig, "b/f")[0], &log(&rig, "b")[0]], ["write b/f", "write b/f"]);
}

#[test]
fn a_removed_tree_comes_back_in_one_revision_which_can_be_undone() {
    let rig = Rig::new();
    for path in ["d", "d/e"] {
        rig.mkdir(path);
    }
    (0..700).for_each(|index| _ = rig.save(&format!("d/e/{index}"), noise(index, 300)));
    rig.ln("d/e/1", "d/link");
    let (before, listing) = (rig.revision(), paths(rig.present()));
    rig.rm("d");
    let rig = rig.reopen();
    let undo = rig.restore("d", before);
    assert_eq!((rig.revision().0, paths(rig.present())), (undo.0 + 1, listing));
    assert_eq!((rig.cat("d/e/699"), rig.id("d/link")), (noise(699, 300), rig.id("d/e/1")));
    rig.restore("d", undo);
    assert!(paths(rig.present()).is_empty());
    rig.restore("d/e/5", before);
    assert_eq!(paths(rig.present()), ["d", "d/e", "d/e/5"]);
    rig.reopen().assert_clean();
}

#[test]
fn a_revert_changes_nothing_outside_its_path() {
    let rig = Rig::new();
    rig.mkdir("d");
    for path in ["d/moved", "d/linked"] {
        rig.save(path, "old");
    }
    rig.ln("d/linked", "linked");
    let before = rig.revision();
    rig.mv("d/moved", "moved").unwrap();
    for path in ["moved", "linked"] {
        rig.save(path, "new");
    }
    rig.restore("d", before);
    assert_eq!(["d/moved", "d/linked", "moved", "linked"].map(|path| rig.cat(path)), [b"old", b"old", b"new", b"new"]);
    rig.assert_clean();
}

#[test]
fn a_revert_keeps_the_inode_that_is_open_and_follows_renames() {
    let rig = Rig::new();
    rig.save("f", "one");
    let first = rig.revision();
    rig.save_by_rename("f", "two");
    let (open, second) = (rig.id("f"), rig.revision());
    rig.restore("f", first);
    assert_eq!(rig.present().read(open, 0, 9).unwrap(), b"one");
    rig.mv("f", "g").unwrap();
    rig.restore("g", second);
    assert_eq!((paths(rig.present()), rig.cat("g")), (vec!["g".to_owned()], b"two".to_vec()));
    rig.assert_clean();
}

#[test]
fn differences_compare_content_and_not_inodes() {
    let rig = Rig::new();
    rig.mkdir("gone");
    for path in ["gone/f", "same", "changed", "rewritten"] {
        rig.save(path, noise(1, 500));
    }
    let before = rig.at(rig.revision());
    rig.rm("gone");
    rig.save("changed", noise(2, 500));
    rig.save_by_rename("rewritten", noise(1, 500));
    rig.save("new", "");
    let mut found = Vec::new();
    rig.present()
        .differences(&before, b"", &mut |found_now| (found.push((found_now.path, found_now.change)), true).1)
        .unwrap();
    let expected = [
        ("changed", Change::Modified),
        ("gone", Change::Removed),
        ("gone/f", Change::Removed),
        ("new", Change::Added),
        ("rewritten", Change::Attributes),
    ];
    assert_eq!(found, expected.map(|(path, change)| (path.as_bytes().to_vec(), change)));
}

#[test]
fn history_expires_but_snapshots_and_open_views_keep_theirs() {
    let rig = Rig::with(&[64 * MIB], Settings::default().with_keep(Keep::For(Duration::from_secs(100))));
    let [snapshot, viewed, dropped] = [1, 2, 3].map(|seed| {
        (rig.save("f", noise(seed, 100_000)), rig.revision(), (seed == 1).then(|| rig.snapshot("s").unwrap())).1
    });
    let (view, time) = (rig.at(viewed), rig.now());
    rig.save("f", "last");
    rig.clock.advance(Duration::from_secs(99));
    rig.upkeep().unwrap();
    assert_eq!(rig.view(&Point::Time(time)).unwrap().revision(), dropped);
    rig.clock.advance(Duration::from_secs(2));
    rig.upkeep().unwrap();
    assert!(matches!(rig.view(&Point::Revision(dropped)), Err(Error::ExpiredRevision { .. })));
    assert!(matches!(rig.view(&Point::Revision(Revision(999))), Err(Error::FutureRevision { .. })));
    assert!(
        read(&rig.at(snapshot), "f").unwrap() == noise(1, 100_000) && read(&view, "f").unwrap() == noise(2, 100_000)
    );
    assert_eq!(rig.stats().unwrap().extents, 2);
    drop(view);
    assert_eq!(rig.stats().unwrap().extents, 1);
    assert!((100_000..101_000).contains(&rig.snapshot_sizes().unwrap()[0].1));
    rig.delete_snapshot("s").unwrap();
    assert_eq!(rig.stats().unwrap().extents, 0);
    rig.assert_clean();
}

#[test]
fn a_clone_shares_data_keeps_inner_links_and_goes_its_own_way() {
    let rig = Rig::new();
    rig.mkdir("d");
    rig.save("d/f", noise(1, 200_000));
    for path in ["d/g", "outside"] {
        rig.ln("d/f", path);
    }
    let before = rig.stats().unwrap();
    rig.copy("d", "d/copy");
    let after = rig.stats().unwrap();
    assert_eq!((after.revision.0, after.allocated_bytes), (before.revision.0 + 1, before.allocated_bytes));
    assert_eq!(rig.present().resolve(b"d/copy/g").unwrap().links, 2);
    rig.save("d/copy/f", "new");
    assert!(rig.cat("d/f") == noise(1, 200_000) && rig.cat("d/copy/g") == b"new");
    assert!(matches!(rig.clone_path(b"d", b"outside", None, &mut |_| {}, &mut go_on), Err(Error::Exists)));
    rig.assert_clean();
}

#[test]
fn a_transaction_is_one_revision_or_none() {
    let rig = Rig::new();
    rig.mkdir("d");
    let (kept, _) = (rig.save("d/a", "old"), rig.save("d/b", "old"));
    let begin = || {
        let transaction = rig.begin(b"d", &mut go_on).unwrap();
        rig.write(rig.present().lookup(transaction.root(), b"a").unwrap().id, 0, b"new").unwrap();
        let _ = rig.unlink(transaction.root(), b"b");
        let _ = rig.create(transaction.root(), b"c", &NewInode::new(Kind::Directory, 0o700, Owner::default()));
        transaction
    };
    let (before, first, second) = (rig.revision(), begin(), begin());
    drop(begin());
    assert!(matches!(rig.link(kept, first.root(), b"x"), Err(Error::CrossesTransaction)));
    assert_eq!((rig.commit().unwrap(), rig.cat("d/a")), (before, b"old".to_vec()));
    rig.after_power_cut().reopen().assert_clean();
    assert_eq!(first.commit(&mut |_| {}).unwrap().undo, before);
    assert_eq!(
        (rig.id("d/a"), rig.cat("d/a"), paths(rig.present()).join(" ")),
        (kept, b"new".to_vec(), "d d/a d/c".to_owned())
    );
    assert!(matches!(second.commit(&mut |_| {}), Err(Error::Conflict)));
    rig.reopen().assert_clean();
}

#[test]
fn a_commit_that_fails_at_its_last_step_is_rolled_back() {
    let rig = Rig::new();
    (0..300).for_each(|index| _ = rig.save(&index.to_string(), noise(index, 300)));
    let (before, transaction) = (rig.snapshot("taken").unwrap().revision, rig.begin(b"", &mut go_on).unwrap());
    for (index, entry) in rig.present().entries(transaction.root(), None, usize::MAX).unwrap().iter().enumerate() {
        match index % 3 {
            0 => rig.write(entry.inode, 100, b"changed").unwrap(),
            1 => rig.unlink(transaction.root(), &entry.name).unwrap(),
            _ => drop(
                rig.create(
                    transaction.root(),
                    &[&entry.name[..], b"+"].concat(),
                    &NewInode::new(Kind::File, 0, Owner::default()),
                )
                .unwrap(),
            ),
        }
    }
    assert!(matches!(transaction.commit_as_snapshot("taken", [0; 16], &mut |_| {}), Err(Error::SnapshotExists)));
    assert_eq!((rig.revision(), rig.present().attributes(InodeId::ROOT).unwrap().size), (before, 300));
    (0..300).for_each(|index| assert_eq!(rig.cat(&index.to_string()), noise(index, 300)));
    rig.reopen().assert_clean();
}

#[test]
fn put_replaces_or_makes_a_file_in_one_revision() {
    let rig = Rig::new();
    for seed in [1, 2] {
        let (before, mut put) = (rig.revision(), rig.begin_put(b"f", Owner::default(), 0o640).unwrap());
        put.write(&noise(seed, 3_000_000 / seed as usize)).unwrap();
        assert_eq!(put.commit(&mut |_| {}).unwrap().undo, before);
        assert!(rig.cat("f") == noise(seed, 3_000_000 / seed as usize));
    }
    assert_eq!(log(&rig, "f"), ["put f", "put f"]);
    rig.reopen().assert_clean();
}
