//! Seeded choices.

use std::ops::Range;

use rand::rngs::StdRng;
use rand::{Rng, RngExt, SeedableRng};

pub struct Dice(StdRng);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(StdRng::seed_from_u64(seed))
    }

    pub fn within(&mut self, range: Range<u64>) -> u64 {
        self.0.random_range(range)
    }

    pub fn below(&mut self, end: u64) -> u64 {
        self.within(0..end)
    }

    pub fn one_in(&mut self, times: u64) -> bool {
        self.below(times) == 0
    }

    pub fn index(&mut self, len: usize) -> Option<usize> {
        (len > 0).then(|| self.below(len as u64) as usize)
    }

    pub fn any<T>(&mut self, items: impl IntoIterator<Item = T>) -> Option<T> {
        let mut items = Vec::from_iter(items);
        self.index(items.len()).map(|index| items.swap_remove(index))
    }

    pub fn pick<T, const N: usize>(&mut self, items: [T; N]) -> T {
        self.any(items).unwrap()
    }

    /// Few, so that they collide and are used again.
    pub fn name(&mut self) -> String {
        match self.below(40) {
            0 => "n".repeat(255),
            1 => "a b\n\u{e9}".to_owned(),
            _ => self.pick(["a", "b", "c", "d", "e", "ab"]).to_owned(),
        }
    }

    /// Often at or next to the size of an inline range, a sector, a frame or a block.
    pub fn len(&mut self, most: u64) -> u64 {
        let len = match self.below(10) {
            0..3 => self.within(1..200),
            3..5 => self.within(1..10_000),
            5..8 => self.pick([128, 4096, 8192, 65_536, 131_072]) + self.pick([0, 1, 1, 2]) - 1,
            _ => self.within(1..most + 1),
        };
        len.min(most)
    }

    pub fn noise(&mut self, len: u64) -> Vec<u8> {
        let mut bytes = vec![0; len as usize];
        self.0.fill_bytes(&mut bytes);
        bytes
    }

    /// Noise, or what can be compressed, deduplicated or stored as holes.
    pub fn data(&mut self, len: u64) -> Vec<u8> {
        match self.below(10) {
            0 | 1 => self.noise(37).into_iter().cycle().take(len as usize).collect(),
            2 | 3 => Self::new(self.below(2)).noise(len),
            4 => {
                let (mut bytes, start) = (self.noise(len), self.below(len + 1));
                bytes[start as usize..self.within(start..len + 1) as usize].fill(0);
                bytes
            }
            _ => self.noise(len),
        }
    }
}
