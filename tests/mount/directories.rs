//! Names and listings.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::mem::MaybeUninit;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rustix::fs::{self as sys, CWD, RawDir, RenameFlags, SeekFrom};
use rustix::io::Errno;

use crate::errno;
use crate::harness::Site;

/// The names from `position` on, each with the position after it, read in small pieces.
fn listing(directory: &File, position: u64) -> Vec<(String, u64)> {
    sys::seek(directory, SeekFrom::Start(position)).unwrap();
    let mut buffer = [MaybeUninit::uninit(); 300];
    let (mut entries, mut names) = (RawDir::new(directory, &mut buffer), Vec::new());
    while let Some(entry) = entries.next() {
        let entry = entry.unwrap();
        names.push((entry.file_name().to_str().unwrap().to_owned(), entry.next_entry_cookie()));
    }
    names
}

#[test]
fn deleting_while_listing_misses_nothing() {
    let site = Site::new();
    let mount = site.mount();
    for count in [0, 30, 3000] {
        let names: BTreeSet<_> = (0..count).map(|number| format!("file {number}")).collect();
        names.iter().for_each(|name| drop(File::create(mount.join(name)).unwrap()));
        assert_eq!(fs::read_dir(mount.path()).unwrap().count(), count);
        let mut seen = BTreeSet::new();
        for entry in fs::read_dir(mount.path()).unwrap().map(Result::unwrap) {
            fs::remove_file(entry.path()).unwrap();
            assert!(seen.insert(entry.file_name().into_string().unwrap()));
            // Another reader makes the kernel start its cached listing afresh.
            if seen.len() % 500 == 1 {
                assert_eq!(fs::read_dir(mount.path()).unwrap().count(), count - seen.len());
            }
        }
        assert_eq!(seen, names);
    }
}

#[test]
fn a_listing_resumes_at_any_position_it_gave() {
    let site = Site::new();
    let mount = site.mount();
    site.sh("cd mnt; seq 2500 | xargs touch");
    let directory = File::open(mount.path()).unwrap();
    let whole = listing(&directory, 0);
    assert_eq!(whole.len(), 2502);
    for index in [2400, 0, 1, 2, 700, 2500, 2501] {
        assert_eq!(listing(&directory, whole[index].1), whole[index + 1..], "after {index}");
    }
}

#[test]
fn a_listing_goes_by_age_and_brings_back_nothing_that_went_meanwhile() {
    let site = Site::new();
    let mount = site.mount();
    site.sh("cd mnt; seq 1999 -1 1000 | xargs touch");
    let mut names = fs::read_dir(mount.path()).unwrap().map(|entry| entry.unwrap().file_name());
    assert_eq!(names.next().unwrap(), "1999");
    site.sh("cd mnt; rm 1001; echo new > other; mv other 1000");
    let rest = Vec::from_iter(names);
    assert_eq!(rest[rest.len() - 2..], ["1002", "1000"]);
    assert_eq!(errno(fs::metadata(mount.join("1001"))), Errno::NOENT);
    assert_eq!(fs::read(mount.join("1000")).unwrap(), b"new\n");
}

#[test]
fn dot_entries_have_true_inode_numbers() {
    let site = Site::new();
    let mount = site.mount();
    fs::create_dir_all(mount.join("a/b")).unwrap();
    let entries = sys::Dir::read_from(File::open(mount.join("a/b")).unwrap()).unwrap();
    let numbers: Vec<_> = entries.map(|entry| entry.unwrap().ino()).collect();
    assert_eq!(numbers, ["a/b", "a"].map(|path| mount.join(path).metadata().unwrap().ino()));
}

#[test]
fn renames_follow_their_flags() {
    let site = Site::new();
    let mount = site.mount();
    site.sh("cd mnt; echo file > a; mkdir b c; echo inner > b/f");
    let rename = |from, to, flags| sys::renameat_with(CWD, mount.join(from), CWD, mount.join(to), flags);
    assert_eq!(rename("c", "b", RenameFlags::NOREPLACE), Err(Errno::EXIST));
    assert_eq!(rename("c", "b", RenameFlags::empty()), Err(Errno::NOTEMPTY));
    assert_eq!(rename("a", "c", RenameFlags::WHITEOUT | RenameFlags::NOREPLACE), Err(Errno::EXIST));
    assert_eq!(rename("a", "b", RenameFlags::EXCHANGE), Ok(()));
    assert_eq!(rename("a", "c", RenameFlags::empty()), Ok(()));
    assert_eq!(rename("c/f", "c/g", RenameFlags::WHITEOUT), Ok(()));
    mount.unmount();
    let _mount = site.mount();
    assert_eq!(site.sh("ls mnt; cat mnt/b mnt/c/g"), "b\nc\nfile\ninner");
    assert_eq!(site.sh("stat -c '%F %t:%T' mnt/c/f"), "character special file 0:0");
}

#[test]
fn names_are_any_255_bytes() {
    let site = Site::new();
    let mount = site.mount();
    let name = [b"\xff\n\x1b".as_slice(), &[b'x'; 252]].concat();
    let path = |suffix: &str| mount.join(OsStr::from_bytes(&[&name, suffix.as_bytes()].concat()));
    fs::write(path(""), "one").unwrap();
    let rev = crate::client(&mount).put(path(""), &b"two"[..]).unwrap().undo;
    assert_eq!(fs::read(path(&format!("?rev={rev}"))).unwrap(), b"one");
    assert_eq!(errno(fs::write(path("x"), "")), Errno::NAMETOOLONG);
    assert_eq!(errno(fs::metadata(path("x"))), Errno::NAMETOOLONG);
    assert_eq!(errno(fs::write(path("?rev=99999"), "")), Errno::NAMETOOLONG);
    assert_eq!(errno(fs::rename(path(""), path("x"))), Errno::NAMETOOLONG);
}

#[test]
fn the_servers_own_names_are_unlisted_and_cannot_be_taken() {
    let site = Site::new();
    let mount = site.mount();
    site.sh("mkdir mnt/d mnt/d/.cameleon; echo x > mnt/f");
    assert_eq!(site.sh("cd mnt; find . | sort"), ".\n./d\n./d/.cameleon\n./f");
    assert_eq!(errno(fs::create_dir(mount.join(".cameleon"))), Errno::EXIST);
    assert_eq!(errno(fs::rename(mount.join("f"), mount.join("d/?ioctl?"))), Errno::PERM);
    assert_eq!(errno(fs::rename(mount.join("d"), mount.join(".cameleon"))), Errno::PERM);
    assert_eq!(errno(fs::remove_file(mount.join("?ioctl?"))), Errno::PERM);
    site.run("cameleon clone mnt/f 'mnt/d/?ioctl?'").exits(1).says("belongs to the mount");
    site.run("cameleon put mnt/.cameleon < pass").exits(1).says("belongs to the mount");
}

/// One `getdents` with room for a few names. Returns them, and the position after the last.
fn some_names(directory: &File) -> (Vec<String>, u64) {
    let mut buffer = [MaybeUninit::uninit(); 200];
    let (mut entries, mut names, mut position) = (RawDir::new(directory, &mut buffer), Vec::new(), 0);
    while let Some(entry) = entries.next() {
        let entry = entry.unwrap();
        names.push(entry.file_name().to_str().unwrap().to_owned());
        position = entry.next_entry_cookie();
        if entries.is_buffer_empty() {
            break;
        }
    }
    (names, position)
}

#[test]
fn each_of_several_readers_gets_every_lasting_name_once() {
    let site = Site::new();
    let mount = site.mount();
    for seed in 0..40 {
        let (mut random, top) = (StdRng::seed_from_u64(seed), mount.join(seed.to_string()));
        fs::create_dir(&top).unwrap();
        let mut present = Vec::from_iter((0..[20, 90, 130][seed as usize % 3]).map(|number| format!("name {number}")));
        present.iter().for_each(|name| drop(File::create(top.join(name)).unwrap()));
        // Each with the names that it must give, and those that it gave.
        let mut readers: Vec<(File, BTreeSet<String>, BTreeSet<String>)> = Vec::new();
        for step in 0.. {
            match random.random_range(0..12) {
                _ if step >= 80 && readers.is_empty() => break,
                0 | 1 if step < 80 && readers.len() < 3 => {
                    readers.push((File::open(&top).unwrap(), present.iter().cloned().collect(), BTreeSet::new()));
                }
                2 if !present.is_empty() => {
                    let name = present.remove(random.random_range(0..present.len()));
                    fs::remove_file(top.join(&name)).unwrap();
                    readers.iter_mut().for_each(|(_, due, _)| _ = due.remove(&name));
                }
                3 => {
                    File::create(top.join(format!("new {step}"))).unwrap();
                    present.push(format!("new {step}"));
                }
                4 => assert_eq!(fs::read_dir(&top).unwrap().count(), present.len(), "seed {seed}"),
                5 if step < 80 => drop(some_names(&File::open(&top).unwrap())),
                _ if !readers.is_empty() => {
                    let index = random.random_range(0..readers.len());
                    let (directory, due, seen) = &mut readers[index];
                    let (names, _) = some_names(directory);
                    assert!(names.iter().all(|name| seen.insert(name.clone())), "seed {seed}: {names:?} again");
                    if names.is_empty() {
                        assert_eq!(due.difference(seen).next(), None, "seed {seed}");
                        readers.remove(index);
                    }
                }
                _ => {}
            }
        }
    }
}

#[test]
fn a_position_outlasts_deletions_and_its_descriptor() {
    let site = Site::new();
    let mount = site.mount();
    for count in [60, 400] {
        site.sh(&format!("cd mnt; seq {count} | xargs touch"));
        let mut position = 0;
        loop {
            let directory = File::open(mount.path()).unwrap();
            sys::seek(&directory, SeekFrom::Start(position)).unwrap();
            let (names, next) = some_names(&directory);
            drop(directory);
            if names.is_empty() {
                break;
            }
            names
                .iter()
                .filter(|name| !name.starts_with('.'))
                .for_each(|name| fs::remove_file(mount.join(name)).unwrap());
            position = next;
        }
        assert_eq!(site.sh("ls mnt"), "");
    }
}
