//! Each bad input is refused with its cause, and leaves the target as it was.

use std::io::{self, Read};

use cameleon_backup::{Error, receive};
use cameleon_volume::{AttributeChange, Error as VolumeError, Options, Settings, XattrMode};

use crate::forgery::{DIRECTORY, FILE, Forgery, SYMLINK, framed, frames_of};
use crate::rig::{MIB, Rig, assert_is, noise};

/// A source with snapshots "one", "two" and "three", and a target that has received the first.
fn pair() -> (Rig, Rig) {
    let (source, target) = (Rig::new(1), Rig::new(2));
    source.mkdir("d");
    source.symlink("link", b"d");
    source.file("d/kept", b"kept");
    for name in ["one", "two", "three"] {
        source.file(name, &noise(100, 1));
        source.snap(name);
    }
    source.copy_to(&target, "one", None);
    (source, target)
}

#[test]
fn a_stream_cut_at_any_byte() {
    let (source, target) = pair();
    let stream = source.stream("two", Some("one"));
    assert_is!(target.refusal("", b""), Error::NotAStream);
    for len in 1..stream.len() {
        assert_is!(target.refusal("", &stream[..len]), Error::Cut);
    }
    source.copy_to(&target, "two", Some("one"));
}

#[test]
fn a_stream_altered_at_any_byte() {
    let (source, target) = pair();
    let stream = source.stream("two", Some("one"));
    for at in 0..stream.len() {
        let mut altered = stream.clone();
        altered[at] ^= 1 << (at % 8);
        let error = target.refusal("", &altered);
        match at {
            0..16 => assert_is!(error, Error::NotAStream),
            16..20 => assert_is!(error, Error::UnknownVersion(_)),
            _ => assert_is!(error, Error::Altered),
        }
    }
}

#[test]
fn frames_that_are_missing_swapped_repeated_or_followed_by_more() {
    let (source, target) = pair();
    source.file("large", &noise(4 * MIB, 1));
    source.snap("four");
    let stream = source.stream("four", Some("one"));
    let frames = frames_of(&stream);
    let made_of = |order: &[usize]| {
        Vec::from_iter([&stream[..20]].into_iter().chain(order.iter().map(|at| frames[*at]))).concat()
    };
    let used_bytes = target.used_bytes();
    for order in [&[0, 2, 3][..], &[0, 2, 1], &[0, 1, 1], &[1]] {
        assert_is!(target.refusal("", &made_of(order)), Error::Altered);
    }
    assert_is!(target.refusal("", &made_of(&[0, 1, 2])), Error::Cut);
    assert_is!(target.refusal("", &[&stream[..], b"\n"].concat()), Error::Malformed(why) if why.contains("follow"));
    while target.upkeep().unwrap() {}
    assert!(target.used_bytes() < used_bytes + MIB / 4, "the refused data is still stored");
    target.assert_sound();
}

#[test]
fn a_newer_version() {
    let (source, target) = pair();
    let mut stream = source.stream("two", Some("one"));
    stream[16] = 2;
    assert!(target.refusal("", &stream).to_string().contains("version 2"));
}

#[test]
fn an_input_that_fails_just_before_its_end() {
    struct Failing;
    impl Read for Failing {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::ErrorKind::ConnectionReset.into())
        }
    }
    let (source, target) = pair();
    let mut input = io::Cursor::new(source.stream("two", Some("one"))).chain(Failing);
    assert_is!(
        target.unchanged_by(|| receive(&target, b"", &mut input, &mut |_| {}, &mut |_, _| true)),
        Error::Read(_)
    );
}

#[test]
fn a_base_that_the_target_lacks() {
    let (source, target) = pair();
    assert_is!(target.refusal("", &source.stream("three", Some("two"))), Error::BaseMissing(name) if name == "two");
    target.snap("two");
    assert_is!(target.refusal("", &source.stream("three", Some("two"))), Error::BaseDiffers(name) if name == "two");
    assert_is!(target.refusal("", &source.stream("two", Some("one"))), Error::AlreadyReceived(name) if name == "two");
    assert_is!(target.refusal("d", &source.stream("three", Some("one"))), Error::BaseDiffers(_));
    assert_is!(target.refusal("", &source.try_send("d", "three", Some("one")).unwrap().0), Error::BaseDiffers(_));
}

#[test]
fn a_base_that_the_target_has_moved_on_from() {
    let changes: [fn(&Rig); 7] = [
        |target| _ = target.file("d/new", b""),
        |target| target.rm("one"),
        |target| target.mv("d/kept", "d/moved"),
        |target| target.write(target.inode("d/kept"), 0, b"K").unwrap(),
        |target| target.set_xattr(target.inode("d"), b"user.a", b"", XattrMode::Any).unwrap(),
        |target| _ = target.set_attributes(target.inode(""), &AttributeChange { uid: Some(9), ..Default::default() }),
        |target| {
            // As rsync does: other content of the same size and time.
            let (file, modified) = (target.inode("one"), target.present().resolve(b"one").unwrap().modified);
            target.write(file, 0, &noise(100, 2)).unwrap();
            target.set_attributes(file, &AttributeChange { modified: Some(modified), ..Default::default() }).unwrap();
        },
    ];
    for change in changes {
        let (source, target) = pair();
        change(&target);
        assert_is!(target.refusal("", &source.stream("two", Some("one"))), Error::MovedOn(name) if name == "one");
        target.go_back("", "one");
        source.copy_to(&target, "two", Some("one"));
    }
}

#[test]
fn a_target_in_which_equal_files_were_linked_or_parted() {
    let (source, target) = (Rig::new(1), Rig::new(2));
    source.file("a", b"same");
    source.cp("a", "twin");
    source.ln("a", "link");
    source.snap("one");
    source.copy_to(&target, "one", None);
    source.write(source.inode("a"), 0, b"different").unwrap();
    source.snap("two");
    for (change, name) in [(Rig::ln as fn(&Rig, &str, &str), "twin"), (Rig::cp, "link")] {
        target.rm(name);
        change(&target, "a", name);
        assert_is!(target.refusal("", &source.stream("two", Some("one"))), Error::MovedOn(_));
        target.go_back("", "one");
    }
    source.copy_to(&target, "two", Some("one"));
}

#[test]
fn a_target_that_changes_while_the_stream_arrives_keeps_that_change() {
    let (source, target) = pair();
    let stream = source.stream("two", Some("one"));
    let mut unwritten = true;
    let meddle = &mut |done, _| {
        if done > 0 && std::mem::take(&mut unwritten) {
            target.file("mine", b"mine");
        }
        true
    };
    assert_is!(receive(&target, b"", &mut &stream[..], &mut |_| {}, meddle), Err(Error::Volume(VolumeError::Conflict)));
    assert_eq!(Vec::from_iter(target.picture("").0.keys()), ["", "/d", "/d/kept", "/link", "/mine", "/one"]);
    assert_eq!(target.snapshot_names(), ["one"]);
}

#[test]
fn a_stream_that_needs_a_file_which_the_target_has_wiped() {
    let (source, target) = pair();
    source.mv("d/kept", "moved");
    source.snap("four");
    target.destroy("d/kept");
    target.go_back("", "one");
    assert_is!(target.refusal("", &source.stream("four", Some("one"))), Error::BaseWiped);
}

#[test]
fn a_stream_too_large_for_the_target() {
    let (source, target) = (Rig::new(1), Rig::with(&[32 << 20], Settings::default(), 2));
    source.file("large", &noise(40 * MIB, 1));
    source.snap("large");
    target.mkdir("copy");
    assert_is!(target.refusal("copy", &source.stream("large", None)), Error::TooLarge);
    target.assert_sound();

    source.rm("large");
    source.file("fits", &noise(12 * MIB, 1));
    source.snap("fits");
    target.take("copy", &source.stream("fits", None)).unwrap();
}

#[test]
fn a_target_that_is_missing_no_directory_not_empty_or_read_only() {
    let (source, target) = pair();
    let stream = source.stream("two", None);
    for path in ["absent", "one", "one/beneath", "link"] {
        assert_is!(target.refusal(path, &stream), Error::NoTarget);
    }
    assert_is!(target.refusal("d", &stream), Error::TargetNotEmpty);
    target.close().unwrap();
    let read_only = Rig::open(vec![target.devices[0].fork()], false, Options::default()).unwrap();
    assert_is!(read_only.refusal("", &source.stream("two", Some("one"))), Error::Volume(VolumeError::ReadOnly));
    assert_eq!(read_only.stream("one", None), target.stream("one", None));
}

#[test]
fn a_source_that_is_no_directory_or_no_snapshot() {
    let (source, _) = pair();
    for path in ["absent", "one", "link"] {
        assert_is!(source.try_send(path, "two", None), Err(Error::NoDirectory(_)));
    }
    assert_is!(source.try_send("", "absent", None), Err(Error::Volume(VolumeError::NoSuchSnapshot)));
    assert_is!(source.try_send("", "two", Some("absent")), Err(Error::Volume(VolumeError::NoSuchSnapshot)));
}

#[test]
fn names_that_lead_out_of_the_target() {
    let (source, target) = pair();
    let start = Forgery::after(&source.stream("one", None)).find(0, b"one");
    for name in [&b".."[..], b".", b"", b"../x", b"/x", b"d/kept", b"link/x", b"a\0b"] {
        let start = || start.clone();
        for forgery in [
            start().find(0, name),
            start().remove(0, name),
            start().place(0, name, 1),
            start().create(0, name, FILE, b""),
        ] {
            assert_is!(target.refusal("", &forgery.end()), Error::UnsafeName);
        }
        let snapshot = Forgery::default().numbers(&[1]).bytes(name).bytes(&[7; 16]).numbers(&[0]);
        assert_is!(target.refusal("", &snapshot.end()), Error::UnsafeName);
    }
    target.take("", &start.end()).unwrap();
}

#[test]
fn paths_through_a_symlink() {
    let (source, target) = pair();
    let start = Forgery::after(&source.stream("one", None));
    for link in [start.clone().find(0, b"link"), start.create(0, b"new", SYMLINK, b"../..")] {
        let link = || link.clone();
        for forgery in [
            link().find(1, b"kept"),
            link().remove(1, b"kept"),
            link().create(1, b"x", FILE, b""),
            link().write(1, 0, b"x"),
        ] {
            assert_is!(target.refusal("", &forgery.end()), Error::ThroughSymlink);
        }
    }
}

#[test]
fn records_that_make_no_sense() {
    let target = Rig::new(1);
    let start = || Forgery::whole().create(0, b"d", DIRECTORY, b"").create(1, b"f", FILE, b"");
    let oversized = [&framed(0, b"")[..20], &u32::MAX.to_le_bytes(), &[0; 4]].concat();
    for (stream, cause) in [
        (Forgery::default().end(), "does not begin"),
        (Forgery([start().0, start().0].concat()).end(), "begins twice"),
        (start().numbers(&[99]).end(), "unknown type"),
        (start().create(0, b"x", 3, b"").end(), "unknown kind"),
        (start().write(3, 0, b"x").end(), "not defined"),
        (start().write(1, 0, b"x").end(), "no regular file"),
        (start().write(2, 1 << 63, b"x").end(), "over its limit"),
        (start().write(2, (1 << 63) - 1, b"xx").end(), "8 EiB"),
        (start().create(2, b"x", FILE, b"").end(), "no directory"),
        (start().create(0, &[b'x'; 256], FILE, b"").end(), "over its limit"),
        (start().place(1, b"top", 0).end(), "the target itself"),
        (start().place(1, b"inside", 1).end(), "cannot be done"),
        (start().find(0, b"d").end(), "in the base"),
        (start().numbers(&[7, 2, 0, 5, 0, 2, 9]).end(), "past the end of a file"),
        (start().numbers(&[6, 2, 0, 500]).end(), "past the end of its frame"),
        (framed(2, b"x"), "unknown compression"),
        (framed(1, &zstd::encode_all(io::repeat(0).take(1 << 26), 1).unwrap()), "at most 2 MiB"),
        (oversized, "over 2 MiB"),
    ] {
        let said = target.refusal("", &stream).to_string();
        assert!(said.contains(cause), "expected {cause:?}, got {said:?}");
    }
    target.assert_sound();
}
