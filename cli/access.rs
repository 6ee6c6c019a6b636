//! From the options that name a pool and its passphrases to an open volume.

use std::path::PathBuf;
use std::sync::Arc;

use cameleon_crypto::{Access, Cipher, KdfCost, KnownVolumes, Passphrase, Protection};
use cameleon_pool::{FillState, OpenOptions, Pool};
use cameleon_volume::{Concern, Options, Owner, Settings, Volume};

use crate::arguments::access::Open;
use crate::arguments::volume::Cost;
use crate::failure::{Failure, Result};
use crate::passphrase::{self, Purpose, recovery};
use crate::terminal::{output, readable};
use crate::{hints, logging};

/// Reads whatever is at hand, and writes nothing.
pub const INSPECTING: OpenOptions = OpenOptions::READ_ONLY.with_degraded(true);

/// Opens a pool. If it is only a lost device that stands in the way, the failure says how to go on.
///
/// One that is both read-only and degraded uses whatever is left of its devices.
pub fn open_pool(paths: &[PathBuf], options: OpenOptions) -> Result<Arc<Pool>> {
    let options = options.with_salvage(options.salvage || options.degraded);
    let pool = Pool::open(paths, options).map_err(|error| explain(error, paths, options))?;
    device_damage(&pool)?.into_iter().for_each(output::warn);
    Ok(pool)
}

/// Opens whatever is at hand of a pool, only to look at it.
pub fn inspect_pool(paths: &[PathBuf]) -> Result<Arc<Pool>> {
    Pool::open(paths, INSPECTING).map_err(|error| explain(error, paths, INSPECTING))
}

/// What is wrong with the devices at hand, apart from what volumes keep on them.
pub fn device_damage(pool: &Pool) -> Result<Vec<String>> {
    let devices = pool.status()?.devices.into_iter();
    let damage = devices.filter_map(|device| {
        let path = readable::path(&device.path);
        match device.lacking_bytes {
            0 => device.has_damaged_header.then(|| format!("{path} has a damaged header; its other headers stand in")),
            bytes => Some(format!("{path} is too short: it lacks its last {}", readable::size(bytes))),
        }
    });
    Ok(damage.collect())
}

/// Opens a pool for a command that has no `--degraded`, and so must not suggest it.
pub fn open_whole_pool(paths: &[PathBuf]) -> Result<Arc<Pool>> {
    Pool::open(paths, OpenOptions::default()).map_err(|error| match error {
        cameleon_pool::Error::Missing(devices) => Failure::failed(format!(
            "the pool is missing {}; name every device in --pool, or first `cameleon pool replace` one that is lost",
            devices.join(" and ")
        )),
        error => explain(error, paths, OpenOptions::default()),
    })
}

fn explain(error: cameleon_pool::Error, paths: &[PathBuf], options: OpenOptions) -> Failure {
    use cameleon_pool::Error::{Blank, NotFound, OtherData};
    let is_lost = matches!(error, Blank(_) | NotFound(_) | OtherData(_))
        && Pool::open(paths, options.with_degraded(true)).is_ok();
    let advice = "The pool lacks a device. If it is lost, `cameleon mount --degraded` goes on without it, \
                  and `cameleon pool replace` puts another in its place.";
    let failure = match &error {
        NotFound(path) if path.starts_with("~") => {
            return hints::missing_directory(path).map_or_else(|| error.into(), Failure::failed);
        }
        NotFound(path) => {
            let missing = format!("{} does not exist", readable::path(path));
            match hints::likely_meant(path, paths) {
                Some(meant) => {
                    return Failure::failed(format!("{missing}; is it a mistyped {}?", readable::path(&meant)));
                }
                None => Failure::failed(format!("{missing}; check whether its name is mistyped")),
            }
        }
        _ => error.into(),
    };
    if is_lost { failure.advise(advice) } else { failure }
}

pub fn is_encrypted(pool: &Pool, name: &str) -> Result<bool> {
    use cameleon_pool::Error::NoSuchVolume;
    match cameleon_crypto::protection_of(pool, name) {
        Err(cameleon_crypto::Error::Pool(error @ NoSuchVolume(_))) if pool.status()?.fill == FillState::Filled => {
            Err(Failure::from(error).advise("A hidden volume is opened with --hidden."))
        }
        protection => Ok(matches!(protection?, Protection::Encrypted(_))),
    }
}

/// The protection of a new volume whose passphrase has this cost.
pub fn encryption(cost: &Cost) -> Result<Protection> {
    let usual = KdfCost::default();
    let cost = KdfCost::new(cost.kdf_memory.unwrap_or(usual.memory_bytes()), cost.kdf_passes.unwrap_or(usual.passes()));
    cost.map(Protection::Encrypted).map_err(Failure::usage)
}

/// How a prompt names a volume.
pub fn subject(name: &str) -> String {
    format!("volume {}", readable::name(name))
}

/// What this machine remembers of the pool's listed volumes.
pub fn known_volumes(open: &Open) -> Option<KnownVolumes> {
    KnownVolumes::of_user(&open.devices.paths).filter(|_| !open.hidden)
}

/// The passphrases that a command was given.
pub struct Keys {
    pub passphrase: Option<Passphrase>,
    pub protect: Vec<Passphrase>,
    pub hidden: bool,
    pub known: Option<KnownVolumes>,
    offers_recovery: bool,
}

impl Keys {
    /// Reads the passphrase only if there is a `purpose` for one.
    pub fn read(open: &Open, purpose: Option<Purpose>) -> Result<Keys> {
        passphrase::keep_out_of_core_dumps()?;
        if open.hidden {
            passphrase::suspect("A hidden volume gives the same answer if there is no such volume.");
        } else {
            logging::start();
        }
        let protect = open.protect.iter().map(|file| passphrase::from_file(file));
        let protect: Vec<_> = protect.collect::<Result<_>>()?;
        let passphrase = purpose.map(|purpose| passphrase::read(&open.passphrase, purpose)).transpose()?;
        if open.hidden && protect.is_empty() && passphrase.as_ref().is_some_and(Passphrase::is_recovery_key) {
            output::warn(recovery::HIDDEN_CAUTION);
        }
        Ok(Keys {
            protect,
            passphrase,
            hidden: open.hidden,
            known: known_volumes(open),
            offers_recovery: purpose.is_some() && !open.hidden && recovery::can_be_offered(&open.passphrase),
        })
    }

    /// Reads what it takes to unlock the volume `name`.
    pub fn for_volume(open: &Open, pool: &Pool, name: &str) -> Result<Keys> {
        let subject = subject(name);
        if open.hidden || is_encrypted(pool, name)? {
            return Keys::read(open, Some(Purpose::Unlock(&subject)));
        }
        // Nothing vouches for the pool's list, so someone may have put this volume in an encrypted one's place.
        output::warn(format!("{subject} is not encrypted, and needs no passphrase"));
        Keys::read(open, None)
    }

    pub fn access<'a>(&'a self, pool: &'a Arc<Pool>, name: &'a str) -> Access<'a> {
        let mut access = Access::listed(pool, name, self.passphrase.as_ref()).protecting(&self.protect);
        access.hidden = self.hidden;
        access.knowing(self.known.as_ref())
    }

    /// Opens the volume, and warns if it is older than this machine has seen it.
    pub fn open(&self, pool: &Arc<Pool>, name: &str, writable: bool, options: Options) -> Result<Volume> {
        let volume = self.access(pool, name).open(writable, options)?;
        volume.rollback().map(Concern::RolledBack).into_iter().for_each(output::warn);
        Ok(volume)
    }

    /// Makes a volume whose root belongs to the caller.
    pub fn create(
        &self,
        pool: &Arc<Pool>,
        name: &str,
        (protection, cipher): (Protection, Option<Cipher>),
        settings: Settings,
        options: Options,
    ) -> Result<Volume> {
        let owner = Owner { uid: rustix::process::geteuid().as_raw(), gid: rustix::process::getegid().as_raw() };
        let key = (self.offers_recovery && recovery::is_wanted()).then(|| Passphrase::recovery_key(pool));
        let access = self.access(pool, name).with_cipher(cipher.unwrap_or_default());
        let volume = access.with_recovery_key(key.as_ref()).create(protection, settings, owner, options)?;
        key.iter().for_each(recovery::show);
        Ok(volume)
    }
}
