//! Takes segments from the pool ahead of need, and gives empty ones back.
//!
//! A granted segment takes room on an image's host. So beyond its reserve, a volume holds only a batch
//! that follows how much it has been writing, and nothing once it rests.

use std::time::{Duration, Instant};

use cameleon_pool::{DeviceInfo, DeviceNumber, Run};

use super::allocator::{Allocator, FreeSpace};
use super::budget::{Budget, Floor, Room};
use super::device::DeviceSpace;
use crate::Result;

const FRESH_FOR: Duration = Duration::from_millis(5);

impl Allocator {
    /// What must be granted, whatever other volumes and the host's other programs do.
    fn reserve_on(&self, budget: &Budget, room: &Room) -> u64 {
        let promised = budget.demand.promised_bytes / u64::from(budget.demand.data_copies.max(1));
        let journal = if self.wants_journal { 2 * budget.limits.journal_bytes } else { 0 };
        (budget.floor_on(room, Floor::Writing) + journal).saturating_add(promised)
    }

    /// How many more segments each device should have.
    fn wants(&self) -> Vec<(DeviceNumber, u64)> {
        let (budget, mut wants) = (self.budget(), Vec::new());
        let has_more = |device: &DeviceSpace| device.info.ungranted_bytes > 0 || device.unread.runs > 0;
        for (device, room) in
            self.devices.iter().zip(&budget.rooms).filter(|(device, room)| room.is_open() && has_more(device))
        {
            let (reserve, batch) = (self.reserve_on(&budget, room), device.batch_bytes());
            if device.has_refused || room.granted_bytes < reserve.saturating_add(batch / 2) {
                let bytes = reserve.saturating_sub(room.granted_bytes).saturating_add(batch);
                wants.push((room.number, bytes.div_ceil(self.segment_bytes).max(1)));
            }
        }
        wants
    }

    fn take_surplus(&mut self) -> Vec<Run> {
        let (budget, mut surplus) = (self.budget(), Vec::new());
        for (index, room) in budget.rooms.iter().enumerate() {
            let wanted = self.reserve_on(&budget, room).saturating_add(2 * self.devices[index].batch_bytes());
            let spare = room.granted_bytes.saturating_sub(if room.is_open() { wanted } else { 0 });
            surplus.append(&mut self.devices[index].take_empty_segments(spare));
        }
        surplus
    }
}

impl FreeSpace {
    /// Learns what other processes have done to the pool, and to the hosts of its images.
    pub fn refresh(&self) {
        if let Err(error) = self.lease.refresh() {
            tracing::warn!(%error, "cannot read the pool's description");
        }
        self.follow_pool();
        *self.refreshed.lock() = Some(Instant::now());
    }

    /// The same, but rarely enough for a program that polls `statfs`.
    pub fn refresh_if_stale(&self) {
        if self.refreshed.lock().is_none_or(|then| then.elapsed() > FRESH_FOR) {
            self.refresh();
        }
    }

    /// The same, as far as this process knows already.
    pub fn follow_pool(&self) {
        let _turn = self.grant_turn.lock();
        self.allocator.lock().follow(self.lease.devices());
    }

    /// Whether writing even to granted segments takes room on some host, so that the figures age quickly.
    pub fn depends_on_host(&self) -> bool {
        self.allocator.lock().devices.iter().any(|device| device.info.writable_bytes < u64::MAX)
    }

    pub fn wanting_devices(&self) -> Vec<DeviceInfo> {
        let mut allocator = self.allocator.lock();
        let wants = allocator.wants();
        wants.into_iter().filter_map(|(number, _)| Some(allocator.device(number)?.info.clone())).collect()
    }

    /// Restores the reserve and the batch. Returns whether anything was granted.
    pub fn top_up(&self) -> Result<bool> {
        let mut has_grown = false;
        // The reserve grows with what is granted, though far more slowly.
        while !self.allocator.lock().wants().is_empty() {
            let _turn = self.grant_turn.lock();
            let wants = self.allocator.lock().wants();
            let granted = if wants.is_empty() { return Ok(true) } else { self.lease.grant(&wants)? };
            let mut allocator = self.allocator.lock();
            allocator.follow(self.lease.devices());
            allocator.devices.iter_mut().for_each(|device| device.note_grant());
            if granted.is_empty() {
                break;
            }
            allocator.add_segments(granted, &[]);
            has_grown = true;
        }
        Ok(has_grown)
    }

    /// Gives back the empty segments beyond the reserve and the batch. Returns whether there were any.
    pub fn give_back(&self) -> Result<bool> {
        let mut has_shrunk = false;
        loop {
            let surplus = self.allocator.lock().take_surplus();
            if surplus.is_empty() {
                return Ok(has_shrunk);
            }
            let _turn = self.grant_turn.lock();
            self.lease.give_back(&surplus)?;
            self.allocator.lock().follow(self.lease.devices());
            has_shrunk = true;
        }
    }

    /// The same, with no batch, since no more writing is expected.
    pub fn rest(&self) -> Result<bool> {
        self.allocator.lock().devices.iter_mut().for_each(|device| device.appetite_bytes = 0);
        self.give_back()
    }
}
