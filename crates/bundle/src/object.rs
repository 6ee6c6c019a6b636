//! An object's bytes: chunks, each with a tag that binds it to the object's name and its place there.
//!
//! So any range can be checked alone, wherever it comes from. The tags find accidents. What is forged, the
//! volume finds.

use std::io::{self, ErrorKind};
use std::ops::Range;

use cameleon_pool::varint::{Decoder, Encode};

use crate::name::{Folder, ObjectId, Stamp};

pub(crate) const CHUNK_BYTES: usize = 32 << 10;
pub(crate) const TAG_BYTES: usize = 16;
pub(crate) const STORED_CHUNK_BYTES: usize = CHUNK_BYTES + TAG_BYTES;
const MAX_BYTES: usize = 8 << 20;

/// All that it takes to read an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Object {
    pub folder: Folder,
    pub id: ObjectId,
    /// Of its content, without the tags.
    pub bytes: usize,
}

impl Object {
    pub fn key(&self) -> String {
        format!("{}/{}", self.folder, self.id)
    }

    pub fn chunks(&self) -> Range<usize> {
        0..self.bytes.div_ceil(CHUNK_BYTES)
    }

    /// Where these chunks lie in the stored object.
    pub fn stored_range(&self, chunks: &Range<usize>) -> Range<u64> {
        let end = (chunks.end * CHUNK_BYTES).min(self.bytes) + chunks.end * TAG_BYTES;
        (chunks.start * STORED_CHUNK_BYTES) as u64..end as u64
    }

    pub fn stored_bytes(&self) -> u64 {
        self.stored_range(&self.chunks()).end
    }

    /// What is stored for this content.
    pub fn frame(&self, content: &[u8]) -> Vec<u8> {
        let mut stored = Vec::with_capacity(self.stored_bytes() as usize);
        for (index, chunk) in content.chunks(CHUNK_BYTES).enumerate() {
            stored.extend_from_slice(chunk);
            stored.extend(self.tag(index, chunk));
        }
        stored
    }

    /// Fails unless `stored` is exactly these chunks.
    pub fn check(&self, chunks: &Range<usize>, stored: &[u8]) -> io::Result<()> {
        let range = self.stored_range(chunks);
        if stored.len() as u64 != range.end - range.start {
            return Err(self.fault(ErrorKind::UnexpectedEof));
        }
        let is_intact = |(index, chunk): (usize, &[u8])| {
            chunk.split_last_chunk().is_some_and(|(content, tag)| self.tag(index, content) == *tag)
        };
        let is_intact = chunks.clone().zip(stored.chunks(STORED_CHUNK_BYTES)).all(is_intact);
        if is_intact { Ok(()) } else { Err(self.fault(ErrorKind::InvalidData)) }
    }

    pub fn fault(&self, kind: ErrorKind) -> io::Error {
        let what = match kind {
            ErrorKind::NotFound => "is missing",
            ErrorKind::UnexpectedEof => "is cut short",
            _ => "is altered",
        };
        io::Error::new(kind, format!("the object {} {what}", self.key()))
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        self.id.stamp.encode(out);
        out.put(self.id.serial.into());
        out.put(self.bytes as u64);
    }

    pub fn decode(folder: Folder, input: &mut Decoder) -> Option<Self> {
        let id = ObjectId { stamp: Stamp::decode(input)?, serial: input.number()? };
        Some(Self { folder, id, bytes: input.at_most(MAX_BYTES).filter(|bytes| *bytes > 0)? })
    }

    fn tag(&self, index: usize, chunk: &[u8]) -> [u8; TAG_BYTES] {
        let ObjectId { stamp, serial } = self.id;
        let (fields, mut key) = ([stamp.sequence, stamp.session.0, serial.into(), index as u64], [0; 32]);
        key.copy_from_slice(fields.map(u64::to_le_bytes).as_flattened());
        std::array::from_fn({
            let hash = blake3::keyed_hash(&key, chunk);
            move |byte| hash.as_bytes()[byte]
        })
    }
}

/// Whether an error is about one object, while the store itself works.
pub(crate) fn is_fault(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::UnexpectedEof | ErrorKind::InvalidData)
}
