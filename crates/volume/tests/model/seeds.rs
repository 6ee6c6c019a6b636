//! Chooses the seeds of a run, and names those that fail.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

const LONG_FACTOR: u64 = 12;

pub fn is_long() -> bool {
    std::env::var_os("CAMELEON_LONG").is_some()
}

/// `CAMELEON_SEED` is one seed, or a range such as `100..200`.
fn chosen(count: u64) -> Range<u64> {
    let number = |text: &str| text.parse::<u64>().unwrap();
    match std::env::var("CAMELEON_SEED") {
        Ok(seed) => match seed.split_once("..") {
            Some((first, end)) => number(first)..number(end),
            None => number(&seed)..number(&seed) + 1,
        },
        Err(_) if is_long() => 0..count * LONG_FACTOR,
        Err(_) => 0..count,
    }
}

/// Calls `run` with each seed, and prints the sum of the `unit`s that it returns.
pub fn each(count: u64, unit: &str, run: impl Fn(u64) -> u64) {
    let (seeds, mut total, mut failed) = (chosen(count), 0, Vec::new());
    for seed in seeds.clone() {
        match catch_unwind(AssertUnwindSafe(|| run(seed))) {
            Ok(done) => total += done,
            Err(_) => {
                let long = if is_long() { "CAMELEON_LONG=1 " } else { "" };
                println!("replay this failure with {long}CAMELEON_SEED={seed}");
                failed.push(seed);
            }
        }
    }
    println!("seeds {seeds:?}: {total} {unit}");
    assert!(failed.is_empty(), "these seeds fail: {failed:?}");
}
