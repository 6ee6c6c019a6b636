//! The cleaner: gives back the room of what has been deleted or has expired, and makes room for what does not fit.
//!
//! `room` is the account of it, and `margin` does the same ahead of need, at the pace that `pacing` sets.
//! `reaper` and `retention` let go of facts; `trim`, `repack` and `compact` choose what to move so that
//! whole sectors and segments come free; `mover` moves it.

mod candidates;
mod clusters;
mod compact;
mod margin;
mod mover;
mod pacing;
mod reaper;
mod repack;
pub mod retention;
mod room;
mod trim;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

pub(crate) use mover::{MAX_QUEUED_ORDERS, Mover, Order};
use parking_lot::Mutex;
pub(crate) use reaper::Scratch;
pub(crate) use trim::dead_part;

use crate::commit::Committer;
use crate::lock::{Rank, Ranked};
use crate::observe::Touches;
use crate::space::Floor;
use crate::state::State;
use crate::{Result, ids::At};

/// The most bytes to copy for each one that is gained.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Price {
    /// Worth paying to keep history.
    Low = 3,
    /// Paid only to keep a change from failing, or when asked.
    High = 64,
}

impl Price {
    /// For dead bytes. Overwrites go on making more, so waiting soon lowers their price. And an extent
    /// is whole, so unlike a cluster it leaves no gaps behind.
    fn of_extents(self) -> u64 {
        match self {
            Self::Low => 1,
            Self::High => 4 * Self::High as u64,
        }
    }
}

/// How much of the volume a round looks through for something to clean.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reach {
    /// The next part, of a fixed size.
    Slice,
    /// Only before a change is refused, or when asked.
    Whole,
}

pub(crate) struct Cleaner {
    state: Arc<State>,
    committer: Arc<Committer>,
    /// One thread at a time makes room. It holds the situation in which the last search found none.
    search: Ranked<Mutex<Option<room::Situation>>>,
    trimmer: Ranked<Mutex<trim::Trimmer>>,
    /// Where the next slice of repacking starts.
    slices: Mutex<candidates::Cursor>,
    pacing: pacing::Pacing,
    /// The count of reclaims when the reserve was last seen to.
    reserve_checked_at: AtomicU64,
    /// The size of history when the background last found none of it to drop.
    kept_at: AtomicU64,
    /// How often history has been dropped for room.
    drops: AtomicU64,
    clock_watch: Mutex<retention::aging::ClockWatch>,
}

impl Cleaner {
    pub fn new(state: &Arc<State>, committer: &Arc<Committer>) -> Arc<Self> {
        let (state, committer, search) = (Arc::clone(state), Arc::clone(committer), Ranked::new(Rank::Cleaner, None));
        Arc::new(Self {
            state,
            committer,
            search,
            trimmer: Ranked::new(Rank::Trim, trim::Trimmer::default()),
            slices: Mutex::default(),
            pacing: pacing::Pacing::default(),
            reserve_checked_at: 0.into(),
            kept_at: u64::MAX.into(),
            drops: 0.into(),
            clock_watch: Mutex::default(),
        })
    }

    /// Moves what it is told to, and fails rather than go below `floor`.
    pub fn mover(&self, floor: Floor) -> Mover<'_> {
        Mover::new(&self.state, &self.committer, floor)
    }

    /// Brings the catalog up to date with what has been deleted and has expired.
    pub fn catch_up(&self) -> Result<()> {
        self.state.health.require_writable()?;
        self.reap(Scratch::Spare, &mut Touches::default())?;
        self.review()?;
        self.settle_costs()
    }

    /// Works out again the costs that were estimated for extents that have been written since.
    fn settle_costs(&self) -> Result<()> {
        let mut ids: Vec<_> = self.state.read(At::Now, |reader| {
            reader.catalog.unsettled.iter().copied().filter(|id| reader.catalog.pending.get(*id).is_none()).collect()
        });
        while !ids.is_empty() {
            self.step(|edit| {
                for id in ids.split_off(ids.len().saturating_sub(edit.ranges_per_step())) {
                    edit.catalog.unsettled.remove(&id);
                    if edit.reader().share(id)?.is_some_and(|share| !share.is_all_live()) {
                        edit.share(id)?;
                    }
                }
                Ok(())
            })?;
        }
        Ok(())
    }
}
