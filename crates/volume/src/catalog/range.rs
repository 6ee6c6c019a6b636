//! A content range: some of a file's bytes, and where they are.

use std::ops::Range;

use super::keys::{Aspect, KeyParts, RecordKey};
use crate::codec::{Decoder, Encode};
use crate::store::MAX_EXTENT_BYTES;
use crate::{ExtentId, InodeId, Piece, Result};

pub(crate) const MAX_FILE_BYTES: u64 = i64::MAX as u64;
/// Up to here, bytes cost less in the catalog than the key and entry of an extent would.
pub(crate) const INLINE_BYTES: usize = 128;
/// No range crosses a multiple of this, which bounds the search for the one that holds an offset.
pub(crate) const WINDOW_BYTES: u64 = MAX_EXTENT_BYTES as u64;

pub(crate) fn window_start(offset: u64) -> u64 {
    offset - offset % WINDOW_BYTES
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    Inline(Vec<u8>),
    Extent { id: ExtentId, start: u32, len: u32 },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ContentRange {
    pub offset: u64,
    pub source: Source,
}

impl ContentRange {
    pub fn len(&self) -> u64 {
        match &self.source {
            Source::Inline(bytes) => bytes.len() as u64,
            Source::Extent { len, .. } => (*len).into(),
        }
    }

    pub fn end(&self) -> u64 {
        self.offset + self.len()
    }

    pub fn extent(&self) -> Option<ExtentId> {
        match self.source {
            Source::Inline(_) => None,
            Source::Extent { id, .. } => Some(id),
        }
    }

    /// The part that lies within `bounds`, if any does.
    pub fn clip(&self, bounds: &Range<u64>) -> Option<Self> {
        let (offset, end) = (self.offset.max(bounds.start), self.end().min(bounds.end));
        let len = end.checked_sub(offset).filter(|len| *len > 0)? as u32;
        let skipped = (offset - self.offset) as u32;
        let source = match &self.source {
            Source::Inline(bytes) => Source::Inline(bytes[skipped as usize..][..len as usize].to_vec()),
            Source::Extent { id, start, .. } => Source::Extent { id: *id, start: start + skipped, len },
        };
        Some(Self { offset, source })
    }

    pub fn piece(&self) -> Piece {
        let source = match self.source {
            Source::Inline(_) => None,
            Source::Extent { id, start, .. } => Some((id, start.into())),
        };
        Piece { offset: self.offset, len: self.len(), source }
    }

    pub fn key(&self, inode: InodeId) -> RecordKey {
        Aspect::Range.of(inode).number(self.offset)
    }

    pub fn body(&self) -> Vec<u8> {
        let mut body = Vec::with_capacity(16);
        match &self.source {
            Source::Inline(bytes) => body.extend(std::iter::once(&0).chain(bytes)),
            Source::Extent { id, start, len } => {
                [(*len).into(), (*start).into(), id.0].into_iter().for_each(|n| body.put(n))
            }
        }
        body
    }

    pub fn decode(fact: &[u8], body: &[u8]) -> Result<Self> {
        let mut key = KeyParts(fact);
        let (_, offset) = (key.subject()?, key.last_number()?);
        let mut input = Decoder::new(body, "content range");
        let source = match input.at_most(WINDOW_BYTES)? {
            0 => Source::Inline(input.rest().to_vec()),
            len => {
                let start = input.at_most(WINDOW_BYTES - len)? as u32;
                Source::Extent { start, len: len as u32, id: ExtentId(input.number()?) }
            }
        };
        let range = Self { offset, source };
        input.require(
            offset < MAX_FILE_BYTES && range.len() > 0 && range.end() <= window_start(offset) + WINDOW_BYTES,
        )?;
        Ok(range)
    }
}
