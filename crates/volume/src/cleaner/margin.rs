//! Makes room ahead of need, so that a change seldom waits for it.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::room::{Best, GOAL_DIVISOR};
use super::{Cleaner, Price, Reach};
use crate::Result;
use crate::ids::At;

/// The margin is at most this part of the room that live data leaves. The rest is better left to dead bytes, which
/// are the cheaper to cut out the more of them there are.
const YIELD_DIVISOR: u64 = 4;
const DROPS_PER_ROUND: usize = 4;
const HUNGER_LASTS: Duration = Duration::from_secs(3);

impl Cleaner {
    /// Frees a margin, and holds history to its limit.
    pub fn keep_margin(&self) -> Result<()> {
        let (mut best, mut outcome) = (Best::default(), Ok(true));
        while matches!(outcome, Ok(true)) && !best.has_stalled(&self.state, self.drops()) {
            outcome = self.widen_margin();
            // Giving way to writers makes a round long, and upkeep has other duties.
            if self.has_hungry_writers() && !self.pacing.is_pressed() {
                break;
            }
        }
        self.pacing.end();
        outcome.map(drop)
    }

    /// One round. Returns whether it was needed, and helped.
    fn widen_margin(&self) -> Result<bool> {
        let state = &*self.state;
        let (budget, limit) = (state.space.budget(), state.read(At::Now, |reader| reader.housekeeping())?.history);
        let history_bytes = state.read(At::Now, |reader| reader.catalog.history_bytes());
        let (capacity_bytes, spared_bytes) = (budget.capacity_bytes(), budget.spared_history_bytes());
        let yielding_bytes = budget.spare_bytes() + history_bytes.saturating_sub(spared_bytes);
        let margin_bytes = (capacity_bytes / GOAL_DIVISOR).min(yielding_bytes / YIELD_DIVISOR);
        let is_short = budget.spare_bytes() < margin_bytes && history_bytes > 2 * spared_bytes;
        // It goes an eighth below the limit, so that it is not at work all the time.
        let (goal_bytes, spared_bytes) = match limit.bytes(capacity_bytes) {
            limit_bytes if history_bytes > limit_bytes => (history_bytes - limit_bytes / 8 * 7, limit_bytes / 8 * 7),
            _ if is_short => (margin_bytes, spared_bytes),
            _ => return Ok(false),
        };
        let mut hopeless = self.search.lock();
        // Nothing was found when history was about as large.
        if history_bytes.abs_diff(self.kept_at.load(Ordering::Relaxed)) < (goal_bytes / 4).max(spared_bytes / 16) {
            return Ok(false);
        }
        self.pacing.begin_round(if is_short { margin_bytes / 2 } else { 0 });
        let has_gained = self.release(goal_bytes, spared_bytes.max(1), is_short)?;
        self.kept_at.store(if has_gained { u64::MAX } else { history_bytes }, Ordering::Relaxed);
        if has_gained {
            *hopeless = None;
            self.committer.checkpoint().and_then(|()| self.catch_up())?;
        }
        Ok(has_gained)
    }

    /// Gives the next checkpoint about `goal_bytes` to free. Returns whether it changed anything.
    fn release(&self, goal_bytes: u64, spared_bytes: u64, is_short: bool) -> Result<bool> {
        let (mut left_bytes, mut has_changed) = (goal_bytes, false);
        let history_bytes = || self.state.read(At::Now, |reader| reader.catalog.history_bytes());
        for _ in 0..DROPS_PER_ROUND {
            let trimmed_bytes = self.trim(Price::Low, Reach::Slice, left_bytes)?;
            (left_bytes, has_changed) = (left_bytes.saturating_sub(trimmed_bytes), has_changed || trimmed_bytes > 0);
            // Nothing is free before the checkpoint, so writers that are being slowed get it sooner.
            if left_bytes <= goal_bytes / 4 * if self.pacing.is_pressed() { 3 } else { 1 } {
                break;
            }
            // Dead bytes count as history until they are cut out.
            let (before, outcome) = (history_bytes(), self.drop_history(left_bytes, spared_bytes)?);
            let (is_all_gone, freed_bytes) = (outcome.bytes() < left_bytes / 2, before.saturating_sub(history_bytes()));
            left_bytes = left_bytes.saturating_sub(freed_bytes + outcome.trimmed_bytes);
            has_changed |= outcome.bytes() > 0;
            if is_all_gone {
                // Closing gaps makes room, but brings history no nearer to its limit.
                return Ok(match is_short {
                    true => self.clean(Price::High, Reach::Slice, left_bytes)?,
                    false => self.trim(Price::Low, Reach::Slice, left_bytes)? > 0,
                } || has_changed);
            }
        }
        Ok(has_changed)
    }

    /// Between two steps of dropping history. One long past can take a second, and writers need its room as it comes.
    pub(super) fn attend_to_writers(&self) -> Result<()> {
        if self.pacing.is_checkpoint_awaited(&self.state.space) {
            self.committer.checkpoint()?;
        }
        self.pacing.give_way(&self.state);
        Ok(())
    }

    /// Whether the room that is free was made for writers which are likely to take it.
    pub fn has_hungry_writers(&self) -> bool {
        self.pacing.has_written_within(HUNGER_LASTS)
    }

    /// For a writer that has just taken `bytes`, in a call that `began` then.
    pub fn pace(&self, bytes: usize, began: Instant) {
        self.pacing.slow_writer(&self.state.space, bytes, began);
    }
}
