//! The way in to a volume: creating, opening and destroying it, and changing its passphrases.

use std::fmt;
use std::sync::Arc;

use cameleon_pool::{Lease, Pool, check_volume_name};
use cameleon_volume::{Options, Owner, Sealer, Settings, Volume};

use crate::checksums::Checksums;
use crate::encryption::Encryption;
use crate::hidden::{self, Search};
use crate::kdf::Kdf;
use crate::known::KnownVolumes;
use crate::passwd::{self, Keys, Passphrases};
use crate::shield::Shields;
use crate::{Cipher, Error, KdfCost, Passphrase, PassphraseChange, Protection, Result, protection};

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
    /// What this machine has seen. Opening a listed volume compares it with that, and adds to it.
    pub known: Option<&'a KnownVolumes>,
    /// A second passphrase for a volume that is being made.
    pub recovery_key: Option<&'a Passphrase>,
    /// The cipher of a volume that is being made. One that exists knows its own.
    pub cipher: Cipher,
}

/// All that [`Volume::open`] and [`Volume::format`] need.
pub struct Unlocked {
    /// The volume's access to the pool.
    pub lease: Lease,
    /// Its keys.
    pub sealer: Arc<dyn Sealer>,
}

impl<'a> Access<'a> {
    /// To a volume that the pool lists.
    pub fn listed(pool: &'a Arc<Pool>, name: &'a str, passphrase: Option<&'a Passphrase>) -> Self {
        let cipher = Cipher::default();
        Self { pool, name, passphrase, hidden: false, protect: &[], known: None, recovery_key: None, cipher }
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

    /// Sets [`Self::known`].
    #[must_use]
    pub fn knowing(self, known: Option<&'a KnownVolumes>) -> Self {
        Self { known, ..self }
    }

    /// Sets [`Self::recovery_key`].
    #[must_use]
    pub fn with_recovery_key(self, recovery_key: Option<&'a Passphrase>) -> Self {
        Self { recovery_key, ..self }
    }

    /// Sets [`Self::cipher`].
    #[must_use]
    pub fn with_cipher(self, cipher: Cipher) -> Self {
        Self { cipher, ..self }
    }

    /// Makes the volume, and returns it open.
    pub fn create(self, protection: Protection, settings: Settings, owner: Owner, options: Options) -> Result<Volume> {
        let Unlocked { lease, sealer } = self.prepare(protection)?;
        let volume = Volume::format(lease, sealer, settings, owner, options)?;
        self.known.inspect(|known| known.note_made(&volume, protection != Protection::Checksums));
        Ok(volume)
    }

    /// Opens the volume.
    pub fn open(self, writable: bool, options: Options) -> Result<Volume> {
        let (lease, keys) = self.find(writable)?;
        let kdf = keys.as_ref().map(|keys| keys.kdf);
        let seen = options.seen.or_else(|| self.known?.newest(&lease));
        let Unlocked { lease, sealer } = Unlocked::with(lease, keys);
        let volume = Volume::open(lease, sealer, options.with_seen(seen))?;
        kdf.map(|kdf| passwd::settle(volume.lease(), kdf)).transpose()?;
        self.known.inspect(|known| known.note_opened(&volume, kdf.is_some()));
        Ok(volume)
    }

    /// Changes the passphrases, and returns once every slot is overwritten. Rewrites no data.
    ///
    /// After a crash either the former passphrases hold or the new ones, never both. Refuses on a
    /// degraded pool. Returns the devices that left unerased, on which the former still work.
    pub fn passwd(self, change: PassphraseChange) -> Result<Vec<String>> {
        Ok(self.passphrases()?.change(change)?.unerased)
    }

    /// Checks the passphrase, and locks the volume for a change of passphrases. Refuses on a degraded pool.
    pub fn passphrases(self) -> Result<Passphrases<'a>> {
        self.pool.require_whole()?;
        let (lease, keys) = self.find(true)?;
        Ok(Passphrases { lease, keys: keys.ok_or(Error::NotEncrypted)?, known: self.known })
    }

    /// Overwrites every slot that holds the volume's keys, and frees its space.
    ///
    /// Refuses on a degraded pool. Returns the devices that left unerased, which keep the keys.
    pub fn destroy(self) -> Result<Vec<String>> {
        self.destroy_by(self.find(true)?.0, Lease::destroy)
    }

    /// [`Self::destroy`] for a listed volume whose passphrase is lost. In a degraded pool it overwrites the slots
    /// at hand, and also returns the devices that are away.
    pub fn destroy_without_passphrase(self) -> Result<Vec<String>> {
        if self.hidden {
            return Err(Error::PassphraseNeeded);
        }
        self.destroy_by(self.pool.lease(self.name, true)?, Lease::destroy_at_hand)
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
        self.find(writable).map(|(lease, keys)| Unlocked::with(lease, keys))
    }

    /// Takes a ring and makes keys for a new volume, but does not format it.
    #[doc(hidden)]
    pub fn prepare(self, protection: Protection) -> Result<Unlocked> {
        check_volume_name(self.name)?;
        if self.hidden && protection != Protection::Encrypted(KdfCost::HIDDEN) {
            return Err(Error::HiddenIsFixed);
        } else if self.cipher != Cipher::default() && self.pool.status()?.format_version < 2 {
            return Err(cameleon_volume::Error::NeedsUpgrade("a choice of cipher").into());
        }
        let shields = Shields::over(self.pool, self.protect, None)?;
        let Protection::Encrypted(cost) = protection else {
            let lease = self.pool.create_volume(self.name, &protection::encode(&[]))?;
            lease.declare_clear_text()?;
            let sealer = Arc::new(Checksums { identity: lease.identity() });
            return Ok(Unlocked { lease: shields.hand_to(lease), sealer });
        };
        let (lease, keys) = if self.hidden {
            let search = Search::run(self.pool, self.required_passphrase()?)?;
            if search.ring_of(self.name).is_some() {
                return Err(Error::HiddenExists);
            }
            let shields = shields.and_siblings(self.pool, &search, None)?;
            let recovery = self.recovery_key.map(|key| hidden::kdf(self.pool).derive(key)).transpose()?;
            let lease = self.pool.create_hidden()?;
            let recovery = recovery.map(|key| hidden::bind(&key, &lease.identity()));
            let keys = Vec::from_iter([search.key_for(&lease.identity())].into_iter().chain(recovery));
            (shields.hand_to(lease), keys)
        } else {
            let kdf = Kdf::fresh(cost, &**self.pool.entropy());
            let passphrases = [self.required_passphrase()?].into_iter().chain(self.recovery_key);
            let keys = passphrases.map(|passphrase| kdf.derive(passphrase)).collect::<Result<_>>()?;
            let lease = self.pool.create_volume(self.name, &protection::encode(&[kdf]))?;
            (shields.hand_to(lease), keys)
        };
        let sealer = Arc::new(Encryption::create(&lease, self.name, self.cipher, &keys)?);
        Ok(Unlocked { lease, sealer })
    }

    fn destroy_by(self, lease: Lease, destroy: fn(Lease) -> cameleon_pool::Result<Vec<String>>) -> Result<Vec<String>> {
        let id = lease.identity();
        let unerased = destroy(lease)?;
        self.known.inspect(|known| known.note_destroyed(&id, self.name));
        Ok(unerased)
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
        let kdfs = protection::decode(&lease.public())?;
        let keys = (!kdfs.is_empty()).then(|| keys_of(&lease, &kdfs, self.required_passphrase()?)).transpose()?;
        // Nothing vouches for the pool's list, so the sealed name and the caller's expectation must.
        match &keys {
            Some(keys) if keys.sealer.keyring.read().name() != self.name => {
                return Err(Error::Misnamed);
            }
            None if self.passphrase.is_some() => return Err(Error::UnexpectedlyClear),
            None if self.known.is_some_and(|known| known.is_stand_in(&lease, self.name)) => return Err(Error::StandIn),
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

/// Tries each derivation that a listed volume names.
fn keys_of(lease: &Lease, kdfs: &[Kdf], passphrase: &Passphrase) -> Result<Keys> {
    let (respelled, mut refusal) = (passphrase.respelled_recovery_key(), Error::WrongPassphrase);
    for spelling in respelled.iter().chain([passphrase]) {
        for &kdf in kdfs {
            let unlock = |own| Ok(Keys { sealer: Encryption::unlock(lease, &own)?.into(), kdf, own });
            match kdf.derive(spelling).and_then(unlock) {
                Err(Error::WrongPassphrase) => {}
                Err(error @ Error::OutOfMemory) => refusal = error,
                outcome => return outcome,
            }
        }
    }
    Err(refusal)
}

impl Unlocked {
    fn with(lease: Lease, keys: Option<Keys>) -> Self {
        let sealer: Arc<dyn Sealer> = match keys {
            Some(keys) => keys.sealer,
            None => Arc::new(Checksums { identity: lease.identity() }),
        };
        Self { lease, sealer }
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
