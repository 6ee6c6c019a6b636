//! Tests with structures that are authentic but wrong, as anyone can write on an unencrypted volume.

mod diagnoses;
mod forge;
mod indexes;
mod mounts;
mod parsers;
mod sample;

use integer_encoding::VarInt;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

const MAX_MEMORY_BYTES: u64 = 768 << 20;
const PATIENCE: std::time::Duration = std::time::Duration::from_secs(60);

/// Runs `case` with `count` seeds: twenty times as many with `CAMELEON_LONG=1`, or just
/// `CAMELEON_SEED`. A case fails if it panics or hangs, and ends the process if it takes all memory.
fn with_seeds(count: u64, case: impl Fn(u64, &mut StdRng) + Send + 'static) {
    let seeds = match std::env::var("CAMELEON_SEED") {
        Ok(seed) => seed.parse().map(|seed| seed..seed + 1).unwrap(),
        Err(_) if std::env::var_os("CAMELEON_LONG").is_some() => 0..count * 20,
        Err(_) => 0..count,
    };
    let limit = Rlimit { current: Some(MAX_MEMORY_BYTES), ..getrlimit(Resource::Data) };
    setrlimit(Resource::Data, limit).unwrap();
    let ((sender, verdicts), all) = (std::sync::mpsc::channel(), seeds.clone());
    std::thread::spawn(move || {
        for seed in all {
            let run = std::panic::AssertUnwindSafe(|| case(seed, &mut StdRng::seed_from_u64(seed)));
            sender.send(std::panic::catch_unwind(run).is_ok()).unwrap();
        }
    });
    let has_passed =
        |seed: &u64| verdicts.recv_timeout(PATIENCE).unwrap_or_else(|_| panic!("CAMELEON_SEED={seed} hangs"));
    let failed: Vec<_> = seeds.filter(|seed| !has_passed(seed)).collect();
    assert!(failed.is_empty(), "CAMELEON_SEED= each of {failed:?} panics");
}

fn awkward_number(random: &mut StdRng, old: u64) -> u64 {
    let power = 1 << random.random_range(0..64);
    let small = random.random_range(0..40);
    let near = [old.wrapping_add(1), old.wrapping_sub(1), old ^ power, old.wrapping_add(4096)];
    *[near, [0, small, small, u64::MAX], [power, power - 1, 1 << 62, u32::MAX.into()]]
        .as_flattened()
        .choose(random)
        .unwrap()
}

/// Mostly replaces one number by another, so that the fields after it are still reached.
fn mutate(random: &mut StdRng, bytes: &mut Vec<u8>) {
    for _ in 0..*[1, 1, 1, 2, 4].choose(random).unwrap() {
        let at = random.random_range(0..bytes.len().max(1));
        let (old, len) = u64::decode_var(&bytes[at..]).unwrap_or_default();
        match random.random_range(0..16) {
            0 => bytes.truncate(at),
            1 => bytes.insert(at, random.random()),
            2 => drop(bytes.drain(at..at + len)),
            3 if len > 0 => bytes[at] = random.random(),
            _ => drop(bytes.splice(at..at + len, awkward_number(random, old).encode_var_vec())),
        }
    }
}
