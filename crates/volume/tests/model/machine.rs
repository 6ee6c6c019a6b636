//! The devices and the clock under a volume, and what a power cut at each step would leave of them.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use cameleon_pool::fake::{self, FakeDevice, Power};
use cameleon_volume::testing::TestSealer;
use cameleon_volume::{Clock, Options, Owner, Result, Timestamp, Volume};
use parking_lot::Mutex;

use crate::setup::Setup;

const VOLUME: &str = "v";

/// Stands still during an action, so that the model knows every time that the volume stores.
#[derive(Default)]
pub struct Dial(AtomicI64);

impl Dial {
    pub fn advance(&self, seconds: u64) {
        self.0.fetch_add(seconds as i64, Ordering::Relaxed);
    }
}

impl Clock for Dial {
    fn now(&self) -> Timestamp {
        Timestamp { seconds: 1_000_000_000 + self.0.load(Ordering::Relaxed), nanos: 7 }
    }
}

#[derive(Clone)]
pub struct Machine {
    pub devices: Vec<FakeDevice>,
    /// A device that is being added or removed, and so may or may not be a member.
    pub in_transit: Option<FakeDevice>,
    pub clock: Arc<Dial>,
    cache_bytes: u64,
    section_runs: usize,
}

impl Machine {
    pub fn format(setup: &Setup, seed: u64) -> (Self, Volume) {
        let (pool, devices) = fake::pool_in_format(setup.format, &setup.sizes, seed);
        let Setup { cache_bytes, section_runs, .. } = *setup;
        let machine = Self { devices, in_transit: None, clock: Arc::default(), cache_bytes, section_runs };
        let (lease, sealer) = (pool.create_volume(VOLUME, &[]).unwrap(), TestSealer::shared());
        let volume = Volume::format(lease, sealer, setup.settings, Owner::default(), machine.options());
        (machine, volume.unwrap())
    }

    fn options(&self) -> Options {
        let mut options = Options::default().with_clock(self.clock.clone()).with_cache_bytes(self.cache_bytes);
        options.section_runs = self.section_runs;
        options
    }

    fn all_devices(&self) -> Vec<FakeDevice> {
        self.devices.iter().chain(&self.in_transit).cloned().collect()
    }

    pub fn open(&self, is_writable: bool) -> Result<Volume> {
        let pool = fake::open(&self.all_devices(), 0, true).or_else(|error| match self.in_transit {
            Some(_) => fake::open(&self.devices, 0, true),
            None => Err(error),
        })?;
        Volume::open(pool.lease(VOLUME, is_writable)?, TestSealer::shared(), self.options())
    }

    fn copy(&self, copy: impl Fn(&FakeDevice) -> FakeDevice) -> Self {
        Self {
            devices: self.devices.iter().map(&copy).collect(),
            in_transit: self.in_transit.as_ref().map(copy),
            ..self.clone()
        }
    }

    pub fn after_kill(&self) -> Self {
        self.copy(FakeDevice::fork)
    }

    pub fn after_power_cut(&self, seed: u64) -> Self {
        self.copy(|device| device.after_power_cut(seed))
    }
}

/// Gathers what a power cut would leave at each write and flush, while the machine runs on.
pub struct Cuts {
    pub power: Power,
    seed: u64,
    taken: Arc<Mutex<Vec<Machine>>>,
}

impl Cuts {
    pub fn new(machine: &Machine, seed: u64) -> Self {
        let mut cuts = Self { power: Power::default(), seed, taken: Arc::default() };
        cuts.follow(machine);
        cuts
    }

    /// Must be told whenever the set of devices changes.
    pub fn follow(&mut self, machine: &Machine) {
        self.power.clear_hook();
        self.seed = self.seed.wrapping_mul(31).wrapping_add(self.power.steps());
        self.power = Power::over(&machine.all_devices());
        let (machine, taken, seed) = (machine.clone(), self.taken.clone(), self.seed);
        self.power.on_step(move |step| {
            taken.lock().push(machine.after_power_cut(seed.rotate_left(32) ^ step));
        });
    }

    pub fn finish(self) -> Vec<Machine> {
        std::mem::take(&mut self.taken.lock())
    }
}

impl Drop for Cuts {
    fn drop(&mut self) {
        self.power.clear_hook();
    }
}
