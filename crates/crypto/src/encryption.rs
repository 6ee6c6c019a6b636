//! The sealer of encrypted volumes.

use std::sync::atomic::{AtomicU64, Ordering};

use cameleon_pool::{Entropy, Lease, RootSlot};
use cameleon_volume::{Key, Sealer};
use parking_lot::RwLock;
use zeroize::Zeroizing;

use crate::keyring::Keyring;
use crate::slot::{self, Slot};
use crate::{Cipher, Error, Result};

/// Slots written without some device skip ahead by this much, so that they outrank any unfinished
/// change of passphrase which reached only that device.
const DEGRADED_SERIAL_STEP: u64 = 1 << 16;

pub(crate) struct Encryption {
    identity: [u8; 16],
    cipher: Cipher,
    pub keyring: RwLock<Keyring>,
    last_serial: AtomicU64,
}

impl Encryption {
    /// For a new volume.
    pub fn create(lease: &Lease, name: &str, cipher: Cipher, keys: &[Key]) -> Result<Self> {
        Self::new(lease, Keyring::new(name, cipher, keys, &**lease.entropy())?, 0)
    }

    /// For the volume in the lease's ring, if `key` is one of its present passphrases'.
    pub fn unlock(lease: &Lease, key: &Key) -> Result<Self> {
        let found = find_keyring(&lease.read_root_slots(), &lease.identity(), key)?;
        let (keyring, serial) = found.ok_or(Error::WrongPassphrase)?;
        let step = if lease.pool().require_whole().is_ok() { 0 } else { DEGRADED_SERIAL_STEP };
        Self::new(lease, keyring, serial.saturating_add(step))
    }

    fn new(lease: &Lease, keyring: Keyring, last_serial: u64) -> Result<Self> {
        let (identity, cipher) = (lease.identity(), keyring.cipher()?);
        Ok(Self { identity, cipher, keyring: keyring.into(), last_serial: last_serial.into() })
    }
}

/// The keyring and serial number of a ring's newest slot, if `key` opens that one.
pub(crate) fn find_keyring(ring: &[RootSlot], identity: &[u8; 16], key: &Key) -> Result<Option<(Keyring, u64)>> {
    let slots = || ring.iter().filter_map(|slot| Slot::new(slot.bytes.as_deref()?, identity));
    let keyring_in = |slot: Slot| slot.open(key)?.keyring().map(Keyring::from_bytes);
    let Some(witness_key) = slots().find_map(keyring_in).transpose()?.map(|any| any.witness_key()) else {
        return Ok(None);
    };
    let numbered = slots().filter_map(|slot| Some((slot.serial(&witness_key)?, slot)));
    let Some((serial, newest)) = numbered.max_by_key(|(serial, _)| *serial) else {
        return Ok(None);
    };
    Ok(keyring_in(newest).transpose()?.map(|keyring| (keyring, serial)))
}

impl Sealer for Encryption {
    fn encrypts(&self) -> bool {
        true
    }

    fn seal(&self, key: &Key, nonce: &[u8; 24], context: &[u8], data: &mut [u8]) -> [u8; 16] {
        self.cipher.seal(key, nonce, context, data)
    }

    fn open(&self, key: &Key, nonce: &[u8; 24], context: &[u8], data: &mut [u8], tag: &[u8; 16]) -> bool {
        self.cipher.open(key, nonce, context, data, tag)
    }

    fn seal_root(&self, root: &[u8], entropy: &dyn Entropy) -> Vec<u8> {
        let serial = self.last_serial.fetch_add(1, Ordering::Relaxed).saturating_add(1);
        // The pool refuses to write a slot of the wrong size.
        slot::seal(&self.keyring.read(), &self.identity, serial, root, entropy).unwrap_or_default()
    }

    fn open_root(&self, slot: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let slot = Slot::new(slot, &self.identity)?;
        let body = self.keyring.read().keys().find_map(|key| slot.open(&key))?;
        Some(Zeroizing::new(body.root()?.to_vec()))
    }
}
