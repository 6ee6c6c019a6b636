//! Volumes that share a pool, each as if in a process of its own.

use std::collections::BTreeSet;
use std::sync::Arc;

use cameleon_pool::fake::{self, FakeDevice};
use cameleon_pool::{
    Address, CreateOptions, Error, Lease, MAX_LISTED_VOLUMES, OpenOptions, Pool, SPARE_RINGS, SpareRing,
};

use crate::{FAR_BYTES, FIRST, MIB, SECOND, assert_fails, fill, new_volume, paint, read_run};

fn process(devices: &[FakeDevice]) -> Arc<Pool> {
    fake::open(devices, 1, false).unwrap()
}

fn filled() -> Vec<FakeDevice> {
    let (pool, devices) = fake::pool(&[4 * MIB], 1);
    fill(&pool);
    devices
}

fn ring_of(lease: &Lease) -> SpareRing {
    let mut rings = lease.pool().spare_rings().unwrap().into_iter().map(|(ring, _)| ring);
    rings.find(|ring| ring.identity() == lease.identity()).unwrap()
}

#[test]
fn a_volume_has_one_writer_or_many_readers() {
    let (pool, devices) = fake::pool(&[4 * MIB, 4 * MIB], 1);
    let (writer, _neighbour) = (new_volume(&pool, "vault"), new_volume(&pool, "other"));
    for writable in [true, false] {
        assert_fails!(pool.lease("vault", writable), Error::InUse(_));
        assert_fails!(process(&devices).lease("vault", writable), Error::InUse(_));
    }
    drop(writer);
    let readers = [(); 2].map(|()| process(&devices).lease("vault", false).unwrap());
    assert_fails!(pool.lease("vault", true), Error::InUse(_));
    drop(readers);
    pool.lease("vault", true).unwrap();
}

#[test]
fn volumes_racing_for_space_on_images_never_share_a_segment() {
    let directory = tempfile::TempDir::new().unwrap();
    let paths = ["one", "two"].map(|name| directory.path().join(name));
    fill(&Pool::create(&paths, CreateOptions::default().with_size(4 * MIB)).unwrap());
    let open = || Pool::open(&paths, OpenOptions::default()).unwrap();
    let hidden = || open().create_hidden().unwrap();
    let leases = [new_volume(&open(), "a"), new_volume(&open(), "b"), hidden(), hidden()];
    let take_all = |lease: &Lease| {
        let grants = std::iter::repeat_with(|| lease.grant(&[(FIRST, 1), (SECOND, 1)]).unwrap());
        grants.take_while(|runs| !runs.is_empty()).flatten().collect::<Vec<_>>()
    };
    let granted = std::thread::scope(|scope| {
        let threads = leases.each_ref().map(|lease| scope.spawn(|| take_all(lease)));
        threads.map(|thread| thread.join().unwrap()).concat()
    });
    assert_eq!((granted.len(), granted.iter().collect::<BTreeSet<_>>().len()), (54, 54));
}

#[test]
fn names_are_checked_and_the_list_has_an_end() {
    let (pool, devices) = fake::pool(&[4 * MIB], 1);
    for name in ["", "a/b", "line\nbreak", &"x".repeat(256)] {
        assert_fails!(pool.create_volume(name, &[]), Error::BadName);
    }
    let rival = process(&devices).create_volume("0", &[]).unwrap();
    new_volume(&pool, "0");
    assert_fails!(rival.publish(), Error::VolumeExists(_));
    drop(rival);
    assert_fails!(pool.create_volume("0", &[]), Error::VolumeExists(_));
    (1..MAX_LISTED_VOLUMES).for_each(|number| drop(new_volume(&pool, &number.to_string())));
    assert_fails!(pool.create_volume("more", &[]), Error::TooManyVolumes);
    assert_eq!(pool.public("31").unwrap(), b"public");
}

#[test]
fn giving_back_twice_leaves_the_next_owner_alone() {
    let (pool, _devices) = fake::pool(&[4 * MIB], 1);
    let (first, next) = (new_volume(&pool, "first"), new_volume(&pool, "next"));
    let runs = first.grant(&[(FIRST, 1)]).unwrap();
    first.give_back(&runs).unwrap();
    assert_eq!(next.grant(&[(FIRST, 1)]).unwrap(), runs);
    paint(&next, &runs, 7);
    first.give_back(&runs).unwrap();
    assert_eq!(next.claim(&[]).unwrap(), runs);
    assert_eq!(read_run(&next, runs[0])[0], 7);
    assert_fails!(first.claim(&[runs[0].start]), Error::SegmentTaken(FIRST));
}

#[test]
fn nothing_is_read_or_written_outside_the_segments() {
    for offset in [0, 2 * MIB - 4096, 4 * MIB - FAR_BYTES, 4 * MIB, Address::OFFSET_LIMIT - 4096] {
        let (pool, devices) = fake::pool(&[4 * MIB], 1);
        let (lease, at) = (new_volume(&pool, "vault"), Address::new(FIRST, offset));
        let before = devices[0].counters().writes;
        assert!(lease.read(at, &mut [0]).is_err());
        assert_eq!(lease.write(&[(at, &[7; 4096])]).len(), 1);
        assert_eq!(devices[0].counters().writes, before);
    }
}

#[test]
fn a_hidden_volume_takes_from_the_back_and_writes_nothing_public() {
    assert_fails!(fake::pool(&[4 * MIB], 1).0.create_hidden(), Error::NotFilled);
    let devices = filled();
    devices[0].record_history();
    let hidden = process(&devices).create_hidden().unwrap();
    let runs = hidden.grant(&[(FIRST, 2)]).unwrap();
    assert_eq!(runs[0].end().offset(), 4 * MIB - FAR_BYTES);
    hidden.note_bad_copy(FIRST);
    hidden.write_root(&[], &mut || vec![1; 4096]);
    hidden.publish().unwrap();
    hidden.mark_synced().unwrap();
    hidden.give_back(&runs[1..]).unwrap();
    drop(hidden);
    let written: Vec<_> = devices[0].history().iter().map(|(index, _)| *index).collect();
    assert!(
        matches!(written[..], [first @ 224..256, second, far] if second == first + 256 && far == first - 192 + 945)
    );
}

#[test]
fn hidden_segments_are_safe_only_while_locked_or_shielded() {
    let devices = filled();
    let mut listed = new_volume(&process(&devices), "vault");
    let hidden = process(&devices).create_hidden().unwrap();
    let (ring, run) = (ring_of(&hidden), hidden.grant(&[(FIRST, 1)]).unwrap()[0]);
    assert_eq!(listed.grant(&[(FIRST, u64::MAX)]).unwrap().len(), 26);
    assert_eq!(listed.devices()[0].ungranted_bytes, 0);
    assert_fails!(hidden.shield().map(drop), Error::InUse(_));
    drop(hidden);

    let reader = process(&devices).lease_hidden(ring, false).unwrap();
    reader.claim(&[run.start]).unwrap();
    listed.keep(reader.shield().unwrap());
    drop(reader);
    assert!(listed.grant(&[(FIRST, 1)]).unwrap().is_empty());
    assert_fails!(process(&devices).lease_hidden(ring, true), Error::InUse(_));
    drop(listed);

    let listed = process(&devices).lease("vault", true).unwrap();
    assert_eq!(listed.grant(&[(FIRST, 1)]).unwrap(), [run]);
    let late = process(&devices).lease_hidden(ring, true).unwrap();
    assert_fails!(late.claim(&[run.start]), Error::SegmentTaken(_));
}

#[test]
fn a_locked_spare_ring_is_never_chosen() {
    let pool = process(&filled());
    let mut leases: Vec<_> = (0..SPARE_RINGS).map(|_| pool.create_hidden().unwrap()).collect();
    assert_eq!(leases.iter().map(Lease::identity).collect::<BTreeSet<_>>().len(), SPARE_RINGS);
    assert_fails!(pool.create_hidden(), Error::NoSpareRing);
    leases.pop();
    pool.create_hidden().unwrap();
}
