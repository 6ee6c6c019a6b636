//! What a wipe takes, what it leaves, and what it says of both.

use cameleon_pool::fake::Faults;
use cameleon_volume::{Error, Keep, Point, Revision, Settings, Touch, WipeReport};

use crate::rig::{MIB, Rig, go_on, noise, paths, read, strings};

fn wipe(rig: &Rig, path: &str) -> WipeReport {
    let run = |is_dry| rig.wipe(&[path.as_bytes()], is_dry, &mut |_| {}, &mut go_on).unwrap();
    let (foretold, done) = (run(true), run(false));
    assert_eq!(foretold, done);
    rig.assert_clean();
    done
}

fn paths_ever(rig: &Rig) -> String {
    let all: std::collections::BTreeSet<_> =
        (1..=rig.revision().0).flat_map(|revision| paths(&rig.at(Revision(revision)))).collect();
    Vec::from_iter(all).join(" ")
}

#[test]
fn every_version_link_and_former_name_goes() {
    let rig = Rig::new();
    rig.save("f", noise(1, 5000));
    rig.snapshot("s").unwrap();
    rig.save("draft", noise(2, 5000));
    rig.mv("draft", "f").unwrap();
    rig.ln("f", "link");
    rig.save("bystander", "stays");
    let report = wipe(&rig, "f");
    assert_eq!((strings(&report.paths), report.inodes, report.stays.len()), (vec!["draft", "f", "link"], 2, 0));
    assert_eq!((paths_ever(&rig), rig.stats().unwrap().extents), ("bystander".to_owned(), 0));
    assert!(matches!(rig.wipe(&[b"f"], false, &mut |_| {}, &mut go_on), Err(Error::NotFound)));
}

#[test]
fn what_moved_out_of_a_wiped_directory_stays_without_its_old_name() {
    let rig = Rig::new();
    for path in ["d", "d/sub"] {
        rig.mkdir(path);
    }
    for path in ["d/deleted", "d/sub/deleted", "d/sub/kept", "d/moved"] {
        rig.save(path, path);
    }
    for path in ["d/deleted", "d/sub/deleted"] {
        rig.rm(path);
    }
    rig.mv("d/moved", "free").unwrap();
    rig.mv("d/sub", "out").unwrap();
    rig.rm("d");
    assert_eq!(strings(&wipe(&rig, "d").stays), ["free", "out", "out/kept"]);
    assert_eq!(paths_ever(&rig), "free out out/kept");
}

#[test]
fn a_clone_stays_and_keeps_only_the_bytes_that_it_shows() {
    let (rig, content) = (Rig::new(), noise(1, 200_000));
    let (source, part) = (rig.save("f", &content), rig.save("part", ""));
    rig.copy_range(rig.present(), source, 1000, part, 0, 5000).unwrap();
    assert_eq!(strings(&wipe(&rig, "f").stays), ["part"]);
    assert!((5000..5100).contains(&rig.stats().unwrap().allocated_bytes));
    rig.save("small", "tiny");
    rig.copy("small", "twin");
    assert_eq!(strings(&wipe(&rig, "small").stays), ["twin"]);
    let rig = rig.reopen();
    assert!(rig.cat("part") == content[1000..6000] && rig.cat("twin") == b"tiny");
}

#[test]
fn open_files_views_and_transactions_lose_it_too() {
    let rig = Rig::new();
    let file = rig.save("f", noise(1, 5000));
    rig.hold(file);
    let (view, transaction) = (rig.at(rig.revision()), rig.begin(b"", &mut go_on).unwrap());
    let private = rig.present().lookup(transaction.root(), b"f").unwrap().id;
    wipe(&rig, "f");
    assert!([file, private].iter().all(|inode| matches!(rig.present().read(*inode, 0, 1), Err(Error::Stale))));
    assert!(matches!(read(&view, "f"), Err(Error::NotFound)));
    assert!(matches!(transaction.commit(&mut |_| {}), Err(Error::TransactionAborted)));
    assert_eq!(rig.stats().unwrap().extents, 0);
}

#[test]
fn caches_are_told_of_the_transactions_that_it_ends() {
    let rig = Rig::new();
    rig.save("f", "secret");
    let transaction = rig.begin(b"", &mut go_on).unwrap();
    let copy = rig.present().lookup(transaction.root(), b"f").unwrap().id;
    let mut untold = vec![Touch::Name(transaction.root(), b"f"), Touch::Inode(copy)];
    rig.wipe(&[b"f"], false, &mut |touch| untold.retain(|it| *it != touch), &mut go_on).unwrap();
    assert_eq!(untold, []);
}

#[test]
fn an_open_file_goes_although_history_has_dropped_its_name() {
    for (keep, wiped) in [(Keep::Off, "d/f"), (Keep::Forever, "d/f"), (Keep::Off, "d")] {
        let rig = Rig::with(&[16 << 20], Settings::default().with_keep(keep));
        rig.mkdir("d");
        let (old, other) = (rig.save("d/f", noise(1, 5000)), rig.save("other", "stays"));
        [old, other].into_iter().for_each(|file| rig.hold(file));
        rig.save_by_rename("d/f", "new");
        rig.rm("other");
        rig.drop_history();
        wipe(&rig, wiped);
        assert!(matches!(rig.present().read(old, 0, 1), Err(Error::Stale)));
        assert_eq!(rig.present().read(other, 0, 9).unwrap(), b"stays");
    }
}

#[test]
fn an_open_deleted_directory_goes_with_what_snapshots_held_in_it() {
    for (name, wiped) in [("b", "b"), ("p/b", "p")] {
        let rig = Rig::with(&[32 * MIB], Settings::default().with_keep(Keep::Off));
        rig.mkdir("p");
        let directory = rig.mkdir("a");
        rig.save("a/secret", noise(1, 5000));
        rig.snapshot("s").unwrap();
        rig.mv("a", name).unwrap();
        rig.hold(directory);
        rig.rm(name);
        assert!(strings(&wipe(&rig, wiped).paths).contains(&"a/secret"));
        assert_eq!(rig.stats().unwrap().extents, 0);
    }
}

#[test]
fn what_was_written_to_a_deleted_file_does_not_outlast_its_name() {
    const BLOCKS: u64 = 600;
    for is_expired_while_open in [false, true] {
        let (rig, content) = (Rig::new(), noise(1, 4096 * BLOCKS as usize));
        let (file, whole) = (rig.save("f", &content), rig.revision());
        rig.hold(file);
        rig.rm("f");
        let deleted = Point::Revision(rig.revision());
        (0..2 * BLOCKS).for_each(|write| rig.write(file, write * 8192 % (4096 * BLOCKS), &noise(write, 4096)).unwrap());
        if is_expired_while_open {
            rig.gc(Some(&deleted), &mut go_on).unwrap();
        }
        rig.release(file);
        rig.upkeep().unwrap();
        rig.assert_clean();
        assert!(is_expired_while_open || read(&rig.at(whole), "f").unwrap() == content);
        rig.gc(Some(&deleted), &mut go_on).unwrap();
        assert_eq!(rig.stats().unwrap().extents, 0);
    }
}

#[test]
fn destroying_dropped_keys_fails_if_a_device_keeps_the_old_root() {
    let rig = Rig::with(&[16 * MIB; 2], Settings::default().with_keep(Keep::Off));
    rig.save("f", noise(1, 5000));
    rig.rm("f");
    // Only the call's last checkpoint is left to flush.
    rig.upkeep().and_then(|_| rig.checkpoint()).unwrap();
    rig.devices[1].set_faults(Faults { fail_flushes: true, ..Faults::default() });
    assert!(matches!(rig.destroy_dropped_keys(&mut |_| {}), Err(Error::Degraded)));
}

#[test]
fn a_deleted_clone_of_a_small_file_is_named() {
    let rig = Rig::new();
    rig.save("token", "tiny");
    rig.copy("token", "twin");
    rig.rm("twin");
    rig.upkeep().unwrap();
    assert_eq!(strings(&wipe(&rig, "token").stays), ["twin"]);
}

#[test]
fn a_reader_of_the_past_gets_all_of_a_file_or_an_error_while_it_is_wiped() {
    let rig = Rig::new();
    let file = rig.save("f", "");
    (0..2000).for_each(|piece| rig.write(file, piece * 200, &[7; 100]).unwrap());
    let view = rig.at(rig.revision());
    let whole = read(&view, "f").unwrap();
    rig.write(file, 0, b"later").unwrap();
    let mut refusals = 0;
    let mut look = |_, _| {
        match view.read(file, 0, usize::MAX) {
            Ok(found) => assert!(found == whole),
            Err(error) => refusals += u32::from(matches!(error, Error::Stale)),
        }
        true
    };
    rig.wipe(&[b"f"], false, &mut |_| {}, &mut look).unwrap();
    assert!(refusals > 1);
}
