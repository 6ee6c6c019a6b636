//! Making room. There are two rules.
//!
//! **A change that has a floor is tried again for as long as a remedy helps.** They go from the cheapest to the dearest:
//!
//! 1. take more segments from the pool;
//! 2. checkpoint, which frees what has been released;
//! 3. clean at a low price;
//! 4. drop history, but never a snapshot, and its last hundredth only in order to delete;
//! 5. clean at a high price, first in a slice of the volume as in 3, and then in all of it;
//! 6. level the devices.
//!
//! In the background, the same remedies keep a margin free, so that a change seldom has to wait for them.
//!
//! **Work that has no floor is never refused.** Its checkpoints leave gaps among the pages, so between its
//! steps it repacks until deleting is possible again.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::repack::repack;
use super::{Cleaner, Order, Price, Reach};
use crate::catalog::Edit;
use crate::ids::At;
use crate::space::Floor;
use crate::state::State;
use crate::state::scan::{self, Page};
use crate::{Error, Result};

/// Remedies can undo each other's gains for ever. After so many rounds with no new best, they have.
const MAX_IDLE_ROUNDS: u32 = 6;
/// A search frees this part of the volume, which spreads its cost over many changes.
pub(super) const GOAL_DIVISOR: u64 = 32;
/// Up to here, looking at the whole volume costs no more than a slice, and finds more.
const SMALL_CATALOG_BYTES: u64 = 16 << 20;
/// While another thread makes room, a change is tried again this often.
const RETRY_EVERY: Duration = Duration::from_millis(2);
/// A step that takes less holds up others no more than an ordinary change does.
const LONG_STEP: Duration = Duration::from_micros(100);

/// It differs after any change that could give a remedy something to work on. Until then, a full volume refuses quickly.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Situation([u64; 6]);

impl Situation {
    fn of(state: &State, spared_bytes: u64) -> Self {
        let (summary, budget) = (state.summary(), state.space.budget());
        let (totals, revisions) = (summary.totals, summary.revision.0 - summary.horizon.0);
        Self([
            totals.history_cost,
            totals.history_record_bytes,
            revisions,
            budget.slack_bytes(),
            budget.capacity_bytes(),
            spared_bytes,
        ])
    }
}

/// The best that one search has reached.
#[derive(Default)]
pub(super) struct Best {
    figures: [u64; 4],
    idle_rounds: u32,
}

impl Best {
    /// Call it once in each round. A new revision counts, since another thread may take what is freed.
    pub fn has_stalled(&mut self, state: &State, drops: u64) -> bool {
        let (summary, budget) = (state.summary(), state.space.budget());
        let reached = [summary.revision.0, drops, budget.free_bytes(), budget.checkpoint_room()];
        let best = std::array::from_fn(|index| self.figures[index].max(reached[index]));
        self.idle_rounds = if std::mem::replace(&mut self.figures, best) == best { self.idle_rounds + 1 } else { 0 };
        self.idle_rounds >= MAX_IDLE_ROUNDS
    }
}

/// A remedy that meets damage has not helped, but the next one may.
fn unless_damaged(outcome: Result<bool>) -> Result<bool> {
    if matches!(outcome, Err(Error::Damaged(_))) { Ok(false) } else { outcome }
}

impl Cleaner {
    /// How often history has been dropped for room.
    pub fn drops(&self) -> u64 {
        self.drops.load(Ordering::Relaxed)
    }

    /// Runs `attempt` until it does not fail for space, or no more can be found.
    pub fn with_room<T>(&self, floor: Floor, mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
        let (mut turn, mut best) = (None, Best::default());
        loop {
            match attempt() {
                Err(Error::NoSpace) => {}
                outcome => return outcome,
            }
            if self.state.top_up()? {
                continue;
            }
            let Some(hopeless) = &mut turn else {
                self.pacing.hurry();
                // Another thread may have made room while this one waited.
                turn = self.search.try_lock_for(RETRY_EVERY);
                turn.iter().for_each(|_| self.state.space.refresh());
                continue;
            };
            let has_stalled = best.has_stalled(&self.state, self.drops());
            if !self.find_room(floor, hopeless, has_stalled)? {
                // A checkpoint on another thread may have freed what the search came for.
                return self.state.top_up().and_then(|_| attempt());
            }
        }
    }

    /// Returns whether anything was gained. Once the search has stalled, only history is left to try.
    fn find_room(&self, floor: Floor, hopeless: &mut Option<Situation>, has_stalled: bool) -> Result<bool> {
        let (state, committer) = (&*self.state, &*self.committer);
        let spared_bytes = if floor > Floor::Deleting { state.space.budget().spared_history_bytes() } else { 0 };
        if !has_stalled && unless_damaged(self.free_released())? {
            return Ok(true);
        } else if *hopeless == Some(Situation::of(state, spared_bytes)) {
            return Ok(false);
        }
        let goal_bytes = (state.space.budget().capacity_bytes() / GOAL_DIVISOR).max(2 * state.limits.extent_bytes);
        let drop_history: &dyn Fn() -> Result<bool> = &|| Ok(self.drop_history(goal_bytes, spared_bytes)?.bytes() > 0);
        let remedies: [&dyn Fn() -> Result<bool>; 5] = [
            &|| self.clean(Price::Low, Reach::Slice, goal_bytes),
            drop_history,
            &|| self.clean(Price::High, Reach::Slice, goal_bytes),
            &|| self.clean(Price::High, Reach::Whole, goal_bytes),
            &|| self.level_devices(goal_bytes),
        ];
        for remedy in if has_stalled { std::slice::from_ref(&drop_history) } else { &remedies } {
            if unless_damaged(remedy())? {
                return committer.checkpoint().map(|()| true);
            }
        }
        *hopeless = Some(Situation::of(state, spared_bytes));
        Ok(false)
    }

    /// Where the host is what is full, free space helps only once the host has it back.
    fn free_released(&self) -> Result<bool> {
        self.catch_up()?;
        if self.committer.is_checkpoint_useful() {
            return self.committer.checkpoint().map(|()| true);
        }
        Ok(self.state.space.depends_on_host() && self.state.space.rest()?)
    }

    /// Cuts dead bytes out of extents, or else closes the gaps between them.
    pub(super) fn clean(&self, price: Price, reach: Reach, goal_bytes: u64) -> Result<bool> {
        Ok(self.trim(price, reach, goal_bytes)? > 0 || self.repack(price, reach, goal_bytes)?)
    }

    pub fn trim(&self, price: Price, reach: Reach, goal_bytes: u64) -> Result<u64> {
        self.trimmer.lock().trim(&self.state, &self.committer, (price, reach), goal_bytes)
    }

    pub fn repack(&self, price: Price, reach: Reach, goal_bytes: u64) -> Result<bool> {
        let is_small = self.state.read(At::Now, |reader| reader.catalog.stored_bytes) <= SMALL_CATALOG_BYTES;
        let (mut cursor, reach) = (self.slices.lock().clone(), if is_small { Reach::Whole } else { reach });
        let outcome =
            repack(&self.state, &self.committer, (reach == Reach::Slice).then_some(&mut cursor), price, goal_bytes);
        *self.slices.lock() = cursor;
        outcome
    }

    /// Moves copies to a device that is new or of another tier, since mirrored data needs room on two.
    fn level_devices(&self, goal_bytes: u64) -> Result<bool> {
        let (space, mut orders, mut bytes) = (&self.state.space, Vec::new(), 0);
        let Some((roomiest, tier)) = space.budget().lopsided_device() else { return Ok(false) };
        scan::extents(&self.state, |extent| {
            if bytes < 4 * goal_bytes && extent.places.iter().all(|place| place.device != roomiest) {
                bytes += extent.stored_bytes();
                orders.push(Order { tier: Some(tier), ..Order::plain(extent.id) });
            }
            Ok(())
        })?;
        let before = space.budget().free_bytes_besides(roomiest);
        match self.mover(Floor::Naming).carry_out(&mut &orders[..]) {
            Ok(()) | Err(Error::NoSpace) => self.committer.checkpoint()?,
            Err(error) => return Err(error),
        }
        Ok(space.budget().free_bytes_besides(roomiest) >= before + self.state.limits.extent_bytes / 2)
    }

    /// Moves extents, making room as it must. Those left in `orders` show how far it came.
    pub fn move_extents(&self, floor: Floor, orders: &mut &[Order]) -> Result<()> {
        let mut mover = self.mover(floor);
        // A search for room gives up when it reaches no new best, so each bit of progress starts a new one.
        while !orders.is_empty() {
            let before = orders.len();
            self.with_room(floor, || match mover.carry_out(orders) {
                Err(Error::NoSpace) if orders.len() < before => Ok(()),
                outcome => outcome,
            })?;
        }
        Ok(())
    }

    /// The same for `bytes` that should lie in long runs.
    pub fn move_rows(&self, mut orders: &[Order], bytes: u64) -> Result<()> {
        self.clear_long_runs(bytes)?;
        self.move_extents(Floor::Naming, &mut orders)
    }

    /// The same, but no history goes for it.
    pub fn move_in_spare_room(&self, mut orders: &[Order], bytes: u64) -> Result<()> {
        self.clear_long_runs(bytes)?;
        if !self.state.space.budget().has_room_for_data() {
            return Err(Error::NoSpace);
        }
        let goal_bytes = self.state.space.budget().capacity_bytes() / GOAL_DIVISOR;
        let repack = |price| self.repack(price, Reach::Slice, goal_bytes);
        loop {
            match self.mover(Floor::Naming).carry_out(&mut orders) {
                Err(Error::NoSpace) if repack(Price::Low)? || repack(Price::High)? => {}
                outcome => return outcome,
            }
        }
    }

    /// One small edit of work that has no floor.
    pub fn step<T>(&self, step: impl FnOnce(&mut Edit) -> Result<T>) -> Result<T> {
        let (outcome, time) = self.committer.edit(None, |edit| {
            let began = Instant::now();
            step(edit).map(|outcome| (outcome, began.elapsed()))
        })?;
        if time >= LONG_STEP {
            self.state.let_waiters_pass();
        }
        self.keep_reserve().map(|()| outcome)
    }

    /// Writing a page afresh is such work too.
    pub fn move_page(&self, page: &Page) -> Result<()> {
        self.mover(Floor::Cleaning).page(page).and_then(|()| self.keep_reserve())
    }

    fn keep_reserve(&self) -> Result<()> {
        let space = &self.state.space;
        let has_checkpointed = || self.reserve_checked_at.swap(space.reclaims(), Ordering::Relaxed) != space.reclaims();
        if has_checkpointed() {
            self.state.top_up()?;
            // One round may gain less than the next checkpoint loses.
            let goal_bytes = 4 * space.budget().unit_bytes();
            while space.budget().lacks_reserve()
                && (self.repack(Price::Low, Reach::Slice, goal_bytes)?
                    || self.repack(Price::High, Reach::Whole, goal_bytes)?)
            {}
            has_checkpointed();
        }
        Ok(())
    }
}
