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
    pub fn frame(&self, mut bytes: Vec<u8>) -> Vec<u8> {
        bytes.resize(self.stored_bytes() as usize, 0);
        // In place, so from the end.
        for index in self.chunks().rev() {
            let content = index * CHUNK_BYTES..self.bytes.min((index + 1) * CHUNK_BYTES);
            let (tag, start) = (self.tag(index, &bytes[content.clone()]), index * STORED_CHUNK_BYTES);
            bytes[start + content.len()..][..TAG_BYTES].copy_from_slice(&tag);
            bytes.copy_within(content, start);
        }
        bytes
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

/// What tags add to so much content.
pub(crate) fn tag_bytes(content_bytes: usize) -> usize {
    content_bytes.div_ceil(CHUNK_BYTES) * TAG_BYTES
}

/// Copies the content of stored chunks from `skipped` on, as far as both sides go. Returns how much that is.
pub(crate) fn copy_content(stored: &[u8], skipped: usize, into: &mut [u8]) -> usize {
    let (mut start, mut copied) = (skipped % CHUNK_BYTES, 0);
    let chunks = (start + into.len()).div_ceil(CHUNK_BYTES);
    for chunk in stored.chunks(STORED_CHUNK_BYTES).skip(skipped / CHUNK_BYTES).take(chunks) {
        let content = chunk.get(std::mem::take(&mut start)..chunk.len() - TAG_BYTES).unwrap_or_default();
        let len = content.len().min(into.len() - copied);
        into[copied..][..len].copy_from_slice(&content[..len]);
        copied += len;
    }
    copied
}

/// Whether an error is about one object, while the store itself works.
pub(crate) fn is_fault(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::UnexpectedEof | ErrorKind::InvalidData)
}
