//! Brings a pool to the newest format, and the roots of its volumes into the new headers.

use std::sync::Arc;

use cameleon_crypto::{Access, hidden_names};
use cameleon_pool::Pool;

use crate::error::Error;
use crate::operator::{Operator, Secrets, open_hidden};

/// How an upgrade ended.
#[derive(Debug)]
#[non_exhaustive]
pub struct Upgrade {
    /// False if the pool was in the newest format already.
    pub has_changed_format: bool,
    /// The volumes that a crash or an absent device had left with unequal roots. Opening one for
    /// writing settles that, and finishes its upgrade.
    pub unsettled: Vec<String>,
}

/// Upgrades a pool of which no volume is open for writing. It writes to no segment.
///
/// Every listed volume can then be opened from the far headers, and so can the hidden ones whose
/// passphrases the operator gives. Other hidden ones can once they have been opened for writing.
///
/// A filled block device loses its last free segments only if the operator protects some hidden volume,
/// which says that there is no other, or with `has_no_hidden_volume`.
pub fn upgrade<O: Operator>(
    pool: &Arc<Pool>,
    has_no_hidden_volume: bool,
    operator: &mut O,
) -> Result<Upgrade, O::Error> {
    let listed = pool.status().map_err(Error::from)?.volumes;
    let secrets = Secrets::ask(operator, &listed)?;
    Ok(run(pool, has_no_hidden_volume, &secrets)?)
}

fn run(pool: &Arc<Pool>, has_no_hidden_volume: bool, secrets: &Secrets) -> Result<Upgrade, Error> {
    let maintenance = pool.maintenance()?;
    let mut listed = pool.status()?.volumes;
    listed.retain(|volume| !volume.in_use);
    // A mistyped passphrase changes nothing.
    secrets.open_each(pool, &listed, |access| access.unlock(false).map(drop))?;
    let protected =
        open_hidden(pool, secrets.protect.iter().chain(secrets.passphrase.iter().filter(|_| secrets.hidden)))?;
    let has_changed_format = maintenance.upgrade(has_no_hidden_volume || !secrets.protect.is_empty())?;
    drop(protected);

    let mut resealed = secrets.open_each(pool, &listed, |access| access.protecting(&[]).reseal_root())?;
    for passphrase in &secrets.protect {
        for name in hidden_names(pool, passphrase)? {
            let is_settled = Access::hidden(pool, &name, passphrase).reseal_root()?;
            resealed.push((name, is_settled));
        }
    }
    let unsettled = resealed.into_iter().filter(|(_, is_settled)| !is_settled).map(|(name, _)| name).collect();
    Ok(Upgrade { has_changed_format, unsettled })
}
