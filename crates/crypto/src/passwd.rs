//! Changing the passphrases of a volume that one of them has unlocked.

use std::fmt;
use std::sync::Arc;

use cameleon_pool::Lease;
use cameleon_volume::{Key, Options, Rollback, Volume};

use crate::encryption::Encryption;
use crate::hidden::{self, Search};
use crate::kdf::Kdf;
use crate::keyring::PassphraseChange;
use crate::known::KnownVolumes;
use crate::{Error, KdfCost, Result, protection};

/// The first format whose lock record can name two derivations.
const REKEYING_FORMAT: u32 = 2;

/// An encrypted volume's sealer, and how it was got.
pub(crate) struct Keys {
    pub sealer: Arc<Encryption>,
    pub kdf: Kdf,
    pub own: Key,
}

/// The passphrases of a volume, which stays locked against other users until this is dropped.
pub struct Passphrases<'a> {
    pub(crate) lease: Lease,
    pub(crate) keys: Keys,
    pub(crate) known: Option<&'a KnownVolumes>,
}

/// How a change of passphrases ended.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Changed {
    /// How many passphrases open the volume now.
    pub count: usize,
    /// The devices that left unerased, on which the former passphrases still work.
    pub unerased: Vec<String>,
    /// Whether the volume was older than it had been seen.
    pub rollback: Option<Rollback>,
}

impl Passphrases<'_> {
    /// How many there are, with key files and recovery keys.
    pub fn count(&self) -> usize {
        self.keys.sealer.keyring.read().keys().count()
    }

    /// What it costs to try one.
    pub fn cost(&self) -> KdfCost {
        self.keys.kdf.cost
    }

    /// Refuses a cost that [`PassphraseChange::Only`] could not give this volume.
    pub fn check_cost(&self, cost: KdfCost) -> Result<()> {
        if cost == self.cost() || self.can_rekey() {
            Ok(())
        } else if self.is_hidden() {
            Err(Error::HiddenIsFixed)
        } else {
            Err(cameleon_volume::Error::NeedsUpgrade("a new cost for passphrases").into())
        }
    }

    /// Makes the change, and returns once every slot is overwritten. Rewrites no data.
    ///
    /// After a crash either the former passphrases hold or the new ones, never both.
    pub fn change(self, change: PassphraseChange) -> Result<Changed> {
        let (pool, kdf) = (self.lease.pool().clone(), self.kdf_after(change)?);
        let bind = |key| if self.is_hidden() { hidden::bind(&key, &self.lease.identity()) } else { key };
        let sealer = self.keys.sealer.clone();
        let keyring = sealer.keyring.read().changed(change, &self.keys.own, |new| kdf.derive(new).map(bind))?;
        if let Some(new) = change.new_passphrase().filter(|_| self.is_hidden()) {
            let (name, found) = (keyring.name(), Search::run(&pool, new)?.found);
            if found.iter().any(|(other, ring)| *other == name && ring.identity() != self.lease.identity()) {
                return Err(Error::HiddenExists);
            }
        }
        let options = Options::default().with_seen(self.known.and_then(|known| known.newest(&self.lease)));
        let (volume, count) = (Volume::open(self.lease, sealer.clone(), options)?, keyring.keys().count());
        pool.require_whole()?;
        // The slots and the lock record cannot change at once, so meanwhile the record names both derivations.
        if kdf != self.keys.kdf {
            volume.lease().set_public(&protection::encode(&[self.keys.kdf, kdf]))?;
            pool.require_whole()?;
        }
        *sealer.keyring.write() = keyring;
        volume.lease().condemn_roots();
        store(&volume, kdf).map_err(uncertain)?;
        pool.require_whole().map_err(|_| Error::ChangeIncomplete)?;
        self.known.inspect(|known| known.note_opened(&volume, true));
        volume.lease().destroy_old_roots().map_err(uncertain)?;
        Ok(Changed { count, unerased: volume.lease().departed_unerased(), rollback: volume.rollback() })
    }

    /// A new salt makes useless every key that someone has kept, even that of a passphrase which is set again.
    fn kdf_after(&self, change: PassphraseChange) -> Result<Kdf> {
        let PassphraseChange::Only(_, cost) = change else { return Ok(self.keys.kdf) };
        let cost = cost.unwrap_or(self.cost());
        self.check_cost(cost)?;
        Ok(if self.can_rekey() { Kdf::fresh(cost, &**self.lease.entropy()) } else { self.keys.kdf })
    }

    fn can_rekey(&self) -> bool {
        !self.is_hidden() && self.lease.format_version() >= REKEYING_FORMAT
    }

    fn is_hidden(&self) -> bool {
        self.lease.volume_name().is_none()
    }
}

/// The new passphrases hold from the first slot that this writes.
fn store(volume: &Volume, kdf: Kdf) -> Result<()> {
    volume.checkpoint()?;
    volume.close()?;
    settle(volume.lease(), kdf)
}

fn uncertain(cause: impl Into<Error>) -> Error {
    Error::ChangeUncertain(Box::new(cause.into()))
}

/// Leaves only `kdf` in a lock record that names two. Every slot at hand must have been written with it.
pub(crate) fn settle(lease: &Lease, kdf: Kdf) -> Result<()> {
    let names_two = protection::decode(&lease.public()).is_ok_and(|kdfs| kdfs.len() > 1);
    if names_two && lease.is_writable() && lease.pool().require_whole().is_ok() {
        lease.set_public(&protection::encode(&[kdf]))?;
    }
    Ok(())
}

impl fmt::Debug for Passphrases<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Passphrases").finish_non_exhaustive()
    }
}
