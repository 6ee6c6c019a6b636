//! Ciphers, passphrase slots and the unlocking of volumes.
//!
//! An [`Access`] names a volume and the [`Passphrase`] for it. Argon2id turns the passphrase into
//! a key, that key opens a slot's master key, and the master key opens the volume's root. The
//! bytes are described in `docs/format-pool.md`.
//!
//! What this documentation hides is for tests, and may change in any release.

mod access;
mod checksums;
mod cipher;
mod encryption;
mod error;
mod hidden;
mod kdf;
mod keyring;
mod known;
mod limits;
mod memory;
mod passphrase;
mod passwd;
mod protection;
mod recovery;
mod shield;
mod slot;

pub use access::Access;
#[doc(hidden)]
pub use access::Unlocked;
pub use cipher::Cipher;
pub use error::{Error, Result};
pub use hidden::hidden_names;
pub use kdf::KdfCost;
pub use keyring::PassphraseChange;
pub use known::KnownVolumes;
pub use limits::MAX_PASSPHRASES;
pub use memory::forbid_core_dumps;
pub use passphrase::Passphrase;
pub use passwd::{Changed, Passphrases};
pub use protection::{Protection, protection_of};
