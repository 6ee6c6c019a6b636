//! Packs one stream of extents into sectors, to the grain.
//!
//! Two lanes never share a sector, which keeps two copies on one device apart, and short-lived
//! metadata away from data.

use std::ops::Range;

use cameleon_pool::SECTOR_BYTES;

use super::free_map::FreeMap;
use super::quick_fit::QuickFit;

pub(crate) struct Lane {
    grain_bytes: u64,
    acceptable_waste_bytes: u64,
    /// Where the last extent ended: the locality hint. The rest of its sector belongs to the lane.
    cursor: Option<u64>,
    /// The unfilled ends of the other sectors that this batch has begun.
    remainders: QuickFit,
}

fn sector_end(position: u64) -> u64 {
    position.next_multiple_of(SECTOR_BYTES)
}

impl Lane {
    pub fn new(grain_bytes: u32, acceptable_waste_bytes: u32) -> Self {
        let grain_bytes = grain_bytes.into();
        let remainders = QuickFit::new(grain_bytes);
        Self {
            grain_bytes,
            acceptable_waste_bytes: acceptable_waste_bytes.into(),
            cursor: None,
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

    /// Finds room for `len` bytes: after the last extent, else in a remainder, else in a run of
    /// `log_bytes` or more, else in the hole that fits best. In several runs only if no one fits.
    pub fn allocate(
        &mut self,
        free: &mut FreeMap,
        len: u64,
        log_bytes: Option<u64>,
    ) -> Option<Vec<Range<u64>>> {
        let len = len.next_multiple_of(self.grain_bytes);
        if let Some(run) = self.in_one_run(free, len, log_bytes) {
            return Some(vec![run]);
        }
        self.move_cursor(None);
        if free.usable_bytes() + self.remainders.bytes() < len {
            return None;
        }
        let (mut runs, mut missing) = (Vec::new(), len);
        while missing > 0 {
            let largest = free.largest().or_else(|| self.remainders.largest())?;
            let part = missing.min(largest.end - largest.start);
            runs.push(self.in_one_run(free, part, None)?);
            missing -= part;
        }
        Some(runs)
    }

    fn in_one_run(
        &mut self,
        free: &mut FreeMap,
        len: u64,
        log_bytes: Option<u64>,
    ) -> Option<Range<u64>> {
        if let Some(run) = self.at_cursor(free, len) {
            return Some(run);
        }
        if let Some(remainder) = self.remainders.best_fit(len) {
            return Some(self.in_remainder(remainder, len));
        }
        let hole = log_bytes
            .and_then(|bytes| free.best_fit(bytes.max(len)))
            .or_else(|| free.best_fit(len))?;
        self.move_cursor(Some(hole.start));
        self.at_cursor(free, len)
    }

    /// Ends a batch. What is left of its sectors is free, and usable once their extents are too.
    pub fn close(&mut self, free: &mut FreeMap, keep_hint: bool) {
        let hint = self.cursor.map(sector_end).filter(|_| keep_hint);
        self.move_cursor(hint);
        while let Some(remainder) = self.remainders.largest() {
            self.remainders.remove(remainder.clone());
            free.release(remainder);
        }
    }
}
