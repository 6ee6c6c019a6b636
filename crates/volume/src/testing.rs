//! A stand-in for the cipher, for tests that need a volume and no passphrase.

use std::sync::Arc;

use cameleon_pool::{Entropy, ROOT_SLOT_BYTES};
use zeroize::Zeroizing;

use crate::{Key, Sealer, TAG_BYTES};

/// Authenticates with a keyed checksum and **hides nothing**, yet lets a volume wipe.
#[derive(Debug, Default)]
pub struct TestSealer;

impl TestSealer {
    /// One to hand to [`crate::Volume::format`] or [`crate::Volume::open`].
    pub fn shared() -> Arc<dyn Sealer> {
        Arc::new(Self)
    }
}

fn checksum(key: &[u8; 32], parts: &[&[u8]]) -> [u8; TAG_BYTES] {
    let mut hasher = blake3::Hasher::new_keyed(key);
    for part in parts {
        hasher.update(part);
    }
    let mut tag = [0; TAG_BYTES];
    hasher.finalize_xof().fill(&mut tag);
    tag
}

impl Sealer for TestSealer {
    fn encrypts(&self) -> bool {
        true
    }

    fn seal(&self, key: &Key, nonce: &[u8; 24], context: &[u8], data: &mut [u8]) -> [u8; TAG_BYTES] {
        checksum(key.expose(), &[nonce, context, data])
    }

    fn open(&self, key: &Key, nonce: &[u8; 24], context: &[u8], data: &mut [u8], tag: &[u8; TAG_BYTES]) -> bool {
        checksum(key.expose(), &[nonce, context, data]) == *tag
    }

    fn seal_root(&self, root: &[u8], _: &dyn Entropy) -> Vec<u8> {
        let mut slot = [&(root.len() as u16).to_le_bytes(), root].concat();
        slot.resize(ROOT_SLOT_BYTES - TAG_BYTES, 0);
        slot.extend(checksum(&[0; 32], &[&slot]));
        slot
    }

    fn open_root(&self, slot: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let (body, tag) = slot.split_last_chunk::<TAG_BYTES>()?;
        let (len, rest) = body.split_first_chunk()?;
        let root = rest.get(..usize::from(u16::from_le_bytes(*len)))?;
        (checksum(&[0; 32], &[body]) == *tag).then(|| Zeroizing::new(root.to_vec()))
    }
}
