//! A map from runs of sectors to where their bytes lie.

use std::collections::BTreeMap;
use std::ops::Range;

pub(crate) const SECTOR: usize = cameleon_pool::SECTOR_BYTES as usize;

/// Where the first sector of a run lies. The others follow it.
pub(crate) trait Source: Clone {
    /// The same for the sector that is `sectors` further on.
    fn skip(&self, sectors: u64) -> Self;
}

/// The runs do not overlap. Each is filed under its start, with its end.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Runs<S>(BTreeMap<u64, (u64, S)>);

impl<S> Default for Runs<S> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<S: Source> Runs<S> {
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (Range<u64>, &S)> {
        self.0.iter().map(|(start, (end, source))| (*start..*end, source))
    }

    /// The runs that overlap `sectors`, in order and cut to it.
    pub fn within(&self, sectors: Range<u64>) -> impl Iterator<Item = (Range<u64>, S)> {
        self.overlapping(sectors.clone()).map(move |(run, source)| {
            let start = run.start.max(sectors.start);
            (start..run.end.min(sectors.end), source.skip(start - run.start))
        })
    }

    /// The parts of `sectors` that no run covers.
    pub fn gaps(&self, sectors: Range<u64>) -> Vec<Range<u64>> {
        let (mut gaps, mut start) = (Vec::new(), sectors.start);
        for run in self.overlapping(sectors.clone()).map(|(run, _)| run).chain(Some(sectors.end..sectors.end)) {
            gaps.extend(Some(start..run.start).filter(|gap| !gap.is_empty()));
            start = run.end;
        }
        gaps
    }

    pub fn insert(&mut self, sectors: Range<u64>, source: S) {
        if !sectors.is_empty() {
            self.remove(sectors.clone());
            self.0.insert(sectors.start, (sectors.end, source));
        }
    }

    pub fn remove(&mut self, sectors: Range<u64>) {
        for (run, source) in Vec::from_iter(self.overlapping(sectors.clone()).map(|(run, from)| (run, from.clone()))) {
            self.0.remove(&run.start);
            if run.end > sectors.end {
                self.0.insert(sectors.end, (run.end, source.skip(sectors.end - run.start)));
            }
            if run.start < sectors.start {
                self.0.insert(run.start, (sectors.start, source));
            }
        }
    }

    pub fn sectors(&self) -> u64 {
        self.iter().map(|(run, _)| run.end - run.start).sum()
    }

    fn overlapping(&self, sectors: Range<u64>) -> impl Iterator<Item = (Range<u64>, &S)> {
        let before = self.0.range(..sectors.start).next_back();
        let runs = before.into_iter().chain(self.0.range(sectors.start..sectors.end.max(sectors.start)));
        runs.map(|(start, (end, source))| (*start..*end, source))
            .filter(move |(run, _)| run.end.min(sectors.end) > run.start.max(sectors.start))
    }
}

/// The bytes of `run` in a buffer that starts with sector `first`.
pub(crate) fn bytes_of(run: &Range<u64>, first: u64) -> Range<usize> {
    (run.start - first) as usize * SECTOR..(run.end - first) as usize * SECTOR
}

/// Cuts `sectors` at the multiples of `unit`, and numbers the parts by their units.
pub(crate) fn split(sectors: Range<u64>, unit: u64) -> impl Iterator<Item = (u64, Range<u64>)> {
    (sectors.start / unit..sectors.end.div_ceil(unit))
        .map(move |index| (index, sectors.start.max(index * unit)..sectors.end.min((index + 1) * unit)))
}
