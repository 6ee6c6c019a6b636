//! What a bundle uploads, asks for and keeps.

use std::time::Duration;

use cameleon_bundle::Purpose;
use cameleon_bundle::fake::{FakeStore, Faults, Kind};
use cameleon_pool::{Device, ObjectDevice};

use crate::rig::{MIB, Machine, SECTOR, noise, read, stored_bytes, write};

/// The objects and bytes that `work` uploads.
fn uploads(store: &FakeStore, work: impl FnOnce()) -> (usize, u64) {
    let before = store.events().len();
    work();
    let lengths =
        Vec::from_iter(store.events()[before..].iter().filter_map(|(_, bytes)| Some(bytes.as_ref()?.len() as u64)));
    (lengths.len(), lengths.iter().sum())
}

#[test]
fn a_mount_and_a_small_change_upload_under_a_mebibyte() {
    for kind in [Kind::Folder, Kind::Bucket] {
        let (store, machine) = (FakeStore::new(kind, 0, &[]), Machine::new());
        let volume = machine.create(&store, 1 << 40);
        (0..200).for_each(|index| write(&volume, format!("{index}").as_bytes(), 0, &noise(index, 30_000)));
        volume.close().unwrap();
        drop(volume);
        let costs = (0..8).map(|index| {
            uploads(&store, || {
                let volume = machine.open(&store, Purpose::Write).unwrap();
                write(&volume, format!("{index}").as_bytes(), 0, &noise(!index, 1000));
                volume.commit().and_then(|_| volume.close()).unwrap();
            })
        });
        let (objects, bytes) = costs.max_by_key(|(_, bytes)| *bytes).unwrap();
        println!("{kind:?}: at most {bytes} bytes, in {objects} objects");
        assert!(bytes < MIB);
    }
}

/// A sector in every leaf gives the branches and the head of a full device. A leaf is no larger for a larger device.
#[test]
fn a_head_costs_the_same_with_a_gibibyte_and_a_tebibyte_in_use() {
    let [small, large] = [1_u64 << 30, 1 << 40].map(|used| {
        let (store, machine) = (FakeStore::new(Kind::Bucket, 0, &[]), Machine::new());
        let bundle = machine.new_bundle(&store, 1 << 40);
        let offsets = (0..1 << 29).step_by(4 * MIB as usize).chain((0..used).step_by(1 << 29));
        offsets.for_each(|offset| bundle.write(offset, &[&[1; SECTOR]]).unwrap());
        drop(bundle);
        let (other, requests) = (Machine::new(), store.requests());
        let cost =
            uploads(&store, || other.bundle(&store, Purpose::Write).unwrap().write(MIB, &[&[2; SECTOR]]).unwrap());
        (store.requests() - requests, cost.0, cost.1)
    });
    println!("requests, objects and bytes: {small:?} and {large:?}");
    assert!(large.1 == small.1 && large.2 < small.2 + 6000);
    // Opening also fetches the newest three branches and leaves, and up to sixteen blocks in the background.
    assert!(large.0 <= small.0 + 6 + 16);
}

#[test]
fn superseded_objects_stay_for_the_grace_period_and_then_go() {
    for kind in [Kind::Folder, Kind::Bucket] {
        let (store, machine) = (FakeStore::new(kind, 0, &[]), Machine::new());
        let bundle = machine.new_bundle(&store, 1 << 30);
        bundle.write(0, &[&noise(1, 12 * MIB as usize)]).and_then(|()| bundle.upload()).unwrap();
        bundle.discard(MIB..12 * MIB);
        bundle.write(0, &[&noise(2, MIB as usize)]).and_then(|()| bundle.upload()).unwrap();
        drop(bundle);
        machine.new_bundle(&store, 0).write(2 * MIB, &[&[1; SECTOR]]).unwrap();
        assert!(stored_bytes(&store) > 13 * MIB);

        let machine = machine.with(|it| it.grace = Some(Duration::ZERO));
        machine.new_bundle(&store, 0).write(2 * MIB, &[&[2; SECTOR]]).unwrap();
        assert!(stored_bytes(&store) < MIB + 30_000, "{} bytes", stored_bytes(&store));
        assert!(
            read(&*Machine::new().bundle(&store, Purpose::Read).unwrap(), 0, MIB as usize) == noise(2, MIB as usize)
        );
    }
}

#[test]
fn small_appends_leave_few_objects_and_a_long_read_makes_few_requests() {
    let (store, machine) =
        (FakeStore::new(Kind::Bucket, 0, &[]), Machine::new().with(|it| it.grace = Some(Duration::ZERO)));
    let (bundle, content) = (machine.new_bundle(&store, 1 << 30), noise(1, 32 * MIB as usize));
    for (index, sector) in content.chunks(SECTOR).take(256).enumerate() {
        bundle.write((index * SECTOR) as u64, &[sector]).and_then(|()| bundle.upload()).unwrap();
    }
    bundle.write(4 * MIB, &[&content]).unwrap();
    drop(bundle);
    assert!(store.remains().len() < 30, "{} objects", store.remains().len());
    let (other, requests) = (Machine::new(), store.requests());
    let reader = other.bundle(&store, Purpose::Read).unwrap();
    for (index, expected) in content.chunks(16 * SECTOR).enumerate() {
        assert!(read(&*reader, 4 * MIB + (index * 16 * SECTOR) as u64, expected.len()) == expected);
    }
    assert!(store.requests() - requests < 64, "{} requests", store.requests() - requests);
}

#[test]
fn a_large_write_passes_by_the_cache_and_what_follows_it_reads_back() {
    const BANDS: u64 = 14;
    let (store, machine) = (FakeStore::new(Kind::Bucket, 0, &[]), Machine::impatient());
    let (bundle, mut content) =
        (machine.new_bundle(&store, 1 << 30), noise(1, 4 * MIB as usize).repeat(BANDS as usize));
    bundle.write_root(0, &[1; SECTOR]).and_then(|()| bundle.upload()).unwrap();
    // All of it waits in the spool of a machine that then crashes, so the next upload takes it as one batch.
    store.set_faults(Faults { is_offline: true, ..Faults::default() });
    bundle.write(4 * MIB, &[&content]).and_then(|()| bundle.write_root(0, &[2; SECTOR])).unwrap();
    let (store, machine) = (FakeStore::new(Kind::Bucket, 0, &store.events()), machine.restarted());
    let bundle = machine.bundle(&store, Purpose::Write).unwrap();
    bundle.flush().unwrap();
    while !store.events().iter().any(|(key, _)| key.starts_with("bands/")) {
        std::thread::yield_now();
    }
    // These come while it is under way, and most often share its head.
    bundle.write(5 * MIB, &[&[3; SECTOR]]).and_then(|()| bundle.write_root(0, &[4; SECTOR])).unwrap();
    bundle.discard(7 * MIB..14 * MIB);
    content[MIB as usize..][..SECTOR].fill(3);
    content[3 * MIB as usize..10 * MIB as usize].fill(0);
    bundle.close().unwrap();

    let requests = store.requests();
    assert!(read(&*bundle, 4 * MIB, content.len()) == content && read(&*bundle, 0, SECTOR) == [4; SECTOR]);
    assert!(store.requests() - requests >= BANDS - 3);
    let reader = Machine::new();
    assert!(read(&*reader.bundle(&store, Purpose::Read).unwrap(), 4 * MIB, content.len()) == content);
}
