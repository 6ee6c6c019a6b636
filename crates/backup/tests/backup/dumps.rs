//! Dumps of sound volumes, judged by the host's own filesystem and by GNU tar.

use std::fs::{self, File};
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::Path;
use std::process::Command;

use cameleon_backup::{DumpReport, Error, dump_to_directory, dump_to_tar};
use cameleon_volume::{AttributeChange, Error as VolumeError, Kind, NewInode, Owner, Point, Timestamp, View};

use crate::picture::Picture;
use crate::rig::{MIB, Rig, acl, assert_is, me, noise};

pub fn dump(view: &View, out: &Path) -> DumpReport {
    dump_to_directory(view, out, &mut |_, _| true).unwrap()
}

/// Dumps as tar, and extracts that as the manual says.
pub fn dump_through_tar(view: &View, out: &Path) -> DumpReport {
    let archive = out.with_extension("tar");
    let report = dump_to_tar(view, &mut File::create(&archive).unwrap(), &mut |_, _| true).unwrap();
    fs::create_dir(out).unwrap();
    let mut tar = Command::new("tar");
    tar.args(["-xp", "--numeric-owner", "--xattrs", "--xattrs-include=*", "--warning=no-timestamp", "-f"]);
    let extracted = tar.arg(archive).current_dir(out).output().unwrap();
    assert!(extracted.status.success() && extracted.stderr.is_empty(), "{}", extracted.stderr.escape_ascii());
    report
}

pub const WAYS: [fn(&View, &Path) -> DumpReport; 2] = [dump, dump_through_tar];

#[test]
fn a_past_tree_comes_out_whole_with_its_holes() {
    let rig = Rig::new(1);
    rig.furnish();
    if me().uid == 0 {
        let stranger = Owner { uid: 3_000_000_000, gid: 70_000 };
        rig.make("device", &NewInode { device: 0x1234_5678, ..NewInode::new(Kind::CharDevice, 0o600, stranger) });
    }
    rig.snap("then");
    rig.rm("sparse");
    let expected = rig.picture_at("", "then").without_access_times();
    for way in WAYS {
        let scratch = tempfile::tempdir().unwrap();
        let out = scratch.path().join("out");
        let report = way(&rig.view(&Point::Snapshot("then".into())).unwrap(), &out);
        assert!(report.lost.is_empty() && report.incomplete.is_empty(), "{report:?}");
        assert_eq!(report.files as usize, expected.0.len() - 1);
        assert!(fs::metadata(out.join("sparse")).unwrap().blocks() < 400);
        expected.assert_same(&Picture::of_host(&out));
    }
}

#[test]
fn tar_says_that_it_cannot_hold_a_socket() {
    let (rig, scratch) = (Rig::new(1), tempfile::tempdir().unwrap());
    rig.make("socket", &NewInode::new(Kind::Socket, 0o600, me()));
    let report = dump_through_tar(rig.present(), &scratch.path().join("tar"));
    assert_eq!((report.lost.len(), &report.incomplete[0].path[..]), (0, &b"socket"[..]));
    assert!(dump(rig.present(), &scratch.path().join("out")).incomplete.is_empty());
}

#[test]
fn symlinks_that_point_outside_are_not_followed() {
    let (rig, scratch) = (Rig::new(1), tempfile::tempdir().unwrap());
    let outside = scratch.path().join("outside");
    fs::create_dir(&outside).unwrap();
    fs::write(outside.join("file"), "untouched").unwrap();
    let before = Picture::of_host(&outside);
    rig.symlink("directory", b"../outside");
    rig.symlink("file", outside.join("file").as_os_str().as_encoded_bytes());
    rig.ln("file", "second name");
    for name in ["directory", "file"] {
        rig.set_xattr(rig.inode(name), b"trusted.mark", b"x", cameleon_volume::XattrMode::Any).unwrap();
    }
    assert!(dump(rig.present(), &scratch.path().join("out")).lost.is_empty());
    before.assert_same(&Picture::of_host(&outside));
}

#[test]
fn symlinks_that_appear_in_the_output_meanwhile_are_not_followed() {
    let (rig, scratch) = (Rig::new(1), tempfile::tempdir().unwrap());
    let (outside, out) = (scratch.path().join("outside"), scratch.path().join("out"));
    fs::create_dir(&outside).unwrap();
    rig.mkdir("directory");
    rig.file("directory/inner", b"x");
    rig.file("file", b"x");
    let plant = &mut |_, _| {
        symlink(&outside, out.join("directory")).ok();
        symlink(outside.join("file"), out.join("file")).ok();
        true
    };
    assert_eq!(dump_to_directory(rig.present(), &out, plant).unwrap().lost.len(), 2);
    assert_eq!(fs::read_dir(outside).unwrap().count(), 0);
}

#[test]
fn an_output_with_files_in_it_is_refused_and_an_empty_one_hands_nothing_down() {
    let (rig, scratch) = (Rig::new(1), tempfile::tempdir().unwrap());
    rig.file("f", b"new");
    fs::write(scratch.path().join("f"), "old").unwrap();
    assert_is!(dump_to_directory(rig.present(), scratch.path(), &mut |_, _| true), Err(Error::TargetNotEmpty));
    assert_is!(dump_to_directory(rig.present(), &scratch.path().join("f"), &mut |_, _| true), Err(Error::Write(_)));
    assert_eq!(fs::read(scratch.path().join("f")).unwrap(), b"old");

    fs::remove_file(scratch.path().join("f")).unwrap();
    rustix::fs::setxattr(scratch.path(), "system.posix_acl_default", &acl(7), rustix::fs::XattrFlags::empty()).unwrap();
    dump(rig.present(), scratch.path());
    rig.picture("").without_access_times().assert_same(&Picture::of_host(scratch.path()));
}

#[test]
fn a_path_longer_than_the_host_can_name_is_saved() {
    let (rig, scratch) = (Rig::new(1), tempfile::tempdir().unwrap());
    let mut path = "d".repeat(200);
    for _ in 0..30 {
        rig.mkdir(&path);
        path = format!("{path}/{}", "d".repeat(200));
    }
    rig.file(path, b"deep");
    let report = dump(rig.present(), scratch.path());
    assert_eq!((report.files, report.content_bytes, report.lost.len() + report.incomplete.len()), (31, 4, 0));
}

#[test]
fn a_dump_stops_when_asked_and_names_a_full_output() {
    let (rig, scratch) = (Rig::new(1), tempfile::tempdir().unwrap());
    rig.file("f", &noise(8 * MIB, 1));
    let stopped = dump_to_directory(rig.present(), scratch.path(), &mut |done, _| done < 2 * MIB as u64);
    assert_is!(stopped, Err(Error::Volume(VolumeError::Cancelled)));
    assert!(fs::metadata(scratch.path().join("f")).unwrap().len() < 8 * MIB as u64, "a part passes for the whole");
    assert_is!(dump_to_tar(rig.present(), &mut &mut [0; 4096][..], &mut |_, _| true), Err(Error::Write(_)));
}

#[test]
fn acls_and_odd_names_pass_through_gnu_tar_and_bsdtar_in_any_locale() {
    let rig = Rig::new(1);
    let owner = if me().uid == 0 { Owner { uid: 3_000_000_000, gid: 4_000_000_000 } } else { me() };
    for start in [&b"plain"[..], b"\xff\xfe", "żółw".as_bytes(), b"two\nlines"] {
        for name in [start.to_vec(), [start, &[b'x'; 200]].concat()] {
            let beneath = |last: &str| [&name[..], b"/", last.as_bytes()].concat();
            rig.mkdir(&name);
            rig.make(beneath("sparse"), &NewInode::new(Kind::File, 0o600, owner));
            let file = rig.inode(beneath("sparse"));
            rig.write(file, MIB as u64, b"far").unwrap();
            rig.link(file, rig.inode(&name), b"twin").unwrap();
            rig.symlink(beneath("link"), &name);
            for (inode, xattr, value) in [
                (file, &b"system.posix_acl_access"[..], &acl(6)[..]),
                (rig.inode(&name), b"system.posix_acl_default", &acl(4)),
                (file, b"user.100% \xff\n", b"\0="),
            ] {
                rig.set_xattr(inode, xattr, value, cameleon_volume::XattrMode::Any).unwrap();
            }
            let modified = Some(Timestamp { seconds: -1000, nanos: 0 });
            rig.set_attributes(file, &AttributeChange { modified, ..Default::default() }).unwrap();
        }
    }
    let scratch = tempfile::tempdir().unwrap();
    let archive = scratch.path().join("archive");
    dump_to_tar(rig.present(), &mut File::create(&archive).unwrap(), &mut |_, _| true).unwrap();
    for (program, option) in [("tar", "--warning=no-timestamp"), ("bsdtar", "-S")] {
        for locale in ["C", "C.UTF-8"] {
            let out = tempfile::tempdir().unwrap();
            let mut tar = Command::new(program);
            tar.args(["-xp", "--numeric-owner", "--acls", "--xattrs", option, "-f"]).arg(&archive);
            let extracted = tar.env("LC_ALL", locale).current_dir(&out).output().unwrap();
            assert!(extracted.status.success() && extracted.stderr.is_empty(), "{}", extracted.stderr.escape_ascii());
            let (mut wanted, mut found) = (rig.picture("").without_access_times(), Picture::of_host(out.path()));
            // bsdtar leaves the directory that it extracts into as it is.
            wanted.0.remove("");
            found.0.remove("");
            wanted.assert_same(&found);
        }
    }
}
