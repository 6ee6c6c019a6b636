//! Headers and chains whose checksums are right and whose fields are anything.

use std::path::Path;

use cameleon_pool::fake::{self, FakeDevice};
use cameleon_pool::{Address, Chain, Error, Pool, Run, SectorSeal};
use integer_encoding::VarInt;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::chains::{self, KeyedHash};
use crate::sweep::seeds;
use crate::{FIRST, MIB, SECOND, assert_fails, forks, go_on, new_volume};

const SLOTS: [u64; 2] = [0, 256];
const DESCRIPTION_SLOTS: [u64; 3] = [1, 257, 1009];

/// Runs `case` for each seed, and requires that it said both yes and no.
fn for_seeds(count: u64, case: impl Fn(&mut StdRng) -> bool) {
    let accepted = seeds(count).filter(|&seed| {
        println!("CAMELEON_SEED={seed}");
        case(&mut StdRng::seed_from_u64(seed))
    });
    let (accepted, all) = (accepted.count(), seeds(count).count());
    assert!(all == 1 || 0 < accepted && accepted < all, "{accepted} of {all} were accepted");
}

fn awkward_number(random: &mut StdRng) -> u64 {
    match random.random_range(0..4) {
        0 => random.random_range(0..4),
        1 => random.random_range(0..300),
        2 => u64::MAX >> random.random_range(0..64),
        _ => 1 << random.random_range(0..64),
    }
}

fn sample() -> Vec<FakeDevice> {
    let (pool, devices) = fake::pool(&[4 * MIB, 4 * MIB], 1);
    for name in ["vault", "other"] {
        new_volume(&pool, name).grant(&[(FIRST, 3), (SECOND, 2)]).unwrap();
    }
    devices
}

fn forge_identity(device: &FakeDevice, slot: u64, edit: impl FnOnce(&mut [u8])) {
    let mut sector = device.sector(slot);
    edit(&mut sector);
    let checksum = blake3::hash(&[&sector[..20], &sector[52..]].concat());
    sector[20..52].copy_from_slice(checksum.as_bytes());
    device.set_sector(slot, &sector);
}

fn description_of(device: &FakeDevice) -> Vec<u8> {
    let sector = device.sector(1);
    sector[44..][..u32::from_le_bytes(sector[40..44].try_into().unwrap()) as usize].to_vec()
}

fn forge_description(devices: &[FakeDevice], body: &[u8]) {
    let len = (body.len() as u32).to_le_bytes();
    let mut sector = [&b"CAMEDESC"[..], blake3::hash(body).as_bytes(), &len, body].concat();
    sector.resize(4096, 0);
    for (device, slot) in devices.iter().flat_map(|device| DESCRIPTION_SLOTS.map(|slot| (device, slot))) {
        device.set_sector(slot, sector[..].try_into().unwrap());
    }
}

/// Tries everything, of which any part may be refused. Says whether the pool opened.
fn exercise(devices: &[FakeDevice]) -> bool {
    let Ok(pool) = fake::open(devices, 1, true) else { return false };
    let _ = (pool.status(), pool.spare_rings(), pool.find_device(Path::new("1")));
    if let Ok(lease) = pool.lease("vault", true) {
        let _ = lease.grant(&[(FIRST, 2), (SECOND, 2)]);
        let _ = lease.claim(&[]).and_then(|runs| lease.give_back(&runs));
        lease.note_bad_copy(FIRST);
        lease.write_root(&[], &mut || vec![2; 4096]);
        let _ = (lease.devices(), lease.destroy());
    }
    if let Ok(maintenance) = pool.maintenance() {
        let _ = maintenance.upgrade(true);
        let _ = maintenance.grow(FIRST, None, &mut go_on);
        let _ = maintenance.mark_leaving(SECOND).and_then(|()| maintenance.finish_removal(SECOND));
    }
    let reopened = fake::open(devices, 1, true);
    assert!(!matches!(reopened, Err(Error::DamagedHeader(_))), "what was written is unreadable");
    true
}

#[test]
fn forged_identities_are_refused_or_harmless() {
    let sample = sample();
    for_seeds(400, |random| {
        let devices = forks(&sample);
        let (at, byte) = (random.random_range(0..96), awkward_number(random) as u8);
        let device = &devices[random.random_range(0..2)];
        for slot in &SLOTS[..random.random_range(1..=2)] {
            forge_identity(device, *slot, |sector| sector[at] = byte);
        }
        let is_accepted = exercise(&devices);
        let _ = Pool::erase_on(fake::handles(&devices), &fake::host(&devices, 1), true);
        is_accepted
    });
}

#[test]
fn a_required_feature_is_named() {
    let devices = sample();
    forge_identity(&devices[1], 0, |sector| sector[12] = 1 << 5);
    assert_fails!(fake::open(&devices, 1, true), Error::UnknownFeature { feature: 5, .. });
}

#[test]
fn forged_descriptions_are_refused_or_harmless() {
    let sample = sample();
    for_seeds(2500, |random| {
        let (devices, mut body) = (forks(&sample), description_of(&sample[0]));
        for _ in 0..random.random_range(1..4) {
            let at = random.random_range(0..body.len());
            body.splice(at..=at, awkward_number(random).encode_var_vec());
        }
        forge_description(&devices[..random.random_range(1..=2)], &body);
        exercise(&devices)
    });
}

#[test]
fn the_last_sequence_number_is_never_passed() {
    let devices = sample();
    let mut body = description_of(&devices[0]);
    body.splice(18..=18, (1u64 << 63).encode_var_vec());
    forge_description(&devices, &body);
    assert!(exercise(&devices));
}

#[test]
fn forged_chain_sectors_yield_no_more_than_the_chain_holds() {
    let (sample, chain) = chains::empty_chain(1);
    let lease = fake::open(&sample, 1, false).unwrap().lease("vault", false).unwrap();
    for_seeds(1500, |random| {
        let devices = forks(&sample);
        for (position, index) in (0u64..6).zip(chains::sectors(&chain.copies()[0])) {
            let mut body = vec![1];
            for honest in [position, 0, 100, 0] {
                let field = if random.random_bool(0.2) { awkward_number(random) } else { honest };
                body.extend((field as u32).to_le_bytes());
            }
            body.resize(4096 - 40, 9);
            let context = [&b"chain"[..], &lease.identity(), &position.to_le_bytes()].concat();
            let tag = KeyedHash(1).seal(&[1; 24], &context, &mut body);
            devices[0].set_sector(index, &[&[1; 24][..], &body, &tag].concat().try_into().unwrap());
        }
        let records = chains::read(&devices, &chain, 1).records;
        assert!(records.iter().map(Vec::capacity).sum::<usize>() as u64 <= chain.free_bytes());
        !records.is_empty()
    });
}

#[test]
fn a_chain_may_be_said_to_lie_anywhere() {
    let (devices, _) = chains::empty_chain(1);
    for_seeds(300, |random| {
        let mut run = |_| Run { start: Address(awkward_number(random)), len: awkward_number(random) };
        let chain = Chain::new(vec![(0..3).map(&mut run).collect(), (0..1).map(run).collect()]);
        assert!(chains::read(&devices, &chain, 1).records.is_empty());
        chain.fits(0)
    });
}
