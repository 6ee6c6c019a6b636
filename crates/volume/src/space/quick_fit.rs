//! Quick Fit: finds a run by size, through one list for each small size and best fit above.

use std::collections::BTreeSet;
use std::ops::Range;

const EXACT_LISTS: u64 = u64::BITS as u64;

/// Runs whose lengths are multiples of one unit. Among equals, the lowest comes first.
pub(super) struct QuickFit {
    unit_bytes: u64,
    /// List `n` holds the starts of the runs of `n` units.
    exact: Vec<BTreeSet<u64>>,
    /// Bit `n` is set while list `n` is not empty.
    stocked: u64,
    /// Longer runs, as length and start.
    large: BTreeSet<(u64, u64)>,
    bytes: u64,
}

impl QuickFit {
    pub fn new(unit_bytes: u64) -> Self {
        let exact = vec![BTreeSet::new(); EXACT_LISTS as usize];
        Self { unit_bytes, exact, stocked: 0, large: BTreeSet::new(), bytes: 0 }
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub fn insert(&mut self, run: Range<u64>) {
        let len = run.end - run.start;
        self.bytes += len;
        match len / self.unit_bytes {
            0 => {}
            units @ ..EXACT_LISTS => {
                self.exact[units as usize].insert(run.start);
                self.stocked |= 1 << units;
            }
            _ => drop(self.large.insert((len, run.start))),
        }
    }

    pub fn remove(&mut self, run: Range<u64>) {
        let len = run.end - run.start;
        self.bytes -= len;
        match len / self.unit_bytes {
            units @ ..EXACT_LISTS => {
                let list = &mut self.exact[units as usize];
                list.remove(&run.start);
                self.stocked &= !(u64::from(list.is_empty()) << units);
            }
            _ => drop(self.large.remove(&(len, run.start))),
        }
    }

    /// The runs of `len` bytes or more, shortest first.
    pub fn at_least(&self, len: u64) -> impl Iterator<Item = Range<u64>> {
        let least = len.div_ceil(self.unit_bytes).min(EXACT_LISTS);
        let first_stocked = least + u64::from(self.stocked.unbounded_shr(least as u32).trailing_zeros());
        let small = (first_stocked..EXACT_LISTS).flat_map(move |units| {
            self.exact[units as usize].iter().map(move |start| *start..start + units * self.unit_bytes)
        });
        small.chain(self.large.range((len, 0)..).map(|(len, start)| *start..start + len))
    }

    pub fn best_fit(&self, len: u64) -> Option<Range<u64>> {
        self.at_least(len).next()
    }

    pub fn largest(&self) -> Option<Range<u64>> {
        let small = || self.stocked.checked_ilog2().map(|units| u64::from(units) * self.unit_bytes);
        self.best_fit(self.large.last().map(|(len, _)| *len).or_else(small)?)
    }
}
