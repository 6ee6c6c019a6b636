//! What a change needs from whoever runs it.

use std::sync::Arc;

use cameleon_crypto::{Access, KnownVolumes, Passphrase, hidden_names};
use cameleon_pool::{Pool, VolumeStatus};
use cameleon_volume::{Options, Rollback, Volume};

use crate::error::Error;

/// Supplies passphrases when they turn out to be needed, and watches the work.
pub trait Operator {
    /// What the change fails with, so that the operator's own failures pass through it.
    type Error: From<Error>;

    /// Called at most once, before anything is changed. Unless the pool lists an encrypted volume,
    /// only a hidden one can need a passphrase.
    fn secrets(&mut self, lists_encrypted: bool) -> Result<Secrets, Self::Error>;

    /// Is told the bytes done and the bytes in all. Returning `false` cancels.
    fn progress(&mut self, stage: Stage, done: u64, total: u64) -> bool;

    /// Is told of a volume that was opened in an older state than [`Secrets::known`] had seen.
    fn rolled_back(&mut self, _name: &str, _rollback: Rollback) {}
}

/// The work that is under way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage<'a> {
    /// A new device of a filled pool gets its noise.
    Filling,
    /// The volume of this name moves off a device.
    Moving(&'a str),
}

/// The passphrases that a change may use.
#[derive(Default)]
#[non_exhaustive]
pub struct Secrets {
    /// Selects the encrypted volumes to work on: all that it opens.
    pub passphrase: Option<Passphrase>,
    /// Whether those are hidden ones, and not listed ones.
    pub hidden: bool,
    /// The passphrases of hidden volumes that must not be overwritten.
    pub protect: Vec<Passphrase>,
    /// What this machine has seen of the listed volumes.
    pub known: Option<KnownVolumes>,
}

impl Secrets {
    pub(crate) fn ask<O: Operator>(operator: &mut O, listed: &[VolumeStatus]) -> Result<Self, O::Error> {
        operator.secrets(listed.iter().any(|volume| volume.encrypted))
    }

    /// Applies `open` to each volume that these select, of the hidden ones or of `listed`, and passes over
    /// those that have another passphrase. Fails if they all do.
    pub(crate) fn open_each<T>(
        &self,
        pool: &Arc<Pool>,
        listed: &[VolumeStatus],
        mut open: impl FnMut(Access) -> cameleon_crypto::Result<T>,
    ) -> Result<Vec<(String, T)>, Error> {
        let volumes: Vec<_> = match &self.passphrase {
            Some(passphrase) if self.hidden => {
                hidden_names(pool, passphrase)?.into_iter().map(|name| (name, true)).collect()
            }
            _ => listed.iter().map(|volume| (volume.name.clone(), volume.encrypted)).collect(),
        };
        let (mut opened, mut refusal) = (Vec::new(), None);
        for (name, is_encrypted) in volumes {
            let passphrase = self.passphrase.as_ref().filter(|_| is_encrypted);
            let mut access = Access::listed(pool, &name, passphrase).protecting(&self.protect);
            access.hidden = self.hidden;
            match open(access.knowing(self.known.as_ref())) {
                Ok(volume) => opened.push((name, volume)),
                Err(wrong @ cameleon_crypto::Error::WrongPassphrase) => refusal = Some(wrong),
                Err(wrong @ cameleon_crypto::Error::NothingToProtect) => return Err(wrong.into()),
                Err(cause) => return Err(Error::Volume { name, cause }),
            }
        }
        refusal.filter(|_| opened.is_empty()).map_or(Ok(opened), |refusal| Err(refusal.into()))
    }
}

/// Opens for reading every hidden volume of these passphrases. Meanwhile nothing can take its segments.
pub(crate) fn open_hidden<'a>(
    pool: &Arc<Pool>,
    passphrases: impl IntoIterator<Item = &'a Passphrase>,
) -> Result<Vec<Volume>, Error> {
    let mut volumes = Vec::new();
    for passphrase in passphrases {
        for name in hidden_names(pool, passphrase)? {
            volumes.push(Access::hidden(pool, &name, passphrase).open(false, Options::default())?);
        }
    }
    Ok(volumes)
}
