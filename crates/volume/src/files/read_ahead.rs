//! Opens extents ahead of a reader: the next ones of its file, then those that were written after it.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::load_set;
use crate::catalog::{ContentRange, Source, WINDOW_BYTES, window_start};
use crate::ids::At;
use crate::signal::Signal;
use crate::state::State;
use crate::store::BLOCK_BYTES;
use crate::{ExtentId, InodeId, Result};

const AHEAD_BYTES: u64 = 4 * WINDOW_BYTES;
const NEIGHBOURS: usize = 16;
/// A neighbour that is larger is likely to be read on its own, if at all.
const NEIGHBOUR_BYTES: u32 = 128 << 10;
const REMEMBERED: usize = 256;
/// A load set is read again only after nothing in it was opened for so long.
const LOAD_SET_STAYS: Duration = Duration::from_secs(5 * 60);

#[derive(Clone, Copy, PartialEq, Eq)]
struct Hint {
    at: At,
    inode: InodeId,
    offset: u64,
}

#[derive(Default)]
pub(crate) struct ReadAhead {
    /// Only the latest hints count; a reader that is ahead of them has no use for older ones.
    hints: Mutex<(VecDeque<Hint>, Option<Hint>)>,
    /// When something in each load set was last opened, and whether the set is yet to be read.
    load_sets: Mutex<BTreeMap<InodeId, (Instant, bool)>>,
    pub signal: Signal,
}

impl ReadAhead {
    pub fn hint(&self, at: At, inode: InodeId, offset: u64) {
        let (hint, mut hints) = (Hint { at, inode, offset: window_start(offset) }, self.hints.lock());
        if hints.1.replace(hint) != Some(hint) {
            hints.0.retain(|older| older.inode != inode);
            hints.0.truncate(3);
            hints.0.push_front(hint);
            drop(hints);
            self.signal.raise();
        }
    }

    pub fn hint_load_set(&self, set: InodeId) {
        let (now, mut sets) = (Instant::now(), self.load_sets.lock());
        let is_due = sets.get(&set).is_none_or(|(opened, is_due)| *is_due || now - *opened > LOAD_SET_STAYS);
        sets.insert(set, (now, is_due));
        drop(sets);
        if is_due {
            self.signal.raise();
        }
    }

    fn take_load_set(&self) -> Option<InodeId> {
        self.load_sets.lock().iter_mut().find_map(|(set, (_, is_due))| std::mem::take(is_due).then_some(*set))
    }

    pub fn serve(&self, state: &State, cache_bytes: u64) {
        let mut opened = VecDeque::new();
        while state.health.go_on().is_ok() {
            if let Some(set) = self.take_load_set() {
                drop(load_set::read(state, set, cache_bytes / 4));
                continue;
            }
            let hint = self.hints.lock().0.pop_front();
            match hint {
                // The reader itself will meet and report whatever goes wrong here.
                Some(hint) => drop(self.fetch(state, hint, AHEAD_BYTES.min(cache_bytes / 8), &mut opened)),
                None => _ = self.signal.wait(None),
            }
        }
    }

    fn fetch(&self, state: &State, hint: Hint, ahead: u64, opened: &mut VecDeque<ExtentId>) -> Result<()> {
        let (ids, is_last) = state.read(hint.at, |reader| -> Result<_> {
            let inode = reader.inode(hint.inode)?;
            let is_last = inode.size <= hint.offset + WINDOW_BYTES;
            let start = if is_last { hint.offset } else { hint.offset + WINDOW_BYTES };
            let ranges = reader.ranges(&inode, start..start + ahead, 4 * NEIGHBOURS)?;
            // The rest of an extent of gathered overwrites belongs to other parts of the file.
            let leads_on = |range: &&ContentRange| {
                range.len() >= BLOCK_BYTES.into() || matches!(range.source, Source::Extent { start: 0, .. })
            };
            Ok((Vec::from_iter(ranges.iter().filter(leads_on).filter_map(|range| range.extent())), is_last))
        })?;
        let extents = match ids.last() {
            Some(last) if is_last => {
                let (mut following, _) = state.extents.list(ExtentId(last.0.saturating_add(1)), NEIGHBOURS);
                following.retain(|extent| extent.spans.held_bytes() <= NEIGHBOUR_BYTES);
                following
            }
            // The farthest first: a reader that is faster than this thread then opens other extents, not the same ones.
            _ => ids
                .into_iter()
                .rev()
                .filter(|id| !opened.contains(id))
                .filter_map(|id| state.extents.get(id).transpose())
                .collect::<Result<_>>()?,
        };
        for extent in extents {
            if !opened.contains(&extent.id) {
                opened.truncate(REMEMBERED - 1);
                opened.push_front(extent.id);
                state.store.frames(&extent).prefetch()?;
            }
            if self.hints.lock().0.iter().any(|newer| newer.inode == hint.inode) {
                break;
            }
        }
        Ok(())
    }
}
