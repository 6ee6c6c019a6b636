//! Names, content and attributes.

use cameleon_volume::{
    Algorithm, Allocation, AttributeChange, Error, InodeId, Kind, NewInode, Owner, RenameMode, XattrMode,
};

use crate::rig::{MIB, Rig, go_on, noise, paths, read, text};

const ROOT: InodeId = InodeId::ROOT;

#[test]
fn content_of_every_size_survives_a_remount_and_a_power_cut() {
    let (rig, sizes) = (Rig::new(), [0, 1, 128, 129, 4096, 8193, 65_537, 3 * MIB as usize + 5]);
    for size in sizes {
        rig.save(&format!("noise{size}"), noise(1, size));
        rig.save(&format!("text{size}"), text(size));
    }
    rig.fsync().unwrap();
    for rig in [rig.after_power_cut(), rig.reopen()] {
        for size in sizes {
            assert!(
                rig.cat(&format!("noise{size}")) == noise(1, size) && rig.cat(&format!("text{size}")) == text(size),
                "{size}"
            );
        }
        rig.assert_clean();
    }
}

#[test]
fn each_append_is_a_revision_of_its_own() {
    let (rig, content) = (Rig::new(), noise(2, 20_000));
    let (file, first) = (rig.save("log", ""), rig.revision());
    content.chunks(50).for_each(|line| _ = rig.append(file, line).unwrap());
    let rig = rig.reopen();
    for lines in 0..=400 {
        assert_eq!(
            read(&rig.at(cameleon_volume::Revision(first.0 + lines)), "log").unwrap(),
            content[..lines as usize * 50]
        );
    }
}

#[test]
fn an_append_after_a_truncate_does_not_show_in_the_hole_that_was_there() {
    let rig = Rig::new();
    let file = rig.save("f", [1; 200]);
    rig.truncate(file, 400);
    let longer = rig.revision();
    rig.truncate(file, 200);
    rig.append(file, &[2; 200]).unwrap();
    assert_eq!(read(&rig.at(longer), "f").unwrap(), [[1; 200], [0; 200]].concat());
}

#[test]
fn small_files_move_out_of_their_inode_and_back() {
    let rig = Rig::new();
    let (file, is_inline) = (rig.save("f", [1; 100]), || rig.info(b"f").unwrap().inline);
    assert!(is_inline());
    rig.append(file, &[2; 100]).unwrap();
    assert!(!is_inline());
    rig.truncate(file, 101);
    assert!(is_inline());
    assert_eq!(rig.cat("f"), [&[1; 100][..], &[2]].concat());
    rig.assert_clean();
}

#[test]
fn zeros_and_punched_ranges_are_holes() {
    let rig = Rig::new();
    let file = rig.save("f", [vec![1; 4096], vec![0; 8192], vec![1; 8192]].concat());
    rig.allocate(file, 16_384, 100, Allocation::PunchHole).unwrap();
    let view = rig.present();
    assert_eq!(
        [0, 12_288, 16_484, 20_480].map(|at| view.next_hole(file, at).unwrap()),
        [Some(4096), Some(16_384), Some(20_480), None]
    );
    assert_eq!([4096, 16_384, 20_480].map(|at| view.next_data(file, at).unwrap()), [Some(12_288), Some(16_484), None]);
    rig.write(file, (1 << 63) - 2, b"x").unwrap();
    assert!(matches!(rig.append(file, b"x"), Err(Error::FileTooLarge)));
    rig.assert_clean();
}

#[test]
fn truncating_a_file_of_many_ranges_is_one_revision() {
    let rig = Rig::new();
    let file = rig.save("f", "");
    (0..3000).for_each(|index| rig.write(file, index * 1000, &[7; 200]).unwrap());
    let (before, content) = (rig.revision(), rig.cat("f"));
    rig.truncate(file, 1100);
    assert_eq!((rig.revision().0, rig.cat("f")), (before.0 + 1, content[..1100].to_vec()));
    assert!(read(&rig.at(before), "f").unwrap() == content);
    rig.assert_clean();
}

#[test]
fn a_refused_change_makes_no_revision() {
    let rig = Rig::new();
    let directory = rig.mkdir("a");
    rig.mkdir("a/b");
    rig.save("f", "x");
    let before = rig.revision();
    assert!(matches!(rig.mv("a", "a/b/c"), Err(Error::Invalid(_))));
    assert!(matches!(rig.mv("f", "a"), Err(Error::IsADirectory)));
    assert!(matches!(rig.mv("a", "f"), Err(Error::NotADirectory)));
    assert!(matches!(rig.mv("a/b", "a"), Err(Error::NotEmpty)));
    assert!(matches!(rig.rename(ROOT, b"f", ROOT, b"a", RenameMode::NoReplace), Err(Error::Exists)));
    assert!(matches!(rig.rename(directory, b"b", ROOT, b"a", RenameMode::Exchange), Err(Error::Invalid(_))));
    assert!(matches!(rig.make(&"n".repeat(256), Kind::File), Err(Error::NameTooLong)));
    assert!(matches!(rig.make("empty link", Kind::Symlink), Err(Error::Invalid(_))));
    assert!(matches!(rig.link(directory, ROOT, b"c"), Err(Error::NotPermitted(_))));
    assert_eq!(rig.revision(), before);
    rig.rename(ROOT, b"f", directory, b"b", RenameMode::Exchange).unwrap();
    assert_eq!((rig.cat("a/b"), rig.present().attributes(ROOT).unwrap().links), (b"x".to_vec(), 4));
    rig.assert_clean();
}

#[test]
fn a_held_file_lives_without_a_name_until_released_or_a_crash() {
    let rig = Rig::new();
    let file = rig.save("f", noise(3, 5000));
    rig.hold(file);
    rig.rm("f");
    rig.upkeep().unwrap();
    rig.append(file, b"more").unwrap();
    assert_eq!(rig.present().read(file, 5000, 9).unwrap(), b"more");
    let unnamed = rig.create_unnamed(ROOT, &NewInode::new(Kind::File, 0o600, Owner::default())).unwrap().id;
    rig.link(unnamed, ROOT, b"named").unwrap();
    rig.commit().unwrap();
    let crashed = rig.after_power_cut();
    rig.release(file);
    for rig in [rig, crashed] {
        rig.upkeep().unwrap();
        assert!(matches!(rig.present().attributes(file), Err(Error::Stale)));
        assert_eq!(paths(rig.present()), ["named"]);
        rig.assert_clean();
    }
}

#[test]
fn default_acls_are_inherited_and_follow_the_mode() {
    let acl = |[owner, user, group, mask, others]: [u8; 5]| {
        let entries = [(1, owner), (2, user), (4, group), (0x10, mask), (0x20, others)];
        [vec![2, 0, 0, 0], entries.iter().flat_map(|(tag, allowed)| [*tag, 0, *allowed, 0, 9, 0, 0, 0]).collect()]
            .concat()
    };
    let rig = Rig::new();
    rig.set_xattr(ROOT, b"system.posix_acl_default", &acl([7, 7, 5, 7, 0]), XattrMode::Any).unwrap();
    let file = rig
        .create(ROOT, b"f", &NewInode { umask: 0o077, ..NewInode::new(Kind::File, 0o666, Owner::default()) })
        .unwrap();
    let access = || rig.present().xattr(file.id, b"system.posix_acl_access").unwrap();
    assert_eq!((file.mode, access()), (0o660, acl([6, 7, 5, 6, 0])));
    rig.set_attributes(file.id, &AttributeChange { mode: Some(0o404), ..Default::default() }).unwrap();
    assert_eq!(access(), acl([4, 7, 5, 0, 4]));
    assert!(matches!(
        rig.set_xattr(file.id, b"system.posix_acl_access", &[2, 0, 0, 0, 1], XattrMode::Any),
        Err(Error::Invalid(_))
    ));
    rig.assert_clean();
}

#[test]
fn copying_a_range_shares_its_data() {
    let (rig, content) = (Rig::new(), noise(4, 3 * MIB as usize));
    let (source, target) = (rig.save("source", &content), rig.save("target", [9; 10]));
    let before = rig.stats().unwrap().allocated_bytes;
    assert_eq!(rig.copy_range(rig.present(), source, 3, target, 7, u64::MAX).unwrap(), 3 * MIB - 3);
    assert!(rig.cat("target") == [&[9; 7], &content[3..]].concat());
    assert_eq!(rig.stats().unwrap().allocated_bytes, before);
    rig.assert_clean();
}

#[test]
fn a_digest_is_stored_until_the_content_changes() {
    let (rig, mut content) = (Rig::new(), noise(5, 2 * MIB as usize));
    let file = rig.save("f", &content);
    let digest = |rig: &Rig| rig.present().digest(file, Algorithm::Blake3, &mut go_on).unwrap();
    assert_eq!(digest(&rig), blake3::hash(&content).as_bytes());
    let rig = rig.reopen();
    let stored = rig.present().digest(file, Algorithm::Blake3, &mut |_, _| panic!("the data was read")).unwrap();
    assert_eq!(stored, blake3::hash(&content).as_bytes());
    content[9] ^= 1;
    rig.write(file, 9, &content[9..10]).unwrap();
    assert_eq!(digest(&rig), blake3::hash(&content).as_bytes());
}

#[test]
fn a_large_file_gets_its_digest_as_it_is_written_unless_anything_else_changes_it() {
    let (rig, content) = (Rig::new(), noise(5, 3 * MIB as usize));
    let (head, tail) = content.split_at(MIB as usize);
    let meddlings: [&dyn Fn(InodeId); 3] = [&|_| {}, &|file| rig.write(file, 9, b"x").unwrap(), &|file| {
        rig.allocate(file, 0, 9, Allocation::PunchHole).unwrap()
    }];
    for (index, meddle) in meddlings.into_iter().enumerate() {
        let (file, mut was_read) = (rig.save(&index.to_string(), ""), false);
        rig.append(file, head).unwrap();
        meddle(file);
        rig.append(file, tail).unwrap();
        rig.mark_saved(file).unwrap();
        let digest = rig.present().digest(file, Algorithm::Blake3, &mut |_, _| (was_read = true, true).1).unwrap();
        assert_eq!(digest, blake3::hash(&rig.cat(&index.to_string())).as_bytes());
        assert_eq!(was_read, index > 0);
    }
}

#[test]
fn a_zstd_stream_holds_the_whole_file() {
    let rig = Rig::new();
    let mixed = rig.save("mixed", [text(300_000), vec![0; 200_000], noise(6, 100_000)].concat());
    rig.write(mixed, 70_000, b"patch").unwrap();
    rig.commit().unwrap();
    for (file, path) in [(mixed, "mixed"), (rig.save("empty", ""), "empty")] {
        let mut stream = Vec::new();
        rig.present().zstd_stream(file, &mut |frame| (stream.extend_from_slice(frame), true).1).unwrap();
        assert!(!stream.is_empty() && zstd::decode_all(stream.as_slice()).unwrap() == rig.cat(path));
    }
}
