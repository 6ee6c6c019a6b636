//! Chains under power cuts and damage.

use cameleon_pool::fake::{self, FakeDevice, Faults, Power};
use cameleon_pool::{Chain, ChainContents, DeviceNumber, Run, SECTOR_BYTES, SectorSeal};

use crate::sweep::at_every_cut;
use crate::{MIB, forks, new_volume};

/// Authenticates, and leaves the bytes readable.
pub struct KeyedHash(pub u8);

impl SectorSeal for KeyedHash {
    fn seal(&self, nonce: &[u8; 24], context: &[u8], data: &mut [u8]) -> [u8; 16] {
        let hash = blake3::keyed_hash(&[self.0; 32], &[nonce, context, data].concat());
        std::array::from_fn(|index| hash.as_bytes()[index])
    }

    fn open(&self, nonce: &[u8; 24], context: &[u8], data: &mut [u8], tag: &[u8; 16]) -> bool {
        self.seal(nonce, context, data) == *tag
    }
}

/// Around the 4039 bytes that a sector holds, and across the seam between two runs.
const LENGTHS: [usize; 7] = [0, 1, 4039, 4040, 50_000, 8078, 9];

fn records() -> Vec<Vec<u8>> {
    let record = |len: usize| (0..len).map(|index| (index % 251 + len) as u8).collect();
    LENGTHS.map(record).into()
}

/// A chain with a copy on each device, in two runs that are not neighbours.
pub fn empty_chain(count: u16) -> (Vec<FakeDevice>, Chain) {
    let (pool, devices) = fake::pool(&vec![4 * MIB; count.into()], 1);
    let lease = new_volume(&pool, "vault");
    let copy = |device| {
        let runs = lease.grant(&[(DeviceNumber(device), 3)]).unwrap();
        vec![runs[2], runs[0]]
    };
    (devices, Chain::new((0..count).map(copy).collect()))
}

/// Flushes after each record. Returns how many are known to be durable.
fn write(devices: &[FakeDevice], chain: &Chain) -> usize {
    let lease = fake::open(devices, 1, false).unwrap().lease("vault", true).unwrap();
    let mut chain = chain.clone();
    let durable = records().into_iter().take_while(|record| {
        let is_durable = chain.append(&lease, &KeyedHash(1), record).is_empty() && lease.flush().is_empty();
        chain.mark_flushed();
        is_durable
    });
    durable.count()
}

pub fn read(devices: &[FakeDevice], chain: &Chain, key: u8) -> ChainContents {
    let lease = fake::open(devices, 1, true).unwrap().lease("vault", false).unwrap();
    chain.read(&lease, &KeyedHash(key))
}

/// The index on its device of each sector of a copy.
pub fn sectors(runs: &[Run]) -> Vec<u64> {
    let offsets = runs.iter().flat_map(|run| (run.start.offset()..run.end().offset()).step_by(4096));
    offsets.map(|offset| offset / SECTOR_BYTES).collect()
}

/// The record that each written sector belongs to.
fn owners() -> impl Iterator<Item = usize> {
    let sectors = |len| (Chain::stored_bytes(len) / SECTOR_BYTES) as usize;
    (0..LENGTHS.len()).flat_map(move |record| vec![record; sectors(LENGTHS[record])])
}

/// Counts the cuts that lose a flushed record, or look like damage.
fn broken_chains(count: u16, sabotage: fn(&Power)) -> u32 {
    let (devices, chain) = empty_chain(count);
    let act = |devices: &[FakeDevice], power: &Power| {
        sabotage(power);
        write(devices, &chain)
    };
    let mut broken = 0;
    at_every_cut(&devices, 12, act, |devices, &durable| {
        let found = read(devices, &chain, 1);
        assert!(records().starts_with(&found.records));
        broken += u32::from(found.records.len() < durable.max(found.vouched));
    });
    broken
}

#[test]
fn a_cut_leaves_every_flushed_record_and_no_sign_of_damage() {
    for count in 1..=3 {
        assert_eq!(broken_chains(count, |_| ()), 0);
    }
}

#[test]
fn the_sweep_notices_a_flush_left_out() {
    assert!(broken_chains(1, |power| power.ignore_flush(4)) > 0);
}

#[test]
fn a_bad_sector_before_the_last_record_is_seen_as_damage() {
    let (devices, chain) = empty_chain(1);
    write(&devices, &chain);
    for (index, record) in sectors(&chain.copies()[0]).into_iter().zip(owners()) {
        let damaged = [devices[0].fork()];
        damaged[0].rot(index * SECTOR_BYTES + 2000);
        let found = read(&damaged, &chain, 1);
        assert_eq!(found.records, records()[..record]);
        assert_eq!(found.vouched > record, record < LENGTHS.len() - 1);
    }
}

#[test]
fn each_sector_comes_from_whichever_copy_is_good() {
    let (devices, chain) = empty_chain(2);
    write(&devices, &chain);
    assert_eq!(read(&devices[1..], &chain, 1).records, records());
    let unreadable_sectors = sectors(&chain.copies()[0]).into_iter().step_by(2).collect();
    devices[0].set_faults(Faults { unreadable_sectors, ..Faults::default() });
    for index in sectors(&chain.copies()[1]).into_iter().skip(1).step_by(2) {
        devices[1].rot(index * SECTOR_BYTES);
    }
    assert_eq!(read(&devices, &chain, 1).records, records());
}

#[test]
fn an_end_that_cannot_be_read_is_told_from_one_that_is_unwritten() {
    let (devices, chain) = empty_chain(2);
    write(&devices, &chain);
    let (written, found) = (owners().count(), |devices: &[FakeDevice]| read(devices, &chain, 1));
    for (position, ends_there) in [(written - 1, true), (written, true), (written + 1, false)] {
        let devices = forks(&devices);
        let spoil = |copy: usize| {
            let unreadable_sectors = vec![sectors(&chain.copies()[copy])[position]];
            devices[copy].set_faults(Faults { unreadable_sectors, ..Faults::default() });
        };
        spoil(0);
        assert!(!found(&devices).is_unreadable && !found(&devices[1..]).is_unreadable);
        assert_eq!(found(&devices[..1]).is_unreadable, ends_there);
        spoil(1);
        assert_eq!(found(&devices).is_unreadable, ends_there);
    }
}

#[test]
fn sectors_count_only_in_their_place_and_under_their_key() {
    let (devices, chain) = empty_chain(1);
    write(&devices, &chain);
    assert_eq!(read(&devices, &chain, 2), ChainContents::default());
    let shifted = Chain::new(vec![chain.copies()[0][1..].to_vec()]);
    assert_eq!(read(&devices, &shifted, 1), ChainContents::default());
}

#[test]
fn a_record_that_does_not_fit_writes_nothing() {
    let (devices, mut chain) = empty_chain(1);
    let lease = fake::open(&devices, 1, false).unwrap().lease("vault", true).unwrap();
    let (largest, before) = (vec![5; 32 * 4039], devices[0].counters().writes);
    assert!(!chain.append(&lease, &KeyedHash(1), &[&largest[..], &[5]].concat()).is_empty());
    assert_eq!(devices[0].counters().writes, before);
    assert!(chain.append(&lease, &KeyedHash(1), &largest).is_empty());
    assert!(!chain.fits(0));
    assert_eq!(chain.read(&lease, &KeyedHash(1)).records, [largest]);
}
