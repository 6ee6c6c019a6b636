//! The public record of how a listed volume is locked. Anyone can forge it.

use cameleon_pool::Pool;

use crate::kdf::Kdf;
use crate::{Error, KdfCost, Result};

const CHECKSUMS: u8 = 0;
const ARGON2ID_XCHACHA: u8 = 1;
const KDF_BYTES: usize = 28;

/// What guards a volume's bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Protection {
    /// A [`crate::Cipher`], behind passphrases that cost this much to try.
    Encrypted(KdfCost),
    /// Checksums alone.
    Checksums,
}

/// What a listed volume says of itself, without a passphrase.
pub fn protection_of(pool: &Pool, name: &str) -> Result<Protection> {
    let kdfs = decode(&pool.public(name)?)?;
    Ok(kdfs.first().map_or(Protection::Checksums, |kdf| Protection::Encrypted(kdf.cost)))
}

/// An unencrypted volume has no derivation, and one whose passphrases are changing has two.
pub(crate) fn encode(kdfs: &[Kdf]) -> Vec<u8> {
    let fields = |Kdf { cost, salt }: &Kdf| {
        [&cost.memory_bytes().to_le_bytes()[..], &cost.passes().to_le_bytes(), salt].concat()
    };
    let method = if kdfs.is_empty() { CHECKSUMS } else { ARGON2ID_XCHACHA };
    [method].into_iter().chain(kdfs.iter().flat_map(fields)).collect()
}

pub(crate) fn decode(record: &[u8]) -> Result<Vec<Kdf>> {
    match record {
        [CHECKSUMS] => Ok(Vec::new()),
        [ARGON2ID_XCHACHA, fields @ ..] if (1..=2 * KDF_BYTES).contains(&fields.len()) => {
            fields.chunks(KDF_BYTES).map(|fields| decode_kdf(fields).ok_or(Error::BadRecord)).collect()
        }
        [] | [CHECKSUMS | ARGON2ID_XCHACHA, ..] => Err(Error::BadRecord),
        [method, ..] => Err(Error::UnknownProtection(*method)),
    }
}

fn decode_kdf(fields: &[u8]) -> Option<Kdf> {
    let (memory, rest) = fields.split_first_chunk()?;
    let (passes, salt) = rest.split_first_chunk()?;
    let cost = KdfCost::new(u64::from_le_bytes(*memory), u32::from_le_bytes(*passes)).ok()?;
    Some(Kdf { cost, salt: salt.try_into().ok()? })
}
