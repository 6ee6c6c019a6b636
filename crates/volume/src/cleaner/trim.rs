//! Cuts out of extents the dead bytes, which no fact shows any more.
//!
//! It knows of the extents that have lost bytes since the mount, and looks through a few of the others in each round.

use std::collections::BTreeMap;

use super::{Mover, Order, Price, Reach};
use crate::catalog::{ExtentMap, Footprint, MAX_HINTS, Reader};
use crate::commit::Committer;
use crate::ids::At;
use crate::space::Floor;
use crate::state::State;
use crate::{Error, ExtentId, Result};

const SHARES_PER_LOOK: usize = 2048;
/// A smaller gain is less than the move adds to the extent map.
const LEAST_GAIN_BYTES: u64 = 64;
/// Prices are reckoned in so many parts of a byte.
const PARTS: u64 = 16;

#[derive(Clone, Copy)]
pub struct DeadPart {
    gain_bytes: u64,
    /// What there is to copy for each byte that is gained.
    price: u64,
}

pub fn dead_part(reader: Reader, extents: &ExtentMap, id: ExtentId) -> Result<Option<DeadPart>> {
    let Some(extent) = extents.get(id)? else { return Ok(None) };
    let (footprint, shown_bytes) =
        (Footprint::of(&extent), reader.shown(id)?.within(&extent.spans).held_bytes().into());
    let dead_bytes = Some(footprint.held_bytes - shown_bytes).filter(|bytes| *bytes > 0);
    Ok(dead_bytes
        .map(|bytes| DeadPart { gain_bytes: footprint.spare(shown_bytes), price: PARTS * shown_bytes / bytes }))
}

pub struct Trimmer {
    known: BTreeMap<ExtentId, DeadPart>,
    /// From here on there may be extents with dead bytes that it does not know of.
    unseen: Option<ExtentId>,
    /// There may be some before that too.
    has_forgotten: bool,
}

impl Default for Trimmer {
    fn default() -> Self {
        Self { known: BTreeMap::new(), unseen: Some(ExtentId(0)), has_forgotten: false }
    }
}

impl Trimmer {
    /// Frees about `goal_bytes`, if so much can be had. Returns about how much.
    pub fn trim(
        &mut self,
        state: &State,
        committer: &Committer,
        (price, reach): (Price, Reach),
        goal_bytes: u64,
    ) -> Result<u64> {
        self.learn(state, reach)?;
        let most = state.space.budget().highest_price_for_data().clamp(Price::Low.of_extents(), price.of_extents());
        let mut cheap = Vec::from_iter(
            self.known.iter().filter(|(_, dead)| dead.price <= PARTS * most).map(|(id, dead)| (dead.price, *id)),
        );
        cheap.sort_unstable();
        let (mut orders, mut gained) = (Vec::new(), 0);
        for (_, id) in cheap {
            // Something else may have moved it since.
            if gained < goal_bytes
                && let Some(dead) = self.appraise(state, id)?
            {
                gained += dead.gain_bytes;
                orders.push(Order::plain(id));
            }
        }
        orders.sort_by_key(|order| order.id);
        let (mut mover, mut left) = (Mover::new(state, committer, Floor::Cleaning), &orders[..]);
        let outcome = mover.carry_out(&mut left);
        let moved = orders[..orders.len() - left.len()].iter().filter_map(|order| self.known.remove(&order.id));
        let gained = moved.map(|dead| dead.gain_bytes).sum();
        match outcome {
            Ok(()) if mover.count > 0 => Ok(gained),
            Ok(()) | Err(Error::NoSpace | Error::Damaged(_)) => Ok(0),
            Err(error) => Err(error),
        }
    }

    fn learn(&mut self, state: &State, reach: Reach) -> Result<()> {
        let shrunk = state.with_catalog(|catalog| {
            catalog.hints.dead_bytes = 0;
            let (pending, shrunk) = (&catalog.pending, &mut catalog.hints.shrunk);
            self.has_forgotten |= shrunk.len() >= MAX_HINTS;
            Vec::from_iter(shrunk.extract_if(.., |id| pending.get(*id).is_none()))
        });
        if self.has_forgotten && (self.unseen.is_none() || reach == Reach::Whole) {
            (self.unseen, self.has_forgotten) = (Some(ExtentId(0)), false);
        }
        shrunk.into_iter().try_for_each(|id| self.appraise(state, id).map(drop))?;
        while let Some(from) = self.unseen {
            state.health.go_on()?;
            let shares = match state.read(At::Now, |reader| reader.shares(from, SHARES_PER_LOOK)) {
                Err(Error::Damaged(_)) => Vec::new(),
                shares => shares?,
            };
            for (id, _) in shares.iter().filter(|(_, share)| share.facts > 1 || !share.is_all_live()) {
                self.appraise(state, *id)?;
            }
            self.unseen = shares.get(SHARES_PER_LOOK - 1).and_then(|(last, _)| last.0.checked_add(1)).map(ExtentId);
            self.forget_dearest();
            if reach == Reach::Slice {
                break;
            }
        }
        self.forget_dearest();
        Ok(())
    }

    /// One whose pages are lost is left alone.
    fn appraise(&mut self, state: &State, id: ExtentId) -> Result<Option<DeadPart>> {
        let dead = match state.read(At::Now, |reader| dead_part(reader, &state.extents, id)) {
            Err(Error::Damaged(_)) => None,
            dead => dead?.filter(|dead| dead.gain_bytes >= LEAST_GAIN_BYTES),
        };
        match dead {
            Some(dead) => self.known.insert(id, dead),
            None => self.known.remove(&id),
        };
        Ok(dead)
    }

    /// Bounds its memory.
    fn forget_dearest(&mut self) {
        if self.known.len() > 2 * MAX_HINTS {
            let mut all = Vec::from_iter(std::mem::take(&mut self.known));
            all.select_nth_unstable_by_key(MAX_HINTS, |(_, dead)| dead.price);
            (self.known, self.has_forgotten) = (all.into_iter().take(MAX_HINTS).collect(), true);
        }
    }

    /// About `count` extents that stand for the dead bytes which the high price would free, each with its part of them.
    pub fn samples(&self, count: u64) -> Vec<(ExtentId, u64)> {
        let payable = || self.known.iter().filter(|(_, dead)| dead.price <= PARTS * Price::High as u64);
        let (step_bytes, mut passed_bytes) =
            ((payable().map(|(_, dead)| dead.gain_bytes).sum::<u64>() / count).max(1), 0);
        let sample = |(id, dead): (&ExtentId, &DeadPart)| {
            passed_bytes += dead.gain_bytes;
            (passed_bytes >= step_bytes).then(|| (*id, std::mem::take(&mut passed_bytes)))
        };
        payable().filter_map(sample).collect()
    }
}
