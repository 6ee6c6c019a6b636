//! Finding what was deleted, restoring it, and what a revert reports.

use std::time::Duration;

use cameleon_volume::{
    Change, DeletionQuery, Error, Keep, Kind, Point, Restoration, Result, Revision, Settings, Timestamp, UndoOptions,
};

use crate::rig::{MIB, Rig, go_on, noise, paths, read, strings};

const HOUR: Duration = Duration::from_secs(60 * 60);

fn restore(rig: &Rig, path: &str) -> Result<Restoration> {
    rig.volume.restore(path.as_bytes(), None, None, UndoOptions::default(), &mut |_| {})
}

fn restore_at(rig: &Rig, path: &str, revision: Revision, options: UndoOptions) -> Result<Restoration> {
    rig.volume.restore(path.as_bytes(), Some(&Point::Revision(revision)), None, options, &mut |_| {})
}

fn revert(rig: &Rig, path: &str, revision: Revision, options: UndoOptions) -> Result<Restoration> {
    rig.revert_with(path.as_bytes(), &Point::Revision(revision), options, &mut |_| {})
}

fn deleted(rig: &Rig, path: &str, query: DeletionQuery) -> Vec<String> {
    let found = rig.deleted(path.as_bytes(), query).unwrap();
    found.into_iter().map(|deletion| String::from_utf8(deletion.path).unwrap()).collect()
}

fn changes(report: &Restoration) -> Vec<(&str, Change)> {
    report.changes.iter().map(|it| (std::str::from_utf8(&it.path).unwrap(), it.change)).collect()
}

fn modified(rig: &Rig, path: &str) -> Timestamp {
    rig.present().resolve(path.as_bytes()).unwrap().modified
}

/// Each file holds its own path.
fn make(rig: &Rig, all: &[&str]) {
    for path in all {
        _ = path.strip_suffix('/').map_or_else(|| rig.save(path, path), |directory| rig.mkdir(directory));
    }
}

#[test]
fn a_tree_comes_back_as_it_was_before_the_deleting_began() {
    let rig = Rig::new();
    make(&rig, &["t/", "t/a", "t/earlier", "t/sub/", "t/sub/b", "t/sub/empty/"]);
    rig.ln("t/a", "t/sub/link");
    rig.rm("t/earlier");
    rig.save("t/sub/b", "last");
    let (whole, expected) = (rig.revision(), paths(rig.present()));
    rig.rm("t/a");
    rig.save("elsewhere", "meanwhile");
    rig.clock.advance(Duration::from_secs(30));
    rig.rm("t");
    rig.rm("elsewhere");

    let found = rig.deleted(b"t", DeletionQuery::default()).unwrap();
    assert_eq!(Vec::from_iter(found.iter().map(|it| (it.revision, it.size, it.is_whole))), [(whole, 10, true)]);
    assert_eq!(restore(&rig, "t").unwrap().added, 6);
    assert_eq!((paths(rig.present()), rig.cat("t/sub/b")), (expected, b"last".to_vec()));
    assert_eq!(rig.id("t/a"), rig.id("t/sub/link"));
    assert_eq!(deleted(&rig, "t", DeletionQuery::default()), ["t/earlier"]);
    rig.assert_clean();
}

#[test]
fn what_went_before_a_pause_or_a_move_stays_away_and_so_do_locks() {
    type Prelude = fn(&Rig);
    let cases: [(Prelude, &[&str]); 4] = [
        (|rig| (rig.rm("t/a"), rig.clock.advance(HOUR)).0, &["t", "t/b"]),
        (|rig| rig.mv("t/a", "a").unwrap(), &["a", "t", "t/b"]),
        (|rig| (rig.rm("t/a"), rig.rm("t/b"), rig.clock.advance(HOUR)).0, &["t", "t/a", "t/b"]),
        (
            |rig| {
                ["t/index.lock", "t/.a.swp", "t/a~"].into_iter().for_each(|path| (rig.save(path, ""), rig.rm(path)).1)
            },
            &["t", "t/a", "t/b"],
        ),
    ];
    for (prelude, expected) in cases {
        let rig = Rig::new();
        make(&rig, &["t/", "t/a", "t/b"]);
        prelude(&rig);
        rig.rm("t");
        restore(&rig, "t").unwrap();
        assert_eq!(paths(rig.present()), expected);
    }
}

#[test]
fn missing_parents_come_back_empty_and_can_be_filled_later() {
    let rig = Rig::new();
    make(&rig, &["old/", "old/sub/", "old/sub/a", "old/sub/b", "old/sub/early", "old/c"]);
    rig.rm("old/sub/early");
    rig.mv("old", "t").unwrap();
    rig.clock.advance(HOUR);
    rig.rm("t");
    restore(&rig, "t/sub/early").unwrap();
    restore(&rig, "t/sub/a").unwrap();
    assert_eq!(paths(rig.present()), ["t", "t/sub", "t/sub/a", "t/sub/early"]);
    assert_eq!(changes(&restore(&rig, "t").unwrap()), [("t/c", Change::Added), ("t/sub/b", Change::Added)]);
    assert!(matches!(restore(&rig, "t"), Err(Error::NothingToRestore(_))));
    assert!(matches!(restore(&rig, "t/never"), Err(Error::NotFound)));

    rig.mv("t", "trash").unwrap();
    restore(&rig, "t/c").unwrap();
    assert_eq!((rig.cat("t/c"), rig.cat("trash/c")), (b"old/c".to_vec(), b"old/c".to_vec()));
    rig.assert_clean();
}

#[test]
fn deleted_lists_trees_as_one_and_searches_inside_them() {
    let rig = Rig::new();
    make(&rig, &["d/", "d/f", "d/t/", "d/t/report", "moved", "saved", "again"]);
    rig.rm("d/f");
    let between = rig.revision();
    rig.rm("d/t");
    rig.mv("moved", "here").unwrap();
    rig.save_by_rename("saved", "new");
    rig.rm("again");
    rig.save("again", "");
    rig.save(".saved.swp", "");
    rig.rm(".saved.swp");
    let (all, is_report) = (DeletionQuery::default(), |path: &[u8]| path.ends_with(b"report"));
    assert_eq!(deleted(&rig, "", all), ["d/t", "d/f"]);
    assert_eq!(deleted(&rig, "", all.with_since(between)), ["d/t"]);
    assert_eq!(deleted(&rig, "", all.with_filter(&is_report)), ["d/t/report"]);
    assert_eq!(deleted(&rig, "", all.with_filter(&|_| true)), [".saved.swp", "d/t", "d/f"]);
    assert_eq!(deleted(&rig, "", all.with_shallow(true)), [".saved.swp"]);
    assert_eq!(deleted(&rig, "d/t", all.with_shallow(true)), ["d/t/report"]);
    assert!(matches!(rig.deleted(b"never", all), Err(Error::NotFound)));
    rig.wipe(&[b"d/t"], false, &mut |_| {}, &mut go_on).unwrap();
    assert_eq!(deleted(&rig, "", all), ["d/f"]);
}

#[test]
fn a_large_directory_is_read_in_batches() {
    let rig = Rig::new();
    rig.mkdir("d");
    (0..1200).for_each(|number| _ = rig.make(&format!("d/{number}"), Kind::File).unwrap());
    let expected = paths(rig.present());
    (0..1200).step_by(2).for_each(|number| rig.rm(&format!("d/{number}")));
    assert_eq!(deleted(&rig, "d", DeletionQuery::default()).len(), 600);
    assert_eq!(restore(&rig, "d").unwrap().added, 600);
    assert_eq!(paths(rig.present()), expected);
    rig.assert_clean();
}

#[test]
fn what_only_a_snapshot_holds_is_found_too() {
    let rig = Rig::new();
    make(&rig, &["t/", "t/a", "f", "unkept"]);
    rig.rm("unkept");
    rig.snapshot("s").unwrap();
    ["t", "f"].into_iter().for_each(|path| rig.rm(path));
    rig.drop_history();
    assert_eq!(deleted(&rig, "", DeletionQuery::default()), ["f", "t"]);
    ["t", "f"].into_iter().for_each(|path| _ = restore(&rig, path).unwrap());
    assert_eq!(paths(rig.present()), ["f", "t", "t/a"]);
}

#[test]
fn a_file_that_is_there_gets_its_previous_save_in_place_and_the_present_time() {
    let rig = Rig::new();
    rig.save("f", "one");
    assert!(matches!(restore(&rig, "f"), Err(Error::NothingToRestore(_))));
    rig.save_by_rename("f", "two");
    let (file, before) = (rig.save("f", "three"), rig.now());
    restore(&rig, "f").unwrap();
    assert_eq!((rig.cat("f"), rig.id("f")), (b"two".to_vec(), file));
    assert!(modified(&rig, "f") > before);

    let restore_as = |name| rig.volume.restore(b"f", None, Some(name), UndoOptions::default(), &mut |_| {});
    restore_as(b"g").unwrap();
    assert_eq!((rig.cat("f"), rig.cat("g")), (b"two".to_vec(), b"three".to_vec()));
    assert!(matches!(restore_as(b"g"), Err(Error::Exists)));
    rig.assert_clean();
}

#[test]
fn the_previous_save_has_other_content_also_after_a_rename_or_in_a_snapshot() {
    let rig = Rig::new();
    ["one", "two", "two"].into_iter().for_each(|content| rig.save_by_rename("draft", content));
    rig.mv("draft", "final").unwrap();
    restore(&rig, "final").unwrap();
    assert_eq!((paths(rig.present()), rig.cat("final")), (vec!["final".into()], b"one".to_vec()));
    rig.snapshot("s").unwrap();
    rig.save("final", "three");
    rig.drop_history();
    restore(&rig, "final").unwrap();
    assert_eq!(rig.cat("final"), b"one");
}

#[test]
fn an_older_save_does_not_stand_in_for_one_that_was_dropped() {
    for save in [
        |rig: &Rig, content: &[u8]| _ = rig.save("f", content),
        |rig: &Rig, content: &[u8]| rig.save_by_rename("f", content),
    ] {
        let rig = Rig::with(&[16 * MIB], Settings::default().with_keep(Keep::Forever));
        save(&rig, b"oldest");
        rig.snapshot("s").unwrap();
        save(&rig, &noise(0, 6 * MIB as usize));
        save(&rig, b"newest");
        rig.save("other", noise(1, 9 * MIB as usize));
        let outcome = restore(&rig, "f");
        assert!(matches!(outcome, Err(Error::Dropped { .. })), "{outcome:?}");
    }
}

#[test]
fn restoring_to_a_point_removes_nothing_and_touches_only_what_it_changes() {
    let rig = Rig::new();
    make(&rig, &["t/", "t/changed", "t/linked", "t/moved/", "t/moved/f", "t/rewritten", "t/swapped"]);
    let then = rig.revision();
    make(&rig, &["t/newer", "t/rewritten"]);
    ["t/changed", "t/linked"].into_iter().for_each(|path| _ = rig.save(path, "new"));
    rig.ln("t/linked", "outside");
    rig.mv("t/moved", "t/renamed").unwrap();
    rig.rm("t/swapped");
    make(&rig, &["t/swapped/", "t/swapped/f"]);
    let (before, rewritten, now) = (paths(rig.present()), modified(&rig, "t/rewritten"), rig.now());

    let report = restore_at(&rig, "t", then, UndoOptions::default()).unwrap();
    assert_eq!((report.added, report.changed, report.removed, strings(&report.blocked)), (2, 2, 0, vec!["t/swapped"]));
    assert!(before.iter().all(|path| rig.present().resolve(path.as_bytes()).is_ok()));
    for path in ["t/changed", "t/linked", "t/moved/f"] {
        assert!(rig.cat(path) == path.as_bytes() && modified(&rig, path) > now, "{path}");
    }
    assert_eq!((modified(&rig, "t/rewritten"), rig.cat("outside")), (rewritten, b"new".to_vec()));
    assert!(matches!(restore_at(&rig, "t/newer", then, UndoOptions::default()), Err(Error::NothingToRestore(_))));
    rig.assert_clean();
}

#[test]
fn a_revert_does_what_its_dry_run_says_with_the_old_times_or_the_present() {
    for touch in [false, true] {
        let rig = Rig::new();
        make(&rig, &["t/", "t/a/", "t/a/f", "t/b/", "t/b/f", "t/gone", "t/same"]);
        let (then, expected, old) = (rig.revision(), paths(rig.present()), modified(&rig, "t/a/f"));
        rig.rm("t/gone");
        make(&rig, &["t/new/", "t/new/f"]);
        [("t/a", "t/c"), ("t/b", "t/a"), ("t/c", "t/b")].into_iter().for_each(|(from, to)| rig.mv(from, to).unwrap());
        let (options, newest, same, now) =
            (UndoOptions::default().with_touch(touch), rig.revision(), modified(&rig, "t/same"), rig.now());

        let rehearsal = revert(&rig, "t", then, options.with_dry_run(true)).unwrap();
        assert_eq!((rehearsal.outcome, rig.revision()), (None, newest));
        let report = revert(&rig, "t", then, options).unwrap();
        assert_eq!(report.changes, rehearsal.changes);
        assert_eq!((report.added, report.changed, report.removed), (1, 2, 2));
        assert_eq!(
            (paths(rig.present()), rig.cat("t/a/f"), modified(&rig, "t/same")),
            (expected, b"t/a/f".to_vec(), same)
        );
        assert!(if touch { modified(&rig, "t/a/f") > now } else { modified(&rig, "t/a/f") == old });
        rig.assert_clean();
    }
}

/// Returns a revision of which `t/cache` and all in `t/build` have been dropped.
fn with_gaps() -> (Rig, Revision) {
    let rig = Rig::with(&[16 * MIB], Settings::default().with_keep(Keep::Forever));
    make(&rig, &["t/", "t/build/", "t/build/object", "t/letter", "t/moved/", "t/moved/f"]);
    rig.set_keep_of(b"t/build", Some(Keep::Off)).unwrap();
    rig.save("t/cache", noise(0, MIB as usize));
    let then = rig.revision();
    rig.rm("t/build/object");
    rig.save("t/letter", "spoilt");
    rig.mv("t/moved", "t/build/moved").unwrap();
    make(&rig, &["t/newer"]);
    (1..40).for_each(|seed| _ = rig.save("t/cache", noise(seed, MIB as usize)));
    rig.upkeep().unwrap();
    (rig, then)
}

#[test]
fn a_tree_with_gaps_goes_back_only_in_part_and_only_if_asked() {
    let (rig, then) = with_gaps();
    let (newest, whole, partial) = (rig.revision(), UndoOptions::default(), UndoOptions::default().with_partial(true));
    let refusals = [
        revert(&rig, "t", then, whole).map(drop),
        revert(&rig, "t", then, whole.with_dry_run(true)).map(drop),
        revert(&rig, "t/cache", then, partial).map(drop),
        revert(&rig, "t/build/object", then, whole).map(drop),
        rig.revert(b"t", &Point::Revision(then), &mut |_| {}).map(drop),
        restore_at(&rig, "t", then, whole).map(drop),
        rig.clone_path(b"t", b"copy", Some(&Point::Revision(then)), &mut |_| {}, &mut go_on).map(drop),
        rig.present().differences(&rig.at(then), b"t", &mut |_| true),
    ];
    assert!(refusals.iter().all(|outcome| matches!(outcome, Err(Error::Dropped { .. }))), "{refusals:?}");
    assert_eq!(rig.revision(), newest);

    let report = revert(&rig, "t", then, partial).unwrap();
    assert!(["t/build", "t/cache"].iter().all(|path| strings(&report.dropped).contains(path)), "{report:?}");
    let expected = ["t", "t/build", "t/build/moved", "t/build/moved/f", "t/cache", "t/letter", "t/moved", "t/moved/f"];
    assert_eq!(paths(rig.present()), expected);
    assert!(rig.cat("t/letter") == b"t/letter" && rig.cat("t/cache") == noise(39, MIB as usize));
    assert_eq!(read(&rig.at(newest), "t/letter").unwrap(), b"spoilt");
    rig.assert_clean();
}

#[test]
fn a_deleted_tree_with_gaps_says_so() {
    let rig = Rig::with(&[16 * MIB], Settings::default().with_keep(Keep::Forever));
    make(&rig, &["t/", "t/letter"]);
    rig.save("t/large", noise(0, 6 * MIB as usize));
    rig.rm("t");
    rig.save("other", noise(1, 9 * MIB as usize));
    assert!(!rig.deleted(b"t", DeletionQuery::default()).unwrap()[0].is_whole);
    assert!(["t", "t/large"].iter().all(|path| matches!(restore(&rig, path), Err(Error::Dropped { .. }))));
    let report = rig.volume.restore(b"t", None, None, UndoOptions::default().with_partial(true), &mut |_| {}).unwrap();
    assert!(strings(&report.dropped).contains(&"t/large"), "{report:?}");
    assert_eq!(paths(rig.present()), ["other", "t", "t/letter"]);
    rig.assert_clean();
}

#[test]
fn a_time_in_the_future_is_no_point() {
    let rig = Rig::new();
    let then = (rig.save("f", "one"), rig.revision(), rig.save("f", "two")).1;
    let tomorrow = Point::Time(Timestamp { seconds: rig.now().seconds + 86_400, nanos: 0 });
    assert!(matches!(rig.gc(Some(&tomorrow), &mut go_on), Err(Error::FutureTime { .. })));
    assert_eq!(read(&rig.at(then), "f").unwrap(), b"one");
}

#[test]
fn what_history_has_lost_of_a_deletion_does_not_pass_for_all_of_it() {
    let rig = Rig::new();
    rig.mkdir("d");
    ["d/a", "d/b"].into_iter().for_each(|path| _ = rig.save(path, path));
    rig.rm("d/a");
    rig.drop_history();
    rig.rm("d");
    assert!(matches!(restore(&rig, "d"), Err(Error::Dropped { .. })));
    assert!(!rig.deleted(b"", DeletionQuery::default()).unwrap()[0].is_whole);

    rig.mkdir("e");
    rig.save("e/gone", "text");
    rig.rm("e/gone");
    rig.upkeep().unwrap();
    rig.set_keep_of(b"e", Some(cameleon_volume::Keep::Off)).unwrap();
    assert!(matches!(restore(&rig, "e/gone"), Err(Error::Dropped { .. })));
}
