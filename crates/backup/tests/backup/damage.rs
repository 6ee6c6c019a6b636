//! Dumps and sends of damaged and degraded volumes.

use std::fs;

use cameleon_backup::Error;
use cameleon_pool::SECTOR_BYTES;
use cameleon_pool::fake::{FakeDevice, Faults};
use cameleon_volume::{Error as VolumeError, InodeId, Options, Policy, Settings, XattrMode};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::dumps::WAYS;
use crate::picture::Picture;
use crate::rig::{MIB, Rig, assert_is, noise, seeds};

fn read_only(devices: Vec<FakeDevice>) -> Rig {
    Rig::open(devices, false, Options::default()).unwrap()
}

/// Flips a bit in every sector that holds `bytes`, which the test sealer leaves in the clear.
fn rot_where(device: &FakeDevice, bytes: &[u8]) {
    let find = |sector: u64| {
        let at = device.sector(sector).windows(bytes.len()).position(|window| window == bytes)?;
        Some(sector * SECTOR_BYTES + at as u64)
    };
    let offsets = Vec::from_iter(device.used_sectors().into_iter().filter_map(find));
    assert!(!offsets.is_empty());
    offsets.into_iter().for_each(|offset| device.rot(offset));
}

#[test]
fn a_damaged_file_is_saved_around_the_damage_and_is_not_sent() {
    let (rig, content) = (Rig::new(1), noise(3 * MIB, 2));
    rig.furnish();
    rig.file("d/victim", &content);
    rig.snap("one");
    let mut expected = rig.picture("").without_access_times();
    rig.close().unwrap();
    let device = rig.devices[0].fork();
    rot_where(&device, &content[1_500_000..][..8]);
    let damaged = read_only(vec![device]);

    for way in WAYS {
        let scratch = tempfile::tempdir().unwrap();
        let out = scratch.path().join("out");
        let report = way(damaged.present(), &out);
        assert_eq!(Vec::from_iter(report.lost.iter().map(|problem| &problem.path[..])), [b"d/victim"]);
        let saved = fs::read(out.join("d/victim")).unwrap();
        let wrong = Vec::from_iter(saved.iter().zip(&content).filter(|(saved, true_byte)| saved != true_byte));
        assert!((1..=132 << 10).contains(&wrong.len()) && wrong.iter().all(|(saved, _)| **saved == 0));

        let dumped = Picture::of_host(&out);
        expected.0.get_mut("/d/victim").unwrap().digest = dumped.0["/d/victim"].digest;
        expected.assert_same(&dumped);
    }
    assert_is!(damaged.try_send("", "one", None).map(drop), Err(Error::Volume(VolumeError::Damaged(_))));
}

#[test]
fn a_degraded_volume_gives_all_that_has_a_copy_left() {
    let rig = Rig::with(&[64 << 20, 64 << 20], Settings::default(), 1);
    rig.furnish();
    rig.mkdir("striped");
    rig.set_policy(b"striped", Policy::default().with_copies(1), &mut |_, _| true).unwrap();
    rig.file("striped/f", &noise(16 * MIB, 2));
    let mut expected = rig.picture("").without_access_times();
    rig.close().unwrap();

    let mut saved_bytes = 0;
    for (device, way) in rig.devices.iter().zip(WAYS) {
        let scratch = tempfile::tempdir().unwrap();
        let out = scratch.path().join("out");
        let report = way(read_only(vec![device.fork()]).present(), &out);
        assert_eq!(Vec::from_iter(report.lost.iter().map(|problem| &problem.path[..])), [b"striped/f"]);
        saved_bytes += fs::read(out.join("striped/f")).unwrap().iter().filter(|byte| **byte != 0).count();
        let dumped = Picture::of_host(&out);
        expected.0.get_mut("/striped/f").unwrap().digest = dumped.0["/striped/f"].digest;
        expected.assert_same(&dumped);
    }
    assert!(saved_bytes > 15 * MIB, "the two halves together hold only {saved_bytes} bytes");
}

#[test]
fn whatever_is_damaged_a_file_is_right_or_listed() {
    let rig = Rig::new(1);
    for directory in 0..12 {
        rig.mkdir(format!("{directory}"));
        for file in 0..if directory == 0 { 400 } else { 12 } {
            rig.file(format!("{directory}/file number {file}"), &noise(if file % 6 == 0 { 9000 } else { 300 }, file));
        }
    }
    let expected = rig.picture("").without_access_times();
    rig.close().unwrap();

    let mut losses = 0;
    for seed in seeds(12) {
        println!("CAMELEON_SEED={seed}");
        let random = &mut StdRng::seed_from_u64(seed);
        // The damage comes after the opening, which has tests of its own.
        let damaged = read_only(vec![rig.devices[0].fork()]);
        let (device, share) = (&damaged.devices[0], random.random_range(0.01..0.3));
        let bad = device.used_sectors().into_iter().filter(|_| random.random_bool(share));
        let (unreadable_sectors, rotten): (Vec<u64>, Vec<u64>) = bad.partition(|sector| sector % 2 == 0);
        rotten.into_iter().for_each(|sector| device.rot(sector * SECTOR_BYTES + random.random_range(0..SECTOR_BYTES)));
        device.set_faults(Faults { unreadable_sectors, ..Faults::default() });

        let scratch = tempfile::tempdir().unwrap();
        let out = scratch.path().join("out");
        let report = WAYS[seed as usize % 2](damaged.present(), &out);
        let lost = Vec::from_iter(report.lost.iter().map(|problem| format!("/{}", problem.path.escape_ascii())));
        let dumped = Picture::of_host(&out);
        assert!(dumped.0.keys().all(|path| expected.0.contains_key(path) || path.starts_with("/lost+found-")));
        for (path, node) in &expected.0 {
            let is_listed = |path: &str| lost.iter().any(|lost| lost.trim_end_matches('/') == path);
            let accounted_for = match dumped.0.get(path) {
                Some(saved) => saved == node || is_listed(path),
                None => is_listed(path) || path.match_indices('/').any(|(at, _)| is_listed(&path[..at])),
            };
            assert!(accounted_for, "{path} is wrong or missing, and not listed");
        }
        losses += lost.len();
    }
    assert!(losses > 0);
}

#[test]
fn the_files_of_lost_directories_are_found() {
    let rig = Rig::new(1);
    // Inodes are stored in the order of their making. The padding gives these sectors of their own.
    for directory in [InodeId::ROOT, rig.mkdir("outer"), rig.mkdir("outer/inner")] {
        for seed in 0..200 {
            let padding = noise(200, 1000 * directory.0 + seed);
            rig.set_xattr(directory, format!("user.{seed}").as_bytes(), &padding, XattrMode::Any).unwrap();
        }
    }
    rig.mkdir("sound");
    rig.file("top", b"1");
    rig.file("outer/inner/deep", b"2");
    rig.file("lost+found-3", b"3");

    rig.close().unwrap();

    // Every sector goes that the inodes from "sound" on can do without.
    let spared = rig.inode("sound").0..=rig.present().newest_inode().0;
    let without = |sectors: &[u64]| {
        let damaged = read_only(vec![rig.devices[0].fork()]);
        damaged.devices[0].set_faults(Faults { unreadable_sectors: sectors.to_vec(), ..Faults::default() });
        damaged
    };
    let mut bad = Vec::new();
    for sector in rig.devices[0].used_sectors() {
        bad.push(sector);
        let damaged = without(&bad);
        let is_lost = |inode| matches!(damaged.present().read(InodeId(inode), 0, 400), Err(VolumeError::Damaged(_)));
        if spared.clone().any(is_lost) {
            bad.pop();
        }
    }
    let damaged = without(&bad);

    for way in WAYS {
        let scratch = tempfile::tempdir().unwrap();
        let out = scratch.path().join("out");
        assert_eq!(way(damaged.present(), &out).lost[0].path, b"");
        for (path, content) in [("top", "1"), ("lost+found-3+/deep", "2"), ("lost+found-3", "3")] {
            assert_eq!(fs::read_to_string(out.join(path)).unwrap(), content);
        }
        assert!(out.join("sound").is_dir());
    }
}
