//! One device's free runs. Counts to the byte, and hands out only sectors that are wholly free.

use std::collections::BTreeMap;
use std::ops::Range;

use cameleon_pool::{Run, SECTOR_BYTES};

use super::quick_fit::QuickFit;

/// Runs are joined on release, so no two touch.
pub(crate) struct FreeMap {
    ends_by_start: BTreeMap<u64, u64>,
    /// The whole sectors of each run that has any.
    fit: QuickFit,
    free_bytes: u64,
}

fn whole_sectors(run: &Range<u64>) -> Range<u64> {
    let start = run.start.next_multiple_of(SECTOR_BYTES);
    start..start.max(run.end - run.end % SECTOR_BYTES)
}

/// The sums over some free runs.
#[derive(Clone, Copy, Default)]
pub(crate) struct Vacancy {
    pub usable_bytes: u64,
    pub slack_bytes: u64,
    pub runs: u64,
}

impl Vacancy {
    pub fn of(free: &[Run]) -> Self {
        let sectors = free.iter().map(|run| whole_sectors(&(run.start.0..run.end().0)));
        let usable_bytes = sectors.map(|sectors| sectors.end - sectors.start).sum();
        let slack_bytes = free.iter().map(|run| run.len).sum::<u64>() - usable_bytes;
        Self { usable_bytes, slack_bytes, runs: free.len() as u64 }
    }

    pub(super) fn combine(self, other: Self, each: fn(u64, u64) -> u64) -> Self {
        Self {
            usable_bytes: each(self.usable_bytes, other.usable_bytes),
            slack_bytes: each(self.slack_bytes, other.slack_bytes),
            runs: each(self.runs, other.runs),
        }
    }
}

impl Default for FreeMap {
    fn default() -> Self {
        Self { ends_by_start: BTreeMap::new(), fit: QuickFit::new(SECTOR_BYTES), free_bytes: 0 }
    }
}

impl FreeMap {
    /// The bytes in wholly free sectors.
    pub fn usable_bytes(&self) -> u64 {
        self.fit.bytes()
    }

    /// The free bytes of sectors that are partly in use.
    pub fn slack_bytes(&self) -> u64 {
        self.free_bytes - self.usable_bytes()
    }

    pub fn run_count(&self) -> u64 {
        self.ends_by_start.len() as u64
    }

    pub fn runs(&self) -> impl Iterator<Item = Range<u64>> {
        self.ends_by_start.iter().map(|(start, end)| *start..*end)
    }

    /// The parts of free runs that are not whole sectors.
    pub fn slack(&self) -> impl Iterator<Item = Range<u64>> {
        let ends = self.runs().flat_map(|run| {
            let sectors = whole_sectors(&run);
            [run.start..sectors.start.min(run.end), sectors.end..run.end]
        });
        ends.filter(|end| !end.is_empty())
    }

    /// The parts of free runs that lie in `area`.
    pub fn within(&self, area: Range<u64>) -> impl Iterator<Item = Range<u64>> {
        let overlapping = self.ends_by_start.range(..area.end).rev().take_while(move |(_, end)| **end > area.start);
        overlapping.map(move |(start, end)| area.start.max(*start)..area.end.min(*end))
    }

    pub fn free_bytes_in(&self, area: Range<u64>) -> u64 {
        self.within(area).map(|run| run.end - run.start).sum()
    }

    fn insert(&mut self, run: Range<u64>) {
        if !run.is_empty() {
            self.free_bytes += run.end - run.start;
            self.fit.insert(whole_sectors(&run));
            self.ends_by_start.insert(run.start, run.end);
        }
    }

    fn remove(&mut self, run: &Range<u64>) {
        self.free_bytes -= run.end - run.start;
        self.fit.remove(whole_sectors(run));
        self.ends_by_start.remove(&run.start);
    }

    pub fn release(&mut self, mut run: Range<u64>) {
        while let Some((&start, &end)) = self.ends_by_start.range(..=run.end).next_back()
            && end >= run.start
        {
            debug_assert!(end == run.start || start == run.end, "space was released twice");
            self.remove(&(start..end));
            run = run.start.min(start)..run.end.max(end);
        }
        self.insert(run);
    }

    /// The free run that holds the byte at `position`.
    pub fn run_at(&self, position: u64) -> Option<Range<u64>> {
        let (&start, &end) = self.ends_by_start.range(..=position).next_back()?;
        (position < end).then_some(start..end)
    }

    /// Takes exactly `wanted`, if all of it is free.
    pub fn take(&mut self, wanted: Range<u64>) -> bool {
        let Some(run) = self.run_at(wanted.start).filter(|run| wanted.end <= run.end) else {
            return false;
        };
        self.remove(&run);
        self.insert(run.start..wanted.start);
        self.insert(wanted.end..run.end);
        true
    }

    /// The smallest run of whole sectors that holds `len` bytes.
    pub fn best_fit(&self, len: u64) -> Option<Range<u64>> {
        self.fit.best_fit(len)
    }

    pub fn largest(&self) -> Option<Range<u64>> {
        self.fit.largest()
    }

    pub fn runs_of_at_least(&self, len: u64) -> impl Iterator<Item = Range<u64>> {
        self.fit.at_least(len)
    }

    /// The starts of the segments that are wholly free.
    pub fn empty_segments(&self, segment_bytes: u64) -> impl Iterator<Item = u64> {
        self.fit.at_least(segment_bytes).flat_map(move |run| {
            let indices = run.start.div_ceil(segment_bytes)..run.end / segment_bytes;
            indices.map(move |index| index * segment_bytes)
        })
    }
}
