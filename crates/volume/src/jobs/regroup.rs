//! What an idle volume stores together again: files that grew piecemeal, and load sets that have changed.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use super::defrag::Row;
use crate::catalog::{Inode, MAX_HINTS, WINDOW_BYTES, window_start};
use crate::cleaner::Cleaner;
use crate::commit::Committer;
use crate::ids::At;
use crate::state::{State, scan};
use crate::{Error, ExtentId, InodeId, Progress, Result, Timestamp};

/// For each byte that is appended piecemeal, so many may be written.
const COPIES_PER_BYTE: u64 = 4;
const MOST_CREDIT_BYTES: i64 = 4 << 30;
/// What is copied before it looks whether the volume is still idle.
const SLICE_BYTES: u64 = 8 << 20;
/// Nor is it more than this part of a small volume.
const SLICE_DIVISOR: u64 = 64;
const FILES_PER_SLICE: usize = 1024;
/// Of one file, no more is looked at.
const TAIL_BYTES: u64 = 16 * WINDOW_BYTES;
/// On a full volume a file may find no hole until others have left theirs.
const MAX_ATTEMPTS: u8 = 4;
/// A load set is left alone until one in so many of its extents lies apart.
const STRAY_DIVISOR: u64 = 16;
const LOOK_AT_SETS_EVERY: Duration = Duration::from_secs(60);

struct Tail {
    inode: InodeId,
    offset: u64,
    attempts: u8,
}

#[derive(Default)]
pub(super) struct Regrouper {
    tails: VecDeque<Tail>,
    /// Below zero after a slice that had to make room.
    credit_bytes: i64,
    /// The time and the next extent's id when the load sets were last looked at.
    looked: Option<(Timestamp, ExtentId)>,
    /// The surplus fragments that each load set was left with.
    left_with: BTreeMap<InodeId, u64>,
}

impl Regrouper {
    /// Does a slice of the work, in room that is spare. Returns whether there was any.
    pub fn step(&mut self, state: &State, committer: &Committer, cleaner: &Cleaner) -> Result<bool> {
        let (appended, bytes) = state.with_catalog(|catalog| {
            (std::mem::take(&mut catalog.hints.appended), std::mem::take(&mut catalog.hints.appended_bytes))
        });
        // A bundle would have to upload it all again, and does not seek.
        if !state.store.lease.uploads().is_empty() {
            return Ok(false);
        }
        self.credit_bytes = self.credit_bytes.saturating_add_unsigned(COPIES_PER_BYTE * bytes).min(MOST_CREDIT_BYTES);
        let new = appended.into_iter().map(|(inode, offset)| Tail { inode, offset, attempts: 0 });
        self.tails.extend(new.take(MAX_HINTS.saturating_sub(self.tails.len())));
        let has_tails = !self.tails.is_empty();
        let outcome = match has_tails {
            true => self.join_tails(state, committer, cleaner).map(|()| true),
            false => self.follow_load_sets(state, committer, cleaner),
        };
        match outcome {
            Err(Error::NoSpace) => {
                self.tails.clear();
                Ok(false)
            }
            Err(Error::Damaged(_)) => Ok(has_tails),
            outcome => outcome,
        }
    }

    fn join_tails(&mut self, state: &State, committer: &Committer, cleaner: &Cleaner) -> Result<()> {
        let (mut orders, mut bytes) = (Vec::new(), 0);
        let slice_bytes = SLICE_BYTES.min(state.space.budget().capacity_bytes() / SLICE_DIVISOR);
        for _ in 0..self.tails.len().min(FILES_PER_SLICE) {
            let Some(tail) = self.tails.pop_front_if(|_| bytes < slice_bytes) else { break };
            let row = row_of(state, &tail)?;
            if row.surplus_fragments(WINDOW_BYTES) > 0 && bytes + row.bytes <= self.credit_bytes.max(0) as u64 {
                bytes += row.bytes;
                orders.extend(row.orders());
                self.tails.extend(
                    Some(Tail { attempts: tail.attempts + 1, ..tail }).filter(|tail| tail.attempts < MAX_ATTEMPTS),
                );
            }
        }
        if orders.is_empty() {
            return Ok(());
        }
        // Making room and the checkpoint count too. The holes that this frees are for the next files.
        let written_bytes = || committer.with_writer(|writer| writer.written_bytes);
        let (before, outcome) =
            (written_bytes(), cleaner.move_in_spare_room(&orders, bytes).and_then(|()| committer.checkpoint()));
        self.credit_bytes = self.credit_bytes.saturating_sub_unsigned(written_bytes() - before);
        outcome
    }

    fn follow_load_sets(&mut self, state: &State, committer: &Committer, cleaner: &Cleaner) -> Result<bool> {
        let (now, next_extent) = (state.clock.now(), state.summary().next_extent);
        let sets = state.read(At::Now, |reader| reader.load_sets())?;
        let is_recent =
            |(then, extent): (Timestamp, ExtentId)| extent == next_extent || then.distance(now) < LOOK_AT_SETS_EVERY;
        if sets.is_empty() || self.looked.is_some_and(is_recent) {
            return Ok(false);
        }
        self.looked = Some((now, next_extent));
        for set in sets {
            let Some(top) = state.read(At::Now, |reader| reader.try_inode(set))? else {
                cleaner.step(|edit| edit.set_load_set(set, false))?;
                continue;
            };
            let go_on = &mut |_, _| true;
            let (row, left_with) = (load_set_row(state, top, go_on)?, self.left_with.entry(set).or_default());
            if row.surplus_fragments(WINDOW_BYTES) > *left_with + row.extent_count() / STRAY_DIVISOR {
                cleaner.move_in_spare_room(&Vec::from_iter(row.orders()), row.bytes)?;
                committer.checkpoint()?;
                *left_with = load_set_row(state, top, go_on)?.surplus_fragments(WINDOW_BYTES);
            }
        }
        Ok(true)
    }
}

/// The extents from the mebibyte on in which the file began to grow.
fn row_of(state: &State, tail: &Tail) -> Result<Row> {
    let ranges = state.read(At::Now, |reader| match reader.try_inode(tail.inode)? {
        Some(inode) => {
            let start = window_start(tail.offset.max(inode.size.saturating_sub(TAIL_BYTES)));
            reader.ranges(&inode, start..inode.size.max(start), MAX_HINTS)
        }
        None => Ok(Vec::new()),
    })?;
    let (mut row, mut seen) = (Row::default(), BTreeSet::new());
    for id in ranges.iter().filter_map(|range| range.extent()).filter(|id| seen.insert(*id)) {
        state.extents.get(id)?.iter().for_each(|extent| row.push(extent));
    }
    Ok(row)
}

fn load_set_row(state: &State, top: Inode, progress: Progress) -> Result<Row> {
    let mut row = Row::default();
    scan::extents_beneath(state, top, |extent| {
        row.push(&extent);
        crate::observe::report(progress, row.extent_count(), 0)
    })?;
    Ok(row)
}

/// Stores the files of a load set together, now.
pub fn gather(state: &State, committer: &Committer, cleaner: &Cleaner, top: Inode, progress: Progress) -> Result<()> {
    committer.commit()?;
    let row = load_set_row(state, top, progress)?;
    if row.surplus_fragments(WINDOW_BYTES) > 0 && state.store.lease.uploads().is_empty() {
        cleaner.move_rows(&Vec::from_iter(row.orders()), row.bytes)?;
        committer.checkpoint()?;
    }
    Ok(())
}
