//! The sealing trait: all that a volume knows of ciphers.

use std::fmt;

use cameleon_pool::Entropy;
use zeroize::{Zeroize, Zeroizing};

/// The length of the tag that authenticates one sealed run of bytes.
pub const TAG_BYTES: usize = 16;

/// The most that [`Sealer::seal_root`] is asked to hold.
pub const MAX_ROOT_BYTES: usize = 2800;

/// The key of one extent, page or journal. Zeroed when dropped, and never printed.
#[derive(Clone, PartialEq, Eq)]
pub struct Key(pub(crate) [u8; 32]);

impl Key {
    /// Draws a new key.
    pub fn fresh(entropy: &dyn Entropy) -> Self {
        let mut key = Self([0; 32]);
        entropy.fill(&mut key.0);
        key
    }

    /// Takes the bytes as a key.
    pub fn from_bytes(bytes: [u8; 32]) -> Self {
        Self(bytes)
    }

    /// The secret itself.
    pub fn expose(&self) -> &[u8; 32] {
        &self.0
    }
}

impl Drop for Key {
    fn drop(&mut self) {
        self.0.zeroize();
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Key(..)")
    }
}

/// Seals and opens everything that a volume stores.
pub trait Sealer: Send + Sync {
    /// Whether sealed bytes are secret. If not, they are only checksummed and wipe is refused.
    fn encrypts(&self) -> bool;

    /// Seals `data` in place, bound to `context`. Under one key, no two nonces end in the same 12 bytes.
    fn seal(&self, key: &Key, nonce: &[u8; 24], context: &[u8], data: &mut [u8]) -> [u8; TAG_BYTES];

    /// Opens `data` in place. On `false` it was not authentic, and holds nothing of use.
    #[must_use]
    fn open(&self, key: &Key, nonce: &[u8; 24], context: &[u8], data: &mut [u8], tag: &[u8; TAG_BYTES]) -> bool;

    /// Makes one ring slot of [`cameleon_pool::ROOT_SLOT_BYTES`] that holds `root` under the
    /// master key. No two calls may share ciphertext.
    fn seal_root(&self, root: &[u8], entropy: &dyn Entropy) -> Vec<u8>;

    /// The root in a ring slot, if the slot is authentic and this volume's.
    fn open_root(&self, slot: &[u8]) -> Option<Zeroizing<Vec<u8>>>;
}

/// Zeroes bytes that may hold keys. `zeroize` stores each on its own, which is too slow for every page.
pub(crate) fn erase(bytes: &mut [u8]) {
    bytes.fill(0);
    zeroize::optimization_barrier(bytes);
}

/// A buffer that is erased when it is dropped.
pub(crate) struct Secret(pub Vec<u8>);

impl Drop for Secret {
    fn drop(&mut self) {
        self.0.resize(self.0.capacity(), 0);
        erase(&mut self.0);
    }
}
