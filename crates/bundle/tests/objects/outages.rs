//! What is only out of reach is not taken for lost, and a wipe that the network cuts short ends by itself.

use std::sync::Arc;
use std::time::{Duration, Instant};

use cameleon_bundle::fake::{Event, FakeStore, Faults, Kind};
use cameleon_bundle::{Purpose, Store};
use cameleon_pool::{Device, ObjectDevice};
use cameleon_volume::{InodeId, Volume};

use crate::rig::{MIB, Machine, SECTOR, assert_says, assert_sound, files_of, names_of, noise, write};

fn set_offline(store: &FakeStore, is_offline: bool) {
    store.set_faults(Faults { is_offline, ..Faults::default() });
}

fn roots(store: &FakeStore) -> Vec<String> {
    store.remains().into_iter().map(|(key, _)| key).filter(|key| key.starts_with("roots/")).collect()
}

fn wipe(volume: &Volume, path: &[u8]) -> cameleon_volume::Result<()> {
    volume.wipe(&[path], false, &mut |_| {}, &mut |_, _| true).map(drop)
}

fn volume_with_secret(machine: &Machine, store: &Arc<FakeStore>) -> Volume {
    let volume = machine.create(store, 32 * MIB);
    write(&volume, b"secret", 0, &noise(1, 200_000));
    volume.commit().and_then(|_| volume.checkpoint()).unwrap();
    volume.lease().upload().unwrap();
    volume
}

fn eventually(is_so: impl Fn() -> bool) {
    let start = Instant::now();
    while !is_so() {
        assert!(start.elapsed() < Duration::from_secs(120));
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[test]
fn a_wipe_without_the_network_ends_when_that_is_back_or_at_the_next_opening() {
    let (store, machine) = (FakeStore::new(Kind::VersionedBucket, 0, &[]), Machine::impatient());
    let volume = volume_with_secret(&machine, &store);
    let old = roots(&store);
    let are_gone = |store: &FakeStore| roots(store).iter().all(|root| !old.contains(root));
    set_offline(&store, true);
    assert_says(wipe(&volume, b"secret"), "old keys remain");
    assert!(!are_gone(&store));

    let later = FakeStore::new(Kind::VersionedBucket, 0, &store.events());
    let restarted = machine.restarted();
    drop(restarted.open(&later, Purpose::Write).unwrap());
    assert!(are_gone(&later));

    set_offline(&store, false);
    eventually(|| are_gone(&store));
}

#[test]
fn wherever_a_wipe_is_cut_short_the_next_opening_finds_the_file_or_ends_the_wipe() {
    let (store, machine) = (FakeStore::new(Kind::Folder, 0, &[]), Machine::new());
    let volume = volume_with_secret(&machine, &store);
    let (old, start) = (roots(&store), store.events().len());
    wipe(&volume, b"secret").unwrap();
    let (events, mut finished) = (store.events(), 0);
    // Also as if every deletion had failed until then.
    let puts = Vec::<Event>::from_iter(events.iter().filter(|(_, content)| content.is_some()).cloned());
    for events in [&events, &puts] {
        for end in (start..=events.len()).filter(|end| !events[end - 1].0.starts_with("bands/")) {
            let (store, machine) = (FakeStore::new(Kind::Folder, 0, &events[..end]), machine.restarted());
            let volume = machine.open(&store, Purpose::Write).unwrap();
            let is_wiped = names_of(&volume).is_empty();
            volume.close().unwrap();
            drop(volume);
            assert_eq!(roots(&store).iter().all(|root| !old.contains(root)), is_wiped, "after {end} events");
            finished += usize::from(is_wiped);
        }
    }
    assert!(finished > 4);
}

#[test]
fn a_purge_that_fails_is_reported_holds_up_no_upload_and_passes_to_the_next_writer() {
    let (store, machine) = (FakeStore::new(Kind::Bucket, 0, &[]), Machine::new());
    let bundle = machine.new_bundle(&store, 8 * MIB);
    let write_root = |byte| bundle.write_root(0, &[byte; SECTOR]).and_then(|()| bundle.upload()).unwrap();
    write_root(1);
    store.set_faults(Faults { refuses_deletions: true, ..Faults::default() });
    bundle.condemn_root(0).unwrap();
    write_root(2);
    eventually(|| bundle.uploads().trouble.is_some_and(|trouble| trouble.contains("old keys")));
    write_root(3);
    bundle.close().unwrap();
    assert!(bundle.uploads().unreached[0].contains("once it can") && roots(&store).len() == 3);

    store.set_faults(Faults::default());
    let other = Machine::new();
    other.bundle(&store, Purpose::Write).unwrap().flush().unwrap();
    assert_eq!(store.list("roots").unwrap().len(), 1);
    // Once that is done, superseded roots have their grace period again.
    other.bundle(&store, Purpose::Write).unwrap().write_root(0, &[4; SECTOR]).unwrap();
    assert_eq!(store.list("roots").unwrap().len(), 2);
}

#[test]
fn without_the_network_scrub_check_and_reads_say_so_and_find_nothing_lost() {
    let store = FakeStore::new(Kind::Bucket, 0, &[]);
    volume_with_secret(&Machine::new(), &store).close().unwrap();
    let machine = Machine::impatient();
    let volume = machine.open(&store, Purpose::Write).unwrap();
    let file = volume.present().lookup(InodeId::ROOT, b"secret").unwrap().id;

    let midway = volume.scrub(&mut |_, _| {
        set_offline(&store, true);
        true
    });
    assert_says(midway, "cannot reach");
    assert_says(volume.scrub(&mut |_, _| true), "cannot reach");
    assert_says(volume.check(&mut |_, _| true), "cannot reach");
    assert_says(volume.present().read(file, 0, 200_000), "cannot reach");
    assert!(volume.concerns().is_empty(), "{:?}", volume.concerns());

    set_offline(&store, false);
    assert!(volume.scrub(&mut |_, _| true).unwrap().lost.is_empty());
    // A scrub that cannot begin leaves the cached copies.
    set_offline(&store, true);
    assert_says(volume.scrub(&mut |_, _| true), "cannot reach");
    assert!(volume.present().read(file, 0, 200_000).unwrap() == noise(1, 200_000));
    set_offline(&store, false);
}

#[test]
fn a_wipe_without_the_network_gives_up_nothing_that_a_clone_shares() {
    let (store, content) = (FakeStore::new(Kind::Bucket, 0, &[]), noise(1, 8 * MIB as usize));
    let first_machine = Machine::new();
    let volume = first_machine.create(&store, 64 * MIB);
    write(&volume, b"secret", 0, &content);
    volume.commit().unwrap();
    write(&volume, b"part", 0, b"");
    let [secret, part] = [&b"secret"[..], b"part"].map(|name| volume.present().lookup(InodeId::ROOT, name).unwrap().id);
    volume.copy_range(volume.present(), secret, 5 * MIB, part, 0, 200_000).unwrap();
    volume.close().unwrap();
    drop(volume);

    let machine = Machine::impatient();
    let volume = machine.open(&store, Purpose::Write).unwrap();
    // The volume keeps the metadata in memory, and the bundle keeps nothing.
    assert_sound(&volume);
    volume.lease().drop_cache();
    set_offline(&store, true);
    assert_says(wipe(&volume, b"secret"), "cannot reach");
    set_offline(&store, false);
    volume.destroy_dropped_keys(&mut |_| {}).unwrap();
    assert!(files_of(volume.present()) == [(b"part".to_vec(), content[5 * MIB as usize..][..200_000].to_vec())].into());
    assert_sound(&volume);
}
