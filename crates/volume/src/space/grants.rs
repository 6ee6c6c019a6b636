//! Takes segments from the pool ahead of need, and gives empty ones back.

use cameleon_pool::{DeviceNumber, Lease, Run};
use parking_lot::Mutex;

use super::runs::between;
use super::shelf::Shelf;
use super::{Allocator, Class};
use crate::Result;

const MAX_BATCH_BYTES: u64 = 256 << 20;

/// How much free space to keep when segments go back.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Spare {
    /// Enough that writers need no grant soon.
    Ample,
    /// The reserve.
    Least,
    /// Not even that, where the pool can grant it again at once: it comes back as holes in the image.
    Renewed,
}

impl Allocator {
    fn batch_bytes(&self, shelf: &Shelf) -> u64 {
        (shelf.device.capacity_bytes / 32).min(MAX_BATCH_BYTES).max(self.segment_bytes)
    }

    /// What must be granted, whatever other volumes do.
    fn reserve_on(&self, shelf: &Shelf) -> u64 {
        let promised = self.summary.totals.promised_bytes / u64::from(self.summary.settings.data_copies());
        let journal = if self.wants_journal { 2 * self.limits.journal_bytes } else { 0 };
        (self.floor_on(shelf, self.floor(Class::Data)) + journal).saturating_add(promised)
    }

    fn wants(&self, is_ahead: bool) -> impl Iterator<Item = (DeviceNumber, u64)> {
        self.open_shelves().filter(|shelf| shelf.device.ungranted_bytes > 0).filter_map(move |shelf| {
            let (reserve, batch) = (self.reserve_on(shelf), if is_ahead { self.batch_bytes(shelf) } else { 0 });
            let is_short = shelf.granted_room() < reserve.saturating_add(batch / 2) || (is_ahead && shelf.is_starved);
            let bytes = reserve.saturating_sub(shelf.granted_room()).saturating_add(batch);
            is_short.then(|| (shelf.device.number, bytes.div_ceil(self.segment_bytes)))
        })
    }

    fn take_surplus(&mut self, spare: Spare) -> Vec<Run> {
        let mut surplus = Vec::new();
        for index in 0..self.shelves.len() {
            let shelf = &self.shelves[index];
            let kept = match spare {
                _ if !shelf.is_open() => 0,
                Spare::Renewed if shelf.device.ungranted_bytes / 4 >= self.reserve_on(shelf) => 0,
                Spare::Ample => self.reserve_on(shelf).saturating_add(2 * self.batch_bytes(shelf)),
                Spare::Least | Spare::Renewed => self.reserve_on(shelf),
            };
            let count = shelf.granted_room().saturating_sub(kept) / self.segment_bytes;
            let empty: Vec<_> = shelf.free.empty_segments(self.segment_bytes).take(count as usize).collect();
            let shelf = &mut self.shelves[index];
            for start in empty {
                shelf.free.take(start..start + self.segment_bytes);
                shelf.segments.remove(&start);
                surplus.push(between(start, start + self.segment_bytes));
            }
        }
        surplus
    }
}

/// The pool is asked by one thread at a time, and never under the allocator's lock.
#[derive(Default)]
pub(crate) struct Grants(Mutex<()>);

impl Grants {
    /// Restores the reserve, and if `is_ahead` a batch more. Returns whether the pool was asked.
    pub fn top_up(&self, lease: &Lease, allocator: &Mutex<Allocator>, is_ahead: bool) -> Result<bool> {
        if allocator.lock().wants(is_ahead).next().is_none() {
            return Ok(false);
        }
        let _turn = self.0.lock();
        let wants: Vec<_> = allocator.lock().wants(is_ahead).collect();
        let granted = if wants.is_empty() { Vec::new() } else { lease.grant(&wants)? };
        let mut allocator = allocator.lock();
        allocator.follow(lease.devices());
        allocator.add_segments(granted, &[]);
        allocator.shelves.iter_mut().for_each(|shelf| shelf.is_starved = false);
        Ok(true)
    }

    pub fn give_back(&self, lease: &Lease, allocator: &Mutex<Allocator>, spare: Spare) -> Result<()> {
        let surplus = allocator.lock().take_surplus(spare);
        if !surplus.is_empty() {
            let _turn = self.0.lock();
            lease.give_back(&surplus)?;
            allocator.lock().follow(lease.devices());
        }
        Ok(())
    }
}
