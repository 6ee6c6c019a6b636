//! What a budget comes to, for `df`, `stats` and the cleaner.

use cameleon_pool::{DeviceNumber, Tier};

use super::budget::{Budget, Floor, Room, spread};

/// Tags and entries add less than this part to data that is written in large pieces.
const OVERHEAD_DIVISOR: u64 = 128;

/// What to set aside for `len` bytes of data.
pub(crate) fn with_overhead(len: u64) -> u64 {
    len.saturating_add(len / OVERHEAD_DIVISOR)
}

fn without_overhead(bytes: u64) -> u64 {
    bytes / (OVERHEAD_DIVISOR + 1) * OVERHEAD_DIVISOR
}

/// In stored bytes, but for the two that say otherwise.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Usage {
    pub capacity_bytes: u64,
    /// With the journal's whole region, and with what pending data has reserved.
    pub used_bytes: u64,
    pub floor_bytes: u64,
    pub history_bytes: u64,
    pub free_runs: u64,
    /// The file data that an empty volume could take.
    pub total_file_bytes: u64,
    /// The file data that can still be written, if history yields.
    pub available_file_bytes: u64,
}

impl Budget {
    pub fn usage(mut self, history_bytes: u64) -> Usage {
        self.demand.dirty_bytes = 0;
        let yielding_bytes = history_bytes.saturating_sub(self.spared_history_bytes());
        let full = self.fully_granted();
        let used_bytes: u64 = full.rooms.iter().map(|room| room.used_bytes).sum();
        let (history_bytes, copies) = (history_bytes.min(used_bytes), full.reachable_copies(full.demand.data_copies));
        let (capacity, floor) = (|room: &Room| room.owned_bytes - room.unbacked_bytes, Floor::Writing);
        let file_bytes = |needed: &dyn Fn(&Room) -> u64, promised: u64| {
            let rooms =
                full.open().map(|room| capacity(room).saturating_sub(full.floor_on(room, floor) + needed(room)));
            without_overhead(spread(rooms, copies).saturating_sub(promised / copies as u64))
        };
        let journal_bytes = full.limits.journal_bytes * 2 / full.open().count().max(1) as u64;
        let kept = |room: &Room| {
            (u128::from(room.used_bytes) * u128::from(used_bytes.saturating_sub(yielding_bytes))
                / u128::from(used_bytes.max(1))) as u64
        };
        let available_file_bytes = file_bytes(&kept, full.demand.promised_bytes);
        Usage {
            capacity_bytes: full.rooms.iter().map(capacity).sum(),
            used_bytes,
            floor_bytes: full.open().map(|room| full.floor_on(room, floor)).sum(),
            history_bytes,
            free_runs: full.rooms.iter().map(|room| room.free_runs).sum(),
            total_file_bytes: file_bytes(&|_| journal_bytes, 0).max(available_file_bytes),
            available_file_bytes,
        }
    }

    /// What the volume has or could be granted, on the devices that take new bytes.
    pub fn capacity_bytes(&self) -> u64 {
        self.open().map(|room| room.owned_bytes + room.ungranted_bytes).sum()
    }

    /// The last hundredth of the volume that history holds is not worth a write, which would most likely fail anyway.
    pub fn spared_history_bytes(&self) -> u64 {
        self.capacity_bytes() / 100
    }

    /// What new data can take after the next checkpoint, with all copies.
    pub fn spare_bytes(&self) -> u64 {
        let (full, floor) = (self.clone().fully_granted(), Floor::Writing);
        let rooms = full
            .open()
            .map(|room| (room.granted_to(floor) + room.released_bytes).saturating_sub(full.floor_on(room, floor)));
        let copies = full.reachable_copies(full.demand.data_copies);
        (spread(rooms, copies) * copies as u64).saturating_sub(full.demand.promised_bytes)
    }

    /// The part of that which needs no checkpoint.
    pub fn ready_bytes(&self) -> u64 {
        self.spare_bytes().saturating_sub(self.released_bytes())
    }

    /// What can be taken now, on all devices together.
    pub fn free_bytes(&self) -> u64 {
        self.open().map(|room| room.free_bytes() - room.unbacked_bytes).sum()
    }

    pub fn free_bytes_besides(&self, device: DeviceNumber) -> u64 {
        self.open().filter(|room| room.number != device).map(Room::free_bytes).sum()
    }

    pub fn released_bytes(&self) -> u64 {
        self.rooms.iter().map(|room| room.released_bytes).sum()
    }

    pub fn slack_bytes(&self) -> u64 {
        self.open().map(|room| room.slack_bytes).sum()
    }

    /// The used and the total bytes of a tier.
    pub fn tier_usage(&self, tier: Tier) -> (u64, u64) {
        let rooms = || self.open().filter(|room| room.tier == tier);
        (rooms().map(|room| room.used_bytes).sum(), rooms().map(|room| room.owned_bytes + room.ungranted_bytes).sum())
    }
}
