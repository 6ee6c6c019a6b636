//! A snapshot keeps all that it shows, and nothing else once history has let go.

use std::sync::Arc;

use cameleon_pool::fake;
use cameleon_volume::{Algorithm, Keep, Point, Settings};

use crate::rig::{MIB, Rig, go_on, noise, read};

fn both_keeps() -> [Rig; 2] {
    [Keep::Forever, Keep::Off].map(|keep| Rig::with(&[32 * MIB], Settings::default().with_keep(keep)))
}

fn extents_without_history(rig: &Rig) -> u64 {
    rig.drop_history();
    rig.assert_clean();
    rig.stats().unwrap().extents
}

fn read_in(rig: &Rig, snapshot: &str, path: &str) -> Vec<u8> {
    read(&rig.view(&Point::Snapshot(snapshot.into())).unwrap(), path).unwrap()
}

fn wipe(rig: &Rig, path: &str) {
    rig.wipe(&[path.as_bytes()], false, &mut |_| {}, &mut go_on).unwrap();
}

/// Only the snapshot "first" shows the one extent, and "second" pins it too.
fn write_to_a_deleted_file_between_snapshots(rig: &Rig) {
    let file = rig.save("f", noise(1, 5000));
    rig.snapshot("first").unwrap();
    rig.hold(file);
    rig.rm("f");
    rig.snapshot("second").unwrap();
    rig.truncate(file, 0);
    rig.release(file);
    assert_eq!(extents_without_history(rig), 1);
    assert!(read_in(rig, "first", "f") == noise(1, 5000));
}

/// Leaves "tree" only as "clone", which the snapshot "before" pins without a name.
fn clone_after_a_snapshot(rig: &Rig) {
    rig.snapshot("source").unwrap();
    rig.rm("tree");
    rig.snapshot("before").unwrap();
    rig.clone_path(b"tree", b"clone", Some(&Point::Snapshot("source".into())), &mut |_| {}, &mut go_on).unwrap();
    rig.delete_snapshot("source").unwrap();
}

fn in_format_1() -> Rig {
    let (pool, devices) = fake::pool_in_format(1, &[32 * MIB], 1);
    Rig::format(&pool, devices, Settings::default(), Arc::default())
}

#[test]
fn a_clone_stays_only_for_the_snapshots_that_show_it() {
    for rig in both_keeps() {
        ["tree", "tree/inner"].into_iter().for_each(|path| _ = rig.mkdir(path));
        rig.save("tree/inner/f", noise(1, 5000));
        clone_after_a_snapshot(&rig);
        rig.snapshot("after").unwrap();
        rig.rm("clone");
        assert_eq!(extents_without_history(&rig), 1);
        assert!(read_in(&rig, "after", "clone/inner/f") == noise(1, 5000));
        rig.delete_snapshot("after").unwrap();
        assert_eq!(extents_without_history(&rig), 0);
    }
}

#[test]
fn any_number_of_deleted_files_go_although_they_were_written_after_a_snapshot() {
    for rig in both_keeps() {
        let files = Vec::from_iter((0..100).map(|number| rig.save(&number.to_string(), noise(number, 5000))));
        files.iter().for_each(|file| rig.hold(*file));
        (0..100).for_each(|number| rig.rm(&number.to_string()));
        rig.snapshot("s").unwrap();
        files.iter().for_each(|file| rig.truncate(*file, 0));
        assert_eq!(extents_without_history(&rig), 0);
    }
}

#[test]
fn a_deleted_file_goes_with_the_last_snapshot_that_shows_it() {
    for rig in both_keeps() {
        write_to_a_deleted_file_between_snapshots(&rig);
        let rig = rig.reopen();
        rig.delete_snapshot("first").unwrap();
        assert_eq!(extents_without_history(&rig), 0);
    }
}

#[test]
fn in_format_1_it_goes_with_the_next_wipe() {
    let rig = in_format_1();
    write_to_a_deleted_file_between_snapshots(&rig);
    rig.delete_snapshot("first").unwrap();
    rig.save("other", "");
    wipe(&rig, "other");
    assert_eq!(rig.stats().unwrap().extents, 0);
}

#[test]
fn an_upgrade_catches_up_with_what_format_1_left() {
    for is_deleted_before in [true, false] {
        let rig = in_format_1();
        write_to_a_deleted_file_between_snapshots(&rig);
        is_deleted_before.then(|| rig.delete_snapshot("first").unwrap());
        let (devices, clock) = rig.shut();
        assert!(fake::open(&devices, 2, true).unwrap().maintenance().unwrap().upgrade(false).unwrap());
        let rig = Rig::open(devices, clock).unwrap();
        (!is_deleted_before).then(|| rig.delete_snapshot("first").unwrap());
        assert_eq!(extents_without_history(&rig), 0);
    }
}

#[test]
fn a_file_that_a_wipe_spares_loses_the_versions_that_had_no_other_name() {
    for rig in both_keeps() {
        rig.save("old", noise(1, 5000));
        rig.snapshot("s").unwrap();
        rig.mv("old", "new").unwrap();
        rig.save("new", "changed");
        assert_eq!(extents_without_history(&rig), 1);
        wipe(&rig, "old");
        assert_eq!((rig.stats().unwrap().extents, rig.cat("new")), (0, b"changed".to_vec()));
        rig.assert_clean();
    }
}

/// As a mount reads `directory/name?snap=s` if the path leads nowhere.
fn read_by_directory(rig: &Rig, directory: &str, name: &str) -> Vec<u8> {
    let then = rig.view(&Point::Snapshot("s".into())).unwrap();
    then.read(then.lookup(rig.id(directory), name.as_bytes()).unwrap().id, 0, usize::MAX).unwrap()
}

#[test]
fn a_directory_that_a_wipe_spares_keeps_its_past() {
    for rig in both_keeps() {
        ["d", "d/sub", "d/sub/inner"].into_iter().for_each(|path| _ = rig.mkdir(path));
        ["d/sub/f", "d/sub/inner/f"].into_iter().for_each(|path| _ = rig.save(path, noise(1, 5000)));
        rig.snapshot("s").unwrap();
        rig.mv("d/sub", "out").unwrap();
        rig.save("out/f", "changed");
        wipe(&rig, "d");
        rig.save("out/inner/f", "changed");
        assert_eq!(extents_without_history(&rig), 2);
        assert!(["out", "out/inner"].iter().all(|directory| read_by_directory(&rig, directory, "f") == noise(1, 5000)));
    }
}

#[test]
fn a_directory_that_moved_within_a_clone_does_not_pass_for_one_that_a_wipe_spared() {
    for rig in both_keeps() {
        ["tree", "tree/inner"].into_iter().for_each(|path| _ = rig.mkdir(path));
        rig.save("tree/inner/f", noise(1, 5000));
        clone_after_a_snapshot(&rig);
        rig.mv("clone/inner", "moved").unwrap();
        rig.drop_history();
        rig.rm("moved");
        assert_eq!(extents_without_history(&rig), 0);
    }
}

#[test]
fn any_one_of_a_files_names_keeps_it() {
    for rig in both_keeps() {
        ["d", "d/sub", "keep"].into_iter().for_each(|path| _ = rig.mkdir(path));
        rig.save("d/sub/f", noise(1, 5000));
        rig.ln("d/sub/f", "keep/f");
        rig.snapshot("s").unwrap();
        rig.mv("d/sub", "out").unwrap();
        rig.save("keep/f", "new");
        rig.drop_history();
        wipe(&rig, "d");
        assert_eq!(extents_without_history(&rig), 1);
        assert!(read_in(&rig, "s", "keep/f") == noise(1, 5000));
    }
}

#[test]
fn an_open_view_keeps_what_only_it_shows_until_it_closes() {
    let rig = Rig::new();
    let file = rig.save("f", noise(1, 5000));
    let view = rig.at(rig.revision());
    rig.hold(file);
    rig.rm("f");
    rig.snapshot("s").unwrap();
    rig.truncate(file, 0);
    assert_eq!(extents_without_history(&rig), 1);
    assert!(read(&view, "f").unwrap() == noise(1, 5000));
    drop(view);
    assert_eq!(extents_without_history(&rig), 0);
}

#[test]
fn a_deleted_file_can_be_hashed_while_it_changes() {
    let (rig, content) = (Rig::new(), noise(1, 5000));
    let file = rig.save("f", &content);
    rig.hold(file);
    rig.rm("f");
    rig.snapshot("s").unwrap();
    let mut change = |_, _| {
        rig.truncate(file, 0);
        extents_without_history(&rig) == 1
    };
    assert_eq!(rig.present().digest(file, Algorithm::Blake3, &mut change).unwrap(), blake3::hash(&content).as_bytes());
    assert_eq!(extents_without_history(&rig), 0);
}
