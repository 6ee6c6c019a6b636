//! `docs/format-pool.md`: from devices and a passphrase to roots and journal records.

use std::collections::BTreeMap;

use argon2::{Algorithm, Argon2, Params, Version};
use cameleon_pool::Device;
use cameleon_pool::fake::FakeDevice;
use chacha20poly1305::aead::{Aead, Payload};
use chacha20poly1305::{KeyInit, XChaCha20Poly1305};
use ring::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};

use super::fields::{Fields, Key, Place};

pub const SECTOR: u64 = 4096;
const MIB: u64 = 1 << 20;
const CHAIN_PAYLOAD: usize = 4039;

/// `sealed` ends with its tag.
pub fn decrypt(key: &Key, nonce: &[u8; 24], context: &[u8], sealed: &[u8]) -> Option<Vec<u8>> {
    let cipher = XChaCha20Poly1305::new(key.into());
    cipher.decrypt(nonce.into(), Payload { msg: sealed, aad: context }).ok()
}

fn read(device: &FakeDevice, offset: u64, len: u64) -> Vec<u8> {
    let sectors = offset / SECTOR..(offset + len).div_ceil(SECTOR);
    let bytes = sectors.map(|index| device.sector(index)).collect::<Vec<_>>();
    bytes.as_flattened()[(offset % SECTOR) as usize..][..len as usize].to_vec()
}

/// The offsets of one header's parts.
struct Header {
    identity: u64,
    description: u64,
    roots: u64,
}

/// The front headers, and every far one at any whole mebibyte, whether or not it is still recorded.
fn headers(device: &FakeDevice) -> Vec<Header> {
    let front = [0, MIB].map(|at| Header { identity: at, description: at + 4096, roots: at + 786_432 });
    let places = (4..=device.size().unwrap() / MIB).map(|end| end * MIB - if end <= 16 { 327_680 } else { MIB });
    let far = places.filter(|&at| member_slot(device, at).is_some_and(|slot| Fields(&slot[87..]).fixed(8) == at));
    front
        .into_iter()
        .chain(far.map(|at| Header { identity: at, description: at + 266_240, roots: at + 4096 }))
        .collect()
}

fn member_slot(device: &FakeDevice, offset: u64) -> Option<Vec<u8>> {
    let slot = Some(read(device, offset, SECTOR)).filter(|slot| slot.starts_with(b"CAMELEON"))?;
    (blake3::hash(&[&slot[..20], &slot[52..]].concat()) == slot[20..52] && slot[52] == 1).then_some(slot)
}

fn device_number(device: &FakeDevice) -> u64 {
    let slot = headers(device).iter().find_map(|header| member_slot(device, header.identity)).unwrap();
    Fields(&slot[85..]).fixed(2)
}

/// What the description says of the pool's only listed volume.
struct Listing {
    sequence: u64,
    identity: [u8; 16],
    lock_record: Vec<u8>,
}

fn listing(device: &FakeDevice, offset: u64) -> Option<Listing> {
    let head = read(device, offset, 44);
    let len = Fields(&head.strip_prefix(b"CAMEDESC")?[32..]).fixed(4);
    let body = read(device, offset + 44, len.min(782_292));
    let mut fields = (blake3::hash(&body) == head[8..40]).then_some(Fields(&body))?;
    let [version @ 1..=2, 0] = fields.vars() else { panic!("an unknown format") };
    let (_pool, sequence, _salt) = (fields.take(16), fields.var(), fields.take(16));
    fields.vars::<3>();
    fields.list(|device| {
        let _number_id_and_path = (device.var(), device.take(16), device.bytes());
        let _fields_and_owners = (device.vars::<7>(), device.list(Fields::vars::<2>));
        (version == 2).then(|| device.list(Fields::var))
    });
    let mut volumes = fields.list(|volume| {
        let (_ring, identity, _name) = (volume.var(), volume.array(), volume.bytes());
        let (_flags, lock_record) = (volume.vars::<2>(), volume.bytes().to_vec());
        let _rooted_and_stale = (volume.list(Fields::var), volume.list(Fields::var));
        Listing { sequence, identity, lock_record }
    });
    fields.list(|departed| (departed.var(), departed.take(16), departed.bytes()));
    fields.end();
    volumes.pop()
}

fn passphrase_key(lock_record: &[u8], passphrase: &[u8]) -> Option<Key> {
    let mut fields = Fields(lock_record.strip_prefix(&[1])?);
    let params = Params::new((fields.fixed(8) >> 10) as u32, fields.fixed(4) as u32, 1, Some(32));
    let mut key = [0; 32];
    Argon2::new(Algorithm::Argon2id, Version::V0x13, params.unwrap())
        .hash_password_into(passphrase, fields.take(16), &mut key)
        .unwrap();
    Some(key)
}

/// A root slot that opened.
pub struct Slot {
    pub body: Vec<u8>,
    pub root: Vec<u8>,
}

/// The whole records at the start of a chain, and how many some sector says were flushed.
#[derive(Default)]
pub struct Chain {
    pub records: Vec<Vec<u8>>,
    pub flushed: usize,
}

pub struct Pool {
    devices: BTreeMap<u64, FakeDevice>,
    pub identity: [u8; 16],
    /// None for an unencrypted volume.
    passphrase_key: Option<Key>,
    has_aes: bool,
}

impl Pool {
    pub fn new(devices: &[FakeDevice], passphrase: &[u8]) -> Self {
        let listings = devices
            .iter()
            .flat_map(|device| headers(device).into_iter().map(|header| listing(device, header.description)));
        let newest = listings.flatten().max_by_key(|listing| listing.sequence).unwrap();
        let pool = Self {
            devices: devices.iter().map(|device| (device_number(device), device.clone())).collect(),
            identity: newest.identity,
            passphrase_key: passphrase_key(&newest.lock_record, passphrase),
            has_aes: false,
        };
        Self {
            has_aes: pool.passphrase_key.is_some() && pool.slots().iter().any(|slot| slot.body[32] >> 4 == 1),
            ..pool
        }
    }

    pub fn has(&self, place: &Place) -> bool {
        self.devices.contains_key(&place.device)
    }

    /// Empty if the device is absent.
    pub fn copy(&self, place: &Place) -> Vec<u8> {
        let Some(device) = self.devices.get(&place.device) else { return Vec::new() };
        let runs = place.runs.iter().map(|(len, offset)| read(device, *offset, *len));
        runs.collect::<Vec<_>>().concat()
    }

    pub fn open(&self, key: &Key, nonce: &[u8; 24], context: &[u8], run: &[u8]) -> Option<Vec<u8>> {
        if self.has_aes {
            let (key, mut run) = (LessSafeKey::new(UnboundKey::new(&AES_256_GCM, key).unwrap()), run.to_vec());
            let nonce = Nonce::try_assume_unique_for_key(&nonce[12..]).unwrap();
            return key.open_in_place(nonce, Aad::from(context), &mut run).ok().map(|data| data.to_vec());
        } else if self.passphrase_key.is_some() {
            return decrypt(key, nonce, context, run);
        }
        let (data, tag) = run.split_last_chunk::<16>()?;
        let input = [data, context, nonce, &(data.len() as u64).to_le_bytes()].concat();
        blake3::keyed_hash(key, &input).as_bytes().starts_with(tag).then(|| data.to_vec())
    }

    /// Every slot of every ring that opens, whatever its age.
    pub fn slots(&self) -> Vec<Slot> {
        let slots = self.devices.values().flat_map(|device| {
            let offsets =
                headers(device).into_iter().flat_map(|header| (0..64).map(move |ring| header.roots + ring * SECTOR));
            offsets.filter_map(|offset| self.open_slot(&read(device, offset, SECTOR)))
        });
        slots.collect()
    }

    pub fn open_slot(&self, slot: &[u8]) -> Option<Slot> {
        let (body, root_at) = match &self.passphrase_key {
            Some(key) => {
                let open = |key: &Key, run| decrypt(key, slot.first_chunk()?, &self.identity, run);
                let master = slot[24..408].chunks(48).find_map(|wrap| open(key, wrap))?;
                (open(master.first_chunk()?, &slot[408..4072])?, 545)
            }
            None if blake3::hash(&[&self.identity, &slot[..4064]].concat()) == slot[4064..] => (slot.to_vec(), 0),
            None => return None,
        };
        let mut fields = Fields(&body[root_at..]);
        let len = fields.fixed(2);
        Some(Slot { root: fields.take(len).to_vec(), body })
    }

    pub fn chain(&self, key: &Key, places: &[Place]) -> Chain {
        let copies: Vec<_> = places.iter().map(|place| self.copy(place)).collect();
        let (mut chain, mut record, mut is_broken) = (Chain::default(), Vec::new(), false);
        for position in 0..copies.iter().map(Vec::len).max().unwrap() as u64 / SECTOR {
            let context = [&b"chain"[..], &self.identity, &position.to_le_bytes()].concat();
            let opened = copies.iter().find_map(|copy| {
                let sector = copy.chunks(SECTOR as usize).nth(position as usize)?;
                let (nonce, sealed) = sector.split_first_chunk()?;
                (*nonce != [0; 24]).then(|| self.open(key, nonce, &context, sealed))?
            });
            let Some(mut fields) = opened.as_deref().map(Fields) else {
                is_broken = true;
                continue;
            };
            assert_eq!(fields.fixed(1), 1);
            let [number, flushed, len, part] = [4; 4].map(|width| fields.fixed(width) as usize);
            chain.flushed = chain.flushed.max(flushed);
            is_broken |= (number, part * CHAIN_PAYLOAD) != (chain.records.len(), record.len());
            record.extend_from_slice(fields.0);
            if !is_broken && record.len() >= len {
                chain.records.push(std::mem::take(&mut record)[..len].to_vec());
            }
        }
        chain
    }
}
