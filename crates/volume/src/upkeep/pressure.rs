//! Makes room when a change does not fit. The remedies are tried from the cheapest to the dearest,
//! and history goes, oldest first, before any change fails. Snapshots never do.

use super::{Claim, Mover, Order, repack, retention, scan, trim};
use crate::engine::Engine;
use crate::{Error, Result, Revision};

/// Remembers that nothing helped, so that a full volume refuses quickly until something changes.
#[derive(Default)]
pub(crate) struct Relief {
    exhausted_at: Option<Situation>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Situation {
    /// Falls or rises with any change that could give a remedy something to work on.
    reclaimable: (u64, u64, u64),
    revisions_kept: u64,
    capacity_bytes: u64,
}

impl Situation {
    fn of(engine: &Engine) -> Self {
        let (summary, allocator) = (engine.summary(), engine.allocator.lock());
        Self {
            reclaimable: (summary.totals.history_cost, summary.totals.history_record_bytes, allocator.slack_bytes()),
            revisions_kept: summary.revision.0 - summary.horizon.0,
            capacity_bytes: allocator.capacity_bytes(),
        }
    }
}

/// Remedies can undo each other's gains for ever. After so many rounds with no new best, they have.
const MAX_IDLE_ROUNDS: u32 = 6;

/// The best that one search for room has reached.
#[derive(Default)]
struct Headway {
    best: [u64; 4],
    idle_rounds: u32,
}

impl Headway {
    /// Call it once in each round. A new revision counts, since another thread may take what is freed.
    fn has_stalled(&mut self, engine: &Engine) -> bool {
        let (summary, allocator) = (engine.summary(), engine.allocator.lock());
        let reached = [summary.revision.0, summary.horizon.0, allocator.room_bytes(), allocator.checkpoint_room()];
        let best = std::array::from_fn(|index| self.best[index].max(reached[index]));
        self.idle_rounds = if std::mem::replace(&mut self.best, best) == best { self.idle_rounds + 1 } else { 0 };
        self.idle_rounds >= MAX_IDLE_ROUNDS
    }
}

/// Runs `attempt` until it does not fail for space, or no more can be found.
pub fn with_room<T>(engine: &Engine, mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
    let (mut turn, mut headway) = (None, Headway::default());
    loop {
        match attempt() {
            Err(Error::NoSpace) => {}
            outcome => return outcome,
        }
        if engine.top_up(true)? {
            continue;
        }
        match &mut turn {
            // Another thread may have made room while this one waited.
            None => {
                turn = Some(engine.relief.lock());
                engine.refresh();
            }
            Some(relief) => relief.relieve(engine, headway.has_stalled(engine))?.then_some(()).ok_or(Error::NoSpace)?,
        }
    }
}

/// A remedy that meets damage has not helped, but the next one may.
fn unless_damaged(outcome: Result<bool>) -> Result<bool> {
    if matches!(outcome, Err(Error::Damaged(_))) { Ok(false) } else { outcome }
}

impl Relief {
    /// Returns whether anything was gained. Once the search has stalled, only history is left to try.
    fn relieve(&mut self, engine: &Engine, has_stalled: bool) -> Result<bool> {
        if !has_stalled && unless_damaged(release(engine))? {
            return Ok(true);
        } else if self.exhausted_at == Some(Situation::of(engine)) {
            return Ok(false);
        }
        // Freeing more than one change needs spreads the cost of the search over many.
        let goal_bytes = (engine.allocator.lock().capacity_bytes() / 32).max(2 * engine.limits.extent_bytes);
        let is_frayed = engine.catalog.read().frayed_bytes > 0;
        let drop_history: &dyn Fn() -> Result<bool> = &|| drop_oldest_history(engine, goal_bytes);
        let remedies: [&dyn Fn() -> Result<bool>; 6] = [
            &|| Ok(is_frayed && trim::trim(engine, trim::Effort::Cheap, goal_bytes)?),
            &|| repack::repack(engine, repack::Effort::Cheap, goal_bytes),
            drop_history,
            &|| trim::trim(engine, trim::Effort::Thorough, goal_bytes),
            &|| repack::repack(engine, repack::Effort::Thorough, goal_bytes),
            &|| level_devices(engine, goal_bytes),
        ];
        for remedy in if has_stalled { std::slice::from_ref(&drop_history) } else { &remedies } {
            if unless_damaged(remedy())? {
                return engine.checkpoint().map(|()| true);
            }
        }
        self.exhausted_at = Some(Situation::of(engine));
        Ok(false)
    }
}

/// Frees what is already given up, and what pending data has reserved beyond its need.
fn release(engine: &Engine) -> Result<bool> {
    super::catch_up(engine)?;
    let sequence = engine.catalog.read().sequence;
    let is_worthwhile =
        !engine.writer.lock().has_checkpointed(sequence) || engine.allocator.lock().released_bytes() > 0;
    if is_worthwhile {
        engine.checkpoint()?;
    }
    Ok(is_worthwhile)
}

fn drop_oldest_history(engine: &Engine, goal_bytes: u64) -> Result<bool> {
    let start = engine.summary();
    let mut stride = ((start.revision.0 - start.horizon.0) / 256).max(1);
    loop {
        let horizon = engine.summary().horizon;
        if horizon >= start.revision {
            return Ok(horizon > start.horizon);
        }
        retention::drop_before(engine, Revision(horizon.0 + stride))?;
        retention::review(engine)?;
        stride += stride / 8 + 1;
        let (totals, frayed_bytes) = (engine.summary().totals, engine.catalog.read().frayed_bytes);
        let dropped_records = start.totals.history_record_bytes.saturating_sub(totals.history_record_bytes);
        let dropped_data = start.totals.history_cost.saturating_sub(totals.history_cost);
        if dropped_data + dropped_records / 2 >= goal_bytes || frayed_bytes >= 64 * goal_bytes {
            return Ok(true);
        }
    }
}

/// Moves copies to a device that is new or of another tier, since mirrored data needs room on two.
fn level_devices(engine: &Engine, goal_bytes: u64) -> Result<bool> {
    let Some(roomiest) = engine.allocator.lock().lopsided_device() else { return Ok(false) };
    let devices = engine.store.lease.devices();
    let tier = devices.iter().find(|device| device.number == roomiest).map(|device| device.tier);
    let (mut orders, mut bytes) = (Vec::new(), 0);
    scan::extents(engine, |extent| {
        if bytes < 4 * goal_bytes && extent.places.iter().all(|place| place.device != roomiest) {
            bytes += extent.stored_bytes();
            orders.push(Order { tier, ..Order::plain(extent.id) });
        }
        Ok(())
    })?;
    let before = engine.allocator.lock().room_besides(roomiest);
    match Mover::new(engine, Claim::Modest).run(orders) {
        Ok(_) | Err(Error::NoSpace) => {}
        Err(error) => return Err(error),
    }
    engine.checkpoint()?;
    Ok(engine.allocator.lock().room_besides(roomiest) >= before + engine.limits.extent_bytes / 2)
}
