//! Finds hidden volumes, by trying a passphrase on every spare ring.

use std::sync::Arc;

use cameleon_pool::{Pool, SpareRing};
use cameleon_volume::Key;

use crate::encryption::find_keyring;
use crate::kdf::Kdf;
use crate::{Error, KdfCost, Passphrase, Result};

/// The names of the hidden volumes that a passphrase opens. Fails if there is none.
pub fn hidden_names(pool: &Arc<Pool>, passphrase: &Passphrase) -> Result<Vec<String>> {
    let found = Search::run(pool, passphrase)?.found;
    let names: Vec<_> = found.into_iter().map(|(name, _)| name).collect();
    if names.is_empty() { Err(Error::WrongPassphrase) } else { Ok(names) }
}

pub(crate) fn kdf(pool: &Pool) -> Kdf {
    Kdf { cost: KdfCost::HIDDEN, salt: pool.salt() }
}

/// All hidden volumes share the salt, and each stores its passphrases' keys. Bound to one volume, those open no other.
pub(crate) fn bind(key: &Key, identity: &[u8; 16]) -> Key {
    Key::from_bytes(blake3::keyed_hash(key.expose(), identity).into())
}

/// What one passphrase opens among the spare rings.
pub(crate) struct Search {
    key: Key,
    pub found: Vec<(String, SpareRing)>,
}

impl Search {
    pub fn run(pool: &Pool, passphrase: &Passphrase) -> Result<Self> {
        let recovered = passphrase.respelled_recovery_key().map(|key| Self::run_as_spelled(pool, &key)).transpose()?;
        recovered.filter(|search| !search.found.is_empty()).map_or_else(|| Self::run_as_spelled(pool, passphrase), Ok)
    }

    /// Reads and tries every ring, whatever it finds on the way.
    fn run_as_spelled(pool: &Pool, passphrase: &Passphrase) -> Result<Self> {
        let key = kdf(pool).derive(passphrase)?;
        let mut found = Vec::new();
        for (ring, slots) in pool.spare_rings()? {
            if let Some((keyring, _)) = find_keyring(&slots, &ring.identity(), &bind(&key, &ring.identity()))? {
                found.push((keyring.name(), ring));
            }
        }
        Ok(Self { key, found })
    }

    pub fn key_for(&self, identity: &[u8; 16]) -> Key {
        bind(&self.key, identity)
    }

    pub fn ring_of(&self, name: &str) -> Option<SpareRing> {
        self.found.iter().find(|(found, _)| found == name).map(|(_, ring)| *ring)
    }
}
