//! The test vectors of `docs/format-pool.md` that need no cipher: the pool reads them, and writes them again.

use cameleon_pool::fake::{self, FakeDevice};
use cameleon_pool::{Address, Tier};

use crate::{FIRST, MIB};

const DOCUMENT: &str = include_str!("../../../../docs/format-pool.md");

/// The bytes of the block that starts with `# name`. Each line is hexadecimal up to its comment.
fn vector(name: &str) -> Vec<u8> {
    let block = DOCUMENT.split_once(&format!("```text\n# {name}\n")).unwrap().1.split_once("```").unwrap().0;
    let digits: String = block.lines().flat_map(|line| line.split('#').next().unwrap().split_whitespace()).collect();
    (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect()
}

fn sector(name: &str) -> [u8; 4096] {
    let mut bytes = vector(name);
    bytes.resize(4096, 0);
    bytes.try_into().unwrap()
}

#[test]
fn a_device_made_of_the_vectors_opens_and_is_repaired_to_the_same_bytes() {
    let devices = [FakeDevice::new(4 * MIB)];
    devices[0].set_sector(944, &sector("far identity"));
    devices[0].set_sector(1009, &sector("description"));
    let pool = fake::open(&devices, 1, false).unwrap();
    let status = pool.status().unwrap();
    let device = &status.devices[0];
    assert_eq!((status.id, pool.salt(), status.segment_bytes), ([0x11; 16], [0x33; 16], 64 << 10));
    assert_eq!((device.tier, device.errors.bad_copies, device.capacity_bytes), (Tier::Fast, 5, 27 << 16));
    let lease = pool.lease("home", false).unwrap();
    let starts: Vec<_> = lease.claim(&[]).unwrap().iter().map(|run| run.start).collect();
    assert_eq!(starts, [0, 1, 2].map(|segment| Address::new(FIRST, 2 * MIB + (segment << 16))));
    assert_eq!((lease.identity(), lease.public()), ([0x44; 16], vec![0]));

    pool.maintenance().unwrap().fill(&mut |_, _| true).unwrap();
    assert_eq!([0, 256].map(|index| devices[0].sector(index)), [sector("front identity"); 2]);
    assert_eq!(pool.spare_rings().unwrap()[0].0.identity()[..], vector("hidden volume id"));
}
