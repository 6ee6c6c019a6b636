//! Moves history and cold data to slow devices, and often-read data back.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use cameleon_pool::Tier;
use parking_lot::Mutex;

use super::{Claim, Mover, Order, scan};
use crate::engine::Engine;
use crate::ids::At;
use crate::store::Extent;
use crate::{Error, ExtentId, Result};

const MAX_TRACKED: usize = 1 << 16;
/// An extent is hot once it has been read so many times over.
const HOT_READS: u64 = 2;

/// How much of each extent has been read lately. It is kept only where the pool has two tiers.
#[derive(Default)]
pub(crate) struct Heat {
    is_on: AtomicBool,
    read_bytes: Mutex<HashMap<ExtentId, u64>>,
    /// The fast tier's use after the last pass, which must grow before another is worthwhile.
    settled_bytes: AtomicU64,
    newly_hot_bytes: AtomicU64,
}

impl Heat {
    pub fn note(&self, extent: &Extent, bytes: u32) {
        if !self.is_on.load(Ordering::Relaxed) {
            return;
        }
        let mut read_bytes = self.read_bytes.lock();
        if read_bytes.len() >= MAX_TRACKED {
            *read_bytes = HashMap::new();
        }
        let (total, threshold) =
            (read_bytes.entry(extent.id).or_default(), HOT_READS * u64::from(extent.spans.held_bytes()));
        if (*total + 1..=*total + u64::from(bytes)).contains(&threshold) {
            self.newly_hot_bytes.fetch_add(threshold / HOT_READS, Ordering::Relaxed);
        }
        *total += u64::from(bytes);
    }

    fn is_hot(&self, extent: &Extent) -> bool {
        self.read_bytes
            .lock()
            .get(&extent.id)
            .is_some_and(|bytes| *bytes >= HOT_READS * u64::from(extent.spans.held_bytes()))
    }

    /// Learns whether the pool has two tiers.
    pub fn follow(&self, engine: &Engine) -> bool {
        let allocator = engine.allocator.lock();
        let has_tiers = [Tier::Fast, Tier::Slow].iter().all(|tier| allocator.tier_usage(*tier).1 > 0);
        self.is_on.store(has_tiers, Ordering::Relaxed);
        has_tiers
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Urgency {
    /// Only once the fast tier is three quarters full, or much has become hot.
    Routine,
    Asked,
}

/// Aims at a fast tier that is half full. Extents are met oldest first.
pub fn balance(engine: &Engine, urgency: Urgency) -> Result<()> {
    let (heat, (mut used, total)) = (&engine.heat, engine.allocator.lock().tier_usage(Tier::Fast));
    let has_grown = used > heat.settled_bytes.fetch_min(used, Ordering::Relaxed) + total / 16;
    let is_due = (used > total / 4 * 3 && has_grown)
        || heat.newly_hot_bytes.load(Ordering::Relaxed) > (total / 64).min(64 << 20);
    if !heat.follow(engine) || (urgency == Urgency::Routine && !is_due) {
        return Ok(());
    }
    heat.newly_hot_bytes.store(0, Ordering::Relaxed);
    let mut mover = Mover::new(engine, Claim::Modest);
    let outcome = scan::extents(engine, |extent| {
        let is_history = || {
            Ok::<_, Error>(
                engine.read(At::Now, |reader| reader.share(extent.id))?.is_none_or(|share| share.live_bytes == 0),
            )
        };
        let tier = match extent.policy.tier {
            Some(pinned) => pinned,
            None if is_history()? => Tier::Slow,
            None if heat.is_hot(&extent) && used < total / 4 * 3 => Tier::Fast,
            None if !heat.is_hot(&extent) && used > total / 2 => Tier::Slow,
            None => return Ok(()),
        };
        if !engine.allocator.lock().could_be_more_in(tier, &extent.places) {
            return Ok(());
        }
        used =
            if tier == Tier::Fast { used + extent.stored_bytes() } else { used.saturating_sub(extent.stored_bytes()) };
        mover.extent(Order { tier: Some(tier), ..Order::plain(extent.id) })
    });
    match outcome.and_then(|()| mover.finish()) {
        Ok(moved) if moved.count == 0 => {}
        Ok(_) | Err(Error::NoSpace) => engine.checkpoint()?,
        Err(error) => return Err(error),
    }
    heat.settled_bytes.store(engine.allocator.lock().tier_usage(Tier::Fast).0, Ordering::Relaxed);
    Ok(())
}
