//! The documents are enough: a reader that follows them sees what the product shows.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use cameleon_crypto::{Cipher, Protection};
use cameleon_pool::fake::{self, FakeDevice, Power};
use cameleon_volume::{Compression, Fsync, Keep, Kind, Point, Settings, Timestamp};
use parking_lot::Mutex;
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::history::{History, secret};
use crate::reader::{Facts, State};
use crate::rig::{Bench, ENCRYPTED, MIB, Rig, from_outside, go_on, seeds, tree_of};

/// Compares every `stride`th revision, and the newest. Returns what the reader found.
fn assert_same(devices: &[FakeDevice], bench: &Bench, stride: usize) -> State {
    let (pool, product) = (from_outside(devices), bench.fork().open(devices.to_vec(), false).unwrap());
    let (state, time) = (State::newest(&pool), |time: Timestamp| (time.seconds, time.nanos));
    state.assert_derived_tables();
    let (facts, snapshots) = (Facts::new(&pool, &state), state.snapshots());
    let kept =
        (state.summary.horizon..=state.summary.revision).chain(snapshots.values().map(|(_, revision, _)| *revision));
    assert!(BTreeSet::from_iter(kept).into_iter().eq(product.kept().map(|view| view.revision().0)));
    let digests = state.digests();
    for view in product.kept().step_by(stride).chain([product.present().clone()]) {
        let tree = facts.tree(view.revision().0);
        assert!(tree == tree_of(&view), "revision {} differs", view.revision());
        for file in tree.values() {
            let digest = digests.get(&(file.inode, file.content_revision));
            assert!(digest.is_none_or(|digest| blake3::hash(&file.content) == **digest));
        }
    }
    let named = product
        .snapshots()
        .into_iter()
        .map(|snapshot| (snapshot.name.into_bytes(), (snapshot.id, snapshot.revision.0, time(snapshot.time))));
    assert_eq!(snapshots, BTreeMap::from_iter(named));
    let revisions = state.revisions();
    for entry in product.log(b"", true, usize::MAX).unwrap() {
        assert_eq!(revisions[&entry.revision.0], (entry.kind.name(), time(entry.time)));
    }
    assert_eq!(state.summary.last_wipe, product.last_wipe().0);
    state
}

#[test]
fn every_revision_of_a_seeded_history_reads_the_same() {
    for seed in seeds(9) {
        let History { rig, .. } = History::new(seed, 60);
        assert_same(&rig.forked_devices(), &rig.bench, 3);
    }
}

#[test]
fn deep_trees_cut_extents_a_journal_and_one_half_of_a_mirror_read_the_same() {
    let (rig, mut random) = (Rig::new(&[64 * MIB; 2], Settings::default()), StdRng::seed_from_u64(1));
    (0..1500).for_each(|index| _ = rig.make(&format!("{index:x<200}"), Kind::Fifo));
    let mixed = [secret(&mut random, 70_000, false), secret(&mut random, 200_000, true)].concat();
    let file = rig.save("mixed", &mixed);
    rig.commit().unwrap();
    rig.write(file, 10_000, &[0; 30_000]).unwrap();
    rig.drop_history();
    rig.write(file, 3 * MIB - 5, b"across a boundary, after a hole").unwrap();
    rig.commit().unwrap();
    for devices in [0..2, 0..1, 1..2] {
        let state = assert_same(&rig.forked_devices()[devices], &rig.bench, 1);
        let has_both_blocks = |sizes: &[u64]| sizes.contains(&0) && sizes.iter().any(|len| *len > 0);
        assert!(state.extents.values().any(|extent| extent.spans.len() > 1));
        assert!(state.extents.values().any(|extent| has_both_blocks(&extent.compressed)));
        assert!(state.commits > 0 && state.pages.len() > 100);
    }
}

#[test]
fn a_manifest_in_several_parts_reads_the_same() {
    let bench = Bench { section_runs: Some(usize::MAX), ..Bench::default() };
    let rig = bench.create(&[1024 * MIB], ENCRYPTED, Settings::default().with_keep(Keep::Off));
    let (files, mut random) = (["kept", "deleted"].map(|path| rig.make(path, Kind::File)), StdRng::seed_from_u64(1));
    for (index, file) in (0..).zip(files.repeat(17_000)) {
        rig.write(file, index * 128, &secret(&mut random, 144, true)).unwrap();
    }
    rig.commit().unwrap();
    rig.truncate(files[1], 0);
    assert_eq!(rig.stats().unwrap().extents, 17_000);
    rig.checkpoint().unwrap();
    assert!(assert_same(&rig.forked_devices(), &rig.bench, 1).manifest.len() > 1);
}

#[test]
fn a_closed_volume_with_aes_and_sections_reads_the_same() {
    let bench = Bench { section_runs: Some(8), cipher: Cipher::Aes256Gcm, ..Bench::default() };
    let (rig, mut random) = (bench.create(&[16 * MIB], ENCRYPTED, Settings::default()), StdRng::seed_from_u64(1));
    (0..80).for_each(|index| _ = rig.save(&index.to_string(), &secret(&mut random, 9000, true)));
    rig.commit().unwrap();
    assert!(assert_same(&rig.forked_devices(), &rig.bench, 99).commits > 0);
    (0..80).step_by(2).for_each(|index| rig.rm(&index.to_string()));
    rig.drop_history();
    rig.close().unwrap();
    assert!(assert_same(&rig.forked_devices(), &rig.bench, 1).sections.len() > 1);
    let last = rig.bench.sealed.lock().last().unwrap().clone();
    assert!(crate::reader::decrypt(&last.key, &last.nonce, &last.context, &last.bytes).is_none());
}

#[test]
fn an_unencrypted_volume_and_its_settings_read_the_same() {
    let settings = Settings::default()
        .with_copies(1)
        .with_compression(Compression::Snappy)
        .with_keep(Keep::For(std::time::Duration::from_secs(60)))
        .with_fsync(Fsync::Ordered)
        .with_grain_bytes(64)
        .with_acceptable_waste_bytes(9);
    let rig = Bench::default().create(&[16 * MIB], Protection::Checksums, settings);
    rig.save("file", &secret(&mut StdRng::seed_from_u64(1), 100_000, false));
    rig.commit().unwrap();
    let state = assert_same(&rig.forked_devices(), &rig.bench, 1);
    assert_eq!(state.summary.settings, [1, 2, 62, 1, 64, 9]);
}

#[test]
fn what_a_power_cut_leaves_reads_the_same() {
    let (rig, mut random) = (Rig::new(&[5 * MIB], Settings::default()), StdRng::seed_from_u64(1));
    (0..900).for_each(|index| _ = rig.make(&format!("{index:x<100}"), Kind::Fifo));
    let full = rig.snapshot("full").unwrap().revision;
    (0..900).for_each(|index| rig.rm(&format!("{index:x<100}")));
    rig.gc(Some(&Point::Revision(rig.revision())), &mut go_on).unwrap();
    let (power, devices) = (Power::over(&rig.devices), rig.devices.clone());
    let cuts = Arc::new(Mutex::new(Vec::new()));
    let noted = cuts.clone();
    power.on_step(move |step| noted.lock().push(fake::after_power_cut(&devices, step)));
    for index in 0..5 {
        rig.save(&format!("file-{index}"), &secret(&mut random, 30_000, true));
        rig.commit().unwrap();
    }
    rig.revert(b"", &Point::Revision(full), &mut |_| {}).unwrap();
    power.clear_hook();
    let states = Vec::from_iter(cuts.lock().iter().map(|cut| assert_same(cut, &rig.bench, 99).summary));
    assert!(states.iter().any(|summary| summary.is_staged));
}
