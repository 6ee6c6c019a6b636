//! The one way in which stored things move: an extent or page is written afresh under a new key.
//!
//! Cleaning, repair, tiering, defragmenting, removing a device and a wipe's resealing all use it.

use std::sync::Arc;

use cameleon_pool::Tier;

use crate::catalog::Outgoing;
use crate::commit::{Committer, Writer};
use crate::ids::At;
use crate::space::{Floor, Reservation};
use crate::state::State;
use crate::state::scan::Page;
use crate::store::{Extent, FRAME_BYTES, Spans, sealed_len};
use crate::{Error, ExtentId, Policy, Result};

/// Commits wait while a batch is read and written, so it is small.
const BATCH_BYTES: usize = 4 << 20;
/// Each checkpoint leaves gaps of its own, so the mover dirties this much for one if it has the room.
const LEAST_CHECKPOINT_BYTES: u64 = 1 << 20;
/// Where writers are short of room, the mover keeps no more than this from them until its next checkpoint.
const MOST_HELD_BYTES: u64 = 24 << 20;
pub(crate) const MAX_QUEUED_ORDERS: usize = 1024;

#[derive(Clone, Copy, Default)]
pub(crate) struct Order {
    pub id: ExtentId,
    /// Replaces the extent's.
    pub policy: Option<Policy>,
    /// Where it should go. Without one it goes where it is pinned, or stays in its tier.
    pub tier: Option<Tier>,
    /// Moves what can be read of it, and gives up the rest. Otherwise a damaged extent stays.
    pub is_forced: bool,
    /// Otherwise one that is short of copies stays so while there is no room for more.
    pub needs_all_copies: bool,
    /// Unless zero, the bytes of this and the next orders that should lie in one run.
    pub run_bytes: u64,
}

impl Order {
    pub fn plain(id: ExtentId) -> Self {
        Self { id, ..Self::default() }
    }
}

/// The old places are free after the next checkpoint.
pub(crate) struct Mover<'a> {
    state: &'a State,
    committer: &'a Committer,
    floor: Floor,
    queue: Vec<Order>,
    queued_bytes: u64,
    /// How many extents it has moved.
    pub count: u64,
}

impl<'a> Mover<'a> {
    pub(super) fn new(state: &'a State, committer: &'a Committer, floor: Floor) -> Self {
        Self { state, committer, floor, queue: Vec::new(), queued_bytes: 0, count: 0 }
    }

    pub fn queue(&mut self, order: Order) -> Result<()> {
        self.queue.push(order);
        if self.queue.len() >= MAX_QUEUED_ORDERS { self.drain() } else { Ok(()) }
    }

    /// Counts `bytes` as queued, and moves the queue once that comes to `limit_bytes`.
    pub fn drain_if_over(&mut self, limit_bytes: u64, bytes: u64) -> Result<()> {
        self.queued_bytes += bytes;
        if self.queued_bytes >= limit_bytes { self.drain() } else { Ok(()) }
    }

    pub fn drain(&mut self) -> Result<()> {
        let queue = std::mem::take(&mut self.queue);
        self.queued_bytes = 0;
        self.carry_out(&mut queue.as_slice())
    }

    /// Has the next checkpoint write a page afresh, if it can be read.
    pub(super) fn page(&self, page: &Page) -> Result<()> {
        self.committer.with_writer(|writer| {
            self.state.health.require_writable()?;
            match self.state.with_tree(page.tree, |tree| tree.touch(&self.state.store, &page.entry)) {
                Ok(_) | Err(Error::Damaged(_)) if self.is_checkpoint_due() => writer.checkpoint(self.state),
                Ok(_) | Err(Error::Damaged(_)) => Ok(()),
                Err(error) => Err(error),
            }
        })
    }

    fn is_checkpoint_due(&self) -> bool {
        let most_bytes = (self.state.limits.dirty_bytes / 2).max(LEAST_CHECKPOINT_BYTES);
        let budget = self.state.space.budget();
        self.state.dirty_bytes() >= most_bytes.min(budget.checkpoint_room() / 2)
            || (budget.released_bytes() >= MOST_HELD_BYTES && budget.ready_bytes() < MOST_HELD_BYTES)
    }

    /// Takes orders from the front of `orders` as it carries them out.
    pub fn carry_out(&mut self, orders: &mut &[Order]) -> Result<()> {
        let (committer, mut was_stuck) = (self.committer, false);
        while !orders.is_empty() {
            self.state.health.go_on()?;
            committer.with_writer(|writer| {
                let is_stuck = !self.move_batch(writer, orders)?;
                if is_stuck && self.state.top_up()? {
                    return Ok(());
                } else if std::mem::replace(&mut was_stuck, is_stuck) && is_stuck {
                    return Err(Error::NoSpace);
                }
                if is_stuck || self.is_checkpoint_due() { writer.checkpoint(self.state) } else { Ok(()) }
            })?;
        }
        Ok(())
    }

    /// Takes orders for as long as there is room. Returns whether it took any.
    fn move_batch(&mut self, writer: &mut Writer, orders: &mut &[Order]) -> Result<bool> {
        self.state.health.require_writable()?;
        let (before, mut batch, mut bytes) = (orders.len(), Vec::<(Spans, Outgoing)>::new(), 0);
        while let [order, rest @ ..] = *orders
            && bytes < BATCH_BYTES
            && (bytes == 0 || !self.is_checkpoint_due())
        {
            let is_repeated = batch.iter().any(|(_, extent)| extent.id == order.id);
            let outages = self.state.store.lease.watch_outages();
            let loaded = if is_repeated { Ok(None) } else { self.load(order) };
            // What is only out of reach must be neither given up nor passed over.
            order.is_forced.then(|| outages.check()).transpose()?;
            match loaded {
                Ok(None) | Err(Error::Damaged(_)) => {}
                Ok(Some(loaded)) => {
                    bytes += loaded.1.data.len();
                    batch.push(loaded);
                }
                Err(Error::NoSpace) => break,
                Err(error) => return Err(error),
            }
            *orders = rest;
        }
        let ids: Vec<_> = batch.iter().map(|(_, extent)| extent.id).collect();
        self.count += ids.len() as u64;
        writer.place(self.state, batch.into_iter())?;
        self.state.with_catalog(|catalog| catalog.note_resized(ids));
        Ok(orders.len() < before)
    }

    /// Reads the bytes that facts still show. The commit that dropped the others comes no later than this move's.
    fn load(&self, order: &Order) -> Result<Option<(Spans, Outgoing)>> {
        let Some(extent) = self.state.extents.get(order.id)? else { return Ok(None) };
        let shown = self.state.read(At::Now, |reader| reader.shown(order.id))?;
        if shown.held_bytes() == 0 {
            return Ok(None);
        }
        let (spans, policy) = (shown.within(&extent.spans), order.policy.unwrap_or(extent.policy));
        let mut room = self.reserve(order, &extent, policy, spans.held_bytes())?;
        (room.run_bytes, room.is_patch) = (order.run_bytes, spans != extent.spans);
        let is_forced =
            order.is_forced && !extent.places.iter().any(|place| self.state.space.budget().may_come_back(place));
        let (spans, data) = self.read(&extent, spans, is_forced)?;
        self.state.extents.touch(&extent)?;
        Ok(Some((spans, Outgoing { id: order.id, data: Arc::new(data), policy, room })))
    }

    fn reserve(&self, order: &Order, extent: &Extent, policy: Policy, len: u32) -> Result<Reservation> {
        let space = &self.state.space;
        let tier = order.tier.or(policy.tier).unwrap_or_else(|| space.budget().tier_of(&extent.places));
        // Under another compressor it may grow.
        let freed = if policy.compression == extent.policy.compression { &extent.places[..] } else { &[] };
        let reserve = |copies: u8| space.reserve(sealed_len(len), copies, tier, self.floor, freed);
        let (wanted, present) = (policy.copies.unwrap_or(1), extent.places.len() as u8);
        match reserve(wanted) {
            Err(Error::NoSpace) if present < wanted && !order.needs_all_copies => reserve(present),
            room => room,
        }
    }

    fn read(&self, extent: &Extent, spans: Spans, is_forced: bool) -> Result<(Spans, Vec<u8>)> {
        let (frames, mut data) = (self.state.store.frames(extent), Vec::with_capacity(spans.held_bytes() as usize));
        match spans.iter().try_for_each(|span| frames.read(span, &mut data)) {
            Err(Error::Damaged(_)) if is_forced => data.clear(),
            outcome => return outcome.map(|()| (spans.clone(), data)),
        }
        let mut readable = Spans::default();
        for span in spans.iter() {
            let mut start = span.start;
            while start < span.end {
                let held = extent.spans.locate(start..span.end).map_or(0, |held| held.start);
                let (end, len) = (span.end.min(start + FRAME_BYTES - held % FRAME_BYTES), data.len());
                if frames.read(start..end, &mut data).is_ok() {
                    readable.cover(start..end)
                } else {
                    data.truncate(len)
                }
                start = end;
            }
        }
        Ok((readable, data))
    }
}
