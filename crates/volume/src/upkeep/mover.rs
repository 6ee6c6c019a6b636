//! The one way in which stored things move: an extent or page is written afresh under a new key.
//!
//! Cleaning, repair, tiering, defragmenting, removing a device and a wipe's resealing all use it.

use std::sync::Arc;

use cameleon_pool::Tier;

use super::scan::{Page, TreeName};
use super::{pressure, repack};
use crate::catalog::Outgoing;
use crate::engine::Engine;
use crate::ids::At;
use crate::space::{Class, Reservation};
use crate::store::{Extent, FRAME_BYTES, Spans, sealed_len};
use crate::{Error, ExtentId, Policy, Result};

/// Commits wait while a batch is read and written, so it is small.
const BATCH_BYTES: usize = 4 << 20;
pub(super) const MAX_QUEUED_ORDERS: usize = 1024;

#[derive(Clone, Copy)]
pub(crate) struct Order {
    pub id: ExtentId,
    /// Replaces the extent's.
    pub policy: Option<Policy>,
    /// Where it should go. Without one it goes where it is pinned, or stays in its tier.
    pub tier: Option<Tier>,
    /// Moves what can be read of it, and gives up the rest.
    pub is_forced: bool,
    /// Otherwise one that is short of copies stays so while there is no room for more.
    pub needs_all_copies: bool,
    /// Unless zero, the bytes of this and the next orders that should lie in one run.
    pub run_bytes: u64,
}

impl Order {
    pub fn plain(id: ExtentId) -> Self {
        Self { id, policy: None, tier: None, is_forced: false, needs_all_copies: false, run_bytes: 0 }
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Moved {
    pub count: u64,
    pub unreadable: u64,
}

/// What a mover may do for room. Each batch leaves a part of a sector unused, so moves add up to a cost.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Claim {
    /// It leaves enough for deleting.
    Modest,
    /// The same, but history goes before it fails. No remedy for want of space can make this claim.
    Insistent,
    /// It frees more than it takes, or is a part of recovery, and may use the cleaner's reserve.
    Reserve,
    /// For a wipe: it may use that reserve, and history goes before it fails.
    Vital,
}

pub(crate) struct Mover<'a> {
    engine: &'a Engine,
    claim: Claim,
    queue: Vec<Order>,
    queued_bytes: u64,
    moved: Moved,
}

impl<'a> Mover<'a> {
    pub fn new(engine: &'a Engine, claim: Claim) -> Self {
        Self { engine, claim, queue: Vec::new(), queued_bytes: 0, moved: Moved::default() }
    }

    pub fn run(mut self, orders: impl IntoIterator<Item = Order>) -> Result<Moved> {
        orders.into_iter().try_for_each(|order| self.extent(order))?;
        self.finish()
    }

    pub fn extent(&mut self, order: Order) -> Result<()> {
        self.queue.push(order);
        if self.queue.len() >= MAX_QUEUED_ORDERS { self.drain() } else { Ok(()) }
    }

    /// Counts `bytes` as queued, and moves the queue once that comes to `limit_bytes`.
    pub fn drain_if_over(&mut self, limit_bytes: u64, bytes: u64) -> Result<()> {
        self.queued_bytes += bytes;
        if self.queued_bytes >= limit_bytes { self.drain() } else { Ok(()) }
    }

    /// Has the next checkpoint write a page afresh.
    pub fn page(&mut self, page: &Page) -> Result<()> {
        let (engine, store) = (self.engine, &self.engine.store);
        let mut writer = engine.writer.lock();
        engine.health.require_writable()?;
        let outcome = match page.tree {
            TreeName::Catalog => engine.catalog.write().tree.touch(store, &page.entry),
            TreeName::Extents => engine.extents.write().tree.touch(store, &page.entry),
        };
        match outcome {
            Ok(was_found) => self.moved.count += u64::from(was_found),
            Err(Error::Damaged(_)) => self.moved.unreadable += 1,
            Err(error) => return Err(error),
        }
        if self.is_checkpoint_due() {
            writer.checkpoint(engine)?;
        }
        drop(writer);
        if self.claim == Claim::Reserve { Ok(()) } else { repack::rescue(engine) }
    }

    /// Each checkpoint leaves gaps of its own, so on a small volume the mover takes as few as it has room for.
    fn is_checkpoint_due(&self) -> bool {
        let room_bytes = self.engine.allocator.lock().checkpoint_room();
        self.engine.backlog().dirty_bytes
            >= (room_bytes / 2).min((self.engine.limits.dirty_memory_bytes / 2).max(1 << 20))
    }

    /// The old places are free after the next checkpoint.
    pub fn finish(mut self) -> Result<Moved> {
        self.drain().map(|()| self.moved)
    }

    fn drain(&mut self) -> Result<()> {
        let queue = std::mem::take(&mut self.queue);
        self.queued_bytes = 0;
        self.work_off(&mut queue.as_slice())
    }

    /// Takes orders from the front of `rest` as it carries them out, so that those left show how far it came.
    pub fn work_off(&mut self, rest: &mut &[Order]) -> Result<()> {
        if matches!(self.claim, Claim::Modest | Claim::Reserve) {
            return self.carry_out(rest);
        }
        // A search for room gives up when it reaches no new best, so each bit of progress starts a new one.
        while !rest.is_empty() {
            let before = rest.len();
            pressure::with_room(self.engine, || match self.carry_out(rest) {
                Err(Error::NoSpace) if rest.len() < before => Ok(()),
                outcome => outcome,
            })?;
        }
        Ok(())
    }

    fn carry_out(&mut self, rest: &mut &[Order]) -> Result<()> {
        let (engine, mut was_stuck) = (self.engine, false);
        while !rest.is_empty() {
            engine.go_on()?;
            let mut writer = engine.writer.lock();
            engine.health.require_writable()?;
            let (before, batch) = (rest.len(), self.load_batch(rest)?);
            let ids: Vec<_> = batch.iter().map(|(_, extent)| extent.id).collect();
            writer.place(engine, batch.into_iter())?;
            engine.catalog.write().note_resized(ids);
            let is_stuck = rest.len() == before;
            if is_stuck && engine.top_up(true)? {
                continue;
            } else if is_stuck && was_stuck {
                return Err(Error::NoSpace);
            } else if is_stuck || self.is_checkpoint_due() {
                writer.checkpoint(engine)?;
            }
            was_stuck = is_stuck;
        }
        Ok(())
    }

    /// Takes orders from the front of `orders` for as long as there is room.
    fn load_batch(&mut self, orders: &mut &[Order]) -> Result<Vec<(Spans, Outgoing)>> {
        let (mut batch, mut bytes): (Vec<(Spans, Outgoing)>, _) = (Vec::new(), 0);
        while let [order, rest @ ..] = *orders {
            if bytes >= BATCH_BYTES || (bytes > 0 && self.is_checkpoint_due()) {
                break;
            }
            let is_repeated = batch.iter().any(|(_, extent)| extent.id == order.id);
            match if is_repeated { Ok(None) } else { self.load(order) } {
                Ok(None) => {}
                Ok(Some(loaded)) => {
                    (bytes, self.moved.count) = (bytes + loaded.1.data.len(), self.moved.count + 1);
                    batch.push(loaded);
                }
                Err(Error::NoSpace) => break,
                Err(Error::Damaged(_)) => self.moved.unreadable += 1,
                Err(error) => return Err(error),
            }
            *orders = rest;
        }
        Ok(batch)
    }

    /// Reads the bytes that facts still show. The commit that dropped the others comes no later than this move's.
    fn load(&self, order: &Order) -> Result<Option<(Spans, Outgoing)>> {
        let engine = self.engine;
        let Some(extent) = engine.extent(order.id)? else { return Ok(None) };
        let shown = engine.read(At::Now, |reader| reader.shown(order.id))?;
        if shown.held_bytes() == 0 {
            return Ok(None);
        }
        let (spans, policy) = (shown.within(&extent.spans), order.policy.unwrap_or(extent.policy));
        let mut room = self.reserve(order, &extent, policy, spans.held_bytes())?;
        room.run_bytes = order.run_bytes;
        let is_forced = order.is_forced && !self.may_come_back(&extent);
        let (spans, data) = self.read(&extent, spans, is_forced)?;
        engine.extents.write().touch(&engine.store, &extent)?;
        Ok(Some((spans, Outgoing { id: order.id, data: Arc::new(data), policy, room })))
    }

    fn may_come_back(&self, extent: &Extent) -> bool {
        self.engine.store.lease.devices().iter().any(|device| extent.places.iter().any(|place| place.waits_for(device)))
    }

    fn reserve(&self, order: &Order, extent: &Extent, policy: Policy, len: u32) -> Result<Reservation> {
        let mut allocator = self.engine.allocator.lock();
        let tier = order.tier.or(policy.tier).unwrap_or_else(|| allocator.tier_of(&extent.places));
        // Under another compressor it may grow.
        let given_back = if policy.compression == extent.policy.compression { &extent.places[..] } else { &[] };
        let class = if matches!(self.claim, Claim::Reserve | Claim::Vital) { Class::Cleaning } else { Class::Freeing };
        let mut reserve = |copies: u8| allocator.reserve(sealed_len(len).into(), copies, tier, class, given_back);
        let (wanted, present) = (policy.copies.unwrap_or(1), extent.places.len() as u8);
        match reserve(wanted) {
            Err(Error::NoSpace) if present < wanted && !order.needs_all_copies => reserve(present),
            room => room,
        }
    }

    fn read(&self, extent: &Extent, spans: Spans, is_forced: bool) -> Result<(Spans, Vec<u8>)> {
        let (frames, mut data) = (self.engine.store.frames(extent), Vec::with_capacity(spans.held_bytes() as usize));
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
