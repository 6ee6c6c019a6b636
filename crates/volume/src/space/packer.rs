//! Packs one stream of extents into sectors, to the grain.
//!
//! Two packers never share a sector, which keeps two copies on one device apart, and short-lived
//! metadata away from data.

use std::ops::Range;

use cameleon_pool::SECTOR_BYTES;

use super::free_map::FreeMap;
use super::quick_fit::QuickFit;

/// Extents are split once unfilled remainders come to this part of a batch.
const WASTE_DIVISOR: u64 = 16;

const LEAST_PART_BYTES: u64 = 128;
const PACKING_HOLE_BYTES: u64 = 8 * SECTOR_BYTES;

#[derive(Clone, Copy)]
pub(crate) enum Packing {
    /// For data, which is read faster in one run.
    Whole,
    /// For pages: a checkpoint that left gaps would undo the cleaner's work on a full volume.
    Tight,
}

pub(crate) struct Packer {
    packing: Packing,
    grain_bytes: u64,
    acceptable_waste_bytes: u64,
    /// Where the last extent ended: the locality hint. The rest of its sector belongs to the packer.
    cursor: Option<u64>,
    /// The unfilled ends of the other sectors that this batch has begun.
    remainders: QuickFit,
    /// What this batch has placed.
    placed_bytes: u64,
}

fn sector_end(position: u64) -> u64 {
    position.next_multiple_of(SECTOR_BYTES)
}

impl Packer {
    pub fn new(packing: Packing, grain_bytes: u32, acceptable_waste_bytes: u32) -> Self {
        let grain_bytes = grain_bytes.into();
        let remainders = QuickFit::new(grain_bytes);
        Self {
            packing,
            grain_bytes,
            acceptable_waste_bytes: acceptable_waste_bytes.into(),
            cursor: None,
            placed_bytes: 0,
            remainders,
        }
    }

    /// The end of `len` bytes at `start`, with a remainder that is too small to list.
    fn end_of(&self, start: u64, len: u64) -> u64 {
        let end = start + len;
        if sector_end(end) - end <= self.acceptable_waste_bytes { sector_end(end) } else { end }
    }

    fn at_cursor(&mut self, free: &mut FreeMap, len: u64) -> Option<Range<u64>> {
        let start = self.cursor?;
        let end = self.end_of(start, len);
        if sector_end(end) > sector_end(start) && !free.take(sector_end(start)..sector_end(end)) {
            return None;
        }
        self.cursor = Some(end);
        Some(start..end)
    }

    fn in_remainder(&mut self, remainder: Range<u64>, len: u64) -> Range<u64> {
        let end = self.end_of(remainder.start, len);
        self.remainders.remove(remainder.clone());
        self.remainders.insert(end..remainder.end);
        remainder.start..end
    }

    fn move_cursor(&mut self, to: Option<u64>) {
        if let Some(cursor) = std::mem::replace(&mut self.cursor, to) {
            self.remainders.insert(cursor..sector_end(cursor));
        }
    }

    /// Goes to where `run_bytes` fit in one run. Failing that, to the largest hole, once `len` do not fit here.
    pub fn aim(&mut self, free: &FreeMap, len: u64, run_bytes: u64) {
        let ahead = self.cursor.map_or(0, |at| {
            free.run_at(sector_end(at)).map_or(sector_end(at), |run| run.end - run.end % SECTOR_BYTES) - at
        });
        if ahead < run_bytes
            && let Some(hole) = free.best_fit(run_bytes).or_else(|| free.largest().filter(|_| ahead < len))
        {
            self.move_cursor(Some(hole.start));
        }
    }

    /// Finds room for `len` bytes: after the last extent, else in a remainder, else in a run of
    /// `least_hole_bytes` or more, else in the hole that fits best. In several runs only if no one fits,
    /// or if remainders that nothing fits are piling up.
    pub fn allocate(&mut self, free: &mut FreeMap, len: u64, least_hole_bytes: Option<u64>) -> Option<Vec<Range<u64>>> {
        let (mut runs, mut missing) = (Vec::new(), len.next_multiple_of(self.grain_bytes));
        if free.usable_bytes() + self.remainders.bytes() + self.cursor.map_or(0, |at| sector_end(at) - at) < missing {
            return None;
        }
        self.placed_bytes += missing;
        loop {
            if let Some(run) = self.in_open_sector(free, missing) {
                runs.push(run);
                return Some(runs);
            }
            self.move_cursor(None);
            let (hole, is_wasteful) = self.next_hole(free, missing, least_hole_bytes);
            let part = match (hole, self.remainders.largest()) {
                (_, Some(remainder)) if is_wasteful || free.usable_bytes() == 0 => {
                    self.in_remainder(remainder.clone(), missing.min(remainder.end - remainder.start))
                }
                (hole, _) => {
                    let hole = hole.or_else(|| free.largest())?;
                    self.move_cursor(Some(hole.start));
                    self.at_cursor(free, missing.min(hole.end - hole.start))?
                }
            };
            missing = missing.saturating_sub(part.end - part.start);
            runs.push(part);
            if missing == 0 {
                return Some(runs);
            }
        }
    }

    /// Where to go on, and whether remainders should be filled first.
    fn next_hole(&self, free: &FreeMap, len: u64, least_hole_bytes: Option<u64>) -> (Option<Range<u64>>, bool) {
        let is_wasteful = match self.packing {
            Packing::Whole => self.remainders.bytes() > self.placed_bytes / WASTE_DIVISOR + 2 * SECTOR_BYTES,
            Packing::Tight => {
                self.remainders.largest().is_some_and(|largest| largest.end - largest.start >= LEAST_PART_BYTES)
            }
        };
        // A hole that takes many extents leaves no remainder between them, and so spares splitting one.
        if is_wasteful
            && least_hole_bytes.is_none()
            && matches!(self.packing, Packing::Whole)
            && let Some(hole) = free.best_fit(len.max(PACKING_HOLE_BYTES))
        {
            return (Some(hole), false);
        }
        (least_hole_bytes.and_then(|bytes| free.best_fit(bytes.max(len))).or_else(|| free.best_fit(len)), is_wasteful)
    }

    fn in_open_sector(&mut self, free: &mut FreeMap, len: u64) -> Option<Range<u64>> {
        self.at_cursor(free, len)
            .or_else(|| self.remainders.best_fit(len).map(|remainder| self.in_remainder(remainder, len)))
    }

    /// Ends a batch. What is left of its sectors is free, and usable once their extents are too.
    pub fn close(&mut self, free: &mut FreeMap, keep_hint: bool) {
        let hint = self.cursor.map(sector_end).filter(|_| keep_hint);
        self.move_cursor(hint);
        self.placed_bytes = 0;
        while let Some(remainder) = self.remainders.largest() {
            self.remainders.remove(remainder.clone());
            free.release(remainder);
        }
    }
}

#[cfg(test)]
mod tests {
    use cameleon_pool::Run;
    use proptest::prelude::*;

    use super::super::runs::{between, join};
    use super::*;

    const AREA_BYTES: u64 = 64 * SECTOR_BYTES;

    fn sectors(run: &Range<u64>) -> Range<u64> {
        run.start / SECTOR_BYTES..run.end.div_ceil(SECTOR_BYTES)
    }

    proptest! {
        #[test]
        fn batches_lose_no_byte_and_share_no_sector_with_earlier_ones(
            batches in prop::collection::vec((prop::collection::vec(1..20_000u64, 1..12), any::<u64>()), 1..12),
            (grain, waste, is_tight) in (0..=12u32, prop::sample::select(&[0, 100][..]), any::<bool>()),
        ) {
            let packing = if is_tight { Packing::Tight } else { Packing::Whole };
            let (mut packer, mut free, mut used) = (Packer::new(packing, 1 << grain, waste), FreeMap::default(), Vec::new());
            free.release(0..AREA_BYTES);
            for (lengths, mut kept) in batches {
                let committed: Vec<u64> = used.iter().flat_map(sectors).collect();
                for len in lengths {
                    let must_fit = free.usable_bytes() >= len;
                    let runs = packer.allocate(&mut free, len, None);
                    prop_assert!(runs.is_some() || !must_fit);
                    let Some(runs) = runs else { continue };
                    prop_assert!(runs.iter().map(|run| run.end - run.start).sum::<u64>() >= len);
                    prop_assert!(runs.iter().flat_map(sectors).all(|sector| !committed.contains(&sector)));
                    used.extend(runs);
                }
                packer.close(&mut free, true);
                let goes = |_: &mut Range<u64>| (kept = kept.rotate_left(1), kept & 1 == 0).1;
                used.extract_if(.., goes).for_each(|run| free.release(run));
                let all: Vec<Run> = used.iter().cloned().chain(free.runs()).map(|run| between(run.start, run.end)).collect();
                prop_assert_eq!(join(all), (vec![between(0, AREA_BYTES)], 0));
            }
        }
    }
}
