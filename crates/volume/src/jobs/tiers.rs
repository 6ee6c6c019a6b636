//! Moves history and cold data to slow devices, and often-read data back.

use std::sync::atomic::{AtomicU64, Ordering};

use cameleon_pool::Tier;

use crate::cleaner::{Cleaner, Order};
use crate::commit::Committer;
use crate::ids::At;
use crate::space::Floor;
use crate::state::{State, scan};
use crate::{Error, Result};

const MOST_NEWLY_HOT_BYTES: u64 = 64 << 20;

pub(super) struct Tiers {
    /// The fast tier's use after the last pass, which must grow before another is worthwhile.
    settled_bytes: AtomicU64,
}

/// Reads are counted only while this holds.
fn has_two_tiers(state: &State) -> bool {
    let budget = state.space.budget();
    let has_both = [Tier::Fast, Tier::Slow].iter().all(|tier| budget.tier_usage(*tier).1 > 0);
    state.store.heat.is_on.store(has_both, Ordering::Relaxed);
    has_both
}

impl Tiers {
    pub fn new(state: &State) -> Self {
        has_two_tiers(state);
        Self { settled_bytes: 0.into() }
    }

    /// Whether the fast tier is three quarters full, or much has become hot.
    pub fn are_due(&self, state: &State) -> bool {
        let (used, total) = state.space.budget().tier_usage(Tier::Fast);
        let has_grown = used > self.settled_bytes.fetch_min(used, Ordering::Relaxed) + total / 16;
        let is_much_hot =
            state.store.heat.newly_hot_bytes.load(Ordering::Relaxed) > (total / 64).min(MOST_NEWLY_HOT_BYTES);
        has_two_tiers(state) && ((used > total / 4 * 3 && has_grown) || is_much_hot)
    }

    /// Aims at a fast tier that is half full. Extents are met oldest first.
    pub fn balance(&self, state: &State, committer: &Committer, cleaner: &Cleaner) -> Result<()> {
        if !has_two_tiers(state) {
            return Ok(());
        }
        let (heat, (mut used, total)) = (&state.store.heat, state.space.budget().tier_usage(Tier::Fast));
        heat.newly_hot_bytes.store(0, Ordering::Relaxed);
        let mut mover = cleaner.mover(Floor::Naming);
        let outcome = scan::extents(state, |extent| {
            let share = || state.read(At::Now, |reader| reader.share(extent.id));
            let tier = match extent.policy.tier {
                Some(pinned) => pinned,
                None if share()?.is_none_or(|share| share.live_bytes == 0) => Tier::Slow,
                None if heat.is_hot(&extent) && used < total / 4 * 3 => Tier::Fast,
                None if !heat.is_hot(&extent) && used > total / 2 => Tier::Slow,
                None => return Ok(()),
            };
            if !state.space.budget().could_be_more_in(tier, &extent.places) {
                return Ok(());
            }
            used = if tier == Tier::Fast {
                used + extent.stored_bytes()
            } else {
                used.saturating_sub(extent.stored_bytes())
            };
            mover.queue(Order { tier: Some(tier), ..Order::plain(extent.id) })
        });
        match outcome.and_then(|()| mover.drain()) {
            Ok(()) if mover.count == 0 => {}
            Ok(()) | Err(Error::NoSpace) => committer.checkpoint()?,
            Err(error) => return Err(error),
        }
        self.settled_bytes.store(state.space.budget().tier_usage(Tier::Fast).0, Ordering::Relaxed);
        Ok(())
    }
}
