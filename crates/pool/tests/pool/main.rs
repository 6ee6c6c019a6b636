//! The pool through its public interface, on real and fake devices.
#![cfg(test)]

mod caches;
mod chains;
mod devices;
mod far_header;
mod full_host;
mod leases;
mod maintenance;
mod parsers;
mod rings;
mod sweep;
mod upgrade;
mod vectors;

use std::sync::Arc;

use cameleon_pool::fake::FakeDevice;
use cameleon_pool::{DeviceNumber, Lease, Pool, ROOT_SLOT_BYTES, Run};

const MIB: u64 = 1 << 20;
/// The far header of a device of up to 16 MiB.
const FAR_BYTES: u64 = 320 << 10;
const FIRST: DeviceNumber = DeviceNumber(0);
const SECOND: DeviceNumber = DeviceNumber(1);

/// A published volume whose root slots are all ones.
fn new_volume(pool: &Arc<Pool>, name: &str) -> Lease {
    let lease = pool.create_volume(name, b"public").unwrap();
    assert!(lease.write_root(&[], &mut || vec![1; ROOT_SLOT_BYTES]).is_empty());
    lease.publish().unwrap();
    lease
}

fn forks(devices: &[FakeDevice]) -> Vec<FakeDevice> {
    devices.iter().map(FakeDevice::fork).collect()
}

/// The sectors in which 512 bytes of the root that is all `root` survive.
fn sectors_with_root(device: &FakeDevice, root: u8) -> Vec<u64> {
    let holds_part = |index: &u64| device.sector(*index).chunks(512).any(|part| part == [root; 512]);
    device.used_sectors().into_iter().filter(holds_part).collect()
}

/// A copy of the device whose first 2 MiB are zeros.
fn without_front(device: &FakeDevice) -> FakeDevice {
    let copy = device.fork();
    (0..512).for_each(|index| copy.set_sector(index, &[0; 4096]));
    copy
}

/// The roots of a volume, if each is one byte repeated, slot by slot.
fn roots(lease: &Lease) -> Vec<Option<u8>> {
    let slots = lease.read_root_slots().into_iter().map(|slot| slot.bytes);
    slots.map(|bytes| bytes.filter(|bytes| bytes.iter().all(|&byte| byte == bytes[0])).map(|bytes| bytes[0])).collect()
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
