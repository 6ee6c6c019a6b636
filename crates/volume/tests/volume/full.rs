//! A full volume is never stuck: all that frees space still works, and nothing halts it.

use cameleon_pool::SECTOR_BYTES;
use cameleon_volume::{Error, InodeId, Keep, Kind, Result, Settings};
use rand::SeedableRng;
use rand::seq::SliceRandom;

use crate::devices::only;
use crate::rig::{MIB, Rig, go_on, noise};

/// The sizes of device to try.
fn sizes(least: u64) -> Vec<u64> {
    if std::env::var_os("CAMELEON_LONG").is_some() { vec![least, 12 * MIB, 32 * MIB] } else { vec![least] }
}

fn random_name(seed: u64, digits: usize) -> String {
    noise(!seed, digits / 2).iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Returns how many attempts fitted.
#[track_caller]
fn until_refused<T>(mut attempt: impl FnMut(u64) -> Result<T>) -> u64 {
    let (count, error) = (0..).find_map(|index| attempt(index).err().map(|error| (index, error))).unwrap();
    assert!(matches!(error, Error::NoSpace), "{error} after {count}");
    count
}

/// Returns the names, shuffled.
fn fill_with_files(rig: &Rig, name_digits: usize, file_bytes: usize) -> Vec<Vec<u8>> {
    let count = until_refused(|index| {
        rig.write(rig.make(&random_name(index, name_digits), Kind::File)?, 0, &noise(index, file_bytes))
    });
    assert!(count > 200, "{count}");
    let mut names = Vec::from_iter((0..count).map(|index| random_name(index, name_digits).into_bytes()));
    names.shuffle(&mut rand::rngs::StdRng::seed_from_u64(count));
    names
}

/// Takes snapshots until not even a delete would fit. Returns their names.
fn use_up_reserve(rig: &Rig) -> Vec<String> {
    let name = |index: u64| random_name(index, 200);
    (0..until_refused(|index| rig.snapshot(&name(index)))).map(name).collect()
}

fn wipe(rig: &Rig, path: &[u8]) -> Result<()> {
    rig.wipe(&[path], false, &mut |_| {}, &mut go_on)?;
    let snapshots = rig.snapshots().into_iter().take(2).map(|snapshot| rig.at(snapshot.revision));
    for view in snapshots.chain([rig.present().clone()]) {
        assert!(matches!(view.resolve(path), Err(Error::NotFound)), "it is still in {view:?}");
    }
    Ok(())
}

/// Gives each file one-byte extents in turn, so that each has some on every page of the extent map.
fn fill_with_interleaved_extents(rig: &Rig, files: u64) {
    let files = Vec::from_iter((0..files).map(|index| rig.save(&index.to_string(), "")));
    let count = files.len() as u64;
    until_refused(|index| rig.write(files[(index % count) as usize], 5000 + index / count * 1000, &[1]));
}

#[track_caller]
fn assert_has_room(rig: Rig, bytes: u64) {
    assert!(rig.fill("room") > bytes);
    rig.reopen();
}

#[test]
fn a_full_volume_deletes_wipes_cleans_and_remounts() {
    for sizes in [&[8 * MIB][..], &[32 * MIB], &[16 * MIB, 16 * MIB], &[16 * MIB, 16 * MIB, 32 * MIB]] {
        let rig = Rig::with(sizes, Settings::default());
        rig.save("secret", noise(1, 5000));
        let (promised, first) = (rig.space().available_bytes, rig.fill("big"));
        assert!(first.abs_diff(promised) < promised / 50 + (256 << 10), "{sizes:?}: {first} of {promised}");
        rig.snapshot("s").unwrap();
        let rig = rig.reopen();
        rig.rm("big");
        assert!(rig.fill("blocked") < first / 10);
        wipe(&rig, b"secret").unwrap();
        rig.gc(None, &mut go_on).unwrap();
        rig.delete_snapshot("s").unwrap();
        rig.rm("blocked");
        assert!(rig.fill("again") >= first / 100 * 97, "{sizes:?}");
        rig.reopen().assert_clean();
    }
}

/// Deleting under a snapshot frees nothing, and adds records that hold the names.
#[test]
fn every_file_can_be_deleted_under_a_snapshot() {
    for size in sizes(6 * MIB) {
        for (name_digits, file_bytes) in [(16, 100), (16, 900), (16, 1500), (250, 100)] {
            let rig = Rig::with(&[size], Settings::default());
            let names = fill_with_files(&rig, name_digits, file_bytes);
            rig.snapshot("s").unwrap();
            let rig = rig.reopen();
            names.iter().for_each(|name| rig.unlink(InodeId::ROOT, name).unwrap());
            rig.delete_snapshot("s").unwrap();
            assert_has_room(rig, size / 4);
        }
    }
}

/// On a full device, the pages that such work rewrites leave gaps all over it.
#[test]
fn snapshots_can_be_deleted_once_the_reserve_is_used_up() {
    for size in sizes(6 * MIB) {
        for (devices, online, file_bytes) in [(1, 1, 100), (1, 1, 1500), (2, 1, 100)] {
            let rig = Rig::with(&vec![size; devices], Settings::default());
            let names = fill_with_files(&rig, 100, file_bytes);
            rig.snapshot("s").unwrap();
            let (first, rest) = names.split_at(names.len() / 2);
            first.iter().for_each(|name| rig.unlink(InodeId::ROOT, name).unwrap());
            let snapshots = use_up_reserve(&rig);
            let (rig, _) = only(rig, &Vec::from_iter(0..online));
            rig.delete_snapshot("s").unwrap();
            snapshots.iter().for_each(|name| rig.delete_snapshot(name).unwrap());
            rest.iter().for_each(|name| rig.unlink(InodeId::ROOT, name).unwrap());
            assert!(rig.fill("room") > size / 4);
        }
    }
}

#[test]
fn small_files_can_be_wiped_one_at_a_time() {
    for size in sizes(5 * MIB) {
        let rig = Rig::with(&[size], Settings::default());
        let names = fill_with_files(&rig, 16, 100);
        use_up_reserve(&rig);
        names.iter().take(600).for_each(|name| wipe(&rig, name).unwrap());
        let rig = rig.reopen();
        let is_there = |name: &&Vec<u8>| rig.present().resolve(name).is_ok();
        assert!(names.iter().filter(is_there).eq(names.iter().skip(600)));
    }
}

#[test]
fn a_file_with_extents_all_over_the_map_can_be_deleted_and_wiped() {
    for size in sizes(5 * MIB) {
        let rig = Rig::with(&[size], Settings::default().with_keep(Keep::Off));
        fill_with_interleaved_extents(&rig, 30);
        rig.rm("0");
        rig.gc(None, &mut go_on).unwrap();
        use_up_reserve(&rig);
        wipe(&rig, b"1").unwrap();
        rig.reopen();
    }
}

#[test]
fn a_wipe_works_after_files_of_many_ranges_were_deleted_under_a_snapshot() {
    for size in sizes(8 * MIB) {
        let rig = Rig::with(&[size], Settings::default());
        rig.save("secret", "text");
        let source = rig.save("source", "");
        (0..500).for_each(|index| rig.write(source, 5000 + index * 1000, &[1]).unwrap());
        let clones = until_refused(|index| {
            rig.clone_path(b"source", index.to_string().as_bytes(), None, &mut |_| {}, &mut go_on)
        });
        rig.snapshot("s").unwrap();
        (0..clones).for_each(|index| rig.rm(&index.to_string()));
        wipe(&rig, b"secret").unwrap();
        rig.delete_snapshot("s").unwrap();
        assert_has_room(rig, size / 4);
    }
}

/// The bytes that survive are sealed again, while their old sectors stay in use for their neighbours.
#[test]
fn a_wipe_finds_room_for_what_other_files_share_with_it() {
    for size in sizes(8 * MIB) {
        let rig = Rig::with(&[size], Settings::default());
        let [secret, neighbour, sharer] = ["secret", "neighbour", "sharer"].map(|name| rig.save(name, ""));
        let count = until_refused(|index| {
            let offset = 5000 + index * 3000;
            rig.write(secret, offset, &noise(index, 2000))?;
            rig.write(neighbour, offset, &noise(!index, 2000))?;
            rig.copy_range(rig.present(), secret, offset, sharer, offset, 1900)
        });
        let shared = rig.cat("sharer");
        assert!(shared.len() as u64 > count * 1900);
        wipe(&rig, b"secret").unwrap();
        assert!(rig.reopen().cat("sharer") == shared);
    }
}

#[test]
fn a_scrub_that_rewrites_scattered_pages_leaves_room_for_deleting() {
    for size in sizes(6 * MIB) {
        let rig = Rig::with(&[size; 2], Settings::default());
        let names = fill_with_files(&rig, 16, 100);
        let snapshots = use_up_reserve(&rig);
        let rig = rig.reopen();
        let sectors = rig.devices[0].used_sectors().into_iter().filter(|sector| sector * SECTOR_BYTES >= MIB);
        sectors.step_by(4).for_each(|sector| rig.devices[0].rot(sector * SECTOR_BYTES + 2000));
        assert!(rig.scrub(&mut go_on).unwrap().repaired > 100);
        snapshots.iter().for_each(|name| rig.delete_snapshot(name).unwrap());
        rig.unlink(InodeId::ROOT, &names[0]).unwrap();
        rig.reopen();
    }
}

#[test]
fn a_small_device_that_comes_back_keeps_its_reserve() {
    let (rig, devices) = only(Rig::with(&[5 * MIB, 9 * MIB], Settings::default()), &[1]);
    let names = fill_with_files(&rig, 16, 900);
    let rig = Rig::open(devices, rig.shut().1).unwrap();
    assert!(matches!(rig.upkeep(), Err(Error::NoSpace)));
    let report = rig.scrub(&mut go_on).unwrap();
    assert!(report.unrepaired > 0 && report.checked_bytes > 900 * names.len() as u64, "{report:?}");
    names[100..].iter().for_each(|name| rig.unlink(InodeId::ROOT, name).unwrap());
    while rig.upkeep().unwrap() {}
    let (small, _) = only(rig, &[0]);
    names[..100].iter().for_each(|name| assert_eq!(small.cat(str::from_utf8(name).unwrap()).len(), 900));
}

#[test]
fn a_scrub_counts_what_it_has_no_room_to_repair() {
    let rig = Rig::with(&[8 * MIB; 2], Settings::default());
    rig.fill("big");
    let snapshots = use_up_reserve(&rig);
    let rig = rig.reopen();
    (3..6).for_each(|index| rig.devices[0].rot(index * MIB));
    let cramped = rig.scrub(&mut go_on).unwrap();
    assert!(cramped.unrepaired > 0 && cramped.lost.is_empty(), "{cramped:?}");
    snapshots.iter().for_each(|name| rig.delete_snapshot(name).unwrap());
    let roomy = rig.scrub(&mut go_on).unwrap();
    assert_eq!((roomy.repaired, roomy.unrepaired), (cramped.unrepaired, 0));
    rig.reopen();
}

#[test]
fn a_full_device_that_comes_back_holds_the_journal_again() {
    let rig = Rig::with(&[6 * MIB, 8 * MIB], Settings::default());
    let size = rig.fill("big");
    use_up_reserve(&rig);
    let (degraded, devices) = only(rig, &[1]);
    let whole = Rig::open(devices, degraded.shut().1).unwrap();
    assert_eq!(only(whole, &[0]).0.cat("big").len() as u64, size);
}

#[test]
fn the_journal_of_a_device_that_was_away_does_not_pass_for_the_present_one() {
    let rig = Rig::with(&[8 * MIB, 8 * MIB, 6 * MIB], Settings::default());
    rig.fill("big");
    // The third device is too full to take over the journal.
    let (rig, devices) = only(rig, &[1, 2]);
    rig.rm("big");
    rig.commit().unwrap();
    let error = Rig::open(vec![devices[0].fork(), devices[2].fork()], rig.clock.clone()).err().unwrap();
    assert!(matches!(error, Error::JournalDamaged(_)), "{error}");
}
