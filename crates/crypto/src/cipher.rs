//! XChaCha20-Poly1305, put together as its specification says from HChaCha20 and ChaCha20-Poly1305.
//!
//! The second comes from `ring`, whose assembly encrypts and authenticates in one pass.

use cameleon_volume::{Key, TAG_BYTES};
use chacha20::{R20, hchacha};
use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, Nonce, UnboundKey};
use zeroize::Zeroizing;

pub(crate) const NONCE_BYTES: usize = 24;
pub(crate) const KEY_BYTES: usize = 32;

#[allow(clippy::expect_used, reason = "ring refuses only 256 GiB at once, and no tag would do")]
pub(crate) fn seal(key: &Key, nonce: &[u8; NONCE_BYTES], context: &[u8], data: &mut [u8]) -> [u8; TAG_BYTES] {
    let tag = narrow(key, nonce)
        .and_then(|(key, nonce)| key.seal_in_place_separate_tag(nonce, Aad::from(context), data).ok())
        .expect("sealed runs are short");
    std::array::from_fn(|index| tag.as_ref()[index])
}

/// On `false`, `data` holds nothing of use.
#[must_use]
pub(crate) fn open(
    key: &Key,
    nonce: &[u8; NONCE_BYTES],
    context: &[u8],
    data: &mut [u8],
    tag: &[u8; TAG_BYTES],
) -> bool {
    narrow(key, nonce).is_some_and(|(key, nonce)| {
        key.open_in_place_separate_tag(nonce, Aad::from(context), (*tag).into(), data, 0..).is_ok()
    })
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
            let tag = seal(&key, &nonce, &context, &mut data);
            prop_assert_eq!([&data[..], &tag].concat(), expected.unwrap());
            prop_assert!(open(&key, &nonce, &context, &mut data, &tag));
            prop_assert_eq!(data, clear);
        }

        #[test]
        fn refuses_any_flipped_bit(place: Index, bit in 0..8u8) {
            let (mut key, mut nonce, mut context, mut data) = ([1; 32], [2; 24], [3; 9], [4; 70]);
            let mut tag = seal(&Key::from_bytes(key), &nonce, &context, &mut data);
            let parts: [&mut [u8]; 5] = [&mut key, &mut nonce, &mut context, &mut data, &mut tag];
            let mut bytes: Vec<_> = parts.into_iter().flatten().collect();
            let index = place.index(bytes.len());
            *bytes[index] ^= 1 << bit;
            prop_assert!(!open(&Key::from_bytes(key), &nonce, &context, &mut data, &tag));
        }
    }
}
