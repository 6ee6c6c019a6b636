//! Passphrases, unlocking and secrecy, on fake devices.
#![cfg(test)]

mod format;
mod hidden;
mod memory;
mod passphrases;
mod passwd;
mod secrecy;
mod unlocking;

use std::sync::Arc;

use cameleon_crypto::{Access, KdfCost, Passphrase, Protection, Result};
use cameleon_pool::Pool;
use cameleon_pool::fake::{self, FakeDevice};
use cameleon_volume::{Kind, NewInode, Options, Owner, Settings, Volume};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

const MIB: u64 = 1 << 20;
const OWNER: Owner = Owner { uid: 1000, gid: 1000 };
const CHEAP: Protection = Protection::Encrypted(KdfCost::CHEAPEST);
/// The sectors of the first listed volume's root ring, on a device of 16 MiB.
const FIRST_RING: [u64; 3] = [192, 448, 4017];

fn phrase(text: &str) -> Passphrase {
    Passphrase::from_text(text.as_bytes()).unwrap()
}

fn noise(len: u64, seed: u64) -> Vec<u8> {
    let mut bytes = vec![0; len as usize];
    StdRng::seed_from_u64(seed ^ 0xda7a_0000).fill_bytes(&mut bytes);
    bytes
}

fn filled(sizes: &[u64]) -> (Arc<Pool>, Vec<FakeDevice>) {
    let (pool, devices) = fake::pool(sizes, 1);
    pool.maintenance().unwrap().fill(&mut |_, _| true).unwrap();
    (pool, devices)
}

fn forks(devices: &[FakeDevice]) -> Vec<FakeDevice> {
    devices.iter().map(FakeDevice::fork).collect()
}

/// Makes an encrypted volume, as cheaply as its kind allows.
fn create(access: Access) -> Result<Volume> {
    let protection = if access.hidden { Protection::Encrypted(KdfCost::default()) } else { CHEAP };
    access.create(protection, Settings::default(), OWNER, Options::default())
}

fn put(volume: &Volume, name: &str, content: &[u8]) -> cameleon_volume::Result<()> {
    let root = volume.present().resolve(b"")?.id;
    let file = volume.create(root, name.as_bytes(), &NewInode::new(Kind::File, 0o600, OWNER))?;
    let mut pieces = content.chunks(64 << 10);
    pieces.try_for_each(|piece| volume.append(file.id, piece).map(drop))
}

/// Makes a volume that holds one file, and closes it.
fn create_with(access: Access, content: &[u8]) {
    let volume = create(access).unwrap();
    put(&volume, "file", content).unwrap();
    volume.close().unwrap();
}

fn get(volume: &Volume, name: &str) -> cameleon_volume::Result<Vec<u8>> {
    let file = volume.present().resolve(name.as_bytes())?;
    volume.present().read(file.id, 0, file.size as usize)
}

/// The file of [`create_with`], from a volume that must pass its check.
fn content(access: Access) -> Result<Vec<u8>> {
    let volume = access.open(false, Options::default())?;
    let content = get(&volume, "file")?;
    let found = volume.check(&mut |_, _| true)?;
    assert!(found.is_clean(), "{found:?}");
    Ok(content)
}

macro_rules! assert_fails {
    ($outcome:expr, $error:pat) => {
        match $outcome.map(drop) {
            Err($error) => {}
            other => panic!("expected {}, got {other:?}", stringify!($error)),
        }
    };
}
use assert_fails;
