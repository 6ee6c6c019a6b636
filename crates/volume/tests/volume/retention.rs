//! What is small or rare is never pushed out by what is large or frequent.

use std::sync::Arc;
use std::time::Duration;

use cameleon_pool::fake::{self, Power};
use cameleon_volume::{
    Concern, Error, HistoryLimit, InodeId, Keep, Kind, NewInode, Owner, Point, Revision, Settings, SnapshotSchedule,
    Volume,
};
use parking_lot::Mutex;

use crate::rig::{MIB, Rig, go_on, noise, paths, read, strings};

const HOUR: Duration = Duration::from_secs(60 * 60);
const SIZE: u64 = 16 * MIB;

type Version = (Revision, &'static str, Vec<u8>);

/// A document that was saved twice, one that an editor saved, and one that was deleted, beside the churn.
fn documents(rig: &Rig) -> Vec<Version> {
    rig.mkdir("docs");
    let mut versions = Vec::new();
    for (seed, path) in (0..).zip(["docs/letter", "docs/letter", "thesis", "docs/edited", "docs/edited"]) {
        let content = noise(seed, 10_000);
        if path == "docs/edited" {
            rig.save_by_rename(path, &content)
        } else {
            _ = rig.save(path, &content)
        }
        versions.push((rig.revision(), path, content));
    }
    rig.rm("thesis");
    rig.save("docs/letter", "now");
    versions
}

#[track_caller]
fn assert_kept(volume: &Volume, versions: &[Version]) {
    for (revision, path, content) in versions {
        let found = volume.view(&Point::Revision(*revision)).and_then(|view| read(&view, path));
        assert!(found.as_ref().is_ok_and(|found| found == content), "{path} at {revision}: {:?}", found.map(drop));
    }
}

#[track_caller]
fn assert_dropped<T>(outcome: cameleon_volume::Result<T>) -> Revision {
    match outcome.map(drop) {
        Err(Error::Dropped { whole_since, .. }) => whole_since,
        other => panic!("{other:?}"),
    }
}

fn rewrite(rig: &Rig, path: &str, times: u64) -> Vec<Revision> {
    (0..times).map(|seed| (rig.save(path, noise(seed, MIB as usize)), rig.revision()).1).collect()
}

fn survives(churn: impl Fn(&Rig)) {
    let rig = Rig::with(&[SIZE], Settings::default().with_keep(Keep::Forever));
    let versions = documents(&rig);
    churn(&rig);
    assert!(rig.concerns().contains(&Concern::HistoryCutShort { is_bounded: false }), "nothing had to go");
    assert_kept(&rig.reopen(), &versions);
}

#[test]
fn documents_outlast_a_file_that_is_rewritten() {
    survives(|rig| drop(rewrite(rig, "cache", 40)));
    survives(|rig| (0..300).for_each(|seed| rig.save_by_rename("docs/cache", noise(seed, 100_000))));
}

#[test]
fn documents_outlast_a_database() {
    survives(|rig| {
        let database = rig.save("database", noise(1, 4 * MIB as usize));
        (0..6000).for_each(|index| rig.write(database, index * 577 % 1024 * 4096, &noise(index, 4096)).unwrap());
    });
}

#[test]
fn documents_outlast_many_short_lived_files() {
    survives(|rig| {
        for round in 0..40 {
            let directories = Vec::from_iter((0..30).map(|index| format!("build/{round}-{index}")));
            rig.mkdir("build");
            directories.iter().for_each(|directory| _ = rig.mkdir(directory));
            (0..120).for_each(|index| {
                _ = rig.save(&format!("{}/{index}", directories[index % 30]), noise(index as u64, 5000))
            });
            rig.rm("build");
        }
    });
    survives(|rig| {
        for index in 0..400 {
            rig.save(&format!("download {index}"), noise(index, 80_000));
            rig.rm(&format!("download {index}"));
        }
    });
}

/// None of this churn has any data. Its records alone would fill the volume several times.
#[test]
fn documents_outlast_churn_that_is_all_metadata() {
    let churns: [fn(&Rig, u64); 2] = [
        |rig, index| rig.write(rig.id("log"), index % 100, &noise(index, 28)).unwrap(),
        |rig, index| {
            let name = format!("spool/{:x?}", noise(index, 30));
            rig.make(&name, Kind::File).unwrap();
            rig.rm(&name);
        },
    ];
    for (churn, times) in churns.into_iter().zip([40_000, 12_000]) {
        let rig = Rig::with(&[6 * MIB], Settings::default().with_keep(Keep::Forever));
        let (versions, _, _) = (documents(&rig), rig.save("log", ""), rig.mkdir("spool"));
        (0..times).for_each(|index| churn(&rig, index));
        assert!(rig.concerns().contains(&Concern::HistoryCutShort { is_bounded: false }), "nothing had to go");
        assert_kept(&rig.reopen(), &versions[..1]);
    }
}

#[test]
fn a_copy_that_cannot_fit_leaves_the_last_share_and_df_does_not_promise_it() {
    for format in [1, 2] {
        let (pool, devices) = fake::pool_in_format(format, &[SIZE], 1);
        let rig = Rig::format(&pool, devices, Settings::default(), Arc::default());
        let versions = documents(&rig);
        rig.fill("big");
        assert!(rig.space().available_bytes < 128 << 10);
        assert_kept(&rig, &versions);
        rig.drop_history();
        assert!(rig.view(&Point::Revision(versions[0].0)).is_err());
    }
}

#[test]
fn a_dropped_version_is_an_error_that_says_since_when_all_are_kept() {
    let rig = Rig::with(&[SIZE], Settings::default());
    let (revisions, _) = (rewrite(&rig, "f", 30), rig.save("other", ""));
    let (old, touched) = (Point::Revision(revisions[3]), &mut |_: cameleon_volume::Touch| {});
    let whole_since = assert_dropped(read(&rig.view(&old).unwrap(), "f"));
    assert!((whole_since.0..=rig.revision().0).all(|revision| read(&rig.at(Revision(revision)), "f").is_ok()));
    assert_dropped(read(&rig.at(Revision(whole_since.0 - 1)), "f"));
    let is_kept = Vec::from_iter(
        (0..)
            .zip(&revisions)
            .map(|(seed, at)| read(&rig.at(*at), "f").is_ok_and(|found| found == noise(seed, MIB as usize))),
    );
    assert!(is_kept.is_sorted() && is_kept[24], "the oldest go first: {is_kept:?}");
    assert_dropped(rig.revert(b"", &old, touched));
    assert_dropped(rig.clone_path(b"f", b"copy", Some(&old), touched, &mut go_on));
    assert_dropped(rig.present().differences(&rig.view(&old).unwrap(), b"", &mut |_| true));
    assert_eq!(paths(&rig.view(&old).unwrap()), ["f"]);
    rig.assert_clean();
}

#[test]
fn format_1_has_no_gaps_and_drops_its_oldest_revisions() {
    let (pool, devices) = fake::pool_in_format(1, &[SIZE], 1);
    let rig = Rig::format(&pool, devices, Settings::default(), Arc::default());
    let revisions = rewrite(&rig, "f", 30);
    assert!(matches!(rig.view(&Point::Revision(revisions[10])), Err(Error::ExpiredRevision { .. })));
    assert!(read(&rig.at(revisions[23]), "f").unwrap() == noise(23, MIB as usize));
    rig.mkdir("d");
    assert!(matches!(rig.set_keep_of(b"d", Some(Keep::Off)), Err(Error::NeedsUpgrade(_))));
    rig.assert_clean();
}

#[test]
fn what_lies_between_saves_goes_first_and_what_was_deleted_last() {
    let rig = Rig::with(&[SIZE], Settings::default());
    let (file, saved) = (rig.save("f", noise(0, MIB as usize)), rig.revision());
    let between =
        Vec::from_iter((1..25).map(|seed| (rig.write(file, 0, &noise(seed, MIB as usize)).unwrap(), rig.revision()).1));
    assert_dropped(read(&rig.at(between[0]), "f"));
    assert!(read(&rig.at(saved), "f").unwrap() == noise(0, MIB as usize));
    rig.mark_saved(file).unwrap();
    let last = rewrite(&rig, "f", 3)[2];
    rig.rm("f");
    let _ = rig.save("new", noise(1, rig.space().available_bytes as usize - 2 * MIB as usize));
    assert_dropped(read(&rig.at(saved), "f"));
    assert!(read(&rig.at(last), "f").unwrap() == noise(2, MIB as usize));
}

#[test]
fn a_tagged_cache_gives_up_its_history_first_and_only_for_room() {
    for (tag, is_valid) in [("Signature: 8a477f597d28d172789f06886806bc55", true), ("Signature: none", false)] {
        let rig = Rig::with(&[SIZE], Settings::default());
        rig.mkdir("cache");
        rig.save("cache/CACHEDIR.TAG", tag.to_owned() + &"\n# a comment".repeat(20));
        let cached = rewrite(&rig, "cache/f", 2)[0];
        rig.upkeep().unwrap();
        assert!(read(&rig.at(cached), "cache/f").is_ok());
        rewrite(&rig, "large", 20);
        assert_eq!(read(&rig.at(cached), "cache/f").is_err(), is_valid);
    }
}

#[test]
fn a_directory_keeps_history_for_its_own_time() {
    let rig = Rig::with(&[SIZE], Settings::default().with_keep(Keep::For(10 * HOUR)));
    let choices = [
        ("short", Some(Keep::For(HOUR))),
        ("short/long", Some(Keep::Forever)),
        ("short/same", None),
        ("usual", None),
        ("off", Some(Keep::Off)),
    ];
    for (directory, keep) in choices {
        rig.mkdir(directory);
        rig.set_keep_of(directory.as_bytes(), keep).unwrap();
        rig.save(&format!("{directory}/f"), noise(1, 5000));
    }
    let old = rig.revision();
    choices.iter().for_each(|(directory, _)| rig.rm(&format!("{directory}/f")));
    let kept_after = |rig: &Rig, hours: u32| {
        rig.clock.advance(hours * HOUR);
        rig.upkeep().unwrap();
        let has = |directory: &&str| {
            read(&rig.at(old), &format!("{directory}/f"))
                .inspect_err(|error| assert!(matches!(error, Error::Dropped { .. }), "{error}"))
                .is_ok()
        };
        Vec::from_iter(choices.map(|(directory, _)| directory).into_iter().filter(has))
    };
    assert_eq!(kept_after(&rig, 0), ["short", "short/long", "short/same", "usual"]);
    assert_eq!(rig.keep_of(b"short/same").unwrap(), (Keep::For(HOUR), false));
    let rig = rig.reopen();
    assert_eq!(kept_after(&rig, 2), ["short/long", "usual"]);
    assert_eq!(rig.at(old).kept_entries(rig.id("off"), None, 9).unwrap(), []);
    assert_dropped(rig.at(old).entries(rig.id("off"), None, 9));
    assert!(rig.would_drop_history(b"usual", Some(Keep::For(HOUR))).unwrap());
    assert!(!rig.would_drop_history(b"usual", Some(Keep::For(3 * HOUR))).unwrap());
    assert_eq!(kept_after(&rig, 9), ["short/long"]);
    assert_eq!((rig.concerns(), rig.stats().unwrap().extents), (vec![], 1));
    rig.assert_clean();
}

#[test]
fn a_snapshot_holds_what_its_directory_would_not_keep() {
    let rig = Rig::new();
    rig.mkdir("off");
    rig.set_keep_of(b"off", Some(Keep::Off)).unwrap();
    rig.save("off/f", noise(1, 5000));
    let snapshot = rig.snapshot("s").unwrap().revision;
    rig.rm("off");
    rig.upkeep().unwrap();
    assert!(read(&rig.at(snapshot), "off/f").unwrap() == noise(1, 5000));
    rig.delete_snapshot("s").and_then(|()| rig.upkeep()).unwrap();
    assert_dropped(read(&rig.at(snapshot), "off/f"));
    assert_eq!(rig.stats().unwrap().extents, 0);
    rig.assert_clean();
}

#[test]
fn the_background_keeps_a_margin_and_the_limit() {
    let rig = Rig::with(&[2 * SIZE], Settings::default());
    let (versions, _) = (documents(&rig), rewrite(&rig, "cache", 40));
    rig.commit().and_then(|_| rig.upkeep()).unwrap();
    let stats = rig.stats().unwrap();
    assert!(stats.free_bytes >= stats.capacity_bytes / 40 && stats.history_bytes > 20 * MIB, "{stats:?}");
    for (limit, bytes) in [(HistoryLimit::Percent(25), 8 * MIB), (HistoryLimit::Bytes(3 * MIB), 3 * MIB)] {
        let mut housekeeping = rig.housekeeping().unwrap();
        housekeeping.history = limit;
        rig.set_housekeeping(housekeeping).unwrap();
        assert_eq!(rig.concerns(), []);
        rig.upkeep().unwrap();
        assert!((bytes / 2..=bytes).contains(&rig.stats().unwrap().history_bytes), "{:?}", rig.stats());
        assert!(rig.devices[0].used_sectors().len() as u64 * 4096 < bytes + 9 * MIB);
        assert_eq!(rig.concerns(), [Concern::HistoryCutShort { is_bounded: true }]);
    }
    let holders = rig.history_holders(b"", 3).unwrap();
    assert_eq!(strings(&Vec::from_iter(holders.iter().map(|holder| holder.path.clone())))[0], "cache");
    assert!(holders[0].bytes > MIB && holders[1].bytes < 50_000 && holders[1].since < holders[0].since, "{holders:?}");
    assert_kept(&rig.reopen(), &versions);
}

#[test]
fn the_limit_is_kept_although_most_pages_of_history_hold_little_of_it() {
    let rig = Rig::new();
    let bytes = |number: u64| if number.is_multiple_of(97) { 200_000 } else { 200 };
    (0..8000).for_each(|number| _ = rig.save(&number.to_string(), noise(number, bytes(number))));
    (0..8000).for_each(|number| rig.rm(&number.to_string()));
    rig.commit().and_then(|_| rig.upkeep()).unwrap();
    for _ in 0..5 {
        let (mut housekeeping, limit) = (rig.housekeeping().unwrap(), rig.stats().unwrap().history_bytes / 20 * 19);
        housekeeping.history = HistoryLimit::Bytes(limit);
        rig.set_housekeeping(housekeeping).and_then(|()| rig.upkeep()).unwrap();
        let kept = rig.stats().unwrap().history_bytes;
        assert!((limit / 2..=limit).contains(&kept), "{kept} of {limit}");
    }
}

#[test]
fn documents_survive_a_power_cut_at_every_step_of_making_room() {
    let rig = Rig::with(&[6 * MIB], Settings::default());
    let versions = documents(&rig);
    let save = |seed| (rig.save("cache", noise(seed, 300_000)), rig.revision()).1;
    let mut saved = Vec::from_iter((0..6).map(save));
    rig.commit().unwrap();
    let (power, devices, cuts) = (Power::over(&rig.devices), rig.devices.clone(), Arc::new(Mutex::new(Vec::new())));
    let taken = cuts.clone();
    power.on_step(move |step| taken.lock().push(fake::after_power_cut(&devices, step)));
    saved.extend((6..13).map(save));
    power.clear_hook();
    assert_dropped(read(&rig.at(saved[0]), "cache"));
    for devices in std::mem::take(&mut *cuts.lock()) {
        let rig = Rig::open(devices, rig.clock.clone()).unwrap();
        assert_kept(&rig, &versions);
        for (seed, revision) in (0..).zip(&saved).filter(|(_, revision)| **revision <= rig.revision()) {
            read(&rig.at(*revision), "cache").map_or_else(
                |error| _ = assert_dropped::<()>(Err(error)),
                |found| assert!(found == noise(seed, 300_000)),
            );
        }
        rig.assert_clean();
    }
}

#[test]
fn scheduled_snapshots_are_taken_when_something_changed_and_thinned_by_count() {
    let mut rig = Rig::new();
    let names = |rig: &Rig| Vec::from_iter(rig.snapshots().into_iter().map(|snapshot| snapshot.name));
    rig.snapshot("auto-2001-01-01-0000Z").unwrap();
    let mut housekeeping = rig.housekeeping().unwrap();
    housekeeping.snapshots = SnapshotSchedule::new(3, 2, 0, 0);
    rig.set_housekeeping(housekeeping).unwrap();
    assert_eq!(names(&rig), ["auto-2001-01-01-0000Z", "auto-2001-09-09-0146Z"]);
    for hour in 0..50 {
        (hour < 48).then(|| rig.save("f", hour.to_string()));
        rig.upkeep().unwrap();
        rig.clock.advance(HOUR);
        rig.upkeep().unwrap();
    }
    let expected = ["auto-2001-01-01-0000Z", "auto-2001-09-10-2346Z", "auto-2001-09-11-0046Z", "auto-2001-09-11-0146Z"];
    assert_eq!(names(&rig), expected);
    rig.save("f", "before a holiday");
    let (devices, clock) = rig.shut();
    clock.advance(1000 * HOUR);
    rig = Rig::open(devices, clock).unwrap();
    assert_eq!((rig.scheduled_snapshots().unwrap().len(), &names(&rig)[0][..]), (3, expected[0]));
    let last = rig.view(&Point::Snapshot(names(&rig).pop().unwrap())).unwrap();
    assert_eq!(read(&last, "f").unwrap(), b"before a holiday");
    rig.assert_clean();
}

#[test]
fn one_revert_undoes_a_program_that_rewrote_files_until_the_volume_was_full() {
    let rig = Rig::with(&[SIZE], Settings::default());
    let count = rig.space().available_bytes * 7 / 10 / 10_000;
    (0..count).for_each(|index| _ = rig.save(&index.to_string(), noise(index, 10_000)));
    let safe = Point::Revision(rig.snapshot("safe").unwrap().revision);
    let encrypt = |index: u64| {
        rig.write(rig.make(&format!("{index}.locked"), Kind::File)?, 0, &noise(!index, 10_000))?;
        rig.unlink(InodeId::ROOT, index.to_string().as_bytes())
    };
    // It goes on after its writes fail, until it cannot even make a name.
    assert!((0..count).filter(|index| encrypt(*index).is_err()).count() > 0);
    assert!((0..).any(|index| rig.make(&format!("ransom note {index}"), Kind::File).is_err()));
    rig.revert(b"", &safe, &mut |_| {}).unwrap();
    assert!(
        paths(rig.present()).len() as u64 == count
            && (0..count).all(|index| rig.cat(&index.to_string()) == noise(index, 10_000))
    );
    rig.assert_clean();
}

#[test]
fn a_background_scrub_goes_on_after_a_remount_and_reports() {
    let rig = Rig::with(&[64 * MIB; 2], Settings::default());
    rig.save("f", noise(1, 40 * MIB as usize));
    let mut housekeeping = rig.housekeeping().unwrap();
    housekeeping.scrub_every = Some(24 * HOUR);
    rig.set_housekeeping(housekeeping).and_then(|()| rig.upkeep()).unwrap();
    let begun = rig.scrub_status().unwrap();
    assert!(begun.is_under_way() && begun.finished.is_none(), "{begun:?}");
    let rig = rig.reopen();
    rig.devices[0].rot(40 * MIB);
    while rig.upkeep().unwrap() {}
    let done = rig.scrub_status().unwrap();
    assert!(done.finished.is_some() && !done.is_under_way() && (done.repaired, done.lost) == (1, 0), "{done:?}");
    assert!((80 * MIB..84 * MIB).contains(&done.checked_bytes), "{done:?}");
    rig.devices.iter().for_each(|device| {
        (20..24).for_each(|index| (0..256).for_each(|sector| device.rot(index * MIB + sector * 4096)))
    });
    rig.clock.advance(25 * HOUR);
    while rig.upkeep().unwrap() {}
    assert_eq!(rig.concerns(), [Concern::DataLost]);
}

#[test]
fn a_hard_link_in_a_directory_that_keeps_nothing_costs_no_history() {
    let rig = Rig::new();
    let (_, _, _) = (rig.mkdir("tmp"), rig.mkdir("docs"), rig.save("docs/a", "first"));
    rig.set_keep_of(b"tmp", Some(Keep::Off)).unwrap();
    rig.ln("docs/a", "tmp/a");
    let versions = [(rig.revision(), "docs/a", b"first".to_vec())];
    rig.save("docs/a", "second");
    while rig.upkeep().unwrap() {}
    assert_kept(&rig, &versions);
    ["docs/a", "tmp/a"].into_iter().for_each(|path| rig.rm(path));
    rig.set_keep_of(b"tmp", Some(Keep::Off)).unwrap();
    assert_kept(&rig, &versions);
    assert!(!rig.would_drop_history(b"", None).unwrap());
}

#[test]
fn history_deep_in_a_tree_needs_no_deep_stack() {
    let (rig, mut directory) = (Rig::new(), InodeId::ROOT);
    for _ in 0..10_000 {
        directory = rig.create(directory, b"d", &NewInode::new(Kind::Directory, 0o700, Owner::default())).unwrap().id;
    }
    rig.drop_history();
    let file = rig.create(directory, b"f", &NewInode::new(Kind::File, 0o600, Owner::default())).unwrap().id;
    (0..2).for_each(|seed| rig.write(file, 0, &noise(seed, 10_000)).unwrap());
    assert!(rig.history_holders(b"", 1).unwrap()[0].bytes >= 10_000);
}
