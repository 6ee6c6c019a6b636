//! Hidden volumes: finding, telling apart and protecting them.

use std::slice::from_ref;
use std::sync::Arc;

use cameleon_crypto::{Access, Error, PassphraseChange, Protection, hidden_names};
use cameleon_pool::fake::{self, Faults};
use cameleon_volume::{Options, Volume};

use crate::{CHEAP, MIB, assert_fails, content, create, create_with, filled, forks, get, noise, phrase, put};

/// Writes until no space is left, and closes the volume.
fn fill_up(volume: Volume) {
    let outcomes = (0..).map(|seed| put(&volume, &seed.to_string(), &noise(MIB / 4, 100 + seed)));
    let error = outcomes.filter_map(Result::err).next();
    assert!(matches!(error, Some(cameleon_volume::Error::NoSpace)), "{error:?}");
    volume.close().unwrap();
}

#[test]
fn several_hidden_volumes_survive_each_other_filling_the_pool() {
    let (pool, _devices) = filled(&[32 * MIB, 32 * MIB]);
    let all = ["first", "second", "third"].map(phrase);
    for (index, passphrase) in all.iter().enumerate() {
        let access = Access::hidden(&pool, "attic", passphrase).protecting(&all[..index]);
        create_with(access, &noise(MIB, index as u64));
    }
    let second = Access::hidden(&pool, "attic", &all[1]).protecting(&all);
    fill_up(second.open(true, Options::default()).unwrap());
    for (seed, passphrase) in (0..).zip(&all) {
        assert!(content(Access::hidden(&pool, "attic", passphrase)).unwrap() == noise(MIB, seed));
    }
    assert!(pool.status().unwrap().volumes.is_empty());
}

#[test]
fn a_listed_volume_spares_a_hidden_one_only_if_it_is_protected_or_open() {
    let (pool, devices) = filled(&[32 * MIB]);
    let (outer, secret) = (phrase("outer"), phrase("secret"));
    // It ends in a crash, so that only its journal knows of some segments.
    let volume = create(Access::hidden(&pool, "attic", &secret)).unwrap();
    put(&volume, "file", &noise(6 * MIB, 1)).unwrap();
    volume.commit().unwrap();
    drop(volume);
    let survives = |protect: &[_], is_open: bool| {
        let pool = fake::open(&forks(&devices), 1, false).unwrap();
        let hidden = Access::hidden(&pool, "attic", &secret);
        let open = is_open.then(|| hidden.open(true, Options::default()).unwrap());
        fill_up(create(Access::listed(&pool, "vault", Some(&outer)).protecting(protect)).unwrap());
        drop(open);
        content(hidden).is_ok_and(|found| found == noise(6 * MIB, 1))
    };
    assert!(survives(from_ref(&secret), false));
    assert!(survives(&[], true));
    assert!(!survives(&[], false));
}

#[test]
fn protection_that_cannot_be_given_is_refused() {
    let (pool, devices) = filled(&[32 * MIB]);
    let (outer, secret) = (phrase("outer"), phrase("secret"));
    let listed = Access::listed(&pool, "vault", Some(&outer));
    create_with(listed, b"content");
    let open = create(Access::hidden(&pool, "attic", &secret)).unwrap();
    let before = devices[0].counters().writes;
    assert_fails!(listed.protecting(&[phrase("typo")]).unlock(true), Error::NothingToProtect);
    assert_fails!(listed.protecting(from_ref(&secret)).unlock(true), Error::ProtectedIsOpen);
    assert_eq!(devices[0].counters().writes, before);
    open.close().unwrap();
}

#[test]
fn volumes_under_one_passphrase_are_told_apart_by_name_and_spare_each_other() {
    let (pool, _devices) = filled(&[32 * MIB]);
    let (secret, other) = (phrase("secret"), phrase("other"));
    let [attic, cellar] = ["attic", "cellar"].map(|name| Access::hidden(&pool, name, &secret));
    create_with(attic, &noise(MIB, 1));
    create_with(cellar, &noise(MIB, 2));
    assert_fails!(create(attic), Error::HiddenExists);
    fill_up(attic.open(true, Options::default()).unwrap());
    assert!(content(cellar).unwrap() == noise(MIB, 2));

    cellar.passwd(PassphraseChange::Replace(&other)).unwrap();
    assert_eq!(hidden_names(&pool, &secret).unwrap(), ["attic"]);
    attic.destroy().unwrap();
    assert_fails!(hidden_names(&pool, &secret), Error::WrongPassphrase);
    assert!(content(Access::hidden(&pool, "cellar", &other)).unwrap() == noise(MIB, 2));
}

#[test]
fn a_wrong_passphrase_and_no_such_volume_cannot_be_told_apart() {
    let (pool, with) = filled(&[32 * MIB]);
    let without = forks(&with);
    create_with(Access::hidden(&pool, "attic", &phrase("secret")), b"content");
    let attempt = |devices, name, text| {
        let devices = forks(devices);
        let pool = fake::open(&devices, 1, false).unwrap();
        let outcome = Access::hidden(&pool, name, &phrase(text)).unlock(true);
        (outcome.map(drop).map_err(|error| error.to_string()), devices[0].counters())
    };
    let absent = attempt(&without, "attic", "secret");
    assert_eq!(absent.0, Err(Error::WrongPassphrase.to_string()));
    assert_eq!(attempt(&with, "attic", "wrong"), absent);
    assert_eq!(attempt(&with, "cellar", "secret"), absent);
    assert_eq!(attempt(&with, "attic", "secret").0, Ok(()));
}

#[test]
fn a_hidden_volume_needs_a_filled_pool_and_the_fixed_cost() {
    let (pool, _devices) = fake::pool(&[16 * MIB], 1);
    let secret = phrase("secret");
    let access = Access::hidden(&pool, "attic", &secret);
    assert_fails!(create(access), Error::Pool(cameleon_pool::Error::NotFilled));
    for protection in [CHEAP, Protection::Checksums] {
        assert_fails!(access.prepare(protection), Error::HiddenIsFixed);
    }
}

#[test]
fn the_life_of_a_hidden_volume_logs_nothing() {
    let log = Arc::new(tempfile::tempfile().unwrap());
    let logger = tracing_subscriber::fmt().with_max_level(tracing::Level::TRACE);
    tracing::subscriber::with_default(logger.with_writer(log.clone()).finish(), || {
        let (pool, devices) = filled(&[16 * MIB]);
        let secret = phrase("secret");
        let access = Access::hidden(&pool, "attic", &secret);
        create_with(access, &noise(MIB, 1));
        access.passwd(PassphraseChange::Add(&phrase("other"))).unwrap();
        access.destroy().unwrap();
        assert_fails!(content(access), Error::WrongPassphrase);
        assert_eq!(log.metadata().unwrap().len(), 0);

        devices[0].set_faults(Faults { fail_writes: true, ..Faults::default() });
        pool.create_volume("listed", &[]).unwrap_err();
        assert_ne!(log.metadata().unwrap().len(), 0);
    });
}

#[test]
fn a_volume_whose_space_another_has_taken_can_still_be_read() {
    let ((pool, _devices), passphrase) = (filled(&[16 * MIB]), phrase("secret"));
    create_with(Access::listed(&pool, "vault", Some(&passphrase)), b"");
    let attic = || Access::hidden(&pool, "attic", &passphrase);
    create_with(attic(), b"content");
    let greedy = pool.lease("vault", true).unwrap();
    while !greedy.grant(&[(greedy.devices()[0].number, MIB)]).unwrap().is_empty() {}
    drop(greedy);
    assert_fails!(attic().open(true, Options::default()), Error::Pool(cameleon_pool::Error::SegmentTaken(_)));
    assert_eq!(get(&attic().open(false, Options::default()).unwrap(), "file").unwrap(), b"content");
}
