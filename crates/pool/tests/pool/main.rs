//! The pool through its public interface, on real and fake devices.
#![cfg(test)]

mod chains;
mod devices;
mod leases;
mod maintenance;
mod parsers;
mod rings;
mod sweep;

use std::sync::Arc;

use cameleon_pool::{DeviceNumber, Lease, Pool, ROOT_SLOT_BYTES, Run};

const MIB: u64 = 1 << 20;
const FIRST: DeviceNumber = DeviceNumber(0);
const SECOND: DeviceNumber = DeviceNumber(1);

/// A published volume whose root slots are all ones.
fn new_volume(pool: &Arc<Pool>, name: &str) -> Lease {
    let lease = pool.create_volume(name, b"public").unwrap();
    assert!(lease.write_root(&[], &mut || vec![1; ROOT_SLOT_BYTES]).is_empty());
    lease.publish().unwrap();
    lease
}

fn go_on(_: u64, _: u64) -> bool {
    true
}

fn fill(pool: &Pool) {
    pool.maintenance().unwrap().fill(&mut go_on).unwrap();
}

fn read_run(lease: &Lease, run: Run) -> Vec<u8> {
    let mut bytes = vec![0; run.len as usize];
    lease.read(run.start, &mut bytes).unwrap();
    bytes
}

/// Fills the runs with `byte`, durably.
fn paint(lease: &Lease, runs: &[Run], byte: u8) {
    for run in runs {
        assert!(lease.write(&[(run.start, &vec![byte; run.len as usize])]).is_empty());
    }
    assert!(lease.flush().is_empty());
}

macro_rules! assert_fails {
    ($outcome:expr, $error:pat $(if $guard:expr)?) => {
        match $outcome {
            Err($error) $(if $guard)? => {}
            other => panic!("expected {}, got {other:?}", stringify!($error)),
        }
    };
}
use assert_fails;
