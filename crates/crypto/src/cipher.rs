//! The ciphers. Both come from `ring`, whose assembly encrypts and authenticates in one pass.
//!
//! XChaCha20-Poly1305 is put together as its specification says, from HChaCha20 and ChaCha20-Poly1305.

use cameleon_volume::{Key, TAG_BYTES};
use chacha20::{R20, hchacha};
use ring::aead::{AES_256_GCM, Aad, CHACHA20_POLY1305, LessSafeKey, Nonce, UnboundKey};
use zeroize::Zeroizing;

pub(crate) const NONCE_BYTES: usize = 24;
pub(crate) const KEY_BYTES: usize = 32;

/// What a volume seals its data and metadata with. Its root slots always have the default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cipher {
    /// XChaCha20-Poly1305, which is quick on any processor.
    #[default]
    XChaCha20Poly1305,
    /// AES-256-GCM, which is quicker still on one that has instructions for it. It needs format 2.
    Aes256Gcm,
}

impl Cipher {
    #[allow(clippy::expect_used, reason = "ring refuses only 64 GiB at once, and no tag would do")]
    pub(crate) fn seal(self, key: &Key, nonce: &[u8; NONCE_BYTES], context: &[u8], data: &mut [u8]) -> [u8; TAG_BYTES] {
        let tag = self
            .prepare(key, nonce)
            .and_then(|(key, nonce)| key.seal_in_place_separate_tag(nonce, Aad::from(context), data).ok())
            .expect("sealed runs are short");
        std::array::from_fn(|index| tag.as_ref()[index])
    }

    /// On `false`, `data` holds nothing of use.
    #[must_use]
    pub(crate) fn open(
        self,
        key: &Key,
        nonce: &[u8; NONCE_BYTES],
        context: &[u8],
        data: &mut [u8],
        tag: &[u8; TAG_BYTES],
    ) -> bool {
        self.prepare(key, nonce).is_some_and(|(key, nonce)| {
            key.open_in_place_separate_tag(nonce, Aad::from(context), (*tag).into(), data, 0..).is_ok()
        })
    }

    fn prepare(self, key: &Key, nonce: &[u8; NONCE_BYTES]) -> Option<(LessSafeKey, Nonce)> {
        match self {
            Self::XChaCha20Poly1305 => narrow(key, nonce),
            // A frame's nonce counts in these bytes. A journal's are random, and it seals a few thousand sectors.
            Self::Aes256Gcm => {
                let key = LessSafeKey::new(UnboundKey::new(&AES_256_GCM, key.expose()).ok()?);
                Some((key, Nonce::assume_unique_for_key(*nonce.last_chunk()?)))
            }
        }
    }
}

/// Folds the first 16 bytes of the nonce into the key.
fn narrow(key: &Key, nonce: &[u8; NONCE_BYTES]) -> Option<(LessSafeKey, Nonce)> {
    let (head, tail) = nonce.split_first_chunk::<16>()?;
    let subkey: Zeroizing<[u8; KEY_BYTES]> = Zeroizing::new(hchacha::<R20>(key.expose().into(), head.into()).into());
    let mut short_nonce = [0; 12];
    short_nonce[4..].copy_from_slice(tail);
    let key = LessSafeKey::new(UnboundKey::new(&CHACHA20_POLY1305, &*subkey).ok()?);
    Some((key, Nonce::assume_unique_for_key(short_nonce)))
}

#[cfg(test)]
mod tests {
    use chacha20poly1305::aead::{Aead, Payload};
    use chacha20poly1305::{KeyInit, XChaCha20Poly1305};
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::sample::Index;

    use super::*;

    /// Test case 14 of McGrew and Viega's specification of GCM.
    #[test]
    fn aes_gives_the_published_bytes() {
        let (mut nonce, mut data) = ([0; 24], [0; 16]);
        nonce[..12].fill(7);
        let tag = Cipher::Aes256Gcm.seal(&Key::from_bytes([0; 32]), &nonce, &[], &mut data);
        assert_eq!(
            [data, tag].map(u128::from_be_bytes),
            [0xcea7_403d_4d60_6b6e_074e_c5d3_baf3_9d18, 0xd0d1_c8a7_9999_6bf0_265b_98b5_d48a_b919]
        );
    }

    proptest! {
        #[test]
        fn equals_an_independent_implementation(
            key: [u8; 32],
            nonce: [u8; 24],
            context in vec(any::<u8>(), 0..80),
            clear in vec(any::<u8>(), 0..5000),
        ) {
            let payload = Payload { msg: &clear, aad: &context };
            let expected = XChaCha20Poly1305::new(&key.into()).encrypt(&nonce.into(), payload);
            let (key, mut data) = (Key::from_bytes(key), clear.clone());
            let tag = Cipher::default().seal(&key, &nonce, &context, &mut data);
            prop_assert_eq!([&data[..], &tag].concat(), expected.unwrap());
            prop_assert!(Cipher::default().open(&key, &nonce, &context, &mut data, &tag));
            prop_assert_eq!(data, clear);
        }

        #[test]
        fn refuses_any_flipped_bit(place: Index, bit in 0..8u8, is_aes: bool) {
            let (cipher, unused) = if is_aes { (Cipher::Aes256Gcm, 12) } else { (Cipher::XChaCha20Poly1305, 0) };
            let (mut key, mut nonce, mut context, mut data) = ([1; 32], [2; 24], [3; 9], [4; 70]);
            let mut tag = cipher.seal(&Key::from_bytes(key), &nonce, &context, &mut data);
            let parts: [&mut [u8]; 5] = [&mut key, &mut nonce[unused..], &mut context, &mut data, &mut tag];
            let mut bytes: Vec<_> = parts.into_iter().flatten().collect();
            let index = place.index(bytes.len());
            *bytes[index] ^= 1 << bit;
            prop_assert!(!cipher.open(&Key::from_bytes(key), &nonce, &context, &mut data, &tag));
        }
    }
}
