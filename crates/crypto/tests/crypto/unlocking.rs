//! Listed volumes: creating, opening and destroying them.

use cameleon_crypto::{Access, Error, KdfCost, PassphraseChange, Protection, Unlocked, protection_of};
use cameleon_pool::fake::{self, FakeDevice};
use cameleon_pool::{CreateOptions, OpenOptions, Pool};
use cameleon_volume::{Key, MAX_ROOT_BYTES, Options, Settings};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::{CHEAP, FIRST_RING, MIB, OWNER, assert_fails, content, create, create_with, forks, noise, phrase, put};

#[test]
fn a_volume_on_images_opens_with_its_own_passphrase_only() {
    let directory = tempfile::TempDir::new().unwrap();
    let paths = ["one", "two"].map(|name| directory.path().join(name));
    let pool = Pool::create(&paths, CreateOptions::default().with_size(16 * MIB)).unwrap();
    let (ours, theirs) = (phrase("ours"), phrase("theirs"));
    create_with(Access::listed(&pool, "vault", Some(&ours)), &noise(MIB, 1));
    create_with(Access::listed(&pool, "other", Some(&theirs)), b"other");

    let pool = Pool::open(&paths, OpenOptions::READ_ONLY).unwrap();
    assert!(content(Access::listed(&pool, "vault", Some(&ours))).unwrap() == noise(MIB, 1));
    assert_fails!(content(Access::listed(&pool, "vault", Some(&theirs))), Error::WrongPassphrase);
    assert_fails!(content(Access::listed(&pool, "vault", None)), Error::PassphraseNeeded);
    assert_eq!(protection_of(&pool, "vault").unwrap(), CHEAP);
}

#[test]
fn a_wrong_passphrase_writes_nothing() {
    let (pool, devices) = fake::pool(&[16 * MIB], 1);
    create_with(Access::listed(&pool, "vault", Some(&phrase("right"))), b"content");
    let (wrong, before) = (phrase("wrong"), devices[0].counters().writes);
    let access = Access::listed(&pool, "vault", Some(&wrong));
    assert_fails!(access.open(true, Options::default()), Error::WrongPassphrase);
    assert_fails!(access.destroy(), Error::WrongPassphrase);
    assert_fails!(create(access), Error::Pool(cameleon_pool::Error::VolumeExists(_)));
    assert_eq!(devices[0].counters().writes, before);
}

#[test]
fn an_unencrypted_volume_needs_no_passphrase_and_refuses_wipe() {
    let (pool, _devices) = fake::pool(&[16 * MIB], 1);
    let access = Access::listed(&pool, "clear", None);
    let volume = access.create(Protection::Checksums, Settings::default(), OWNER, Options::default()).unwrap();
    put(&volume, "file", b"content").unwrap();
    let wiped = volume.wipe(&[b"file"], false, &mut |_| (), &mut |_, _| true);
    assert_fails!(wiped, cameleon_volume::Error::NotEncrypted);
    volume.close().unwrap();
    drop(volume);
    assert_eq!(content(access).unwrap(), b"content");
    assert_eq!(protection_of(&pool, "clear").unwrap(), Protection::Checksums);
    assert!(!pool.status().unwrap().volumes[0].encrypted);
}

#[test]
fn an_unencrypted_volume_is_refused_to_whoever_gives_a_passphrase() {
    let ((pool, _devices), passphrase) = (fake::pool(&[8 << 20], 1), phrase("secret"));
    let clear = Access::listed(&pool, "clear", None);
    clear
        .create(Protection::Checksums, Settings::default(), Default::default(), Options::default())
        .unwrap()
        .close()
        .unwrap();
    assert_fails!(Access::listed(&pool, "clear", Some(&passphrase)).unlock(false), Error::UnexpectedlyClear);
}

#[test]
fn both_sealers_refuse_every_changed_byte_and_a_neighbours_root() {
    let (pool, _devices) = fake::pool(&[4 * MIB], 1);
    let (passphrase, entropy) = (phrase("secret"), &**pool.entropy());
    for protection in [CHEAP, Protection::Checksums] {
        let prepare = |name| Access::listed(&pool, name, Some(&passphrase)).prepare(protection);
        let [Unlocked { sealer, .. }, neighbour] = ["a", "b"].map(|name| prepare(name).unwrap());
        let root = noise(MAX_ROOT_BYTES as u64, 1);
        let slot = sealer.seal_root(&root, entropy);
        assert_eq!(*sealer.open_root(&slot).unwrap(), root);
        assert!(neighbour.sealer.open_root(&slot).is_none());
        for index in 0..slot.len() {
            let mut changed = slot.clone();
            changed[index] ^= 1;
            assert!(sealer.open_root(&changed).is_none(), "byte {index}");
            assert!(sealer.open_root(&slot[..index]).is_none());
        }

        let (key, mut sealed) = (Key::fresh(entropy), *b"data");
        let tag = sealer.seal(&key, &[0; 24], b"here", &mut sealed);
        assert!(!sealer.open(&key, &[1; 24], b"here", &mut sealed.clone(), &tag));
        assert!(!sealer.open(&key, &[0; 24], b"there", &mut sealed.clone(), &tag));
        assert!(!sealer.open(&key, &[0; 24], b"here", &mut sealed.map(|byte| !byte), &tag));
        assert!(!sealer.open(&Key::fresh(entropy), &[0; 24], b"here", &mut sealed.clone(), &tag));
        assert!(sealer.open(&key, &[0; 24], b"here", &mut sealed, &tag) && sealed == *b"data");
    }
}

#[test]
fn one_good_slot_is_enough() {
    let (pool, devices) = fake::pool(&[16 * MIB], 1);
    let passphrase = phrase("secret");
    create_with(Access::listed(&pool, "vault", Some(&passphrase)), b"content");
    for sector in FIRST_RING {
        let damaged = forks(&devices);
        damaged[0].rot(sector * 4096 + 300);
        let pool = fake::open(&damaged, 1, false).unwrap();
        assert_eq!(content(Access::listed(&pool, "vault", Some(&passphrase))).unwrap(), b"content");
    }
}

#[test]
fn destroying_overwrites_every_slot_and_frees_the_space() {
    let (pool, devices) = fake::pool(&[16 * MIB, 16 * MIB], 1);
    let passphrase = phrase("secret");
    let access = Access::listed(&pool, "vault", Some(&passphrase));
    create_with(access, b"content");
    let sealer = access.unlock(false).unwrap().sealer;
    let readable_roots = || {
        let devices = fake::after_power_cut(&devices, 1);
        let sectors =
            devices.iter().flat_map(|device| device.used_sectors().into_iter().map(|index| device.sector(index)));
        sectors.filter(|sector| sealer.open_root(sector).is_some()).count()
    };
    let half = fake::open(&devices[..1], 1, true).unwrap();
    let refused = Access::listed(&half, "vault", Some(&passphrase)).destroy();
    assert_fails!(refused, Error::Pool(cameleon_pool::Error::Degraded(_)));
    assert_eq!(readable_roots(), 6);
    assert!(access.destroy().unwrap().is_empty());
    assert_eq!(readable_roots(), 0);
    assert!(pool.status().unwrap().devices.iter().all(|device| device.used_bytes == 0));
}

fn with_record(record: &[u8]) -> std::sync::Arc<Pool> {
    let (pool, _devices) = fake::pool(&[4 * MIB], 1);
    pool.create_volume("vault", record).unwrap().publish().unwrap();
    pool
}

fn record(memory_bytes: u64, passes: u32) -> Vec<u8> {
    [&[1][..], &memory_bytes.to_le_bytes(), &passes.to_le_bytes(), &[7; 16]].concat()
}

#[test]
fn an_absurd_cost_in_the_description_is_refused_untried() {
    let passphrase = phrase("secret");
    let unlock = |record: &[u8]| Access::listed(&with_record(record), "vault", Some(&passphrase)).unlock(false);
    assert_fails!(unlock(&record(8192, 1)), Error::WrongPassphrase);
    for (memory, passes) in [(1 << 42, 1), (8192, u32::MAX), (4 << 30, 256), (0, 0)] {
        assert_fails!(unlock(&record(memory, passes)), Error::BadRecord);
    }
}

#[test]
fn a_newer_way_of_locking_is_told_from_damage() {
    assert_fails!(protection_of(&with_record(&[2, 0]), "vault"), Error::UnknownProtection(2));
    assert_fails!(protection_of(&with_record(&[0, 0]), "vault"), Error::BadRecord);
}

/// Renames a volume in both slots of the description, with a checksum to match.
fn rename_in_description(device: &FakeDevice, old: &[u8; 5], new: &[u8; 5]) {
    for index in [1, 257] {
        let mut sector = device.sector(index);
        let len = u32::from_le_bytes(sector[40..44].try_into().unwrap()) as usize;
        let at = sector.windows(old.len()).position(|window| window == old).unwrap();
        sector[at..][..new.len()].copy_from_slice(new);
        let checksum = blake3::hash(&sector[44..][..len]);
        sector[8..40].copy_from_slice(checksum.as_bytes());
        device.set_sector(index, &sector);
    }
}

#[test]
fn a_volume_that_is_listed_under_another_name_is_refused() {
    let ((pool, devices), passphrase) = (fake::pool(&[16 * MIB], 1), phrase("secret"));
    create_with(Access::listed(&pool, "vault", Some(&passphrase)), b"content");
    let forged = forks(&devices);
    rename_in_description(&forged[0], b"vault", b"trash");

    let pool = fake::open(&forged, 1, false).unwrap();
    let access = Access::listed(&pool, "trash", Some(&passphrase));
    assert_fails!(content(access), Error::Misnamed);
    assert_fails!(access.open(true, Options::default()), Error::Misnamed);
    assert_fails!(access.passwd(PassphraseChange::Replace(&phrase("new"))), Error::Misnamed);
    assert_fails!(access.destroy(), Error::Misnamed);

    rename_in_description(&forged[0], b"trash", b"vault");
    let pool = fake::open(&forged, 1, false).unwrap();
    assert_eq!(content(Access::listed(&pool, "vault", Some(&passphrase))).unwrap(), b"content");
}

proptest! {
    #[test]
    fn any_record_is_refused_or_affordable(
        forged in prop_oneof![
            vec(0..3u8, 0..40),
            (0..64u8, 0..32u8).prop_map(|(memory, passes)| record(1u64 << memory, 1u32 << passes)),
        ],
    ) {
        if let Ok(Protection::Encrypted(cost)) = protection_of(&with_record(&forged), "vault") {
            prop_assert!(cost.memory_bytes() <= 4 << 30);
            prop_assert!(cost.memory_bytes() * u64::from(cost.passes()) <= 32 << 30);
        }
    }
}

#[test]
fn debug_output_holds_no_secret() {
    let (pool, _devices) = fake::pool(&[4 * MIB], 1);
    let passphrase = phrase("secret");
    let access = Access::listed(&pool, "secret", Some(&passphrase));
    let unlocked = access.prepare(Protection::Encrypted(KdfCost::CHEAPEST)).unwrap();
    let printed = format!("{passphrase:?} {access:?} {unlocked:?}");
    assert!(!printed.contains("secret") && !printed.contains("115, 101"), "{printed}");
}
