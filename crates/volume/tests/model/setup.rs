//! The devices, settings and kinds of action that one workload has.

use std::time::Duration;

use cameleon_volume::{Compression, Fsync, Keep, Settings};

use crate::dice::Dice;

pub const MIB: u64 = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Room {
    /// The workload fills the devices many times over.
    Tight,
    Ample,
}

impl Room {
    pub fn device_bytes(self, dice: &mut Dice) -> u64 {
        MIB * match self {
            Self::Tight => dice.pick([4, 5, 5, 6, 8]),
            Self::Ample => dice.pick([24, 48, 160]),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Setup {
    pub format: u32,
    pub room: Room,
    pub sizes: Vec<u64>,
    pub settings: Settings,
    pub cache_bytes: u64,
    pub section_runs: usize,
    /// One device at a time goes wrong, so all data has two copies or more.
    pub has_faults: bool,
    pub changes_devices: bool,
}

pub fn any_keep(dice: &mut Dice) -> Keep {
    let time = Duration::from_secs(dice.pick([5, 40, 300]));
    dice.pick([Keep::Off, Keep::For(time), Keep::For(time), Keep::Forever, Keep::Forever])
}

pub fn any_compression(dice: &mut Dice) -> Compression {
    dice.pick([Compression::Off, Compression::Snappy, Compression::Zstd])
}

impl Setup {
    pub fn new(seed: u64, room: Room, devices: u64) -> Self {
        let dice = &mut Dice::new(!seed);
        let settings = Settings::default()
            .with_copies(dice.within(1..devices + 1) as u8)
            .with_compression(any_compression(dice))
            .with_keep(any_keep(dice))
            .with_fsync(if dice.one_in(8) { Fsync::Ordered } else { Fsync::Durable })
            .with_grain_bytes(1 << (seed % 13))
            .with_acceptable_waste_bytes(dice.pick([0, 0, 40, 1000]));
        Self {
            format: if seed % 5 == 4 { 1 } else { 2 },
            room,
            sizes: (0..devices).map(|_| room.device_bytes(dice)).collect(),
            settings,
            cache_bytes: dice.pick([64 << 10, 16 * MIB]),
            // Each section takes a sector, which a small device has few of.
            section_runs: if room == Room::Tight { 32 } else { [1, 4, 1024][seed as usize % 3] },
            has_faults: false,
            changes_devices: false,
        }
    }

    pub fn with_faults(mut self) -> Self {
        self.settings.copies = self.settings.copies.max(Some(2));
        Self { has_faults: true, ..self }
    }

    pub fn with_device_changes(self) -> Self {
        Self { changes_devices: true, ..self }
    }
}
