//! Image files and block devices, right and wrong.

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::slice::from_ref;
use std::sync::Arc;

use cameleon_pool::{AddOptions, CreateOptions, DeviceState, Error, OpenOptions, Pool, Result};
use tempfile::TempDir;

use crate::{FAR_BYTES, FIRST, MIB, SECOND, assert_fails, go_on, new_volume, paint, read_run};

fn sized() -> CreateOptions {
    CreateOptions::default().with_size(8 * MIB)
}

fn degraded() -> OpenOptions {
    OpenOptions::default().with_degraded(true)
}

/// Two images that hold a pool with the volume "vault".
fn images() -> (TempDir, [PathBuf; 2]) {
    let directory = TempDir::new().unwrap();
    let paths = ["one", "two"].map(|name| directory.path().join(name));
    new_volume(&Pool::create(&paths, sized()).unwrap(), "vault");
    (directory, paths)
}

fn open(paths: &[&PathBuf]) -> Result<Arc<Pool>> {
    let paths: Vec<_> = paths.iter().copied().cloned().collect();
    Pool::open(&paths, OpenOptions::default())
}

fn writable(path: &Path) -> File {
    File::options().read(true).write(true).open(path).unwrap()
}

fn states(pool: &Pool) -> Vec<DeviceState> {
    pool.status().unwrap().devices.iter().map(|device| device.state).collect()
}

#[test]
fn images_are_known_in_any_order_under_any_name() {
    let (directory, [one, two]) = images();
    let lease = open(&[&one, &two]).unwrap().lease("vault", true).unwrap();
    let runs = lease.grant(&[(FIRST, 3), (SECOND, 3)]).unwrap();
    paint(&lease, &runs, 7);
    drop(lease);
    let moved = directory.path().join("moved");
    fs::rename(&one, &moved).unwrap();
    let pool = open(&[&two, &moved]).unwrap();
    assert_eq!(pool.find_device(&moved).unwrap(), FIRST);
    let lease = pool.lease("vault", false).unwrap();
    assert_eq!(lease.claim(&[]).unwrap(), runs);
    assert!(runs.iter().all(|&run| read_run(&lease, run).iter().all(|&byte| byte == 7)));
}

#[test]
fn images_are_private_and_sparse_and_give_space_back() {
    let (_directory, [one, two]) = images();
    let host_bytes = || fs::metadata(&one).unwrap().blocks() * 512;
    assert_eq!(fs::metadata(&one).unwrap().mode() & 0o777, 0o600);
    assert!(host_bytes() < 3 * MIB);
    let lease = open(&[&one, &two]).unwrap().lease("vault", true).unwrap();
    let runs = lease.grant(&[(FIRST, u64::MAX)]).unwrap();
    paint(&lease, &runs, 7);
    assert!(host_bytes() > 7 * MIB);
    lease.give_back(&runs).unwrap();
    assert!(host_bytes() < 3 * MIB);
}

#[test]
fn a_missing_device_is_named_and_can_be_done_without() {
    let (_directory, [one, two]) = images();
    assert_fails!(open(&[&one]), Error::Missing(names) if names[0].contains("two"));
    fs::remove_file(&two).unwrap();
    assert_fails!(open(&[&one, &two]), Error::NotFound(path) if path == two);
    let pool = Pool::open(&[one, two], degraded()).unwrap();
    assert_eq!(states(&pool), [DeviceState::Online, DeviceState::Missing]);
    assert_fails!(pool.lease("vault", true).unwrap().destroy(), Error::Degraded(_));
}

#[test]
fn a_short_device_is_refused_at_every_length() {
    let (_directory, paths) = images();
    for bytes in [8 * MIB - 1, 2 * MIB, 2 * MIB - 1, MIB, 4096, 100] {
        writable(&paths[1]).set_len(bytes).unwrap();
        assert_fails!(open(&[&paths[0], &paths[1]]), Error::Short { path, .. } if path == paths[1]);
        assert_eq!(states(&Pool::open(&paths, degraded()).unwrap())[1], DeviceState::Missing);
        assert_fails!(Pool::create(&paths[1..], sized()), Error::AlreadyInPool(_));
    }
}

#[test]
fn a_foreign_device_is_refused_even_when_degraded() {
    let ((_ours, [one, two]), (_theirs, [_, foreign])) = (images(), images());
    assert_fails!(open(&[&one, &two, &foreign]), Error::Foreign { path, .. } if path == foreign);
    let pool = open(&[&one, &two]).unwrap();
    let added = pool.maintenance().unwrap().add(&foreign, AddOptions::default(), &mut go_on);
    assert_fails!(added, Error::AlreadyInPool(_));
    assert_fails!(Pool::open(&[one, foreign], degraded()), Error::Foreign { .. });
}

#[test]
fn a_device_named_twice_is_refused_under_any_name() {
    let (directory, [one, two]) = images();
    let [link, copy, new] = ["link", "copy", "new"].map(|name| directory.path().join(name));
    symlink(&one, &link).unwrap();
    fs::copy(&one, &copy).unwrap();
    for again in [&one, &link, &copy] {
        assert_fails!(open(&[&one, &two, again]), Error::NamedTwice(..));
    }
    assert_fails!(Pool::create(&[new.clone(), new.clone()], sized()), Error::NamedTwice(..));
    assert!(!new.exists());
}

#[test]
fn other_data_is_left_alone_unless_forced() {
    for offset in [0, 1080, 5 * MIB, 200 * MIB - 1] {
        let directory = TempDir::new().unwrap();
        let paths = ["new", "used"].map(|name| directory.path().join(name));
        let used = File::create(&paths[1]).unwrap();
        used.set_len(200 * MIB).unwrap();
        used.write_all_at(b"x", offset).unwrap();
        let blocks = used.metadata().unwrap().blocks();
        assert_fails!(Pool::create(&paths, sized()), Error::OtherData(path) if path == paths[1]);
        assert_fails!(open(&[&paths[1]]), Error::OtherData(_));
        assert_fails!(Pool::erase(&paths[1..], true), Error::OtherData(_));
        assert!(!paths[0].exists());
        assert_eq!(used.metadata().unwrap().blocks(), blocks);
        Pool::create(&paths, sized().with_force(true)).unwrap();
    }
}

#[test]
fn what_is_no_pool_at_all_is_told_apart() {
    let directory = TempDir::new().unwrap();
    let [blank, small, pipe] = ["blank", "small", "pipe"].map(|name| directory.path().join(name));
    File::create(&blank).unwrap().set_len(8 * MIB).unwrap();
    rustix::fs::mkfifoat(rustix::fs::CWD, &pipe, 0o600.into()).unwrap();
    assert_fails!(open(&[]), Error::NoDevices);
    assert_fails!(open(&[&blank]), Error::Blank(_));
    assert_fails!(open(&[&pipe]), Error::NotADevice(_));
    assert_fails!(open(&[&directory.path().to_owned()]), Error::NotADevice(_));
    assert_fails!(open(&[&blank; 33]), Error::TooManyDevices);
    let tiny = CreateOptions::default().with_size(MIB);
    assert_fails!(Pool::create(from_ref(&small), tiny), Error::TooSmall { .. });
    assert!(!small.exists());
}

#[test]
fn a_newer_format_is_neither_opened_nor_formatted() {
    let (_directory, paths) = images();
    for slot in [0, MIB] {
        writable(&paths[1]).write_all_at(&[3], slot + 8).unwrap();
    }
    assert_fails!(Pool::open(&paths, degraded()), Error::NewerFormat { version: 3, .. });
    assert_fails!(Pool::create(&paths[1..], sized()), Error::NewerFormat { .. });
}

#[test]
fn reading_writes_nothing() {
    let (_directory, paths) = images();
    writable(&paths[0]).write_all_at(b"damage", 4096).unwrap();
    let before = fs::read(&paths[0]).unwrap();
    let pool = Pool::open(&paths, OpenOptions::READ_ONLY).unwrap();
    let lease = pool.lease("vault", false).unwrap();
    lease.claim(&[]).unwrap();
    lease.note_bad_copy(FIRST);
    assert_fails!(lease.grant(&[(FIRST, 1)]), Error::ReadOnly);
    assert_fails!(pool.lease("vault", true), Error::ReadOnly);
    assert_eq!(lease.write_root(&[], &mut || vec![2; 4096]).len(), 2);
    drop(lease);
    assert!(fs::read(&paths[0]).unwrap() == before);
}

#[test]
fn a_lease_on_images_keeps_out_writers_and_formatting() {
    let (_directory, paths) = images();
    let lease = open(&[&paths[0], &paths[1]]).unwrap().lease("vault", true).unwrap();
    let other = Pool::open(&paths[1..], degraded()).unwrap();
    assert!(other.status().unwrap().volumes[0].in_use);
    assert_fails!(other.lease("vault", false), Error::InUse(_));
    assert_fails!(Pool::create(&paths, sized().with_force(true)), Error::InUse(_));
    drop(lease);
    other.lease("vault", false).unwrap();
}

#[test]
fn erased_images_can_be_used_again_even_with_a_damaged_header() {
    let (_directory, paths) = images();
    assert_fails!(Pool::erase(&paths[..1], false), Error::Degraded(_));
    for slot in [0, MIB, 8 * MIB - FAR_BYTES] {
        writable(&paths[1]).write_all_at(b"damage", slot + 60).unwrap();
    }
    assert_fails!(open(&[&paths[0], &paths[1]]), Error::DamagedHeader(_));
    assert!(Pool::erase(&paths, false).unwrap().is_empty());
    for path in &paths {
        assert!(fs::read(path).unwrap().chunks(4096).all(|sector| sector != [1; 4096]));
        assert_fails!(open(&[path]), Error::Blank(_));
    }
    Pool::create(&paths, sized()).unwrap();
}

#[test]
fn a_blank_file_does_not_pass_for_an_erased_member() {
    let (_directory, paths) = images();
    File::create(&paths[1]).unwrap().set_len(8 * MIB).unwrap();
    assert_fails!(Pool::erase(&paths, false), Error::Blank(_));
    assert!(Pool::erase(&paths, true).unwrap()[0].contains("two"));
}

/// Needs root, as which `tests/run` runs the tests.
struct LoopDevice(PathBuf);

impl LoopDevice {
    fn over(image: &Path) -> Self {
        let output = Command::new("losetup").args(["--find", "--show"]).arg(image).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        Self(String::from_utf8(output.stdout).unwrap().trim().into())
    }

    fn tell(&self, option: &str) -> bool {
        Command::new("losetup").arg(option).arg(&self.0).status().is_ok_and(|exit| exit.success())
    }
}

impl Drop for LoopDevice {
    fn drop(&mut self) {
        self.tell("--detach");
    }
}

#[test]
fn a_block_device_holds_a_pool_and_grows_to_its_end() {
    let directory = TempDir::new().unwrap();
    let image = directory.path().join("image");
    File::create(&image).unwrap().set_len(8 * MIB).unwrap();
    let device = LoopDevice::over(&image);
    let pool = Pool::create(from_ref(&device.0), CreateOptions::default()).unwrap();
    let lease = new_volume(&pool, "vault");
    assert!(open(&[&device.0]).unwrap().status().unwrap().volumes[0].in_use);

    let maintenance = pool.maintenance().unwrap();
    assert_fails!(maintenance.grow(FIRST, Some(12 * MIB), &mut go_on), Error::Io { .. });
    writable(&image).set_len(12 * MIB).unwrap();
    assert!(device.tell("--set-capacity"));
    assert_eq!(maintenance.grow(FIRST, None, &mut go_on).unwrap(), 4 * MIB);
    let runs = lease.grant(&[(FIRST, u64::MAX)]).unwrap();
    paint(&lease, &runs, 7);

    let beneath = open(&[&image]).unwrap().lease("vault", false).unwrap();
    let last = *beneath.claim(&[]).unwrap().last().unwrap();
    assert_eq!(last.end().offset(), 12 * MIB - FAR_BYTES);
    assert!(read_run(&beneath, last).iter().all(|&byte| byte == 7));
}
