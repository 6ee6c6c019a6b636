//! A real volume on a bundle, against a map of files.

use std::collections::btree_map::Entry;
use std::sync::Arc;
use std::time::Duration;

use cameleon_bundle::Purpose;
use cameleon_bundle::fake::{FakeStore, Faults, Kind};
use cameleon_volume::{InodeId, Point, Volume};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::rig::{Files, MIB, Machine, assert_sound, files_of, noise, seeds, write};

const FLAKY: Faults = Faults {
    is_flaky: true,
    is_offline: false,
    ignores_conditions: false,
    locks_versions: false,
    refuses_deletions: false,
};

/// Every state that the files have had, by revision.
pub struct Model {
    pub states: Vec<(u64, Arc<Files>)>,
    dice: StdRng,
    most_bytes: usize,
}

impl Model {
    pub fn new(seed: u64, most_bytes: usize) -> Self {
        Self { states: vec![(0, Arc::default())], dice: StdRng::seed_from_u64(seed), most_bytes }
    }

    pub fn change(&mut self, volume: &Volume) {
        let (name, mut files) = (vec![b'a' + self.dice.random_range(0..6)], (*self.states.last().unwrap().1).clone());
        if let Entry::Vacant(vacant) = files.entry(name.clone()) {
            write(volume, &name, 0, &[]);
            vacant.insert(Vec::new());
        } else if self.dice.random_ratio(1, 8) {
            volume.unlink(InodeId::ROOT, &name).unwrap();
            files.remove(&name);
        } else {
            let (file, most) = (files.get_mut(&name).unwrap(), self.most_bytes >> self.dice.random_range(0..8));
            let offset = self.dice.random_range(0..=file.len().min(self.most_bytes));
            let bytes = noise(self.dice.random(), self.dice.random_range(1..most));
            write(volume, &name, offset as u64, &bytes);
            file.resize(file.len().max(offset + bytes.len()), 0);
            file[offset..][..bytes.len()].copy_from_slice(&bytes);
        }
        self.states.push((volume.revision().0, Arc::new(files)));
    }

    /// Returns which state the volume is in.
    #[track_caller]
    pub fn identify(&self, volume: &Volume) -> usize {
        let index = self.states.iter().rposition(|(revision, _)| *revision <= volume.revision().0).unwrap();
        assert!(
            files_of(volume.present()) == *self.states[index].1,
            "revision {:?} is not as it was",
            volume.revision()
        );
        index
    }

    pub fn newest(&self) -> usize {
        self.states.len() - 1
    }
}

#[test]
fn a_volume_keeps_what_was_synced_through_crashes_take_overs_and_a_bad_network() {
    for (seed, kind) in seeds(4).zip([Kind::Folder, Kind::Bucket].into_iter().cycle()) {
        let new_machine = || Machine::new().with(|it| (it.grace, it.cache_bytes) = (Some(Duration::ZERO), 2 * MIB));
        let (mut store, mut machine) = (FakeStore::new(kind, seed, &[]), new_machine());
        let (mut volume, mut model) = (machine.create(&store, 64 * MIB), Model::new(seed, 60_000));
        let (mut dice, mut synced, mut uploaded) = (StdRng::seed_from_u64(!seed), 0, 0);
        volume.lease().upload().unwrap();
        // Closing them would wait for a network that is gone.
        let mut dead = Vec::new();
        for _ in 0..250 {
            store.set_faults(FLAKY);
            match dice.random_range(0..40) {
                0..5 => synced = volume.commit().map(|_| model.newest()).unwrap(),
                5 | 6 => volume.checkpoint().unwrap(),
                7 => _ = volume.gc(Some(&Point::Revision(volume.revision())), &mut |_, _| true).unwrap(),
                8..11 => uploaded = volume.lease().upload().map(|()| synced).unwrap(),
                11 => {
                    volume.close().unwrap();
                    drop(volume);
                    (machine, synced, uploaded) = (new_machine(), model.newest(), model.newest());
                    volume = machine.open(&store, Purpose::Write).unwrap();
                    assert_eq!(model.identify(&volume), synced);
                }
                cause @ (12 | 13) => {
                    store.set_faults(Faults { is_offline: true, ..FLAKY });
                    let next =
                        if cause == 12 { machine.restarted() } else { new_machine().with(|it| it.take_over = true) };
                    let next_store = FakeStore::new(kind, dice.random(), &store.events());
                    dead.push((store, volume, machine));
                    (store, machine) = (next_store, next);
                    volume = machine.open(&store, Purpose::Write).unwrap();
                    let found = model.identify(&volume);
                    assert!(found >= if cause == 12 || kind == Kind::Folder { synced } else { uploaded });
                    model.states.truncate(found + 1);
                    synced = found;
                }
                _ => model.change(&volume),
            }
        }
        assert_eq!(model.identify(&volume), model.newest());
        volume.close().unwrap();
        assert_sound(&Machine::new().open(&FakeStore::new(kind, 0, &store.events()), Purpose::Read).unwrap());
        dead.iter().for_each(|(store, ..)| store.set_faults(Faults::default()));
        drop(volume);
    }
}

#[test]
fn a_cut_after_any_request_leaves_one_revision_and_all_that_was_uploaded() {
    for (seed, kind) in seeds(2).zip([Kind::Folder, Kind::Bucket].into_iter().cycle()) {
        let (store, machine) =
            (FakeStore::new(kind, seed, &[]), Machine::new().with(|it| it.grace = Some(Duration::ZERO)));
        let (volume, mut model) = (machine.create(&store, 32 * MIB), Model::new(seed, 30_000));
        volume.lease().upload().unwrap();
        store.set_faults(FLAKY);
        let mut promises = vec![(store.events().len(), 0)];
        for round in 0..6 {
            (0..4).for_each(|_| model.change(&volume));
            if round % 3 == 2 { volume.checkpoint() } else { volume.commit().map(drop) }.unwrap();
            volume.lease().upload().unwrap();
            promises.push((store.events().len(), model.newest()));
        }
        volume.close().unwrap();
        drop(volume);
        let events = store.events();
        for cut in promises[0].0..=events.len() {
            let mut arrived = events[..cut].to_vec();
            // A file may be torn. A bucket takes an object whole or not at all.
            if let Some((key, Some(bytes))) =
                events.get(cut).filter(|(key, _)| kind == Kind::Folder && !key.starts_with("head"))
            {
                arrived.push((key.clone(), Some(Arc::new(bytes[..bytes.len() / 2].to_vec()))));
            }
            let (store, other) = (FakeStore::new(kind, 0, &arrived), Machine::new().with(|it| it.take_over = true));
            let volume = other.open(&store, Purpose::Write).unwrap();
            let promised = promises.iter().rfind(|(events, _)| *events <= cut).unwrap().1;
            assert!(model.identify(&volume) >= promised, "after {cut} requests");
            assert_sound(&volume);
        }
    }
}
