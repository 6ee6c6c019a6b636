//! A bundle against an array of bytes, and against damage.

use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::time::Duration;

use cameleon_bundle::fake::{FakeStore, Faults, Kind};
use cameleon_bundle::{Purpose, Store};
use cameleon_pool::{Device, ObjectDevice};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::rig::{MIB, Machine, SECTOR, assert_says, noise, read, seeds};

#[test]
fn it_reads_as_an_array_does() {
    // Across the border between two branches of the map.
    const START: u64 = (64 << 30) - 6 * MIB;
    const SECTORS: usize = 3000;
    for (seed, kind) in seeds(2).zip([Kind::Folder, Kind::Bucket].into_iter().cycle()) {
        let (store, mut dice) = (FakeStore::new(kind, seed, &[]), StdRng::seed_from_u64(seed));
        let machine = Machine::new().with(|it| (it.grace, it.cache_bytes) = (Some(Duration::ZERO), 4 * MIB));
        let (mut bundle, mut array) = (machine.new_bundle(&store, 1 << 40), vec![0; SECTORS * SECTOR]);
        store.set_faults(Faults { is_flaky: true, ..Faults::default() });
        for step in 0..150 {
            let first = dice.random_range(0..SECTORS);
            let most = [1, 8, 100, 1500][dice.random_range(0..4)];
            let range = first * SECTOR..(first + dice.random_range(1..=most)).min(SECTORS) * SECTOR;
            let offset = START + range.start as u64;
            match dice.random_range(0..20).min(step) {
                0..8 => {
                    array[range.clone()].copy_from_slice(&noise(step, range.len()));
                    array[range.start..][..SECTOR * usize::from(step % 5 == 1)].fill(0);
                    bundle.write(offset, &[&array[range]]).unwrap();
                }
                8 => {
                    array[range.start..][..SECTOR].copy_from_slice(&noise(step, SECTOR));
                    bundle.write_root(offset, &array[range.start..][..SECTOR]).unwrap();
                }
                9 | 10 => {
                    bundle.discard(offset..START + range.end as u64);
                    array[range].fill(0);
                }
                11..15 => bundle.upload().unwrap(),
                15 => {
                    bundle.close().unwrap();
                    bundle = machine.bundle(&store, Purpose::Write).unwrap();
                }
                _ => {
                    let range = range.start + dice.random_range(0..SECTOR)..range.end;
                    assert!(read(&*bundle, START + range.start as u64, range.len()) == array[range], "step {step}");
                }
            }
        }
        bundle.close().unwrap();
        let other = Machine::new();
        let reader = other.bundle(&store, Purpose::Read).unwrap();
        assert!(read(&*reader, START, array.len()) == array);
        let first_data = array.iter().position(|byte| *byte != 0).map(|at| START + (at / SECTOR * SECTOR) as u64);
        assert!(reader.next_data(0) <= first_data && reader.next_data(START + array.len() as u64).is_none());
    }
}

#[test]
fn whatever_a_power_cut_leaves_of_the_spool_is_a_first_part_of_the_writes() {
    let (store, machine) = (FakeStore::new(Kind::Bucket, 0, &[]), Machine::impatient().with(|it| it.cache_bytes = MIB));
    let bundle = machine.new_bundle(&store, 8 * MIB);
    bundle.write_durably(MIB, &[1; SECTOR]).unwrap();
    bundle.upload().unwrap();
    store.set_faults(Faults { is_offline: true, ..Faults::default() });
    let sector = |index: usize| noise(index as u64, SECTOR);
    (0..120).for_each(|index| bundle.write((index * SECTOR) as u64, &[&sector(index)]).unwrap());
    bundle.flush().unwrap();
    let survivors = |machine: &Machine| {
        let bundle = machine.bundle(&FakeStore::new(Kind::Bucket, 0, &store.events()), Purpose::Write).unwrap();
        let found = read(&*bundle, 0, 120 * SECTOR);
        let whole = found.chunks(SECTOR).enumerate().take_while(|(index, found)| *found == sector(*index)).count();
        assert!(found[whole * SECTOR..].iter().all(|byte| *byte == 0));
        whole
    };
    assert_eq!(survivors(&machine.restarted()), 120);
    let mut counts = Vec::new();
    for (epoch, offset) in
        ["1", "2", "3"].into_iter().flat_map(|epoch| (0..60_000).step_by(4999).map(move |at| (epoch, at)))
    {
        let machine = machine.restarted();
        let only = |path: std::path::PathBuf| path.read_dir().unwrap().next().unwrap().unwrap().path();
        let path = only(only(machine.settings.cache_directory.clone()).join("spool")).join(epoch);
        let file = std::fs::File::options().write(true).open(path).unwrap();
        if offset % 2 == 0 { file.set_len(offset) } else { file.write_all_at(&[0; 512], offset) }.unwrap();
        counts.push(survivors(&machine));
    }
    assert!(counts.is_sorted() && counts[0] == 0 && (100..120).contains(counts.last().unwrap()), "{counts:?}");
}

#[test]
fn a_missing_cut_or_altered_object_is_named_and_costs_only_its_own_bytes() {
    let (store, content) = (FakeStore::new(Kind::Bucket, 0, &[]), noise(1, 8 * MIB as usize));
    Machine::new().new_bundle(&store, 8 * MIB).write(0, &[&content]).unwrap();
    let mut bands = store.remains();
    bands.retain(|(_, bytes)| bytes.len() as u64 > 4 * MIB);
    bands.sort_by_key(|(_, bytes)| bytes[..64] != content[..64]);
    let [(key, bytes), (_, other)] = &bands[..] else { panic!("{} bands", bands.len()) };
    let mut altered = bytes.to_vec();
    altered[3 << 20] ^= 1;
    let damages = [(None, "missing"), (Some(bytes[..1000].to_vec()), "cut short"), (Some(altered), "altered")];
    for (damaged, word) in damages.into_iter().chain([(Some(other.to_vec()), "altered")]) {
        let events = [store.events(), vec![(key.clone(), damaged.map(Arc::new))]].concat();
        let machine = Machine::new();
        let reader = machine.bundle(&FakeStore::new(Kind::Bucket, 0, &events), Purpose::Read).unwrap();
        assert_says(reader.read(2 * MIB, &mut vec![0; 2 * MIB as usize]), &format!("{key} is {word}"));
        assert!(read(&*reader, 4 * MIB, 4 * MIB as usize) == content[4 * MIB as usize..]);
    }
}

#[test]
fn no_head_makes_a_reader_or_a_writer_panic() {
    let store = FakeStore::new(Kind::Bucket, 0, &[]);
    Machine::new().create(&store, 64 * MIB).close().unwrap();
    let head = store.get("head", 0..MIB).unwrap();
    let mut opened = 0;
    for (at, value) in (40..head.len()).flat_map(|at| [(at, 0), (at, 0xff)]) {
        let mut forged = head.clone();
        forged[at] = value;
        let checksum = blake3::hash(&forged[40..]);
        forged[8..40].copy_from_slice(checksum.as_bytes());
        let events = [store.events(), vec![("head".into(), Some(Arc::new(forged)))]].concat();
        let machine = Machine::impatient().with(|it| it.take_over = true);
        if let Ok(bundle) = machine.bundle(&FakeStore::new(Kind::Bucket, 0, &events), Purpose::Write) {
            let _ = (bundle.read(0, &mut [0; SECTOR]), bundle.next_data(3 * MIB), bundle.write(0, &[&[1; SECTOR]]));
            opened += 1;
        }
    }
    assert!(opened > 100);
}

#[test]
fn a_place_that_is_not_fit_for_a_bundle_is_refused_and_left_alone() {
    let (machine, create) = (Machine::new(), Purpose::Create { size: Some(64 * MIB), force: false });
    for (key, words) in [("photos/cat.jpg", "holds other data"), ("bands/0/x", "head is missing"), ("head", "altered")]
    {
        let store = FakeStore::new(Kind::Bucket, 0, &[(key.into(), Some(Arc::new(vec![1])))]);
        assert_says(machine.bundle(&store, create), words);
        assert_eq!(store.events().len(), 1);
    }
    let store = FakeStore::new(Kind::Bucket, 0, &[]);
    store.set_faults(Faults { ignores_conditions: true, ..Faults::default() });
    assert_says(machine.bundle(&store, create), "conditional writes");
    assert!(store.remains().is_empty());
}
