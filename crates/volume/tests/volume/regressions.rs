//! Faults that the model and the power-cut sweep have found, each in its smallest form.

use cameleon_pool::Tier;
use cameleon_pool::fake::{self, Faults, Power};
use cameleon_volume::{Allocation, AttributeChange, Error, Keep, Policy, Revision, Settings};

use crate::devices::{add, assert_whole, filled, only};
use crate::rig::{MIB, Rig, go_on, noise};

fn striped(sizes: &[u64]) -> Rig {
    Rig::with(sizes, Settings::default().with_copies(1))
}

#[test]
fn moving_data_on_a_full_volume_leaves_the_reserve_for_deleting() {
    let mut rig = striped(&[4 * MIB]);
    add(&mut rig, 8 * MIB, Tier::Slow);
    rig.fill("big");
    let fast = Policy::default().with_tier(Tier::Fast);
    for outcome in [rig.set_policy(b"big", fast, &mut go_on), rig.defrag(b"", &mut go_on).map(drop)] {
        assert!(matches!(outcome, Ok(()) | Err(Error::NoSpace)));
    }
    rig.rm("big");
    rig.assert_clean();
}

#[test]
fn a_mirror_that_cannot_catch_up_can_still_delete_and_wipe() {
    let (rig, devices) = only(Rig::with(&[8 * MIB, 4 * MIB], Settings::default()), &[0]);
    rig.save("secret", noise(1, 60_000));
    rig.copy("secret", "copy");
    rig.truncate(rig.id("copy"), 30_000);
    rig.drop_history();
    rig.save("big", noise(2, 3 * MIB as usize));
    let rig = Rig::open(devices, rig.shut().1).unwrap();
    assert!(rig.upkeep().is_err());
    rig.wipe(&[b"secret"], false, &mut |_| {}, &mut go_on).unwrap();
    rig.rm("big");
    rig.assert_clean();
}

#[test]
fn repair_comes_to_rest_on_a_device_that_cannot_be_read() {
    let rig = filled(&[32 * MIB; 2], 2);
    rig.devices[0].set_faults(Faults { fail_reads: true, ..Faults::default() });
    assert_whole(&rig);
    rig.upkeep().unwrap();
    let writes = rig.devices[1].counters().writes;
    rig.upkeep().unwrap();
    assert_eq!(rig.devices[1].counters().writes, writes);
}

#[test]
fn a_cut_while_a_stale_device_gets_the_root_is_no_divergence() {
    let (rig, devices) = only(filled(&[16 * MIB; 2], 2), &[0]);
    let clock = rig.shut().1;
    for step in 0..12 {
        let copies = fake::after_power_cut(&devices, 0);
        Power::over(&copies).cut_at(step);
        drop(Rig::open(copies.clone(), clock.clone()));
        assert_whole(&Rig::open(fake::after_power_cut(&copies, step), clock.clone()).unwrap());
    }
}

#[test]
fn a_revived_directory_is_like_the_one_that_held_the_file() {
    let rig = Rig::new();
    for directory in ["new", "old", "old/inner"] {
        rig.mkdir(directory);
    }
    rig.save("new/inner", "an unrelated file");
    rig.save("old/inner/file", "x");
    let private = AttributeChange { mode: Some(0o700), ..AttributeChange::default() };
    rig.set_attributes(rig.id("old/inner"), &private).unwrap();
    let before = rig.revision();
    rig.rm("new");
    rig.rm("old/inner");
    rig.mv("old", "new").unwrap();
    rig.restore("new/inner/file", before);
    assert_eq!(rig.present().resolve(b"new/inner").unwrap().mode, 0o700);
    rig.assert_clean();
}

#[test]
fn the_log_of_a_file_in_a_clone_begins_with_the_clone() {
    let rig = Rig::new();
    rig.mkdir("tree");
    rig.save("tree/file", "x");
    rig.copy("tree", "copy");
    let kinds =
        |path: &str| Vec::from_iter(rig.log(path.as_bytes(), true, 9).unwrap().iter().map(|entry| entry.kind.name()));
    assert_eq!(kinds("copy/file"), ["clone"]);
    rig.mv("copy/file", "moved").unwrap();
    assert_eq!(kinds("moved"), ["rename", "clone"]);
    rig.assert_clean();
}

#[test]
fn a_full_mirror_that_loses_a_device_can_still_delete() {
    let rig = Rig::with(&[8 * MIB; 2], Settings::default());
    rig.fill("big");
    let (rig, _) = only(rig, &[0]);
    rig.rm("big");
    rig.save("new", noise(1, MIB as usize));
    rig.assert_clean();
}

#[test]
fn a_device_of_a_full_mirror_can_be_replaced() {
    let mut rig = Rig::with(&[5 * MIB; 2], Settings::default());
    rig.fill("big");
    let leaving = rig.lease().devices()[0].number;
    add(&mut rig, 8 * MIB, Tier::Fast);
    rig.lease().pool().maintenance().unwrap().mark_leaving(leaving).unwrap();
    rig.rebalance(&mut go_on).unwrap();
    assert!(rig.lease().pool().maintenance().unwrap().finish_removal(leaving).unwrap());
    rig.rm("big");
    rig.assert_clean();
}

#[test]
fn a_mirror_of_two_fast_devices_and_a_slow_one_holds_what_it_says() {
    let mut rig = Rig::with(&[8 * MIB; 2], Settings::default());
    add(&mut rig, 16 * MIB, Tier::Slow);
    let rig = rig.reopen();
    let available_bytes = rig.space().available_bytes;
    assert!(rig.fill("big") > available_bytes / 10 * 9);
    rig.assert_clean();
}

#[test]
fn the_space_of_a_file_that_was_just_deleted_can_be_reserved() {
    let rig = Rig::with(&[8 * MIB], Settings::default().with_keep(Keep::Off));
    let file = rig.save("new", "");
    let size = rig.fill("big");
    rig.rm("big");
    rig.allocate(file, 0, size / 2, Allocation::Reserve { keep_size: false }).unwrap();
    rig.assert_clean();
}

#[test]
fn a_scrub_finds_nothing_bad_on_a_device_that_has_just_joined() {
    let mut rig = Rig::new();
    add(&mut rig, 16 * MIB, Tier::Fast);
    rig.space();
    assert_eq!(rig.scrub(&mut go_on).unwrap().repaired, 0);
}

fn log_has(rig: &Rig, path: &str, revision: Revision) -> Option<String> {
    let entry = rig.log(path.as_bytes(), true, 99).unwrap().into_iter().find(|entry| entry.revision == revision);
    entry.map(|entry| String::from_utf8(entry.path).unwrap())
}

#[test]
fn the_log_shows_what_a_wiped_file_replaced() {
    let rig = Rig::new();
    rig.mkdir("tree");
    rig.save("secret", "x");
    rig.save("tree/old", "y");
    rig.mv("secret", "tree/old").unwrap();
    let replaced = rig.revision();
    rig.mv("tree/old", "secret").unwrap();
    rig.wipe(&[b"secret"], false, &mut |_| {}, &mut go_on).unwrap();
    assert_eq!(log_has(&rig, "tree", replaced).as_deref(), Some("tree/old"));
}

#[test]
fn the_log_shows_a_rename_above_that_put_another_file_at_the_path() {
    let rig = Rig::new();
    rig.mkdir("draft");
    rig.save("draft/first", "1");
    rig.save("draft/second", "2");
    rig.mv("draft", "final").unwrap();
    let moved = rig.revision();
    assert_eq!(log_has(&rig, "final/first", moved), None);
    rig.mv("final/second", "final/first").unwrap();
    assert_eq!(log_has(&rig, "final/first", moved).as_deref(), Some("final/first"));
}

#[test]
fn the_log_of_a_renamed_file_shows_the_revert_that_made_it() {
    let rig = Rig::new();
    rig.save("file", "x");
    let before = rig.revision();
    rig.rm("file");
    rig.restore("", before);
    let reverted = rig.revision();
    rig.mv("file", "moved").unwrap();
    assert!(log_has(&rig, "moved", reverted).is_some());
}

#[test]
fn torn_copies_are_mended_even_if_the_power_is_cut_while_they_are() {
    let rig = Rig::with(&[8 * MIB; 2], Settings::default());
    rig.save("old", noise(1, (rig.space().available_bytes - MIB) as usize));
    rig.checkpoint().unwrap();
    rig.devices[1].set_faults(Faults { lose_writes: true, ..Faults::default() });
    let content = noise(2, 900_000);
    rig.save("new", &content);
    rig.commit().unwrap();
    for step in (0..90).step_by(6) {
        let copies = fake::after_power_cut(&rig.devices, 0);
        Power::over(&copies).cut_at(step);
        drop(Rig::open(copies.clone(), rig.clock.clone()));
        let again = Rig::open(fake::after_power_cut(&copies, step), rig.clock.clone()).unwrap();
        again.assert_clean();
        assert!(again.cat("new") == content);
    }
}

/// With large grains or few sectors to spare, moving an extent can cost more room than it gains.
#[test]
fn the_search_for_room_ends_and_leaves_enough_for_deleting() {
    for (sizes, grain_bytes) in
        [(&[4 * MIB][..], 4), (&[5 * MIB, 4 * MIB], 32), (&[4 * MIB, 6 * MIB], 128), (&[5 * MIB; 2], 1)]
    {
        let rig = Rig::with(sizes, Settings::default().with_grain_bytes(grain_bytes).with_keep(Keep::Off));
        let files = ["a", "b"].map(|path| rig.save(path, noise(1, 200_000)));
        rig.snapshot("s").unwrap();
        rig.fill("big");
        // Each leaves a few dead bytes in a large extent, and a small extent in a sector of its own.
        let big = rig.id("big");
        let overwrite = |index: u64| rig.write(big, index * 9000, &noise(index, 700)).and_then(|()| rig.commit());
        let refusal = (0..).find_map(|index| overwrite(index).err());
        assert!(matches!(refusal, Some(Error::NoSpace)), "{refusal:?}");
        let moves = [rig.defrag(b"", &mut go_on), rig.dedup(b"", &mut go_on), rig.gc(None, &mut go_on)];
        assert!(moves.iter().all(|outcome| matches!(outcome, Ok(_) | Err(Error::NoSpace))), "{moves:?}");
        rig.truncate(files[0], 1);
        ["a", "b", "big"].into_iter().for_each(|path| rig.rm(path));
        rig.delete_snapshot("s").unwrap();
        rig.assert_clean();
    }
}

/// The file changes under a name that stays, while another of its names comes back elsewhere.
#[test]
fn the_log_of_a_directory_shows_a_revert_of_the_whole_volume() {
    let rig = Rig::new();
    rig.mkdir("d");
    rig.save("d/f", "old");
    rig.ln("d/f", "elsewhere");
    let old = rig.revision();
    rig.rm("elsewhere");
    rig.save("d/f", "new");
    rig.restore("", old);
    assert_eq!(rig.log(b"d", true, 1).unwrap()[0].revision, rig.revision());
}

/// A commit that nothing vouches for, and the sector in the middle of its data.
fn crashed_after_a_commit(vouches: bool) -> (Rig, u64) {
    let rig = Rig::with(&[8 * MIB], Settings::default());
    let before = rig.devices[0].used_sectors();
    rig.save("f", noise(1, 400_000));
    rig.commit().unwrap();
    let mut written = rig.devices[0].used_sectors();
    written.retain(|sector| !before.contains(sector));
    vouches.then(|| rig.upkeep().unwrap());
    (rig, written[written.len() / 2])
}

#[test]
fn damage_to_the_last_commit_of_an_idle_volume_does_not_pass_for_a_crash() {
    let (rig, sector) = crashed_after_a_commit(true);
    rig.devices[0].rot(sector * 4096);
    assert_eq!(rig.after_power_cut().check(&mut go_on).unwrap().damaged, [b"f"]);
}

#[test]
fn a_sector_that_cannot_be_read_does_not_pass_for_one_that_was_not_written() {
    let (rig, in_data) = crashed_after_a_commit(false);
    let open = |unreadable_sectors: Vec<u64>| {
        let devices = fake::after_power_cut(&rig.devices, 1);
        devices[0].set_faults(Faults { unreadable_sectors, ..Faults::default() });
        Rig::open(devices, rig.clock.clone())
    };
    assert_eq!(open(vec![in_data]).unwrap().check(&mut go_on).unwrap().damaged, [b"f"]);
    let before = rig.devices[0].used_sectors();
    rig.mkdir("d");
    rig.commit().unwrap();
    let record = Vec::from_iter(rig.devices[0].used_sectors().into_iter().filter(|sector| !before.contains(sector)));
    open(record[..1].to_vec()).unwrap().id("d");
    assert!(matches!(open(record), Err(Error::JournalDamaged(_))));
}

#[test]
fn a_mirror_that_comes_back_does_not_hide_an_unreadable_journal() {
    let (rig, devices) = crate::devices::only(Rig::with(&[8 * MIB; 2], Settings::default()), &[0]);
    let before = devices[0].used_sectors();
    rig.mkdir("d");
    rig.commit().unwrap();
    let unreadable_sectors = devices[0].used_sectors().into_iter().filter(|sector| !before.contains(sector)).collect();
    let devices = fake::after_power_cut(&devices, 1);
    devices[0].set_faults(Faults { unreadable_sectors, ..Faults::default() });
    assert!(matches!(Rig::open(devices, rig.clock.clone()), Err(Error::JournalDamaged(_))));
}
