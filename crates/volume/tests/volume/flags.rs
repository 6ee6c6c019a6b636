//! What `chattr` sets, and whiteouts.

use cameleon_volume::{
    Allocation, AttributeChange, Error, Flags, InodeId, Kind, Owner, Point, RenameMode, Result, XattrMode,
};

use crate::rig::{Rig, go_on, paths};

#[track_caller]
fn assert_refused<T>(outcome: Result<T>) {
    assert!(matches!(outcome, Err(Error::NotPermitted(_))), "{:?}", outcome.map(drop));
}

#[test]
fn a_protected_file_cannot_be_changed_by_any_route() {
    for flags in [Flags::default().with_immutable(true), Flags::default().with_append_only(true)] {
        let rig = Rig::new();
        let (directory, other) = (rig.mkdir("d"), rig.save("other", "other"));
        let empty = Point::Revision(rig.revision());
        rig.save("d/f", "old");
        let (old, file) = (Point::Revision(rig.revision()), rig.save("d/f", "text"));
        rig.set_flags(file, flags).unwrap();
        let (rig, touched) = (rig.reopen(), &mut |_: cameleon_volume::Touch| {});
        let revision = rig.revision();
        assert_refused(rig.write(file, 0, b"x"));
        assert_refused(rig.set_attributes(file, &AttributeChange { size: Some(0), ..Default::default() }));
        assert_refused(rig.set_attributes(file, &AttributeChange { mode: Some(0), ..Default::default() }));
        assert_refused(rig.allocate(file, 0, 1, Allocation::PunchHole));
        assert_refused(rig.copy_range(rig.present(), other, 0, file, 0, 1));
        assert_refused(rig.set_xattr(file, b"user.a", b"", XattrMode::Any));
        assert_refused(rig.link(file, directory, b"link"));
        assert_refused(rig.unlink(directory, b"f"));
        assert_refused(rig.mv("d/f", "moved"));
        assert_refused(rig.mv("other", "d/f"));
        assert_refused(rig.begin_put(b"d/f", Owner::default(), 0).unwrap().commit(touched));
        assert_refused(rig.revert(b"d/f", &old, touched));
        assert_refused(rig.revert(b"", &empty, touched));
        assert_refused(rig.wipe(&[b"d"], false, touched, &mut go_on));
        assert_eq!((rig.revision(), rig.cat("d/f")), (revision, b"text".to_vec()));
        assert_eq!(rig.append(file, b"!").is_ok(), flags.append_only);

        rig.copy("d/f", "clone");
        rig.rm("clone");
        rig.set_flags(file, Flags::default()).unwrap();
        rig.rm("d");
        rig.assert_clean();
    }
}

#[test]
fn a_protected_directory_keeps_its_names_and_hands_down_only_no_dump() {
    let rig = Rig::new();
    let (directory, _) = (rig.mkdir("d"), rig.save("d/f", ""));
    rig.set_flags(directory, Flags::default().with_immutable(true)).unwrap();
    assert_refused(rig.make("d/new", Kind::File));
    rig.save("d/f", "its files can change");
    rig.set_flags(directory, Flags::default().with_append_only(true).with_no_dump(true)).unwrap();
    let new = rig.save("d/new", "");
    assert_eq!(rig.present().attributes(new).unwrap().flags, Flags::default().with_no_dump(true));
    assert_refused(rig.unlink(directory, b"f"));
    assert_refused(rig.mv("d/f", "d/g"));
    assert_refused(rig.wipe(&[b"d/f"], false, &mut |_| {}, &mut go_on));
    rig.assert_clean();
}

#[test]
fn a_rename_leaves_its_whiteout_in_the_same_revision() {
    let (rig, top, owner) = (Rig::new(), InodeId::ROOT, Owner { uid: 7, gid: 8 });
    let (file, _, before) = (rig.save("a", "text"), rig.save("b", ""), rig.revision());
    let rename = |may_replace| rig.rename(top, b"a", top, b"b", RenameMode::Whiteout { owner, may_replace });
    assert!(matches!(rename(false), Err(Error::Exists)));
    rename(true).unwrap();
    let whiteout = rig.present().resolve(b"a").unwrap();
    assert_eq!((whiteout.kind, whiteout.device, whiteout.mode, whiteout.uid), (Kind::CharDevice, 0, 0, 7));
    assert_eq!((rig.id("b"), rig.revision().0, paths(&rig.at(before)).len()), (file, before.0 + 1, 2));
    rig.assert_clean();
}
