//! Reads a root slot from `docs/format-pool.md` alone, with another implementation of the cipher.

use argon2::{Algorithm, Argon2, Params, Version};
use cameleon_crypto::{Access, KdfCost, Protection};
use cameleon_pool::fake;
use chacha20poly1305::aead::{Aead, Payload};
use chacha20poly1305::{KeyInit, XChaCha20Poly1305};

use crate::{MIB, filled, phrase};

/// The bytes of one of the document's test vectors that has a single line.
fn vector(name: &str) -> Vec<u8> {
    let document = include_str!("../../../../docs/format-pool.md");
    let digits = document.split_once(&format!("# {name}\n")).unwrap().1.split_whitespace().next().unwrap();
    (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect()
}

fn argon2id(passphrase: &str, salt: &[u8], memory_kib: u32, passes: u32) -> [u8; 32] {
    let mut key = [0; 32];
    let params = Params::new(memory_kib, passes, 1, Some(32)).unwrap();
    let argon2 = Argon2::new(Algorithm::Argon2id, Version::V0x13, params);
    argon2.hash_password_into(passphrase.as_bytes(), salt, &mut key).unwrap();
    key
}

fn assert_first_slot(slot: &[u8], identity: &[u8], key: &[u8; 32], name: &str) {
    let open = |key: &[u8], aad: &[u8], msg: &[u8]| {
        let cipher = XChaCha20Poly1305::new_from_slice(key).unwrap();
        cipher.decrypt(slot[..24].try_into().unwrap(), Payload { msg, aad }).unwrap()
    };
    let master = open(key, identity, &slot[24..72]);
    let body = open(&master, identity, &slot[408..4072]);
    assert_eq!((body[32], &body[33..65]), (1, &key[..]));
    assert_eq!(&body[290..][..body[289].into()], name.as_bytes());
    assert_eq!(&body[545..551], b"\x04\0root");
    assert_eq!(open(&body[..32], &slot[..4072], &slot[4072..]), 1u64.to_le_bytes());
}

#[test]
fn a_listed_volumes_slot_is_as_documented() {
    let (pool, _devices) = fake::pool(&[4 * MIB], 1);
    let protection = Protection::Encrypted(KdfCost::new(11_500, 2).unwrap());
    let new = Access::listed(&pool, "vault", Some(&phrase("secret"))).prepare(protection).unwrap();
    let public = new.lease.public();
    assert_eq!(public[..13], [1, 0, 44, 0, 0, 0, 0, 0, 0, 2, 0, 0, 0]);
    let slot = new.sealer.seal_root(b"root", &**pool.entropy());
    let key = argon2id("secret", &public[13..], 11, 2);
    assert_first_slot(&slot, &new.lease.identity(), &key, "vault");
    let mut data = *b"data";
    let tag = new.sealer.seal(&cameleon_volume::Key::from_bytes([1; 32]), &[2; 24], b"context", &mut data);
    assert_eq!([&data[..], &tag].concat(), vector("encrypted data and tag"));
    assert_eq!(argon2id("secret", &[0x55; 16], 11, 2)[..], vector("passphrase key"));
}

#[test]
fn a_hidden_volumes_slot_is_as_documented() {
    let (pool, _devices) = filled(&[4 * MIB]);
    let protection = Protection::Encrypted(KdfCost::default());
    let new = Access::hidden(&pool, "attic", &phrase("secret")).prepare(protection).unwrap();
    let identity = new.lease.identity();
    assert!((32..64).any(|ring| {
        let material = [&pool.status().unwrap().id[..], &[ring]].concat();
        blake3::derive_key("cameleonica 1 hidden volume identity", &material)[..16] == identity
    }));
    let slot = new.sealer.seal_root(b"root", &**pool.entropy());
    let key = blake3::keyed_hash(&argon2id("secret", &pool.salt(), 65_536, 3), &identity);
    assert_first_slot(&slot, &identity, key.as_bytes(), "attic");
}

#[test]
fn an_unencrypted_volumes_slot_and_tags_are_as_documented() {
    let (pool, _devices) = fake::pool(&[4 * MIB], 1);
    let new = Access::listed(&pool, "clear", None).prepare(Protection::Checksums).unwrap();
    assert_eq!(new.lease.public(), [0]);
    let slot = new.sealer.seal_root(b"root", &**pool.entropy());
    assert_eq!(&slot[..7], b"\x04\0root\0");
    assert_eq!(blake3::hash(&[&new.lease.identity(), &slot[..4064]].concat()), slot[4064..]);
    let key = cameleon_volume::Key::from_bytes([1; 32]);
    let tag = new.sealer.seal(&key, &[2; 24], b"context", &mut b"data".to_owned());
    let hashed = [&b"datacontext"[..], &[2; 24], &4u64.to_le_bytes()].concat();
    assert_eq!(tag, blake3::keyed_hash(&[1; 32], &hashed).as_bytes()[..16]);
    assert_eq!(tag[..], vector("unencrypted tag"));
    assert_eq!(
        blake3::hash(&[&[0x44; 16], &slot[..4064]].concat()).as_bytes()[..],
        vector("unencrypted root checksum")
    );
}
