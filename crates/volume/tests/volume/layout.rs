//! Where data comes to lie: overwrites, idle defragmenting and load sets.

use std::time::{Duration, Instant};

use cameleon_volume::{Error, InodeId, Keep, Kind, Settings};

use crate::rig::{MIB, Rig, go_on, noise, read};

fn fragments(rig: &Rig, path: &str) -> u64 {
    rig.info(path.as_bytes()).unwrap().fragments
}

fn written_by(rig: &Rig, work: impl FnOnce()) -> u64 {
    let before = rig.devices[0].counters().bytes_written;
    work();
    rig.devices[0].counters().bytes_written - before
}

fn append_in_turns(rig: &Rig, files: &[InodeId], content: &[u8]) {
    for message in content.chunks(3000) {
        files.iter().for_each(|file| _ = rig.append(*file, message).unwrap());
        rig.commit().unwrap();
    }
}

#[test]
fn history_and_snapshots_hold_only_the_bytes_that_were_overwritten() {
    let (rig, content) = (Rig::new(), noise(1, 256 << 10));
    let file = rig.save("file", &content);
    let before = rig.snapshot("before").unwrap().revision;
    (1..=10).for_each(|block| rig.write(file, block * 8192, &noise(block, 4096)).unwrap());
    assert!((40_960..42_000).contains(&rig.stats().unwrap().snapshot_bytes));
    assert!(read(&rig.at(before), "file").unwrap() == content);
    rig.assert_clean();
}

#[test]
fn an_idle_volume_joins_what_was_appended_piecemeal() {
    let (rig, content) = (Rig::new(), noise(1, 60_000));
    append_in_turns(&rig, &["a", "b", "c"].map(|name| rig.make(name, Kind::File).unwrap()), &content);
    let revision = rig.revision();
    assert_eq!(fragments(&rig, "a"), 20);
    rig.idle().unwrap();
    assert_eq!(["a", "b", "c"].map(|name| fragments(&rig, name)), [1; 3]);
    assert_eq!(written_by(&rig, || rig.idle().unwrap()), 0);
    assert!(rig.revision() == revision && rig.reopen().cat("b") == content);
}

/// Mailboxes that grew in turns, until the volume was nearly full. Then each fifth went.
fn crowded_spool() -> (Rig, Vec<String>) {
    let rig = Rig::with(&[48 * MIB], Settings::default().with_keep(Keep::Off));
    let names = Vec::from_iter((0..700).map(|number| number.to_string()));
    let mut files = Vec::from_iter(names.iter().map(|name| rig.make(name, Kind::File).unwrap()));
    while rig.space().available_bytes > 3 * MIB {
        // The order changes, so that no two files stay neighbours.
        files.sort_by_cached_key(|file| noise(file.0 ^ rig.revision().0, 8));
        append_in_turns(&rig, &files, &noise(1, 3000));
    }
    let (gone, kept): (Vec<_>, _) = names.into_iter().partition(|name| name.ends_with(['0', '5']));
    gone.iter().for_each(|name| rig.unlink(InodeId::ROOT, name.as_bytes()).unwrap());
    rig.upkeep().unwrap();
    (rig, kept)
}

#[test]
fn files_are_joined_although_all_the_free_room_is_in_small_holes() {
    for join in [|rig: &Rig| rig.idle(), |rig: &Rig| rig.defrag(b"", &mut go_on).map(drop)] {
        let (rig, names) = crowded_spool();
        let (count, content) = (names.len() as u64, rig.cat("1"));
        assert!(fragments(&rig, "") > 10 * count);
        join(&rig).unwrap();
        assert!(fragments(&rig, "") < count * 3 / 2, "{}", fragments(&rig, ""));
        assert!(rig.cat("1") == content);
        rig.assert_clean();
    }
}

#[test]
fn a_log_that_gains_a_line_now_and_then_is_not_copied_for_each() {
    let rig = Rig::with(&[256 * MIB], Default::default());
    let log = rig.save("log", noise(1, 900_000));
    let mut idle_bytes = 0;
    for line in 0..20 {
        rig.save(&line.to_string(), noise(line, 9000));
        rig.append(log, &noise(line, 200)).unwrap();
        rig.commit().unwrap();
        idle_bytes += written_by(&rig, || rig.idle().unwrap());
    }
    assert!(fragments(&rig, "log") > 1 && idle_bytes < 900_000, "{idle_bytes}");
}

fn scatter(rig: &Rig, numbers: std::ops::Range<u64>) {
    for number in numbers {
        rig.save(&format!("set/deep/{number}"), noise(number, 5000));
        rig.save(&number.to_string(), noise(number, 300_000));
    }
}

/// Opens one file of the set on a new mount, and returns how often the device is read for all of them.
fn reads_for_the_set(rig: Rig, files: u64) -> (u64, Rig) {
    let rig = rig.reopen();
    let (ids, reads) =
        (Vec::from_iter((0..files).map(|number| rig.id(&format!("set/deep/{number}")))), || rig.devices[0].counters());
    rig.start_background();
    let (before, start) = (reads(), Instant::now());
    rig.preload(ids[7]);
    while reads().bytes_read < before.bytes_read + files * 5000 {
        assert!(start.elapsed() < Duration::from_secs(60), "the set was not read");
        std::thread::sleep(Duration::from_millis(1));
    }
    // Closing waits for the thread.
    rig.close().unwrap();
    let after_loading = reads().reads;
    (0..).zip(&ids).for_each(|(number, id)| assert!(rig.present().read(*id, 0, 9000).unwrap() == noise(number, 5000)));
    assert_eq!(reads().reads, after_loading);
    (after_loading - before.reads, rig)
}

#[test]
fn a_load_set_is_stored_together_and_read_as_one() {
    let rig = Rig::new();
    ["set", "set/deep"].iter().for_each(|path| _ = rig.mkdir(path));
    scatter(&rig, 0..30);
    assert!(matches!(rig.set_preload(b"0", true, &mut go_on), Err(Error::NotADirectory)));
    rig.set_preload(b"set", true, &mut go_on).unwrap();
    assert_eq!([&b"set/deep/3"[..], b"3"].map(|path| rig.is_preloaded(path).unwrap()), [true, false]);
    // What comes later joins the rest when the volume is idle.
    scatter(&rig, 30..100);
    rig.idle().unwrap();
    let (reads, rig) = reads_for_the_set(rig, 100);
    assert!(reads < 50, "{reads}");
    let rig = rig.reopen();
    rig.set_preload(b"set", false, &mut go_on).unwrap();
    assert!(!rig.is_preloaded(b"set").unwrap());
}

#[test]
fn the_dead_bytes_of_a_disk_image_go_before_the_past_of_documents() {
    let rig = Rig::with(&[32 * MIB], Default::default());
    let versions =
        Vec::from_iter((0..20).map(|version| (rig.save("document", noise(version, 50_000)), rig.revision()).1));
    let blocks = rig.space().total_bytes / 4 * 3 / 16_384;
    let (image, block) = (rig.save("image", noise(1, blocks as usize * 16_384)), noise(2, 16_384));
    for step in 0..blocks {
        rig.write(image, step * 7919 % blocks * 16_384, &block).unwrap();
        if step % 64 == 0 {
            rig.upkeep().unwrap();
        }
    }
    for (version, revision) in (0..).zip(versions) {
        assert!(read(&rig.at(revision), "document").is_ok_and(|found| found == noise(version, 50_000)), "{version}");
    }
    rig.assert_clean();
}
