//! What a stream keeps, and what it costs.

use std::io;

use cameleon_backup::{Error, receive, send};
use cameleon_pool::fake::{self, Power};
use cameleon_volume::{Allocation, AttributeChange, Error as VolumeError, Kind, NewInode, Options, Owner, Point};

use crate::rig::{MIB, Rig, assert_is, noise};

/// A source with snapshot "base", and a target that has received it.
fn in_step(fill: impl FnOnce(&Rig)) -> (Rig, Rig) {
    let (source, target) = (Rig::new(1), Rig::new(2));
    fill(&source);
    source.snap("base");
    source.copy_to(&target, "base", None);
    (source, target)
}

/// Sends what has changed since "base", and returns the bytes of content that this took.
#[track_caller]
fn catch_up(source: &Rig, target: &Rig) -> usize {
    source.snap("next");
    let sent = source.copy_to(target, "next", Some("base"));
    target.assert_sound();
    sent.content_bytes as usize
}

#[test]
fn every_kind_of_file_and_attribute_arrives_and_lasts() {
    let (source, mut target) = in_step(|source| {
        source.furnish();
        for (name, kind, device) in
            [("socket", Kind::Socket, 0), ("tty", Kind::CharDevice, 0x501), ("disk", Kind::BlockDevice, 0x800)]
        {
            source.make(
                name,
                &NewInode { device, ..NewInode::new(kind, 0o660, Owner { uid: 70_000, gid: u32::MAX - 1 }) },
            );
        }
    });
    target.remount(true);
    source.picture("").assert_same(&target.picture_at("", "base"));
    target.assert_sound();
}

#[test]
fn a_receive_is_one_revision_that_can_be_undone() {
    let (source, target) = in_step(Rig::furnish);
    source.mv("d", "e");
    source.rm("sparse");
    source.snap("next");
    let received = target.take("", &source.stream("next", Some("base"))).unwrap();
    assert_eq!(received.snapshot, "next");

    let at = |revision| crate::picture::Picture::of_volume(&target.view(&Point::Revision(revision)).unwrap(), b"");
    source.picture("").assert_same(&at(received.revision));
    source.picture_at("", "base").assert_same(&at(cameleon_volume::Revision(received.revision.0 - 1)));
    target.revert(b"", &Point::Revision(received.undo), &mut |_| {}).unwrap();
    source.picture_at("", "base").assert_same(&target.picture(""));
}

#[test]
fn a_power_cut_during_a_receive_leaves_all_of_it_or_none() {
    let (source, target) = in_step(Rig::furnish);
    source.file("new", &noise(3 * MIB, 1));
    source.mv("d", "e");
    source.snap("next");
    let stream = source.stream("next", Some("base"));
    target.close().unwrap();

    for step in 0.. {
        let victim = Rig::open(vec![target.devices[0].fork()], true, Options::default()).unwrap();
        let power = Power::over(&victim.devices);
        power.cut_at(step);
        let acknowledged = victim.take("", &stream).is_ok();
        let survivor = Rig::open(fake::after_power_cut(&victim.devices, step), true, Options::default()).unwrap();
        let newest = survivor.snapshot_names().pop().unwrap();
        assert!(newest == "next" || !acknowledged, "lost at step {step}");
        source.picture_at("", &newest).assert_same(&survivor.picture(""));
        survivor.assert_sound();
        if !power.is_cut() {
            assert!(acknowledged && step > 0);
            break;
        }
    }
}

#[test]
fn holes_stay_holes_and_cost_nothing() {
    let (source, target) =
        in_step(|source| source.write(source.file("f", &noise(MIB, 1)), 1 << 50, b"far out").unwrap());
    source.allocate(source.inode("f"), 100_000, 500_000, Allocation::PunchHole).unwrap();
    source.set_attributes(source.inode("f"), &AttributeChange { size: Some(1 << 60), ..Default::default() }).unwrap();
    assert_eq!(catch_up(&source, &target), 0);
    let edges = |rig: &Rig| {
        let (view, file) = (rig.present(), rig.inode("f"));
        [0, 200_000, 700_000, 1 << 30].map(|at| (view.next_data(file, at).unwrap(), view.next_hole(file, at).unwrap()))
    };
    assert_eq!(edges(&source), edges(&target));
    assert!(target.used_bytes() < 2 * MIB);
}

#[test]
fn shared_data_is_sent_once_and_stored_once() {
    let (source, target) = (Rig::new(1), Rig::new(2));
    let original = source.file("m", &noise(4 * MIB, 1));
    source.cp("m", "a");
    source.ln("m", "link");
    let part = source.file("z", b"");
    let mut copied = 0;
    while copied < MIB as u64 {
        copied += source.copy_range(source.present(), original, 777 + copied, part, 5 + copied, MIB as u64).unwrap();
    }
    source.snap("base");
    assert_eq!(source.copy_to(&target, "base", None).content_bytes as usize, 4 * MIB);
    assert!(target.used_bytes() < 4 * MIB + MIB / 2);

    source.cp("m", "clone");
    source.rm("a");
    assert_eq!(catch_up(&source, &target), 0);
    assert!(target.used_bytes() < 4 * MIB + MIB / 2);
}

#[test]
fn renames_and_links_cost_no_content() {
    let (source, target) = in_step(|source| {
        for (seed, directory) in (0..).zip(["a", "a/b", "a/b/c"]) {
            source.mkdir(directory);
            source.file(format!("{directory}/large"), &noise(MIB, seed));
            source.file(format!("{directory}/small"), &noise(50, seed));
        }
    });
    // The tree is turned upside down, and two files swap their names.
    for (from, to) in [("a/b/c", "c"), ("a/b", "c/b"), ("a", "c/b/a"), ("c", "a")] {
        source.mv(from, to);
    }
    for (from, to) in [("a/large", "spare"), ("a/small", "a/large"), ("spare", "a/small")] {
        source.mv(from, to);
    }
    source.ln("a/b/a/small", "link");
    assert_eq!(catch_up(&source, &target), 0);
}

#[test]
fn a_small_write_to_a_large_file_costs_its_own_length() {
    let (source, target) = in_step(|source| _ = source.file("f", &noise(8 * MIB, 1)));
    source.write(source.inode("f"), 5_000_001, &noise(1000, 2)).unwrap();
    assert_eq!(catch_up(&source, &target), 1000);
}

#[test]
fn one_changed_file_among_many_is_found_without_reading_the_others() {
    let mut source = Rig::new(1);
    for directory in 0..200 {
        source.mkdir(format!("{directory}"));
        (0..100).for_each(|file| _ = source.file(format!("{directory}/{file}"), &noise(200, directory * 100 + file)));
    }
    source.snap("base");
    source.write(source.inode("3/50"), 0, b"changed").unwrap();
    source.snap("next");
    source.remount(false);
    let before = source.devices[0].counters().bytes_read;
    assert!(source.stream("next", Some("base")).len() < 1000);
    let bytes_read = source.devices[0].counters().bytes_read - before;
    assert!(bytes_read < 20_000 * 200 / 20, "{bytes_read} bytes were read");
}

#[test]
fn the_next_stream_deletes_what_was_wiped_and_never_names_it() {
    let (source, target) = in_step(|source| {
        source.furnish();
        source.file("d/empty/secret", b"secret");
    });
    source.snap("next");
    source.destroy("d/empty/secret");
    let stream = source.stream("next", Some("base"));
    assert!(!crate::forgery::records_of(&stream).windows(6).any(|window| window == b"secret"));
    assert_eq!(source.copy_to(&target, "next", Some("base")).content_bytes, 0);
    assert!(target.picture_at("", "base").0.contains_key("/d/empty/secret"));
}

#[test]
fn a_backup_sends_its_own_changes_back() {
    let (original, backup) = (Rig::new(1), Rig::new(2));
    original.furnish();
    original.snap("base");
    backup.mkdir("copy");
    backup.take("copy", &original.try_send("d", "base", None).unwrap().0).unwrap();
    backup.mv("copy/text", "copy/empty/text");
    backup.snap("next");
    original.take("d", &backup.try_send("copy", "next", Some("base")).unwrap().0).unwrap();
    backup.picture("copy").assert_same(&original.picture("d"));
    // The link from outside the directory was not in the stream, and must not be cut by it.
    assert_eq!(original.present().resolve(b"near").unwrap().links, 2);
}

#[test]
fn a_tree_of_any_depth_is_sent_and_deleted() {
    let (source, target) = (Rig::new(1), Rig::new(2));
    let new = NewInode::new(Kind::Directory, 0o755, crate::rig::me());
    let mut chain = vec![source.inode("")];
    while chain.len() < 3000 {
        chain.push(source.create(chain[chain.len() - 1], b"d", &new).unwrap().id);
    }
    source.snap("base");
    assert_eq!(target.take("", &source.stream("base", None)).unwrap().files, 3000);
    chain.iter().rev().skip(1).for_each(|above| source.remove_directory(*above, b"d").unwrap());
    catch_up(&source, &target);
}

#[test]
fn both_ends_report_progress_and_stop_when_asked() {
    let (source, target) = (Rig::new(1), Rig::new(2));
    source.file("f", &noise(8 * MIB, 1));
    source.snap("base");
    let halfway = &mut |done, _| done < 4 * MIB as u64;
    let mut unfinished = Vec::new();
    assert_is!(send(&source, b"", "base", None, &mut unfinished, halfway), Err(Error::Volume(VolumeError::Cancelled)));
    assert!((4 * MIB..6 * MIB).contains(&unfinished.len()));
    assert_is!(target.refusal("", &unfinished), Error::Cut);

    let stream = source.stream("base", None);
    let cancelled = target.unchanged_by(|| receive(&target, b"", &mut &stream[..], &mut |_| {}, halfway));
    assert_is!(cancelled, Error::Volume(VolumeError::Cancelled));
    source.copy_to(&target, "base", None);
}

#[test]
fn a_stream_goes_through_a_pipe_and_a_closed_pipe_is_named() {
    let (source, target) = (Rig::new(1), Rig::new(2));
    source.file("f", &noise(3 * MIB, 1));
    source.snap("base");
    let (mut reader, mut writer) = io::pipe().unwrap();
    std::thread::scope(|scope| {
        let source = &source;
        scope.spawn(move || send(source, b"", "base", None, &mut writer, &mut |_, _| true).unwrap());
        receive(&target, b"", &mut reader, &mut |_| {}, &mut |_, _| true).unwrap();
    });
    source.picture("").assert_same(&target.picture(""));

    let mut closed = io::pipe().unwrap().1;
    let refused = send(&source, b"", "base", None, &mut closed, &mut |_, _| true);
    assert_is!(refused, Err(Error::Write(error)) if error.kind() == io::ErrorKind::BrokenPipe);
}
