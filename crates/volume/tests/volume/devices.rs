//! Copies, repair, and devices that fail, come back, join and leave.

use std::sync::Arc;

use cameleon_pool::fake::{self, FailedWriteback, FakeDevice, Faults, Power};
use cameleon_pool::{AddOptions, HEADER_BYTES, SECTOR_BYTES, Tier};
use cameleon_volume::{Allocation, Concern, Error, Keep, Policy, Settings};

use crate::rig::{MIB, Rig, go_on, noise, strings};

pub fn filled(sizes: &[u64], copies: u8) -> Rig {
    let rig = Rig::with(sizes, Settings::default().with_copies(copies));
    (0..8).for_each(|seed| _ = rig.save(&seed.to_string(), noise(seed, 300_000)));
    rig.reopen()
}

pub fn assert_whole(rig: &Rig) {
    (0..8).for_each(|seed| assert!(rig.cat(&seed.to_string()) == noise(seed, 300_000)));
}

fn rot(device: &FakeDevice) {
    let sectors = device.used_sectors().into_iter().map(|sector| sector * SECTOR_BYTES);
    sectors.filter(|offset| *offset >= HEADER_BYTES).for_each(|offset| device.rot(offset + 9));
}

pub fn only(rig: Rig, kept: &[usize]) -> (Rig, Vec<FakeDevice>) {
    let (devices, clock) = rig.shut();
    (Rig::open(kept.iter().map(|index| devices[*index].clone()).collect(), clock).unwrap(), devices)
}

pub fn add(rig: &mut Rig, bytes: u64, tier: Tier) {
    let device = FakeDevice::new(bytes);
    rig.lease()
        .pool()
        .maintenance()
        .unwrap()
        .add_device(Arc::new(device.clone()), AddOptions::default().with_tier(tier), &mut |_, _| true)
        .unwrap();
    rig.devices.push(device);
}

#[test]
fn a_scrub_repairs_a_rotten_device_from_the_other() {
    let rig = filled(&[32 * MIB; 2], 2);
    rot(&rig.devices[0]);
    assert!(rig.check(&mut go_on).unwrap().bad_copies > 8);
    assert_whole(&rig);
    let report = rig.scrub(&mut go_on).unwrap();
    assert!(report.repaired > 8 && report.lost.is_empty(), "{report:?}");
    assert_whole(&only(rig, &[0]).0);
}

#[test]
fn a_file_with_no_good_copy_is_named_and_can_be_deleted() {
    let rig = filled(&[32 * MIB], 1);
    let start = &noise(5, 300_000)[..16];
    let sectors = rig.devices[0].used_sectors();
    let holds_it = |sector: &&u64| rig.devices[0].sector(**sector).windows(16).any(|bytes| bytes == start);
    rig.devices[0].rot((sectors.iter().find(holds_it).unwrap() + 2) * SECTOR_BYTES);
    assert!(matches!(crate::rig::read(rig.present(), "5"), Err(Error::Damaged(_))));
    assert_eq!(strings(&rig.check(&mut go_on).unwrap().damaged), ["5"]);
    assert_eq!(strings(&rig.scrub(&mut go_on).unwrap().lost), ["5"]);
    rig.rm("5");
    rig.drop_history();
    rig.assert_clean();
}

#[test]
fn a_failing_device_is_dropped_only_if_the_other_has_everything() {
    for copies in [1, 2] {
        let rig = filled(&[32 * MIB; 2], copies);
        rig.save("new", noise(9, 600_000));
        rig.devices[1].set_faults(Faults { fail_writes: true, ..Faults::default() });
        assert_eq!(rig.commit().is_ok(), copies == 2);
        assert_eq!(rig.halted().is_some(), copies == 1);
        rig.devices[1].set_faults(Faults::default());
        let rig = rig.after_power_cut();
        rig.upkeep().unwrap();
        assert_whole(&rig);
        rig.assert_clean();
        if copies == 2 {
            assert!(only(rig, &[1]).0.cat("new") == noise(9, 600_000));
        }
    }
}

#[test]
fn halves_that_were_each_written_alone_are_refused() {
    let (first, devices) = only(filled(&[32 * MIB; 2], 2), &[0]);
    first.save("a", "x");
    let (_, clock) = first.shut();
    let (_, clock) = Rig::open(vec![devices[1].clone()], clock).unwrap().shut();
    let error = Rig::open(devices, clock).err().unwrap();
    assert!(error.to_string().contains("without the other"), "{error}");
}

#[test]
fn a_device_is_emptied_only_if_the_rest_can_take_its_copies() {
    let mut rig = filled(&[32 * MIB; 2], 2);
    let leaving = rig.lease().devices()[0].number;
    assert!(matches!(rig.check_evacuation(leaving), Err(Error::TooFewDevices { .. })));
    add(&mut rig, 32 * MIB, Tier::Fast);
    rig.check_evacuation(leaving).unwrap();
    rig.lease().pool().maintenance().unwrap().mark_leaving(leaving).unwrap();
    rig.rebalance(&mut go_on).unwrap();
    assert!(rig.lease().pool().maintenance().unwrap().finish_removal(leaving).unwrap());
    rig.assert_clean();
    assert_whole(&only(rig, &[2]).0);
}

#[test]
fn a_missing_device_can_be_given_up() {
    let (rig, _) = only(filled(&[16 * MIB; 2], 2), &[0]);
    let missing = rig.lease().devices()[1].number;
    rig.lease().pool().maintenance().unwrap().mark_leaving(missing).unwrap();
    let rig = rig.reopen();
    rig.set_policy(b"", Policy::default().with_copies(1), &mut go_on).unwrap();
    rig.rebalance(&mut go_on).unwrap();
    rig.lease().pool().maintenance().unwrap().finish_removal(missing).unwrap();
    assert_whole(&rig.reopen());
}

#[test]
fn a_full_mirror_uses_an_added_device() {
    let mut rig = Rig::with(&[16 * MIB; 2], Settings::default());
    let first = rig.fill("first");
    add(&mut rig, 16 * MIB, Tier::Fast);
    assert!(rig.fill("second") > first / 3);
    rig.assert_clean();
}

#[test]
fn history_and_pinned_files_go_to_the_slow_tier_and_a_full_fast_one_spills() {
    let mut rig = Rig::with(&[32 * MIB], Settings::default());
    add(&mut rig, 64 * MIB, Tier::Slow);
    let rig = rig.reopen();
    let homes = |path: &str| rig.info(path.as_bytes()).unwrap().devices;
    let [fast, slow] = [0, 1].map(|index| vec![rig.lease().devices()[index].path.clone()]);
    for path in ["new", "pinned", "old"] {
        rig.save(path, noise(1, 500_000));
    }
    rig.set_policy(b"pinned", Policy::default().with_tier(Tier::Slow), &mut go_on).unwrap();
    let before = rig.revision();
    rig.rm("old");
    rig.gc(None, &mut go_on).unwrap();
    rig.restore("old", before);
    assert_eq!([homes("new"), homes("pinned"), homes("old")], [fast.clone(), slow.clone(), slow]);
    (0..3).for_each(|_| _ = rig.cat("old"));
    rig.gc(None, &mut go_on).unwrap();
    assert_eq!(homes("old"), fast);
    assert!(rig.fill("big") > 70 * MIB);
    rig.assert_clean();
}

#[test]
fn a_halted_volume_can_still_be_read() {
    let rig = filled(&[32 * MIB], 1);
    rig.devices[0].set_faults(Faults { fail_writes: true, ..Faults::default() });
    rig.save("new", noise(9, 5000));
    assert!(matches!(rig.commit(), Err(Error::Halted(_))));
    assert_whole(&rig);
}

#[test]
fn a_full_mirror_that_lost_a_device_still_deletes() {
    let rig = Rig::with(&[64 * MIB; 2], Settings::default());
    let size = rig.fill("big");
    let (rig, _) = only(rig, &[0]);
    rig.rm("big");
    assert!(rig.fill("again") > size / 10 * 8);
}

#[test]
fn three_devices_refuse_what_a_reservation_leaves_no_room_for() {
    let rig = Rig::with(&[16 * MIB; 3], Settings::default());
    let (file, half) = (rig.save("reserved", ""), rig.space().available_bytes / 2);
    rig.allocate(file, 0, half, Allocation::Reserve { keep_size: true }).unwrap();
    let before = rig.revision();
    rig.save("newer", "x");
    let second = rig.allocate(file, half, half + half / 4, Allocation::Reserve { keep_size: true });
    assert!(matches!(second, Err(Error::NoSpace)) && rig.stats().unwrap().horizon < before);
    assert!(rig.fill("rest").abs_diff(half) < half / 10);
}

/// The devices as a power cut would have left them, at each step of `work`.
fn cuts_during(devices: &[FakeDevice], work: impl FnOnce()) -> Vec<Vec<FakeDevice>> {
    let (power, devices, (noted, cuts)) = (Power::over(devices), devices.to_vec(), std::sync::mpsc::channel());
    power.on_step(move |step| noted.send(fake::after_power_cut(&devices, step)).unwrap());
    work();
    power.clear_hook();
    cuts.try_iter().collect()
}

#[test]
fn a_device_that_failed_a_checkpoints_flush_gets_its_copies_after_a_power_cut_at_any_step() {
    let rig = Rig::with(&[16 * MIB; 2], Settings::default());
    rig.save("first", noise(1, 50_000));
    rig.checkpoint().unwrap();
    rig.save("second", noise(2, 50_000));
    let fault = FailedWriteback { spares_one_in: 0, loses_later_writes: false };
    rig.devices[1].set_faults(Faults { fail_writeback: Some(fault), ..Faults::default() });
    let mut completed = 0;
    for devices in cuts_during(&rig.devices, || rig.checkpoint().unwrap()) {
        // The power may go again while the next mount brings the device back.
        for devices in cuts_during(&devices, || drop(Rig::open(devices.clone(), rig.clock.clone()).unwrap())) {
            let rig = Rig::open(devices, rig.clock.clone()).unwrap();
            rig.upkeep().unwrap();
            rig.assert_clean();
            completed += u32::from(rig.present().resolve(b"second").is_ok());
        }
    }
    assert!(completed > 0);
}

#[test]
fn a_scrub_that_finds_room_for_the_copies_ends_the_warning_itself() {
    let (rig, devices) = only(Rig::with(&[16 * MIB, 8 * MIB], Settings::default().with_keep(Keep::Off)), &[0]);
    rig.save("large", noise(1, 7 << 20));
    let rig = Rig::open(devices, rig.shut().1).unwrap();
    drop(rig.upkeep());
    assert!(rig.concerns().contains(&Concern::CopiesLacking));
    rig.rm("large");
    rig.drop_history();
    assert_eq!(rig.scrub(&mut go_on).unwrap().unrepaired, 0);
    assert_eq!(rig.concerns(), []);
}
