//! Changing, adding and removing passphrases.

use std::slice::from_ref;
use std::sync::Arc;

use cameleon_crypto::PassphraseChange::{Add, Only, Remove, Replace};
use cameleon_crypto::{Access, Error, KdfCost, MAX_PASSPHRASES, PassphraseChange, Protection, Result, protection_of};
use cameleon_pool::DeviceNumber;
use cameleon_pool::fake::{self, FakeDevice, Faults, Power};
use cameleon_volume::{Options, Volume};

use crate::{FIRST_RING, MIB, assert_fails, content, create_with, forks, get, noise, phrase, put};

/// A pool whose volume opens with "old".
fn vault(count: usize, file: &[u8]) -> Vec<FakeDevice> {
    let (pool, devices) = fake::pool(&vec![16 * MIB; count], 1);
    create_with(Access::listed(&pool, "vault", Some(&phrase("old"))), file);
    devices
}

fn with<T>(devices: &[FakeDevice], text: &str, act: impl FnOnce(Access) -> Result<T>) -> Result<T> {
    act(Access::listed(&fake::open(devices, 1, true)?, "vault", Some(&phrase(text))))
}

fn passwd(devices: &[FakeDevice], text: &str, change: PassphraseChange) -> Result<Vec<String>> {
    with(devices, text, |access| access.passwd(change))
}

fn open(devices: &[FakeDevice], text: &str) -> Result<Volume> {
    with(devices, text, |access| access.open(true, Options::default()))
}

fn opens(devices: &[FakeDevice], text: &str) -> bool {
    match with(devices, text, content) {
        Err(Error::WrongPassphrase) => false,
        outcome => outcome.unwrap() == b"content",
    }
}

/// Tries each slot alone, as would someone who does not care whether a newer one exists.
fn slots_opened(devices: &[FakeDevice], text: &str) -> usize {
    let slots = devices.iter().flat_map(|device| FIRST_RING.map(|kept| (device.fork(), kept)));
    let opened = slots.filter(|(device, kept)| {
        FIRST_RING.iter().filter(|slot| *slot != kept).for_each(|slot| device.set_sector(*slot, &[0; 4096]));
        with(from_ref(device), text, |access| access.unlock(false)).is_ok()
    });
    opened.count()
}

#[test]
fn a_change_overwrites_every_slot_and_no_data() {
    let devices = forks(&vault(2, &noise(4 * MIB, 1)));
    assert_eq!(slots_opened(&devices, "old"), 6);
    assert!(passwd(&devices, "old", Replace(&phrase("new"))).unwrap().is_empty());
    assert_eq!((slots_opened(&devices, "old"), slots_opened(&devices, "new")), (0, 6));
    assert!(devices[0].counters().bytes_written < MIB / 4);
    assert!(with(&devices, "new", content).unwrap() == noise(4 * MIB, 1));
}

#[test]
fn eight_passphrases_survive_each_others_writes() {
    let devices = vault(1, b"content");
    assert_fails!(passwd(&devices, "old", Remove), Error::LastPassphrase);
    assert_fails!(passwd(&devices, "old", Add(&phrase("old"))), Error::PassphraseExists);
    let others: Vec<_> = (1..MAX_PASSPHRASES).map(|number| number.to_string()).collect();
    for other in &others {
        passwd(&devices, "old", Add(&phrase(other))).unwrap();
    }
    assert_fails!(passwd(&devices, "old", Add(&phrase("ninth"))), Error::TooManyPassphrases);
    assert_fails!(passwd(&devices, "old", Replace(&phrase("3"))), Error::PassphraseExists);
    passwd(&devices, "old", Replace(&phrase("new"))).unwrap();
    passwd(&devices, "new", Remove).unwrap();
    for other in &others {
        let volume = open(&devices, other).unwrap();
        put(&volume, other, b"more").unwrap();
        volume.close().unwrap();
    }
    assert!(others.iter().all(|other| opens(&devices, other)));
    assert_eq!(slots_opened(&devices, "old") + slots_opened(&devices, "new"), 0);
}

#[test]
fn the_keys_of_an_earlier_image_open_no_later_slot() {
    let devices = vault(1, b"content");
    let earlier = with(&forks(&devices), "old", |access| access.unlock(false)).unwrap().sealer;
    assert!(earlier.open_root(&devices[0].sector(FIRST_RING[0])).is_some());
    passwd(&devices, "old", Replace(&phrase("new"))).unwrap();
    assert!(FIRST_RING.iter().all(|&slot| earlier.open_root(&devices[0].sector(slot)).is_none()));
}

#[test]
fn a_slot_put_back_does_not_revive_its_passphrase() {
    let devices = vault(1, b"content");
    let earlier = devices[0].sector(FIRST_RING[1]);
    passwd(&devices, "old", Replace(&phrase("new"))).unwrap();
    devices[0].set_sector(FIRST_RING[1], &earlier);
    assert!(opens(&devices, "new") && !opens(&devices, "old"));
}

#[test]
fn a_missing_device_is_refused_and_one_that_left_is_named() {
    let (kept, new) = (&vault(1, b"content"), phrase("new"));
    let (pool, second) = (fake::open(kept, 1, false).unwrap(), FakeDevice::new(16 * MIB));
    let mut go_on = |_, _| true;
    pool.maintenance().unwrap().add_device(Arc::new(second), Default::default(), &mut go_on).unwrap();
    let refused = passwd(kept, "old", Replace(&new));
    assert_fails!(refused, Error::Pool(cameleon_pool::Error::Degraded(_)));

    let without = fake::open(kept, 1, true).unwrap();
    assert!(!without.maintenance().unwrap().finish_removal(DeviceNumber(1)).unwrap());
    let unerased = passwd(kept, "old", Replace(&new)).unwrap();
    assert!(matches!(&unerased[..], [name] if name.contains("device 1")));
}

/// Calls `verify` with what a cut at each step of changing "old" to "new" may leave, and with
/// whether the change had returned.
fn at_every_cut(count: usize, sabotage: fn(&Power), mut verify: impl FnMut(&[FakeDevice], bool)) {
    let original = vault(count, b"content");
    for step in 0.. {
        let devices = forks(&original);
        let power = Power::over(&devices);
        power.cut_at(step);
        sabotage(&power);
        let returned = passwd(&devices, "old", Replace(&phrase("new"))).is_ok();
        for seed in 0..6 {
            println!("cut at step {step}, seed {seed}");
            verify(&fake::after_power_cut(&devices, seed), returned);
        }
        if !power.is_cut() {
            return assert!(returned);
        }
    }
}

#[test]
fn after_any_cut_exactly_one_passphrase_holds() {
    for count in 1..=3 {
        at_every_cut(
            count,
            |_| (),
            |devices, returned| {
                assert_ne!(opens(devices, "old"), opens(devices, "new"));
                assert!(!returned || slots_opened(devices, "old") == 0);
                let (holds, other) = if opens(devices, "new") { ("new", "old") } else { ("old", "new") };
                open(devices, holds).unwrap().close().unwrap();
                assert!(opens(devices, holds));
                assert_eq!(slots_opened(devices, other), 0);
            },
        );
    }
}

#[test]
fn a_change_that_fails_after_it_took_effect_says_so() {
    let (original, mut late_failures) = (vault(1, b"content"), 0);
    for step in 0.. {
        let devices = forks(&original);
        Power::over(&devices).cut_at(step);
        let Err(error) = passwd(&devices, "old", Replace(&phrase("new"))) else { break };
        if (0..3).any(|seed| opens(&fake::after_power_cut(&devices, seed), "new")) {
            assert!(error.to_string().contains("keep both"), "{error}");
            late_failures += 1;
        }
    }
    assert!(late_failures > 0);
}

#[test]
fn the_sweep_notices_flushes_left_out() {
    let mut survivals = 0;
    at_every_cut(1, Power::ignore_all_flushes, |devices, returned| {
        survivals += usize::from(returned) * slots_opened(devices, "old");
    });
    assert!(survivals > 0);
}

#[test]
fn a_device_that_returns_from_an_unfinished_change_undoes_nothing() {
    at_every_cut(
        2,
        |_| (),
        |devices, _| {
            let kept = &devices[1..];
            let (holds, other) = if opens(kept, "new") { ("new", "old") } else { ("old", "new") };
            let volume = open(kept, holds).unwrap();
            put(&volume, "later", b"later").unwrap();
            volume.close().unwrap();
            drop(volume);
            assert_fails!(open(devices, other), Error::WrongPassphrase);
            assert_eq!(get(&open(devices, holds).unwrap(), "later").unwrap(), b"later");
        },
    );
}

#[test]
fn a_device_that_fails_on_the_way_is_never_reported_as_done() {
    let original = vault(2, b"content");
    for step in 0.. {
        let devices = forks(&original);
        let (power, failing) = (Power::over(&devices), devices[1].clone());
        power.on_step(move |now| {
            if now == step {
                let faults = Faults { fail_writes: true, fail_flushes: true, ..Faults::default() };
                failing.set_faults(faults);
            }
        });
        let returned = passwd(&devices, "old", Replace(&phrase("new"))).is_ok();
        power.clear_hook();
        let devices = fake::after_power_cut(&devices, step);
        assert!(!returned || slots_opened(&devices, "old") == 0, "step {step}");
        // The device may have missed a copy, which a scrub makes up for.
        let scrubs = |text| open(&forks(&devices), text).is_ok_and(|volume| volume.scrub(&mut |_, _| true).is_ok());
        assert_ne!(scrubs("old"), scrubs("new"), "step {step}");
        let holds = if scrubs("new") { "new" } else { "old" };
        open(&devices, holds)
            .and_then(|volume| Ok(volume.scrub(&mut |_, _| true).and_then(|_| volume.close())?))
            .unwrap();
        assert!(opens(&devices, holds), "step {step}");
        assert_eq!(slots_opened(&devices, if holds == "new" { "old" } else { "new" }), 0, "step {step}");
        if power.steps() <= step {
            return assert!(returned);
        }
    }
}

/// A pool whose volume opens with "old" and with "stolen".
fn shared_vault(count: usize) -> Vec<FakeDevice> {
    let devices = vault(count, b"content");
    passwd(&devices, "old", Add(&phrase("stolen"))).unwrap();
    devices
}

#[test]
fn after_any_cut_either_the_old_set_or_the_only_passphrase_holds() {
    let dearer = KdfCost::new(16 << 10, 2).unwrap();
    for count in 1..=2 {
        let original = shared_vault(count);
        for step in 0.. {
            let devices = forks(&original);
            let power = Power::over(&devices);
            power.cut_at(step);
            let returned = passwd(&devices, "old", Only(&phrase("new"), Some(dearer))).is_ok();
            for seed in 0..4 {
                println!("{count} devices, cut at step {step}, seed {seed}");
                let devices = fake::after_power_cut(&devices, seed);
                let holders = |devices: &[FakeDevice]| ["old", "stolen", "new"].map(|text| opens(devices, text));
                for part in devices.chunks(1).filter(|_| count > 1).chain([&devices[..]]) {
                    assert!(matches!(holders(part), [true, true, false] | [false, false, true]));
                }
                let is_new = opens(&devices, "new");
                assert!(!returned || is_new && slots_opened(&devices, "stolen") == 0);
                // The next writer finishes the change, or drops it.
                open(&devices, if is_new { "new" } else { "stolen" }).unwrap().close().unwrap();
                assert_eq!(holders(&devices), [!is_new, !is_new, is_new]);
                let pool = fake::open(&devices, 1, false).unwrap();
                let cost = if is_new { dearer } else { KdfCost::CHEAPEST };
                assert_eq!(protection_of(&pool, "vault").unwrap(), Protection::Encrypted(cost));
                assert_eq!(pool.public("vault").unwrap().len(), 29);
            }
            if !power.is_cut() {
                assert!(returned);
                break;
            }
        }
    }
}

#[test]
fn keys_that_a_thief_has_kept_open_nothing_after_only_even_with_the_same_passphrase() {
    let devices = shared_vault(1);
    let kept = with(&forks(&devices), "stolen", |access| access.unlock(false)).unwrap().sealer;
    passwd(&devices, "old", Only(&phrase("old"), None)).unwrap();
    assert!(opens(&devices, "old") && !opens(&devices, "stolen"));
    assert!(FIRST_RING.iter().all(|&slot| kept.open_root(&devices[0].sector(slot)).is_none()));
}

#[test]
fn in_format_1_only_takes_a_new_passphrase_at_the_old_cost() {
    let (pool, devices) = fake::pool_in_format(1, &[16 * MIB], 1);
    create_with(Access::listed(&pool, "vault", Some(&phrase("old"))), b"content");
    let (record, dearer) = (pool.public("vault").unwrap(), KdfCost::new(16 << 10, 2).ok());
    assert_fails!(passwd(&devices, "old", Only(&phrase("old"), None)), Error::PassphraseExposed);
    let refused = passwd(&devices, "old", Only(&phrase("new"), dearer));
    assert_fails!(refused, Error::Volume(cameleon_volume::Error::NeedsUpgrade(_)));
    passwd(&devices, "old", Only(&phrase("new"), None)).unwrap();
    assert!(opens(&devices, "new") && !opens(&devices, "old"));
    assert_eq!(pool.public("vault").unwrap(), record);
}

#[test]
fn destroying_without_a_passphrase_overwrites_every_slot_at_hand() {
    let devices = vault(2, b"content");
    let kept = with(&forks(&devices), "old", |access| access.unlock(false)).unwrap().sealer;
    let pool = fake::open(&devices[..1], 1, true).unwrap();
    assert_eq!(Access::listed(&pool, "vault", None).destroy_without_passphrase().unwrap().len(), 1);
    assert!(FIRST_RING.iter().all(|&slot| kept.open_root(&devices[0].sector(slot)).is_none()));
    assert!(fake::open(&devices, 1, false).unwrap().status().unwrap().volumes.is_empty());
}
