//! What a volume must remember to seal a new root slot that all of its passphrases open.

use std::ops::Range;

use cameleon_pool::{Entropy, MAX_NAME_BYTES};
use cameleon_volume::Key;

use crate::cipher::{Cipher, KEY_BYTES};
use crate::limits::MAX_PASSPHRASES;
use crate::memory::LockedBytes;
use crate::{Error, KdfCost, Passphrase, Result};

const WITNESS_KEY: Range<usize> = 0..KEY_BYTES;
/// The number of keys in the low half, and the cipher in the high one.
const COUNT: usize = WITNESS_KEY.end;
const KEYS: Range<usize> = COUNT + 1..COUNT + 1 + MAX_PASSPHRASES * KEY_BYTES;
const NAME_LEN: usize = KEYS.end;
const NAME: usize = NAME_LEN + 1;
pub(crate) const KEYRING_BYTES: usize = NAME + MAX_NAME_BYTES;

/// What to do to a volume's passphrases.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum PassphraseChange<'a> {
    /// This one takes the place of the one that unlocked the volume.
    Replace(&'a Passphrase),
    /// This one opens the volume too.
    Add(&'a Passphrase),
    /// The one that unlocked the volume no longer does.
    Remove,
    /// This one takes the place of all others. It may have another cost.
    Only(&'a Passphrase, Option<KdfCost>),
}

impl<'a> PassphraseChange<'a> {
    pub(crate) fn new_passphrase(self) -> Option<&'a Passphrase> {
        match self {
            Self::Replace(new) | Self::Add(new) | Self::Only(new, _) => Some(new),
            Self::Remove => None,
        }
    }
}

/// The key of each passphrase, the witness key and the volume's name, laid out as they are stored.
pub(crate) struct Keyring(LockedBytes);

impl Keyring {
    /// The caller has checked the name.
    pub fn new(name: &str, cipher: Cipher, keys: &[Key], entropy: &dyn Entropy) -> Result<Self> {
        let mut bytes = LockedBytes::zeros(KEYRING_BYTES)?;
        entropy.fill(&mut bytes[WITNESS_KEY]);
        bytes[COUNT] = (cipher as u8) << 4;
        bytes[NAME_LEN] = name.len() as u8;
        bytes[NAME..][..name.len()].copy_from_slice(name.as_bytes());
        Ok(Self(bytes).with_keys(keys))
    }

    pub fn from_bytes(stored: &[u8; KEYRING_BYTES]) -> Result<Self> {
        let mut bytes = LockedBytes::zeros(KEYRING_BYTES)?;
        bytes.copy_from_slice(stored);
        Ok(Self(bytes))
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn name(&self) -> String {
        String::from_utf8_lossy(&self.0[NAME..][..self.0[NAME_LEN].into()]).into_owned()
    }

    pub fn cipher(&self) -> Result<Cipher> {
        let code = self.0[COUNT] >> 4;
        let known = [Cipher::XChaCha20Poly1305, Cipher::Aes256Gcm].into_iter().find(|cipher| *cipher as u8 == code);
        known.ok_or(Error::UnknownProtection(code))
    }

    pub fn witness_key(&self) -> Key {
        Key::from_bytes(std::array::from_fn(|index| self.0[WITNESS_KEY.start + index]))
    }

    pub fn keys(&self) -> impl Iterator<Item = Key> {
        let (keys, _) = self.0[KEYS].as_chunks();
        keys.iter().take((self.0[COUNT] & 0x0f).into()).map(|key| Key::from_bytes(*key))
    }

    /// The keyring after a change made by the holder of `own`.
    pub fn changed(
        &self,
        change: PassphraseChange,
        own: &Key,
        derive: impl Fn(&Passphrase) -> Result<Key>,
    ) -> Result<Self> {
        let new = change.new_passphrase().map(derive).transpose()?;
        let mut keys = Vec::with_capacity(MAX_PASSPHRASES + 1);
        match change {
            PassphraseChange::Add(_) => keys.extend(self.keys()),
            PassphraseChange::Replace(_) | PassphraseChange::Remove => {
                keys.extend(self.keys().filter(|key| key != own))
            }
            PassphraseChange::Only(..) if self.keys().any(|key| new.as_ref() == Some(&key)) => {
                return Err(Error::PassphraseExposed);
            }
            PassphraseChange::Only(..) => {}
        }
        if new.as_ref().is_some_and(|new| keys.contains(new)) {
            return Err(Error::PassphraseExists);
        }
        keys.extend(new);
        match keys.len() {
            0 => Err(Error::LastPassphrase),
            1..=MAX_PASSPHRASES => {
                let mut bytes = LockedBytes::zeros(KEYRING_BYTES)?;
                bytes.copy_from_slice(&self.0);
                Ok(Self(bytes).with_keys(&keys))
            }
            _ => Err(Error::TooManyPassphrases),
        }
    }

    fn with_keys(mut self, keys: &[Key]) -> Self {
        self.0[COUNT] = self.0[COUNT] & 0xf0 | keys.len() as u8;
        self.0[KEYS].fill(0);
        for (place, key) in self.0[KEYS].as_chunks_mut().0.iter_mut().zip(keys) {
            *place = *key.expose();
        }
        self
    }
}
