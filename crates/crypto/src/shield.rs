//! Keeps a volume that is being written off the rings and segments of hidden ones.

use std::sync::Arc;

use cameleon_pool::{Lease, Pool, Shield, SpareRing};
use cameleon_volume::{Key, Options, Volume};

use crate::encryption::Encryption;
use crate::hidden::Search;
use crate::{Error, Passphrase, Result};

const CACHE_BYTES: u64 = 1 << 20;

/// Locks on hidden volumes, whose keys are already forgotten.
#[derive(Default)]
pub(crate) struct Shields(Vec<Shield>);

impl Shields {
    /// Over every hidden volume that one of the passphrases opens, but the one in `own`.
    pub fn over(pool: &Arc<Pool>, protect: &[Passphrase], own: Option<SpareRing>) -> Result<Self> {
        let mut shields = Self::default();
        for passphrase in protect {
            let search = Search::run(pool, passphrase)?;
            if search.found.is_empty() {
                return Err(Error::NothingToProtect);
            }
            for ring in others(&search, own) {
                shields.0.push(raise(pool, ring, &search.key_for(&ring.identity()))?);
            }
        }
        Ok(shields)
    }

    /// Adds the hidden volumes that share the passphrase of the one in `own`: whoever gave it
    /// wants none of them destroyed. One that is mounted looks after itself.
    pub fn and_siblings(mut self, pool: &Arc<Pool>, search: &Search, own: Option<SpareRing>) -> Result<Self> {
        for ring in others(search, own) {
            match raise(pool, ring, &search.key_for(&ring.identity())) {
                Err(Error::ProtectedIsOpen) => {}
                shield => self.0.push(shield?),
            }
        }
        Ok(self)
    }

    /// Makes the locks last as long as the lease.
    pub fn hand_to(self, mut lease: Lease) -> Lease {
        self.0.into_iter().for_each(|shield| lease.keep(shield));
        lease
    }
}

fn others(search: &Search, own: Option<SpareRing>) -> impl Iterator<Item = SpareRing> {
    search.found.iter().map(|(_, ring)| *ring).filter(move |ring| Some(*ring) != own)
}

/// Only the volume knows its segments, and opening it claims them.
fn raise(pool: &Arc<Pool>, ring: SpareRing, key: &Key) -> Result<Shield> {
    let lease = pool.lease_hidden(ring, false).map_err(|error| match error {
        cameleon_pool::Error::InUse(_) => Error::ProtectedIsOpen,
        error => error.into(),
    })?;
    let sealer = Arc::new(Encryption::unlock(&lease, key)?);
    let options = Options::default().with_cache_bytes(CACHE_BYTES).with_accept_journal_loss(true);
    Ok(Volume::open(lease, sealer, options)?.lease().shield()?)
}
