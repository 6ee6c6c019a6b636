//! Opens the frames of one data extent.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::Arc;

use cameleon_pool::{Address, Run};

use super::cache::BlockName;
use super::extent::{BLOCK_BYTES, Block, FRAME_BYTES};
use super::{Extent, Store, Subject, compress};
use crate::space::Place;
use crate::{Error, Result, TAG_BYTES};

pub(super) const FRAMES_PER_BLOCK: u32 = BLOCK_BYTES / FRAME_BYTES;
const SEALED_FRAME_BYTES: u32 = FRAME_BYTES + TAG_BYTES as u32;

thread_local! {
    static SEALED: RefCell<Vec<u8>> = RefCell::new(vec![0; (FRAMES_PER_BLOCK * SEALED_FRAME_BYTES) as usize]);
}

/// What reading every copy of something found.
pub(crate) struct Soundness {
    /// The copies that are not whole.
    pub bad: Vec<Place>,
    /// Whether every frame is good in some copy.
    pub is_readable: bool,
    /// Whether some frame is good in no copy, though a device gave bytes for it.
    pub is_refuted: bool,
}

#[derive(PartialEq, Eq)]
enum Flaw {
    Unreadable,
    Inauthentic,
}

/// Sealed bytes that were read for several extents at once.
pub(crate) struct Span {
    start: Address,
    bytes: Vec<u8>,
}

impl Span {
    pub fn read(store: &Store, run: Run) -> Option<Self> {
        let mut bytes = vec![0; run.len as usize];
        store.lease.read(run.start, &mut bytes).ok().map(|()| Self { start: run.start, bytes })
    }

    /// Fills `into` from `offset` within a place, if it has those bytes.
    fn copy(&self, place: &Place, offset: u64, into: &mut [u8]) -> Option<()> {
        let run = place.runs.first().filter(|run| offset + into.len() as u64 <= run.len)?;
        let start = (run.start.0 + offset).checked_sub(self.start.0)?;
        into.copy_from_slice(self.bytes.get(start as usize..)?.get(..into.len())?);
        Some(())
    }
}

pub(crate) struct Frames<'a> {
    pub(super) store: &'a Store,
    pub(super) extent: &'a Extent,
    pub(super) span: Option<&'a Span>,
}

impl<'a> Frames<'a> {
    /// Takes what it can of the first copy from `span`.
    pub fn within(self, span: &'a Span) -> Self {
        Self { span: Some(span), ..self }
    }

    fn damaged(&self) -> Error {
        Error::Damaged(format!("data extent {}", self.extent.id.0))
    }

    fn frame_count(block: &Block) -> u32 {
        if block.is_compressed { 1 } else { (block.plain.end - block.plain.start).div_ceil(FRAME_BYTES) }
    }

    /// Opens some of a block's frames from one copy, and hands each to `take` until one is bad.
    fn open_copy(
        &self,
        copy: usize,
        block: &Block,
        frames: Range<u32>,
        take: &mut dyn FnMut(u32, &[u8]),
    ) -> Result<(), Flaw> {
        let stride = if block.is_compressed { block.sealed.end - block.sealed.start } else { SEALED_FRAME_BYTES };
        let start = block.sealed.start + frames.start * stride;
        let end = block.sealed.end.min(block.sealed.start + frames.end * stride);
        let seal = self.store.copy_seal(&self.extent.key, Subject::Extent(self.extent.id), copy);
        SEALED.with_borrow_mut(|buffer| {
            let sealed = buffer.get_mut(..(end - start) as usize).ok_or(Flaw::Inauthentic)?;
            let (place, start) = (&self.extent.places[copy], start.into());
            let copied = self.span.and_then(|span| span.copy(place, start, sealed));
            copied.or_else(|| self.store.read_place(place, start, sealed)).ok_or(Flaw::Unreadable)?;
            for (frame, bytes) in frames.zip(sealed.chunks_mut(stride as usize)) {
                take(frame, seal.open(block.index * FRAMES_PER_BLOCK + frame, bytes).ok_or(Flaw::Inauthentic)?);
            }
            Ok(())
        })
    }

    /// Hands each of the frames to `take` once and in order, each from any copy that has it.
    fn open(&self, block: &Block, frames: Range<u32>, take: &mut dyn FnMut(u32, &[u8])) -> Result<()> {
        let (mut next, spread) = (frames.start, if self.span.is_some() { 0 } else { self.extent.id.0 });
        let mut attempt = |next: &mut u32, end: u32| {
            self.store.any_copy(Subject::Extent(self.extent.id), &self.extent.places, spread, |copy| {
                self.open_copy(copy, block, *next..end, &mut |frame, plain| {
                    take(frame, plain);
                    *next = frame + 1;
                })
                .ok()
            })
        };
        attempt(&mut next, frames.end);
        while next < frames.end {
            let end = next + 1;
            attempt(&mut next, end).ok_or_else(|| self.damaged())?;
        }
        Ok(())
    }

    /// A compressed block as its compressor made it.
    pub fn compressed_block(&self, block: &Block) -> Result<Vec<u8>> {
        let mut packed = Vec::new();
        self.open(block, 0..1, &mut |_, plain| packed.extend_from_slice(plain))?;
        Ok(packed)
    }

    fn whole_block(&self, block: &Block) -> Result<Vec<u8>> {
        let len = block.plain.len();
        if block.is_compressed {
            let plain = compress::expand(self.extent.compression(), &self.compressed_block(block)?, len);
            return plain.ok_or(Error::Malformed("compressed block"));
        }
        let mut plain = Vec::with_capacity(len);
        self.open(block, 0..Self::frame_count(block), &mut |_, frame| plain.extend_from_slice(frame))?;
        Ok(plain)
    }

    fn name_of(&self, block: &Block) -> BlockName {
        BlockName { extent: self.extent.id, held_bytes: self.extent.spans.held_bytes(), index: block.index }
    }

    /// Appends the original bytes `wanted` to `out`.
    pub fn read(&self, wanted: Range<u32>, out: &mut Vec<u8>) -> Result<()> {
        let held = self.extent.spans.locate(wanted).ok_or_else(|| self.damaged())?;
        for block in self.extent.blocks().filter(|block| block.plain.start < held.end && held.start < block.plain.end) {
            let start = held.start.max(block.plain.start) - block.plain.start;
            let end = held.end.min(block.plain.end) - block.plain.start;
            let name = self.name_of(&block);
            if let Some(plain) = self.store.cache.block(name) {
                out.extend_from_slice(&plain[start as usize..end as usize]);
                // What was read ahead has served its purpose, and a long file should not push out all else.
                if end as usize == plain.len() && (start == 0 || !block.is_compressed) {
                    self.store.cache.forget_block(name);
                }
            } else if block.is_compressed {
                let plain = self.whole_block(&block)?;
                out.extend_from_slice(&plain[start as usize..end as usize]);
                // The kernel caches what it was given; only the rest is worth keeping here.
                if (end - start) as usize != plain.len() {
                    self.store.cache.keep_block(name, Arc::new(plain));
                }
            } else {
                self.open(&block, start / FRAME_BYTES..end.div_ceil(FRAME_BYTES), &mut |frame, plain| {
                    let base = frame * FRAME_BYTES;
                    out.extend_from_slice(
                        &plain[start.saturating_sub(base) as usize..plain.len().min((end - base) as usize)],
                    );
                })?;
            }
        }
        Ok(())
    }

    /// Opens the whole extent into the cache, ahead of a reader. Returns how many bytes it holds.
    pub fn prefetch(&self) -> Result<u32> {
        for block in self.extent.blocks() {
            let name = self.name_of(&block);
            if self.store.cache.block(name).is_none() {
                self.store.cache.keep_block(name, Arc::new(self.whole_block(&block)?));
            }
        }
        Ok(self.extent.spans.held_bytes())
    }

    /// Reads every frame of every copy from the devices.
    pub fn verify(&self) -> Soundness {
        let copies = 0..self.extent.places.len();
        let mut is_bad = vec![false; copies.len()];
        let (mut is_readable, mut is_refuted) = (true, false);
        for block in self.extent.blocks() {
            let open = |copy, frames| self.open_copy(copy, &block, frames, &mut |_, _| {});
            let frames = 0..Self::frame_count(&block);
            let failed: Vec<_> = copies.clone().filter(|copy| open(*copy, frames.clone()).is_err()).collect();
            failed.iter().for_each(|copy| is_bad[*copy] = true);
            for frame in frames.filter(|_| failed.len() == copies.len()) {
                let outcomes = Vec::from_iter(copies.clone().map(|copy| open(copy, frame..frame + 1)));
                is_readable &= outcomes.contains(&Ok(()));
                is_refuted |= !outcomes.contains(&Ok(())) && outcomes.contains(&Err(Flaw::Inauthentic));
            }
        }
        let bad = copies.filter(|copy| is_bad[*copy]).map(|copy| self.extent.places[copy].clone()).collect();
        Soundness { bad, is_readable, is_refuted }
    }
}
