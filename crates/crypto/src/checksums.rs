//! The sealer of unencrypted volumes. It finds damage, and keeps nothing from anyone.

use cameleon_pool::{Entropy, ROOT_SLOT_BYTES};
use cameleon_volume::{Key, MAX_ROOT_BYTES, Sealer, TAG_BYTES};
use zeroize::Zeroizing;

pub(crate) struct Checksums {
    pub identity: [u8; 16],
}

impl Checksums {
    fn of_root(&self, body: &[u8]) -> blake3::Hash {
        blake3::Hasher::new().update(&self.identity).update(body).finalize()
    }
}

/// The data comes first, where BLAKE3 can take it in whole chunks.
fn tag_of(key: &Key, nonce: &[u8; 24], context: &[u8], data: &[u8]) -> [u8; TAG_BYTES] {
    let mut hasher = blake3::Hasher::new_keyed(key.expose());
    hasher.update(data).update(context).update(nonce).update(&(data.len() as u64).to_le_bytes());
    let hash = hasher.finalize();
    std::array::from_fn(|index| hash.as_bytes()[index])
}

impl Sealer for Checksums {
    fn encrypts(&self) -> bool {
        false
    }

    fn seal(&self, key: &Key, nonce: &[u8; 24], context: &[u8], data: &mut [u8]) -> [u8; 16] {
        tag_of(key, nonce, context, data)
    }

    fn open(&self, key: &Key, nonce: &[u8; 24], context: &[u8], data: &mut [u8], tag: &[u8; 16]) -> bool {
        tag_of(key, nonce, context, data) == *tag
    }

    fn seal_root(&self, root: &[u8], _: &dyn Entropy) -> Vec<u8> {
        if root.len() > MAX_ROOT_BYTES {
            return Vec::new();
        }
        let mut slot = [&(root.len() as u16).to_le_bytes(), root].concat();
        slot.resize(ROOT_SLOT_BYTES - blake3::OUT_LEN, 0);
        slot.extend(self.of_root(&slot).as_bytes());
        slot
    }

    fn open_root(&self, slot: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let (body, checksum) = slot.split_last_chunk::<{ blake3::OUT_LEN }>()?;
        let (len, rest) = body.split_first_chunk()?;
        let root = rest.get(..u16::from_le_bytes(*len).into())?;
        (self.of_root(body) == *checksum).then(|| Zeroizing::new(root.to_vec()))
    }
}
