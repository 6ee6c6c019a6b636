//! One slot of an encrypted volume's root ring. Every byte of it looks random.
//!
//! Each slot has a nonce and a master key of its own, so none shares ciphertext with another, and
//! a master key that has leaked opens nothing later. The master key is wrapped for each
//! passphrase, and seals the root along with the [`Keyring`].
//!
//! The slot ends with its serial number, under a witness key that outlives every passphrase. So
//! the holder of a former passphrase, finding a slot that an interrupted change left behind, can
//! tell that a newer one exists, and does not overwrite it with the past.

use std::ops::Range;

use cameleon_pool::{Entropy, ROOT_SLOT_BYTES};
use cameleon_volume::{Key, MAX_ROOT_BYTES, TAG_BYTES};
use zeroize::Zeroizing;

use crate::cipher::{Cipher, KEY_BYTES, NONCE_BYTES};
use crate::keyring::{KEYRING_BYTES, Keyring};
use crate::limits::MAX_PASSPHRASES;

/// Its nonces are random and a passphrase's key lasts for years, so they must be long.
const CIPHER: Cipher = Cipher::XChaCha20Poly1305;
const WRAP_BYTES: usize = KEY_BYTES + TAG_BYTES;
const WRAPS: Range<usize> = NONCE_BYTES..NONCE_BYTES + MAX_PASSPHRASES * WRAP_BYTES;
const BODY: Range<usize> = WRAPS.end..WITNESS.start;
const WITNESS: Range<usize> = ROOT_SLOT_BYTES - size_of::<u64>() - TAG_BYTES..ROOT_SLOT_BYTES;
const ROOT_IN_BODY: usize = KEYRING_BYTES + size_of::<u16>();

const _: () = assert!(BODY.start + ROOT_IN_BODY + MAX_ROOT_BYTES + TAG_BYTES <= BODY.end);

/// The opened body of a slot.
pub(crate) struct Body(Zeroizing<Vec<u8>>);

impl Body {
    pub fn keyring(&self) -> Option<&[u8; KEYRING_BYTES]> {
        self.0.first_chunk()
    }

    pub fn root(&self) -> Option<&[u8]> {
        let (len, rest) = self.0.get(KEYRING_BYTES..)?.split_first_chunk()?;
        rest.get(..u16::from_le_bytes(*len).into())
    }
}

/// Bytes that may be a slot of the volume with the given identity.
#[derive(Clone, Copy)]
pub(crate) struct Slot<'a> {
    bytes: &'a [u8; ROOT_SLOT_BYTES],
    identity: &'a [u8; 16],
}

impl<'a> Slot<'a> {
    pub fn new(bytes: &'a [u8], identity: &'a [u8; 16]) -> Option<Self> {
        Some(Self { bytes: bytes.try_into().ok()?, identity })
    }

    /// Opens the slot with the key of a passphrase, unless any byte of it has changed.
    pub fn open(self, key: &Key) -> Option<Body> {
        let mut wraps = self.bytes[WRAPS].chunks_exact(WRAP_BYTES);
        let master = wraps.find_map(|wrap| self.open_part(key, self.identity, wrap))?;
        let master = Key::from_bytes(master[..].try_into().ok()?);
        let body = self.open_part(&master, self.identity, &self.bytes[BODY])?;
        self.serial(&Key::from_bytes(*body.first_chunk()?)).map(|_| Body(body))
    }

    /// The slot's serial number, unless any byte of it has changed.
    pub fn serial(self, witness_key: &Key) -> Option<u64> {
        let context = &self.bytes[..WITNESS.start];
        let serial = self.open_part(witness_key, context, &self.bytes[WITNESS])?;
        Some(u64::from_le_bytes(serial[..].try_into().ok()?))
    }

    fn open_part(self, key: &Key, context: &[u8], part: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let (sealed, tag) = part.split_last_chunk()?;
        let mut data = Zeroizing::new(sealed.to_vec());
        CIPHER.open(key, self.bytes.first_chunk()?, context, &mut data, tag).then_some(data)
    }
}

/// `None` if the root is too long.
pub(crate) fn seal(
    keyring: &Keyring,
    identity: &[u8; 16],
    serial: u64,
    root: &[u8],
    entropy: &dyn Entropy,
) -> Option<Vec<u8>> {
    if root.len() > MAX_ROOT_BYTES {
        return None;
    }
    let mut slot = vec![0; ROOT_SLOT_BYTES];
    entropy.fill(&mut slot[..WRAPS.end]);
    let nonce = *slot.first_chunk()?;
    let seal_part = |key: &Key, context: &[u8], part: &mut [u8]| {
        let (data, tag) = part.split_at_mut(part.len() - TAG_BYTES);
        tag.copy_from_slice(&CIPHER.seal(key, &nonce, context, data));
    };
    let master = Key::fresh(entropy);
    for (wrap, key) in slot[WRAPS].chunks_exact_mut(WRAP_BYTES).zip(keyring.keys()) {
        wrap[..KEY_BYTES].copy_from_slice(master.expose());
        seal_part(&key, identity, wrap);
    }
    let body = &mut slot[BODY];
    body[..KEYRING_BYTES].copy_from_slice(keyring.as_bytes());
    body[KEYRING_BYTES..ROOT_IN_BODY].copy_from_slice(&(root.len() as u16).to_le_bytes());
    body[ROOT_IN_BODY..][..root.len()].copy_from_slice(root);
    seal_part(&master, identity, body);
    let (witnessed, witness) = slot.split_at_mut(WITNESS.start);
    witness[..size_of::<u64>()].copy_from_slice(&serial.to_le_bytes());
    seal_part(&keyring.witness_key(), witnessed, witness);
    Some(slot)
}
