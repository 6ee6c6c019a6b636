//! The way in to a volume: creating, opening and destroying it, and changing its passphrases.

use std::fmt;
use std::sync::Arc;

use cameleon_pool::{Lease, Pool, check_volume_name};
use cameleon_volume::{Key, Options, Owner, Sealer, Settings, Volume};

use crate::checksums::Checksums;
use crate::encryption::Encryption;
use crate::hidden::{self, Search};
use crate::kdf::Kdf;
use crate::shield::Shields;
use crate::{Error, KdfCost, Passphrase, PassphraseChange, Protection, Result, protection};

/// Which volume is meant, and the secrets that go with it.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Access<'a> {
    /// The pool that holds it.
    pub pool: &'a Arc<Pool>,
    /// Its name.
    pub name: &'a str,
    /// An unencrypted volume is refused if there is one, since anyone can put such a volume in
    /// another's place. [`crate::protection_of`] tells which kind it is.
    pub passphrase: Option<&'a Passphrase>,
    /// Whether it is listed nowhere.
    pub hidden: bool,
    /// The passphrases of hidden volumes that must not be overwritten. While this volume is open
    /// for writing, they can be opened only for reading.
    pub protect: &'a [Passphrase],
}

/// All that [`Volume::open`] and [`Volume::format`] need.
pub struct Unlocked {
    /// The volume's access to the pool.
    pub lease: Lease,
    /// Its keys.
    pub sealer: Arc<dyn Sealer>,
}

/// An encrypted volume's sealer, and how it was got.
struct Keys {
    sealer: Arc<Encryption>,
    kdf: Kdf,
    own: Key,
}

impl<'a> Access<'a> {
    /// To a volume that the pool lists.
    pub fn listed(pool: &'a Arc<Pool>, name: &'a str, passphrase: Option<&'a Passphrase>) -> Self {
        Self { pool, name, passphrase, hidden: false, protect: &[] }
    }

    /// To a hidden volume.
    pub fn hidden(pool: &'a Arc<Pool>, name: &'a str, passphrase: &'a Passphrase) -> Self {
        Self { hidden: true, ..Self::listed(pool, name, Some(passphrase)) }
    }

    /// Sets [`Self::protect`].
    #[must_use]
    pub fn protecting(self, protect: &'a [Passphrase]) -> Self {
        Self { protect, ..self }
    }

    /// Makes the volume, and returns it open.
    pub fn create(self, protection: Protection, settings: Settings, owner: Owner, options: Options) -> Result<Volume> {
        let Unlocked { lease, sealer } = self.prepare(protection)?;
        Ok(Volume::format(lease, sealer, settings, owner, options)?)
    }

    /// Opens the volume.
    pub fn open(self, writable: bool, options: Options) -> Result<Volume> {
        let Unlocked { lease, sealer } = self.unlock(writable)?;
        Ok(Volume::open(lease, sealer, options)?)
    }

    /// Changes the passphrases, and returns once every slot is overwritten. Rewrites no data.
    ///
    /// After a crash either the former passphrases hold or the new ones, never both. Refuses on a
    /// degraded pool. Returns the devices that left unerased, on which the former still work.
    pub fn passwd(self, change: PassphraseChange) -> Result<Vec<String>> {
        self.pool.require_whole()?;
        let (lease, keys) = self.find(true)?;
        let Keys { sealer, kdf, own } = keys.ok_or(Error::NotEncrypted)?;
        let bind = |key| if self.hidden { hidden::bind(&key, &lease.identity()) } else { key };
        let keyring = sealer.keyring.read().changed(change, &own, |new| kdf.derive(new).map(bind))?;
        if let PassphraseChange::Replace(new) | PassphraseChange::Add(new) = change
            && self.hidden
            && Search::run(self.pool, new)?
                .found
                .iter()
                .any(|(name, ring)| name == self.name && ring.identity() != lease.identity())
        {
            return Err(Error::HiddenExists);
        }
        let volume = Volume::open(lease, sealer.clone(), Options::default())?;
        self.pool.require_whole()?;
        *sealer.keyring.write() = keyring;
        volume.checkpoint()?;
        volume.close()?;
        self.pool.require_whole().map_err(|_| Error::ChangeIncomplete)?;
        volume.lease().destroy_old_roots()?;
        Ok(volume.lease().departed_unerased())
    }

    /// Overwrites every slot that holds the volume's keys, and frees its space.
    ///
    /// Refuses on a degraded pool. Returns the devices that left unerased, which keep the keys.
    pub fn destroy(self) -> Result<Vec<String>> {
        Ok(self.find(true)?.0.destroy()?)
    }

    /// Writes the volume's root afresh to every slot of its ring, and nothing else.
    ///
    /// Returns `false`, and writes nothing, if the slots differ: only opening the volume can choose among them.
    #[doc(hidden)]
    pub fn reseal_root(self) -> Result<bool> {
        let Unlocked { lease, sealer } = self.unlock(true)?;
        let slots = lease.read_root_slots();
        let roots =
            slots.iter().filter_map(|slot| Some(((slot.device, slot.index), sealer.open_root(slot.bytes.as_ref()?)?)));
        let (current, roots): (Vec<_>, Vec<_>) = roots.unzip();
        let Some(root) = roots.first().filter(|first| roots.iter().all(|root| root == *first)) else {
            return Ok(false);
        };
        let faults = lease.write_root(&current, &mut || sealer.seal_root(root, &**lease.entropy()));
        let Some(fault) = faults.into_iter().next() else { return Ok(true) };
        let device = lease.devices().into_iter().find(|device| device.number == fault.device);
        let path = device.map(|device| device.path).unwrap_or_default();
        Err(cameleon_pool::Error::Io { action: "write", path, error: fault.error }.into())
    }

    /// Locks the volume against other writers and finds its keys, but does not open it.
    #[doc(hidden)]
    pub fn unlock(self, writable: bool) -> Result<Unlocked> {
        let (lease, keys) = self.find(writable)?;
        let sealer: Arc<dyn Sealer> = match keys {
            Some(keys) => keys.sealer,
            None => Arc::new(Checksums { identity: lease.identity() }),
        };
        Ok(Unlocked { lease, sealer })
    }

    /// Takes a ring and makes keys for a new volume, but does not format it.
    #[doc(hidden)]
    pub fn prepare(self, protection: Protection) -> Result<Unlocked> {
        check_volume_name(self.name)?;
        if self.hidden && protection != Protection::Encrypted(KdfCost::HIDDEN) {
            return Err(Error::HiddenIsFixed);
        }
        let shields = Shields::over(self.pool, self.protect, None)?;
        let Protection::Encrypted(cost) = protection else {
            let lease = self.pool.create_volume(self.name, &protection::encode(None))?;
            lease.declare_clear_text()?;
            let sealer = Arc::new(Checksums { identity: lease.identity() });
            return Ok(Unlocked { lease: shields.hand_to(lease), sealer });
        };
        let (lease, key) = if self.hidden {
            let search = Search::run(self.pool, self.required_passphrase()?)?;
            if search.ring_of(self.name).is_some() {
                return Err(Error::HiddenExists);
            }
            let shields = shields.and_siblings(self.pool, &search, None)?;
            let lease = self.pool.create_hidden()?;
            let key = search.key_for(&lease.identity());
            (shields.hand_to(lease), key)
        } else {
            let mut kdf = Kdf { cost, salt: [0; 16] };
            self.pool.entropy().fill(&mut kdf.salt);
            let key = kdf.derive(self.required_passphrase()?)?;
            let lease = self.pool.create_volume(self.name, &protection::encode(Some(&kdf)))?;
            (shields.hand_to(lease), key)
        };
        let sealer = Arc::new(Encryption::create(&lease, self.name, &key)?);
        Ok(Unlocked { lease, sealer })
    }

    fn required_passphrase(self) -> Result<&'a Passphrase> {
        self.passphrase.ok_or(Error::PassphraseNeeded)
    }

    /// An unencrypted volume has no keys.
    fn find(self, writable: bool) -> Result<(Lease, Option<Keys>)> {
        if self.hidden {
            return self.find_hidden(writable).map(|(lease, keys)| (lease, Some(keys)));
        }
        let lease = self.pool.lease(self.name, writable)?;
        let keys = protection::decode(&lease.public())?.map(|kdf| {
            let own = kdf.derive(self.required_passphrase()?)?;
            Encryption::unlock(&lease, &own).map(|sealer| Keys { sealer: sealer.into(), kdf, own })
        });
        let keys = keys.transpose()?;
        // Nothing vouches for the pool's list, so the sealed name and the caller's expectation must.
        match &keys {
            Some(keys) if keys.sealer.keyring.read().name() != self.name => {
                return Err(Error::Misnamed);
            }
            None if self.passphrase.is_some() => return Err(Error::UnexpectedlyClear),
            _ => {}
        }
        let protect = if writable { self.protect } else { &[] };
        Ok((Shields::over(self.pool, protect, None)?.hand_to(lease), keys))
    }

    fn find_hidden(self, writable: bool) -> Result<(Lease, Keys)> {
        let search = Search::run(self.pool, self.required_passphrase()?)?;
        let ring = search.ring_of(self.name).ok_or(Error::WrongPassphrase)?;
        let mut lease = self.pool.lease_hidden(ring, writable)?;
        let own = search.key_for(&ring.identity());
        let sealer = Arc::new(Encryption::unlock(&lease, &own)?);
        if writable {
            let shields = Shields::over(self.pool, self.protect, Some(ring))?;
            lease = shields.and_siblings(self.pool, &search, Some(ring))?.hand_to(lease);
        }
        Ok((lease, Keys { sealer, kdf: hidden::kdf(self.pool), own }))
    }
}

impl fmt::Debug for Access<'_> {
    /// Without the name, which may be a secret.
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Access").field("pool", self.pool).finish_non_exhaustive()
    }
}

impl fmt::Debug for Unlocked {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Unlocked").field("lease", &self.lease).finish_non_exhaustive()
    }
}
