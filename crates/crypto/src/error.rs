//! What can go wrong with passphrases and keys. No message holds a secret or a hidden name.

use std::io;
use std::path::PathBuf;
use std::process::ExitStatus;

use crate::MAX_PASSPHRASES;

/// The result of an operation with keys.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a passphrase could not be read, or a volume not be unlocked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error("wrong passphrase; check it and try again")]
    WrongPassphrase,
    #[error("wrong passphrase for --protect, or no such volume; nothing was changed")]
    NothingToProtect,
    #[error(
        "the volume named by --protect is mounted, which protects it only until it is unmounted; \
         unmount it first, or leave out --protect and unmount it last"
    )]
    ProtectedIsOpen,
    #[error("the volume needs a passphrase; give one with --passfile, --passcommand or --keyfile")]
    PassphraseNeeded,
    #[error("the volume is not encrypted, though a passphrase was given; if it should be, someone has replaced it")]
    UnexpectedlyClear,
    #[error(
        "the volume is not encrypted, but the one that this machine knew in its place was, so someone may have replaced \
         it; if you did, run `cameleon volume forget` with its pool and name"
    )]
    StandIn,
    #[error(
        "the volume was made under another name, so someone has changed the pool's list; restore the pool from a backup"
    )]
    Misnamed,
    #[error("the passphrase is empty; put it on the first line")]
    EmptyPassphrase,
    #[error("a passphrase is at most {0} bytes long; for a file of key material, use --keyfile")]
    PassphraseTooLong(usize),
    #[error(
        "the passphrase is not text in UTF-8, or in UTF-16 with a byte-order mark; save it as \
         UTF-8, or take raw bytes with --keyfile"
    )]
    NotText,
    #[error("the key file {0:?} must hold from 1 byte to 8 MiB; check the path")]
    KeyFileSize(PathBuf),
    #[error("cannot read {path:?}: {error}")]
    File { path: PathBuf, error: io::Error },
    #[error("cannot read the passphrase: {0}")]
    Input(io::Error),
    #[error("the passphrase command failed ({0}); run it alone to see why")]
    CommandFailed(ExitStatus),
    #[error(
        "key derivation takes 8 KiB to 4 GiB of memory and 1 to 256 passes, and their product is \
         at most 32 GiB; choose a cost within that"
    )]
    CostOutOfRange,
    #[error("the pool's record of how the volume is locked is damaged or forged; restore the pool from a backup")]
    BadRecord,
    #[error("the volume is locked by method {0}, which this program does not know; upgrade cameleon")]
    UnknownProtection(u8),
    #[error("the memory for keys or their derivation is not available; free some and try again")]
    OutOfMemory,
    #[error(
        "a hidden volume is always encrypted, at a fixed cost; leave out --no-encryption, \
         --kdf-memory and --kdf-passes"
    )]
    HiddenIsFixed,
    #[error("that passphrase already opens a hidden volume of that name; choose another name")]
    HiddenExists,
    #[error("the volume is not encrypted, so it has no passphrase")]
    NotEncrypted,
    #[error("that passphrase opens the volume already; choose another")]
    PassphraseExists,
    #[error("whoever has opened the volume may have kept the key of that passphrase; choose one that it never had")]
    PassphraseExposed,
    #[error("a volume has at most {MAX_PASSPHRASES} passphrases; remove one first")]
    TooManyPassphrases,
    #[error("that is the volume's only passphrase; add another first, or destroy the volume")]
    LastPassphrase,
    #[error(
        "a device failed part of the way, and may still hold the former passphrases; keep both those and the new \
         one, and bring it back and mount the volume, or `cameleon pool replace` it"
    )]
    ChangeIncomplete,
    #[error(transparent)]
    Pool(#[from] cameleon_pool::Error),
    #[error(transparent)]
    Volume(cameleon_volume::Error),
    #[error("{0}; the change may already hold, so keep both the former passphrase and the new one")]
    ChangeUncertain(Box<Error>),
}

impl From<cameleon_volume::Error> for Error {
    fn from(error: cameleon_volume::Error) -> Self {
        match error {
            cameleon_volume::Error::Pool(error) => Self::Pool(error),
            error => Self::Volume(error),
        }
    }
}
