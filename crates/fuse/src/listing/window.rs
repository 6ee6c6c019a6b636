//! A directory's names in the order of their inodes, as many at a time as memory allows.
//!
//! The volume lists by name, but keeps inodes and data in the order of their making. A program
//! that reads or deletes what it lists then goes through each page once, not once for each file.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::refusal::Answer;
use crate::tree::Named;

/// The first window holds no more, so that a glance at a large directory is quick. No window holds less.
const BATCH: usize = 1024;

/// A window stops growing once those of all open directories take so much.
const BUDGET_BYTES: usize = 24 << 20;

/// What a name takes in memory beyond its bytes.
const NAME_OVERHEAD_BYTES: usize = 56;

/// Gives up to so many names that sort after one.
pub(super) type Source<'a> = &'a dyn Fn(Option<&[u8]>, usize) -> Answer<Vec<Named>>;

/// Where a window lies among the names, so that it can be filled again.
#[derive(Clone, Default)]
struct Bounds {
    first_index: u64,
    after: Option<Box<[u8]>>,
    /// How many names it last held. Filled again, it takes no fewer, or its numbers would mean other names.
    len: usize,
}

struct Window {
    number: usize,
    names: Vec<Named>,
    bytes: usize,
    all_bytes: Arc<AtomicUsize>,
}

impl Window {
    /// Returns whether the budget is used up.
    fn extend(&mut self, names: Vec<Named>) -> bool {
        let bytes: usize = names.iter().map(|(_, name)| name.len() + NAME_OVERHEAD_BYTES).sum();
        self.names.extend(names);
        self.bytes += bytes;
        self.all_bytes.fetch_add(bytes, Ordering::Relaxed) + bytes >= BUDGET_BYTES
    }
}

impl Drop for Window {
    fn drop(&mut self) {
        self.all_bytes.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}

/// The names of one open directory, by number.
///
/// The last two windows are kept, and their numbers hold whatever is made or deleted. An older one is
/// filled again, so changes among its names shift its numbers.
pub(super) struct Windows {
    /// The newest last.
    kept: Vec<Window>,
    /// Of every window so far, and of the next if there is one.
    bounds: Vec<Bounds>,
    all_bytes: Arc<AtomicUsize>,
}

impl Windows {
    /// `all_bytes` is shared by all open directories.
    pub fn new(all_bytes: Arc<AtomicUsize>) -> Self {
        Self { kept: Vec::new(), bounds: vec![Bounds::default()], all_bytes }
    }

    /// The names from number `index` to the end of its window, and the number that the next window starts at.
    pub fn names_from(&mut self, index: u64, source: Source) -> Answer<(&[Named], Option<u64>)> {
        loop {
            let number = self.bounds.partition_point(|bounds| bounds.first_index <= index) - 1;
            let Some(at) = self.kept.iter().position(|window| window.number == number) else {
                self.fill(number, source)?;
                continue;
            };
            let names = self.kept[at].names.get((index - self.bounds[number].first_index) as usize..);
            return Ok((names.unwrap_or_default(), self.bounds.get(number + 1).map(|next| next.first_index)));
        }
    }

    fn fill(&mut self, number: usize, source: Source) -> Answer<()> {
        self.kept.drain(..self.kept.len().saturating_sub(1));
        let Bounds { first_index, mut after, len } = self.bounds[number].clone();
        let next = self.bounds.get(number + 1).cloned();
        let last_name = next.as_ref().and_then(|next| next.after.clone());
        let mut window = Window { number, names: Vec::new(), bytes: 0, all_bytes: Arc::clone(&self.all_bytes) };
        let is_as_before = loop {
            let mut batch = source(after.as_deref(), BATCH)?;
            after = batch.get(BATCH - 1).map(|(_, name)| name.clone());
            let has_reached_next = last_name.is_some() && (after.is_none() || after >= last_name);
            batch.retain(|(_, name)| last_name.as_ref().is_none_or(|last| name <= last));
            let is_over = window.extend(batch);
            if has_reached_next {
                after = last_name;
                break next.is_some_and(|next| first_index + window.names.len() as u64 <= next.first_index);
            } else if after.is_none() || (window.names.len() > len && (number == 0 || is_over)) {
                break false;
            }
        };
        window.names.sort_unstable();
        self.bounds[number].len = window.names.len();
        if !is_as_before {
            let first_index = first_index + window.names.len() as u64;
            self.bounds.truncate(number + 1);
            self.bounds.extend(after.map(|last| Bounds { first_index, after: Some(last), len: 0 }));
            self.kept.retain(|kept| kept.number < number);
        }
        self.kept.push(window);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;
    use std::collections::BTreeSet;

    use cameleon_volume::InodeId;

    use super::*;

    const NAMES: u64 = 5000;

    /// The later a name sorts, the older its inode is.
    struct Directory(RefCell<BTreeSet<u64>>);

    impl Directory {
        fn new() -> Self {
            Self(RefCell::new((0..NAMES).collect()))
        }

        /// The length of each window from `index` on, and the inodes in them.
        fn list(&self, windows: &mut Windows, index: u64) -> (Vec<usize>, Vec<u64>) {
            let source = |after: Option<&[u8]>, limit| {
                let named = |number: &u64| (InodeId(NAMES - number), Box::from(number.to_be_bytes()));
                let all = self.0.borrow();
                Ok(all.iter().map(named).filter(|(_, name): &Named| Some(&name[..]) > after).take(limit).collect())
            };
            let (mut lengths, mut inodes, mut from) = (Vec::new(), Vec::new(), Some(index));
            while let Some(index) = from {
                let names;
                (names, from) = windows.names_from(index, &source).ok().unwrap();
                assert!(names.is_sorted());
                lengths.push(names.len());
                inodes.extend(names.iter().map(|(inode, _)| inode.0));
            }
            (lengths, inodes)
        }
    }

    #[test]
    fn every_name_comes_once_and_keeps_its_number_whatever_the_memory() {
        for (taken_bytes, wanted) in [(0, &[1024, 3976][..]), (BUDGET_BYTES, &[1024, 1024, 1024, 1024, 904])] {
            let (directory, all_bytes) = (Directory::new(), Arc::new(AtomicUsize::new(taken_bytes)));
            let mut windows = Windows::new(all_bytes.clone());
            let (lengths, mut inodes) = directory.list(&mut windows, 0);
            assert_eq!(lengths, wanted);
            windows.kept.clear();
            all_bytes.store(BUDGET_BYTES - taken_bytes, Ordering::Relaxed);
            for index in [3000, 0, 1500, 4999, 1024] {
                assert_eq!(directory.list(&mut windows, index).1, inodes[index as usize..]);
            }
            inodes.sort_unstable();
            assert_eq!(inodes, Vec::from_iter(1..=NAMES));
            drop(windows);
            assert_eq!(all_bytes.load(Ordering::Relaxed), BUDGET_BYTES - taken_bytes);
        }
    }

    #[test]
    fn a_deletion_shifts_no_number_in_the_last_two_windows_or_beyond_its_own() {
        for (taken_bytes, exact_from) in [(0, 0), (BUDGET_BYTES, 1024)] {
            let (directory, mut windows) = (Directory::new(), Windows::new(Arc::new(AtomicUsize::new(taken_bytes))));
            let before = directory.list(&mut windows, 0).1;
            directory.0.borrow_mut().remove(&500);
            assert!(directory.list(&mut windows, 1000).1.ends_with(&before[exact_from.max(1000)..]));
        }
    }
}
