//! The memory of the newest state: it notices every older copy, and never an honest crash.

use cameleon_crypto::{Access, Error, KnownVolumes, Result};
use cameleon_pool::fake::{self, FakeDevice, Power};
use cameleon_volume::{Options, Volume};

use crate::{MIB, assert_fails, create_with, forks, phrase, put};

fn open(devices: &[FakeDevice], known: &KnownVolumes, writable: bool) -> Result<Volume> {
    let (pool, options) = (fake::open(devices, 1, true)?, Options::default().with_refuse_rollback(true));
    Access::listed(&pool, "vault", Some(&phrase("key"))).knowing(Some(known)).open(writable, options)
}

/// Notes the state after every step, also after one that failed.
fn work(devices: &[FakeDevice], known: &KnownVolumes) {
    let Ok(volume) = open(devices, known, true) else { return };
    let steps: [&dyn Fn() -> cameleon_volume::Result<()>; 4] =
        [&|| put(&volume, "one", &[1; 9000]), &|| volume.checkpoint(), &|| put(&volume, "two", &[2; 9000]), &|| {
            volume.close()
        }];
    for step in steps {
        let _ = step();
        known.note(&volume);
    }
}

fn vault(count: usize) -> Vec<FakeDevice> {
    let (pool, devices) = fake::pool(&vec![16 * MIB; count], 1);
    create_with(Access::listed(&pool, "vault", Some(&phrase("key"))), b"content");
    devices
}

/// How many of the images that a cut at any step may leave are refused.
fn refusals_after_cuts(count: usize, sabotage: fn(&Power)) -> usize {
    let (original, mut refusals) = (vault(count), 0);
    for step in 0.. {
        let (devices, home) = (forks(&original), tempfile::tempdir().unwrap());
        let (known, power) = (KnownVolumes::in_directory(home.path().into(), &[]), Power::over(&devices));
        power.cut_at(step);
        sabotage(&power);
        work(&devices, &known);
        for seed in 0..4 {
            // Each image has a memory of its own, as the work left it.
            let copy = tempfile::tempdir().unwrap();
            std::process::Command::new("cp").arg("-rT").args([home.path(), copy.path()]).status().unwrap();
            let known = KnownVolumes::in_directory(copy.path().into(), &[]);
            let outcome = open(&fake::after_power_cut(&devices, seed), &known, false);
            refusals += usize::from(matches!(outcome, Err(Error::Volume(cameleon_volume::Error::RolledBack(_)))));
        }
        if !power.is_cut() {
            break;
        }
    }
    refusals
}

#[test]
fn no_power_cut_passes_for_a_rollback() {
    assert_eq!(refusals_after_cuts(1, |_| ()) + refusals_after_cuts(2, |_| ()), 0);
    assert!(refusals_after_cuts(1, Power::ignore_all_flushes) > 0);
}

#[test]
fn an_older_copy_is_refused_unwritten_and_either_half_of_a_mirror_is_not() {
    let (devices, home) = (vault(2), tempfile::tempdir().unwrap());
    let (older, known) = (forks(&devices), KnownVolumes::in_directory(home.path().into(), &[]));
    work(&devices, &known);
    assert_fails!(open(&older, &known, true), Error::Volume(cameleon_volume::Error::RolledBack(_)));
    assert_eq!(older[0].counters().bytes_written, 0);
    for half in devices.chunks(1) {
        open(half, &known, false).unwrap();
    }
}
