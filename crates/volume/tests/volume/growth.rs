//! What keeps a volume's own work from growing with it: sections of the used list, and a wipe's indexes.

use std::sync::Arc;

use cameleon_pool::fake::{self, FailedWriteback, FakeDevice, Faults};
use cameleon_pool::{Device, Run};
use cameleon_volume::testing::TestSealer;
use cameleon_volume::{Algorithm, HistoryLimit, Keep, Options, Owner, Settings, SteppingClock, Volume};

use crate::rig::{MIB, Rig, go_on, noise, strings};

const SECTION_RUNS: usize = 16;

/// Times are stored, so the machine's clock would give each run other pages.
fn options(clock: &Arc<SteppingClock>) -> Options {
    let mut options = Options::default().with_clock(clock.clone());
    options.section_runs = SECTION_RUNS;
    options
}

fn open(devices: &[FakeDevice]) -> Rig {
    let (lease, clock) = (fake::open(devices, 2, true).unwrap().lease("v", true).unwrap(), Arc::default());
    let volume = Volume::open(lease, TestSealer::shared(), options(&clock)).unwrap();
    Rig { volume, devices: devices.to_vec(), clock }
}

/// Each file has a hole beside it.
fn perforated(files: u64) -> Vec<FakeDevice> {
    with_holes(2 * files, 2)
}

fn with_holes(files: u64, one_in: usize) -> Vec<FakeDevice> {
    let ((pool, devices), clock) = (fake::pool(&[32 * MIB], 1), Arc::default());
    let (lease, settings) = (pool.create_volume("v", &[]).unwrap(), Settings::default().with_keep(Keep::Off));
    let volume = Volume::format(lease, TestSealer::shared(), settings, Owner::default(), options(&clock)).unwrap();
    let rig = Rig { volume, devices, clock };
    (0..files).for_each(|number| _ = rig.save(&number.to_string(), noise(number, 12_000)));
    rig.commit().unwrap();
    (0..files).step_by(one_in).for_each(|number| rig.rm(&number.to_string()));
    rig.shut().0
}

fn sections(volume: &Volume) -> Vec<String> {
    let mut found = Vec::new();
    volume.outline(&mut |line| (found.extend(line.contains("\"section\"").then(|| line.to_owned())), true).1).unwrap();
    found
}

/// Where each copy of the sections starts.
fn section_offsets(volume: &Volume) -> Vec<Vec<u64>> {
    let offsets = |line: &String| {
        let line: serde_json::Value = serde_json::from_str(line).unwrap();
        line["runs"].as_array().unwrap().iter().map(|run| run[1].as_u64().unwrap()).collect()
    };
    sections(volume).iter().map(offsets).collect()
}

#[test]
fn a_checkpoint_leaves_the_sections_of_other_segments_alone() {
    let rig = open(&perforated(600));
    let before = sections(&rig);
    rig.rm("601");
    rig.save("new", "bytes");
    rig.upkeep().and_then(|_| rig.checkpoint()).unwrap();
    let rewritten = before.iter().filter(|section| !sections(&rig).contains(section)).count();
    assert!(before.len() > 20 && (1..8).contains(&rewritten), "{rewritten} of {}", before.len());
    rig.assert_clean();
}

#[test]
fn room_in_sections_that_were_not_read_is_counted_and_used() {
    let devices = perforated(600);
    let rig = open(&devices);
    let promised = rig.space().available_bytes;
    assert!(rig.fill("large") >= promised / 100 * 97, "{promised}");
    assert_eq!(rig.cat("1"), noise(1, 12_000));
    rig.commit().unwrap();
    open(&fake::after_power_cut(&devices, 1)).assert_clean();
}

#[test]
fn sections_with_little_room_are_used_once_the_pool_has_none() {
    let rig = open(&with_holes(1800, 6));
    // The ends of a hole share sectors with files that stay.
    let (promised, ends_bytes) = (rig.space().available_bytes, 300 * 4096);
    assert!(rig.fill("large") >= promised - ends_bytes, "{promised}");
    rig.assert_clean();
}

#[test]
fn a_mount_takes_room_from_the_pool_before_it_reads_sections_with_little() {
    // With its first copy spoilt, each section that is read counts as one bad copy.
    let sections_read = |devices: Vec<FakeDevice>| {
        let lease = fake::open(&devices, 2, true).unwrap().lease("v", false).unwrap();
        let volume = Volume::open(lease, TestSealer::shared(), options(&Arc::default())).unwrap();
        let offsets = section_offsets(&volume);
        drop(volume);
        offsets.iter().for_each(|copies| devices[0].rot(copies[0]));
        open(&devices).save("new", noise(1, 1 << 20));
        (fake::open(&devices, 2, true).unwrap().status().unwrap().devices[0].errors.bad_copies, offsets.len())
    };
    let (read, of) = sections_read(with_holes(1600, 8));
    assert!(read == 0 && of > 10, "{read} of {of} with little room");
    let (read, of) = sections_read(with_holes(1600, 2));
    assert!(read > 0, "{read} of {of} with much room");
}

#[test]
fn a_bad_copy_of_a_section_is_repaired_and_a_lost_one_costs_only_its_room() {
    let devices = perforated(300);
    let rig = open(&devices);
    let offsets = section_offsets(&rig);
    devices[0].rot(offsets[0][1]);
    assert_eq!(rig.scrub(&mut go_on).unwrap().repaired, 1);
    rig.assert_clean();
    rig.close().unwrap();
    section_offsets(&rig)[0].iter().for_each(|offset| devices[0].rot(*offset));
    drop(rig);
    let rig = open(&devices);
    rig.fill("large");
    (1..600).step_by(2).for_each(|number| assert!(rig.cat(&number.to_string()) == noise(number, 12_000)));
    let problems = rig.check(&mut go_on).unwrap().problems;
    assert!(problems.iter().any(|problem| problem.contains("not free, but nothing reaches")), "{problems:?}");
}

#[test]
fn the_hosts_cache_outlasts_a_mount_only_if_that_was_closed() {
    for is_closed in [true, false] {
        let rig = Rig::new();
        rig.save("file", noise(1, 1 << 20));
        let devices = rig.shut().0;
        let rig = open(&devices);
        let segment = rig.lease().claim(&[]).unwrap().pop().unwrap();
        if is_closed { rig.close() } else { rig.checkpoint() }.unwrap();
        let Run { start, .. } =
            rig.lease().claim(&[]).unwrap().into_iter().rfind(|own| own.start <= segment.start).unwrap();
        drop(rig);
        let fault = FailedWriteback { spares_one_in: 0, loses_later_writes: false };
        devices[0].set_faults(Faults { fail_writeback: Some(fault), ..Faults::default() });
        devices[0].write_durably(start.offset(), &[9; 4096]).unwrap_err();
        devices[0].set_faults(Faults::default());
        let lease = fake::open(&devices, 2, false).unwrap().lease("v", false).unwrap();
        Volume::open(lease, TestSealer::shared(), options(&Arc::default())).unwrap();
        assert_eq!(devices[0].sector(start.offset() / 4096) == [9; 4096], is_closed);
    }
}

/// A copy in the catalog, a clone that hides shared bytes, and a digest of content that has changed.
fn leave_traces(rig: &Rig) {
    rig.save("tiny", "a secret");
    rig.copy("tiny", "tiny copy");
    rig.save("large", noise(1, 40_000));
    rig.copy("large", "cut");
    rig.present().digest(rig.id("cut"), Algorithm::Sha256, &mut go_on).unwrap();
    rig.truncate(rig.id("cut"), 10_000);
    rig.drop_history();
}

#[test]
fn an_upgraded_volume_gets_a_wipes_indexes() {
    let (pool, devices) = fake::pool_in_format(1, &[32 * MIB], 1);
    let rig = Rig::format(&pool, devices, Settings::default(), Arc::default());
    leave_traces(&rig);
    rig.snapshot("before").unwrap();
    let (devices, clock) = rig.shut();
    assert!(pool.maintenance().unwrap().upgrade(false).unwrap());
    drop(pool);
    let rig = Rig::open(devices, clock).unwrap();
    rig.assert_clean();
    let report = rig.wipe(&[b"tiny", b"large"], false, &mut |_| {}, &mut go_on).unwrap();
    assert_eq!(strings(&report.stays), ["cut", "tiny copy"]);
    assert!(rig.info(b"cut").unwrap().stored_bytes < 11_000);
    rig.reopen().assert_clean();
}

#[test]
fn a_wipe_reads_no_more_among_many_files() {
    let reads = |files: u64| {
        let rig = Rig::new();
        rig.mkdir("many");
        (0..files).for_each(|number| _ = rig.save(&format!("many/{number}"), noise(number, 200)));
        rig.snapshot("old").unwrap();
        // The snapshot catches it without a name.
        rig.copy("many", "clone");
        (0..files).step_by(2).for_each(|number| rig.rm(&format!("clone/{number}")));
        (0..files).for_each(|number| rig.truncate(rig.id(&format!("many/{number}")), 150));
        rig.mv("many/0", "spared").unwrap();
        leave_traces(&rig);
        let rig = rig.reopen();
        let before = rig.devices[0].counters().reads;
        let report = rig.wipe(&[b"tiny", b"many/0"], false, &mut |_| {}, &mut go_on).unwrap();
        assert!(["spared", "tiny copy"].iter().all(|path| strings(&report.stays).contains(path)), "{report:?}");
        rig.devices[0].counters().reads - before
    };
    let (few, many) = (reads(300), reads(3000));
    assert!(many < 2 * few, "{few} and {many}");
}

#[test]
fn dropping_history_reads_little_more_among_many_versions_that_a_snapshot_holds() {
    let reads = |files: u64| {
        let rig = Rig::new();
        let all = Vec::from_iter((0..files).map(|number| rig.save(&number.to_string(), noise(number, 120))));
        let churn = all[all.len() / 3];
        rig.snapshot("old").unwrap();
        all.iter().for_each(|file| rig.truncate(*file, 0));
        rig.drop_history();
        (0..16).for_each(|seed| rig.write(churn, 0, &noise(seed, 200_000)).unwrap());
        let mut housekeeping = rig.housekeeping().unwrap();
        housekeeping.history = HistoryLimit::Bytes(MIB);
        rig.set_housekeeping(housekeeping).unwrap();
        let rig = rig.reopen();
        let before = rig.devices[0].counters().reads;
        rig.upkeep().unwrap();
        let reads = rig.devices[0].counters().reads - before;
        assert!(rig.stats().unwrap().history_bytes <= MIB);
        reads
    };
    let (few, many) = (reads(1200), reads(36_000));
    assert!(many < 2 * few, "{few} and {many}");
}
