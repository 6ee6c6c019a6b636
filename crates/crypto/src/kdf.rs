//! From a passphrase to a key, with Argon2id.

use argon2::{Algorithm, Argon2, Block, Params, Version};
use cameleon_pool::Entropy;
use cameleon_volume::Key;
use zeroize::Zeroizing;

use crate::cipher::KEY_BYTES;
use crate::{Error, Passphrase, Result};

const MIN_MEMORY_BYTES: u64 = 8 << 10;
const MAX_MEMORY_BYTES: u64 = 4 << 30;
const MAX_PASSES: u32 = 256;
/// Memory times passes. Bounds the time that a forged description can cost.
const MAX_WORK_BYTES: u64 = 32 << 30;

/// What one guess at a passphrase costs. The default is 64 MiB and 3 passes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KdfCost {
    memory_kib: u32,
    passes: u32,
}

impl KdfCost {
    /// The least that Argon2 allows. For tests, and for key files that cannot be guessed.
    pub const CHEAPEST: Self = Self { memory_kib: 8, passes: 1 };

    /// Part of the format: a hidden volume has nowhere to store another.
    pub(crate) const HIDDEN: Self = Self { memory_kib: 64 << 10, passes: 3 };

    /// Refuses a cost that is absurd. The memory is rounded down to whole kibibytes.
    pub fn new(memory_bytes: u64, passes: u32) -> Result<Self> {
        let is_sane = (MIN_MEMORY_BYTES..=MAX_MEMORY_BYTES).contains(&memory_bytes)
            && (1..=MAX_PASSES).contains(&passes)
            && memory_bytes * u64::from(passes) <= MAX_WORK_BYTES;
        let cost = Self { memory_kib: (memory_bytes >> 10) as u32, passes };
        if is_sane { Ok(cost) } else { Err(Error::CostOutOfRange) }
    }

    /// The memory that a guess takes.
    pub fn memory_bytes(self) -> u64 {
        u64::from(self.memory_kib) << 10
    }

    /// How often a guess goes over that memory.
    pub fn passes(self) -> u32 {
        self.passes
    }
}

impl Default for KdfCost {
    fn default() -> Self {
        Self::HIDDEN
    }
}

/// All that is needed, beside a passphrase, to get its key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Kdf {
    pub cost: KdfCost,
    pub salt: [u8; 16],
}

impl Kdf {
    /// With a new salt.
    pub fn fresh(cost: KdfCost, entropy: &dyn Entropy) -> Self {
        let mut kdf = Self { cost, salt: [0; 16] };
        entropy.fill(&mut kdf.salt);
        kdf
    }

    pub fn derive(&self, passphrase: &Passphrase) -> Result<Key> {
        let params = Params::new(self.cost.memory_kib, self.cost.passes, 1, Some(KEY_BYTES))
            .map_err(|_| Error::CostOutOfRange)?;
        // The last block yields the key, and argon2 does not zero memory that it allocates itself.
        let mut blocks = Zeroizing::new(Vec::new());
        blocks.try_reserve_exact(params.block_count()).map_err(|_| Error::OutOfMemory)?;
        blocks.resize(params.block_count(), Block::new());
        let mut key = Zeroizing::new([0; KEY_BYTES]);
        Argon2::new(Algorithm::Argon2id, Version::V0x13, params)
            .hash_password_into_with_memory(passphrase.expose(), &self.salt, &mut *key, &mut *blocks)
            .map_err(|_| Error::CostOutOfRange)?;
        Ok(Key::from_bytes(*key))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_default_is_64_mib_and_3_passes() {
        assert_eq!(KdfCost::default(), KdfCost::new(64 << 20, 3).unwrap());
    }

    #[test]
    fn costs_are_accepted_up_to_the_limits_and_no_further() {
        for (memory, passes) in [(8 << 10, 1), (4 << 30, 8), (128 << 20, 256)] {
            let cost = KdfCost::new(memory, passes).unwrap();
            assert_eq!((cost.memory_bytes(), cost.passes()), (memory, passes));
        }
        let absurd = [(8191, 1), (8192, 0), (8192, 257), (4 << 30, 9), (5 << 30, 1), (u64::MAX, u32::MAX)];
        for (memory, passes) in absurd {
            assert!(matches!(KdfCost::new(memory, passes), Err(Error::CostOutOfRange)));
        }
    }
}
