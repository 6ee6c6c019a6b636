//! Chains of incremental sends between random snapshots of randomly changed trees give equal trees.

use cameleon_backup::Error;
use cameleon_volume::{Keep, Settings};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::changes::change;
use crate::rig::{Rig, seeds};

const ROUNDS: usize = 14;

/// A volume in the chain, and its directory that takes part.
struct Station {
    rig: Rig,
    path: &'static str,
}

impl Station {
    fn new(path: &'static str, random: &mut StdRng) -> Self {
        let keep = if random.random() { Keep::Off } else { Keep::Forever };
        let rig = Rig::with(&[256 << 20], Settings::default().with_keep(keep), random.random());
        if !path.is_empty() {
            rig.mkdir(path);
        }
        Self { rig, path }
    }

    /// Returns false if the directory is not in the snapshots.
    fn pass_on(&self, target: &Self, to: &str, from: Option<&str>) -> bool {
        let stream = match self.rig.try_send(self.path, to, from) {
            Err(Error::NoDirectory(_)) => return false,
            sent => sent.unwrap().0,
        };
        if let Some(from) = from.filter(|from| target.rig.snapshot_names().pop().is_some_and(|last| last != *from)) {
            target.rig.go_back(target.path, from);
        }
        if target.rig.snapshot_names().iter().any(|name| name == to) {
            target.rig.delete_snapshot(to).unwrap();
        }
        target.rig.take(target.path, &stream).unwrap();
        let original = self.rig.picture_at(self.path, to);
        original.assert_same(&target.rig.picture(target.path));
        original.assert_same(&target.rig.picture_at(target.path, to));
        true
    }
}

/// Returns how many incremental streams arrived.
fn run_chain(seed: u64) -> usize {
    let random = &mut StdRng::seed_from_u64(seed);
    let paths = [["", "", "far"], ["", "near", ""], ["sub", "", "far"]][seed as usize % 3];
    let mut stations = paths.map(|path| Station::new(path, random));
    let wipes = seed.is_multiple_of(2);
    let mut increments = 0;
    for round in 0..ROUNDS {
        let [source, backup, relay] = &stations;
        for _ in 0..random.random_range(0..if round == 0 { 100 } else { 40 }) {
            change(&source.rig, random, wipes);
        }
        let newest = format!("round {round}");
        source.rig.snap(&newest);

        // Mostly onwards from the last stream, as people do; else between any two.
        let received = backup.rig.snapshot_names();
        let from = if random.random_bool(0.7) { received.last() } else { received.choose(random) };
        let to = if random.random() { newest } else { source.rig.snapshot_names().choose(random).unwrap().clone() };
        if from != Some(&to) && source.pass_on(backup, &to, from.map(String::as_str)) {
            assert!(backup.pass_on(relay, &to, from.map(String::as_str)));
            increments += usize::from(from.is_some());
        }
        if random.random_bool(0.4) {
            stations[random.random_range(0..3)].rig.remount(random.random());
        }
    }
    stations.iter().for_each(|station| station.rig.assert_sound());
    increments
}

#[test]
fn chains_of_incremental_sends_give_equal_trees() {
    let mut increments = 0;
    for seed in seeds(36) {
        println!("CAMELEON_SEED={seed}");
        increments += run_chain(seed);
    }
    println!("{increments} incremental streams");
    assert!(increments >= seeds(36).count());
}
