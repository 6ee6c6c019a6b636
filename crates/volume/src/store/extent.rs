//! An entry of the extent map: one extent's key, shape and places.

use std::ops::Range;

use zeroize::Zeroizing;

use crate::codec::{Decoder, Encode};
use crate::space::{Place, runs_of};
use crate::{Compression, ExtentId, Key, Policy, Result, TAG_BYTES};

/// The most file bytes in one extent.
pub(crate) const MAX_EXTENT_BYTES: u32 = 1 << 20;
/// The unit of compression. A compressed block is sealed as one frame.
pub(crate) const BLOCK_BYTES: u32 = 64 << 10;
/// The unit of sealing in a block that is not compressed, small so that a small read opens little.
pub(crate) const FRAME_BYTES: u32 = 8 << 10;

/// Which of an extent's original bytes it still holds, in rising order. They are stored end to end.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Spans(Vec<Range<u32>>);

impl Spans {
    pub fn whole(len: u32) -> Self {
        let mut spans = Self::default();
        spans.cover(0..len);
        spans
    }

    /// Adds a range that starts no earlier than the last one did.
    pub fn cover(&mut self, range: Range<u32>) {
        match self.0.last_mut() {
            Some(last) if range.start <= last.end => last.end = last.end.max(range.end),
            _ if range.is_empty() => {}
            _ => self.0.push(range),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = Range<u32>> {
        self.0.iter().cloned()
    }

    pub fn held_bytes(&self) -> u32 {
        self.iter().map(|span| span.end - span.start).sum()
    }

    /// The bytes that `other` has too.
    pub fn within(&self, other: &Self) -> Self {
        let mut both = Self::default();
        for span in self.iter() {
            let overlapping = other.0[other.0.partition_point(|own| own.end <= span.start)..].iter();
            overlapping
                .take_while(|own| own.start < span.end)
                .for_each(|own| both.cover(own.start.max(span.start)..own.end.min(span.end)));
        }
        both
    }

    /// Where original bytes lie among those held, if all of them do.
    pub fn locate(&self, wanted: Range<u32>) -> Option<Range<u32>> {
        let mut before = 0;
        for span in self.iter() {
            if span.start <= wanted.start && wanted.end <= span.end {
                return Some(before + wanted.start - span.start..before + wanted.end - span.start);
            }
            before += span.end - span.start;
        }
        None
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Extent {
    pub id: ExtentId,
    pub key: Key,
    /// As asked for: the places are fewer while a device is away.
    pub policy: Policy,
    pub spans: Spans,
    /// Each block's compressed length, or zero. Empty if none is compressed.
    pub compressed: Vec<u32>,
    pub places: Vec<Place>,
}

/// One block of an extent.
pub(crate) struct Block {
    pub index: u32,
    /// Among the held bytes.
    pub plain: Range<u32>,
    /// Within each place.
    pub sealed: Range<u32>,
    pub is_compressed: bool,
}

/// The size of `len` bytes once they are sealed without compression.
pub(crate) fn sealed_len(len: u32) -> u32 {
    len + len.div_ceil(FRAME_BYTES) * TAG_BYTES as u32
}

impl Extent {
    pub fn compression(&self) -> Compression {
        self.policy.compression.unwrap_or(Compression::Off)
    }

    pub fn blocks(&self) -> impl Iterator<Item = Block> {
        let (len, mut position) = (self.spans.held_bytes(), 0);
        (0..len.div_ceil(BLOCK_BYTES)).map(move |index| {
            let plain = index * BLOCK_BYTES..len.min((index + 1) * BLOCK_BYTES);
            let compressed = self.compressed.get(index as usize).copied().unwrap_or(0);
            let start = position;
            position +=
                if compressed > 0 { compressed + TAG_BYTES as u32 } else { sealed_len(plain.end - plain.start) };
            Block { index, plain, sealed: start..position, is_compressed: compressed > 0 }
        })
    }

    pub fn sealed_bytes(&self) -> u32 {
        self.blocks().last().map_or(0, |block| block.sealed.end)
    }

    /// The space that all copies take.
    pub fn stored_bytes(&self) -> u64 {
        self.places.iter().map(Place::len).sum()
    }

    /// As the extent map and the journal store it.
    pub fn entry(&self) -> Zeroizing<Vec<u8>> {
        // All at once, since growing would leave the key in freed memory.
        let parts = self.spans.0.len() + self.compressed.len() + runs_of(&self.places).count();
        let mut out = Zeroizing::new(Vec::with_capacity(128 + 16 * parts));
        out.extend_from_slice(self.key.expose());
        out.put(self.policy.code());
        out.put(self.spans.0.len() as u64);
        let mut end = 0;
        for span in self.spans.iter() {
            out.put((span.start - end).into());
            out.put((span.end - span.start).into());
            end = span.end;
        }
        out.put(self.compressed.len() as u64);
        self.compressed.iter().for_each(|len| out.put((*len).into()));
        Place::encode_all(&self.places, &mut out);
        out
    }

    pub fn decode(id: ExtentId, bytes: &[u8]) -> Result<Self> {
        let mut input = Decoder::new(bytes, "extent");
        let (key, policy) = (input.key()?, Policy::decode(&mut input)?);
        let mut end = 0;
        let spans = input.list(|input| {
            let start = end + input.at_most((MAX_EXTENT_BYTES - end).into())? as u32;
            end = start + input.at_most((MAX_EXTENT_BYTES - start).into())? as u32;
            Ok(start..end)
        })?;
        let compressed = input.list(|input| Ok(input.at_most(BLOCK_BYTES.into())? as u32))?;
        Ok(Self { id, key, policy, spans: Spans(spans), compressed, places: Place::decode_all(&mut input)? })
    }
}
