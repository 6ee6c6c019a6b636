//! The public record of how a listed volume is locked. Anyone can forge it.

use cameleon_pool::Pool;

use crate::kdf::Kdf;
use crate::{Error, KdfCost, Result};

const CHECKSUMS: u8 = 0;
const ARGON2ID_XCHACHA: u8 = 1;

/// What guards a volume's bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Protection {
    /// XChaCha20-Poly1305, behind passphrases that cost this much to try.
    Encrypted(KdfCost),
    /// Checksums alone.
    Checksums,
}

/// What a listed volume says of itself, without a passphrase.
pub fn protection_of(pool: &Pool, name: &str) -> Result<Protection> {
    let kdf = decode(&pool.public(name)?)?;
    Ok(kdf.map_or(Protection::Checksums, |kdf| Protection::Encrypted(kdf.cost)))
}

/// `None` stands for an unencrypted volume.
pub(crate) fn encode(kdf: Option<&Kdf>) -> Vec<u8> {
    let Some(Kdf { cost, salt }) = kdf else { return vec![CHECKSUMS] };
    let (memory, passes) = (cost.memory_bytes().to_le_bytes(), cost.passes().to_le_bytes());
    [&[ARGON2ID_XCHACHA][..], &memory, &passes, salt].concat()
}

pub(crate) fn decode(record: &[u8]) -> Result<Option<Kdf>> {
    match record {
        [CHECKSUMS] => Ok(None),
        [ARGON2ID_XCHACHA, fields @ ..] => decode_kdf(fields).map(Some).ok_or(Error::BadRecord),
        [] | [CHECKSUMS, ..] => Err(Error::BadRecord),
        [method, ..] => Err(Error::UnknownProtection(*method)),
    }
}

fn decode_kdf(fields: &[u8]) -> Option<Kdf> {
    let (memory, rest) = fields.split_first_chunk()?;
    let (passes, salt) = rest.split_first_chunk()?;
    let cost = KdfCost::new(u64::from_le_bytes(*memory), u32::from_le_bytes(*passes)).ok()?;
    Some(Kdf { cost, salt: salt.try_into().ok()? })
}
