//! Blobs: metadata that is compressed and sealed whole. Tree pages and manifest parts are blobs.

use zeroize::Zeroizing;

use super::compress;
use crate::codec::{Decoder, Encode};
use crate::seal::Secret;
use crate::space::Place;
use crate::{Compression, Error, Key, Result};

/// The largest blob, opened. A page this size holds one extent that is cut into very many spans.
pub(crate) const MAX_BLOB_BYTES: u64 = 8 << 20;

/// All that is needed to find and open a blob.
#[derive(Clone, Debug)]
pub(crate) struct BlobRef {
    pub id: u64,
    pub key: Key,
    /// With the tag.
    pub sealed_bytes: u32,
    pub places: Vec<Place>,
}

impl BlobRef {
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.put(self.id);
        out.extend_from_slice(self.key.expose());
        out.put(self.sealed_bytes.into());
        Place::encode_all(&self.places, out);
    }

    pub fn decode(input: &mut Decoder) -> Result<Self> {
        Ok(Self {
            id: input.number()?,
            key: input.key()?,
            sealed_bytes: input.at_most(MAX_BLOB_BYTES)? as u32,
            places: Place::decode_all(input)?,
        })
    }
}

/// The bytes to seal: the content's length and a zstd frame, or zero and the content itself.
pub(super) fn pack(content: &[u8]) -> Secret {
    let mut secret = Secret(Vec::with_capacity(content.len() + content.len() / 64 + 128));
    let packed = &mut secret.0;
    packed.put(content.len() as u64);
    if !compress::shrink(Compression::Zstd, content, packed) {
        packed.clear();
        packed.put(0);
        packed.extend_from_slice(content);
    }
    secret
}

pub(super) fn unpack(packed: &[u8]) -> Result<Zeroizing<Vec<u8>>> {
    let mut input = Decoder::new(packed, "page");
    match input.at_most(MAX_BLOB_BYTES)? as usize {
        0 => Ok(input.rest().to_vec()),
        len => compress::expand(Compression::Zstd, input.rest(), len).ok_or(Error::Malformed("page")),
    }
    .map(Zeroizing::new)
}
