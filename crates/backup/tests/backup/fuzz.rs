//! Mangled streams with true checksums: none panics, reaches outside its target or harms the volume.

use cameleon_backup::Error;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::forgery::{DIRECTORY, FILE, Forgery, SYMLINK, framed, records_of};
use crate::rig::{Rig, acl, seeds};

const STREAMS_PER_SEED: usize = 250;

/// Changes, drops, repeats and inserts bytes after the first `spared`.
fn mangle(records: &[u8], spared: usize, random: &mut StdRng) -> Vec<u8> {
    let mut records = records.to_vec();
    for _ in 0..random.random_range(1..4) {
        let at = random.random_range(spared.min(records.len() - 1)..records.len());
        let end = (at + random.random_range(1..20)).min(records.len());
        match random.random_range(0..6) {
            0 | 1 => records[at] = random.random_range(0..13),
            2 => records[at] ^= 1 << random.random_range(0..8),
            3 => _ = records.drain(at..end),
            4 => _ = records.splice(at..at, records[at..end].to_vec()),
            _ => _ = records.splice(at..=at, Forgery::default().numbers(&[edge(random)]).0),
        }
    }
    framed(0, &records)
}

fn edge(random: &mut StdRng) -> u64 {
    *[0, 1, 2, 9, 4095, 4096, 70_000, 1 << 32, 1 << 62, (1 << 63) - 2, (1 << 63) - 1].choose(random).unwrap()
}

/// Well-formed records in any order. Handles 1 and 2 are directories, and 3 and 4 files.
fn improvise(start: Forgery, random: &mut StdRng) -> Vec<u8> {
    let mut forgery = start.find(0, b"d").find(1, b"e").find(1, b"large").find(2, b"small");
    let attic = format!(".attic-{}", "07".repeat(16));
    for _ in 0..random.random_range(1..8) {
        let names = ["d", "e", "large", "small", "new", "1", &attic];
        let name = names.choose(random).unwrap().as_bytes();
        let (directory, file, any) = (random.random_range(0..3), random.random_range(3..5), random.random_range(0..6));
        let numbers = [(); 4].map(|()| edge(random));
        forgery = match random.random_range(0..11) {
            0 => forgery.find(directory, name),
            1 => forgery.remove(directory, name),
            2 => forgery.create(
                directory,
                name,
                *[FILE, DIRECTORY, SYMLINK, 1].choose(random).unwrap(),
                &name[..any as usize % 2],
            ),
            3 | 4 => forgery.place(directory, name, any),
            5 => forgery.write(file, numbers[0], name),
            6 => forgery.numbers(&[7, file, numbers[0], numbers[1] % 5000, any % 2, 3, numbers[2] % 5000]),
            7 => forgery.numbers(&[8, file, numbers[0], numbers[1]]),
            8 => forgery.numbers(&[9, any, 0o7777, 1, 2, numbers[0], numbers[1] * 2, 0, numbers[2] * 2 + 1, 0]),
            9 => {
                let key = ["user.x", "system.posix_acl_access", "system.posix_acl_default", "", "a\0b"]
                    .choose(random)
                    .unwrap();
                forgery.numbers(&[10, any]).bytes(key.as_bytes()).bytes(&acl(5)[..*[0, 9, 44].choose(random).unwrap()])
            }
            _ => forgery.numbers(&[11, directory]).bytes(&name[..any as usize % 2]).bytes(b""),
        };
    }
    forgery.end()
}

/// Returns how many streams were accepted.
fn fuzz(seed: u64) -> usize {
    let random = &mut StdRng::seed_from_u64(seed);
    let (source, target) = (Rig::new(1), Rig::new(2));
    source.mkdir("d");
    source.mkdir("d/e");
    source.file("d/large", &[1; 20_000]);
    source.file("d/e/small", b"small");
    source.symlink("link", b"../outside");
    source.snap("base");
    source.cp("d/large", "clone");
    source.mv("d/e", "e");
    source.ln("e/small", "d/small");
    source.file("e/new", b"new");
    source.rm("link");
    source.snap("forged");
    let (whole, increment) = (source.stream("base", None), records_of(&source.stream("forged", Some("base"))));

    target.mkdir("target");
    target.mkdir("outside");
    target.file("outside/private", b"private");
    target.take("target", &whole).unwrap();
    let (outside, base) = (target.picture("outside"), target.picture(""));
    let mut accepted = 0;
    for _ in 0..STREAMS_PER_SEED {
        let stream = match random.random_range(0..10) {
            0 => mangle(&increment, 0, random),
            1..5 => mangle(&increment, Forgery::after(&whole).0.len(), random),
            _ => improvise(Forgery::after(&whole), random),
        };
        match target.take("target", &stream) {
            Ok(received) => {
                accepted += 1;
                outside.assert_same(&target.picture("outside"));
                target.picture("target");
                target.delete_snapshot(&received.snapshot).unwrap();
                target.go_back("target", "base");
            }
            Err(error @ Error::Volume(_)) => {
                panic!("the volume is blamed for a bad stream: {error:?}")
            }
            Err(_) => {}
        }
        base.assert_same(&target.picture(""));
        assert_eq!(target.snapshot_names(), ["base"]);
    }
    target.assert_sound();
    accepted
}

#[test]
fn no_stream_panics_escapes_or_harms_the_volume() {
    for seed in seeds(12) {
        println!("CAMELEON_SEED={seed}");
        let accepted = fuzz(seed);
        assert!((10..STREAMS_PER_SEED - 10).contains(&accepted), "{accepted} accepted: the streams are too alike");
    }
}
