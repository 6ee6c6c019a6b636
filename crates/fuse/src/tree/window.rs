//! A directory's names in the order of their inodes, as many at a time as memory allows.
//!
//! The volume lists by name, but keeps inodes and data in the order of their making. A program
//! that reads or deletes what it lists then goes through each page once, not once for each file.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use cameleon_volume::InodeId;

use crate::refusal::Answer;

/// The first window holds no more, so that a glance at a large directory is quick. No window holds less.
const BATCH: usize = 1024;

/// A window stops growing once those of all open directories take so much.
const BUDGET_BYTES: usize = 24 << 20;

/// What a name takes in memory beyond its bytes.
const NAME_OVERHEAD_BYTES: usize = 56;

pub(super) type Named = (InodeId, Box<[u8]>);

/// Gives up to so many names that sort after one.
pub(super) type Source<'a> = &'a dyn Fn(Option<&[u8]>, usize) -> Answer<Vec<Named>>;

/// Where a window lies among the names, so that it can be filled again.
#[derive(Clone, Default, PartialEq)]
struct Bounds {
    first_index: u64,
    after: Option<Box<[u8]>>,
}

pub(super) struct Window {
    names: Vec<Named>,
    first_index: u64,
    /// Of every window so far, and of the next if there is one.
    bounds: Vec<Bounds>,
    bytes: usize,
    all_windows_bytes: Arc<AtomicUsize>,
}

impl Window {
    pub fn new(all_windows_bytes: Arc<AtomicUsize>) -> Self {
        Self { names: Vec::new(), first_index: 0, bounds: vec![Bounds::default()], bytes: 0, all_windows_bytes }
    }

    /// The names from number `index` to the end of its window, and the number that the next window starts at.
    pub fn names_from(&mut self, index: u64, source: Source) -> Answer<(&[Named], Option<u64>)> {
        loop {
            let wanted = self.bounds.partition_point(|bounds| bounds.first_index <= index) - 1;
            if self.names.is_empty() || self.bounds[wanted].first_index != self.first_index {
                self.fill(wanted, source)?;
            }
            let next = self.bounds.get(wanted + 1).map(|next| next.first_index);
            if next.is_none_or(|next| index < next) {
                let names = self.names.get((index - self.first_index) as usize..).unwrap_or_default();
                return Ok((names, next));
            }
        }
    }

    fn fill(&mut self, number: usize, source: Source) -> Answer<()> {
        let Bounds { first_index, mut after } = self.bounds[number].clone();
        let known_len = self.bounds.get(number + 1).map(|next| (next.first_index - first_index) as usize);
        self.clear();
        let mut names = Vec::new();
        loop {
            let batch = source(after.as_deref(), BATCH)?;
            let bytes: usize = batch.iter().map(|(_, name)| name.len() + NAME_OVERHEAD_BYTES).sum();
            self.bytes += bytes;
            let is_over = self.all_windows_bytes.fetch_add(bytes, Ordering::Relaxed) + bytes >= BUDGET_BYTES;
            after = batch.get(BATCH - 1).map(|(_, name)| name.clone());
            names.extend(batch);
            // One that is filled again keeps its length, or its positions would mean other names.
            if after.is_none() || known_len.map_or(number == 0 || is_over, |len| names.len() >= len) {
                break;
            }
        }

        names.sort_unstable();
        let next = after.map(|last| Bounds { first_index: first_index + names.len() as u64, after: Some(last) });
        if self.bounds.get(number + 1) != next.as_ref() {
            self.bounds.truncate(number + 1);
            self.bounds.extend(next);
        }
        (self.names, self.first_index) = (names, first_index);
        Ok(())
    }

    fn clear(&mut self) {
        self.names = Vec::new();
        self.all_windows_bytes.fetch_sub(std::mem::take(&mut self.bytes), Ordering::Relaxed);
    }
}

impl Drop for Window {
    fn drop(&mut self) {
        self.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NAMES: u64 = 5000;

    /// The later a name sorts, the older its inode is.
    fn source(after: Option<&[u8]>, limit: usize) -> Answer<Vec<Named>> {
        let all = (0..NAMES).map(|number| (InodeId(NAMES - number), Box::from(number.to_be_bytes())));
        Ok(all.filter(|(_, name): &Named| Some(&name[..]) > after).take(limit).collect())
    }

    fn lengths_and_inodes(window: &mut Window) -> (Vec<usize>, Vec<u64>) {
        let (mut lengths, mut inodes) = (Vec::new(), Vec::new());
        loop {
            let (names, next) = window.names_from(inodes.len() as u64, &source).ok().unwrap();
            assert!(names.is_sorted());
            lengths.push(names.len());
            inodes.extend(names.iter().map(|(inode, _)| inode.0));
            if next.is_none() {
                return (lengths, inodes);
            }
        }
    }

    #[test]
    fn every_name_comes_once_and_keeps_its_position_whatever_the_memory() {
        for (taken_bytes, wanted) in [(0, &[1024, 3976][..]), (BUDGET_BYTES, &[1024, 1024, 1024, 1024, 904])] {
            let all_windows_bytes = Arc::new(AtomicUsize::new(taken_bytes));
            let mut window = Window::new(all_windows_bytes.clone());
            let (lengths, mut inodes) = lengths_and_inodes(&mut window);
            assert_eq!(lengths, wanted);
            all_windows_bytes.fetch_sub(taken_bytes, Ordering::Relaxed);
            for index in [3000, 0, 1500, 4999, 1024] {
                assert_eq!(window.names_from(index, &source).ok().unwrap().0[0].0.0, inodes[index as usize]);
            }
            inodes.sort_unstable();
            assert_eq!(inodes, Vec::from_iter(1..=NAMES));
            drop(window);
            assert_eq!(all_windows_bytes.load(Ordering::Relaxed), 0);
        }
    }
}
