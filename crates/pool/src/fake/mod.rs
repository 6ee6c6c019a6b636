//! Devices in memory that fail as real ones do, for tests.
//!
//! ```
//! use cameleon_pool::fake::{self, Power};
//!
//! let (pool, devices) = fake::pool(&[8 << 20, 8 << 20], 1);
//! Power::over(&devices).cut_at(3);
//! assert!(pool.create_volume("vault", &[]).and_then(|lease| lease.publish()).is_err());
//!
//! let survivors = fake::after_power_cut(&devices, 7);
//! assert!(fake::open(&survivors, 2, false)?.status()?.volumes.is_empty());
//! # Ok::<(), cameleon_pool::Error>(())
//! ```

mod device;
mod image;
mod locks;
mod power;

use std::sync::Arc;
use std::time::Duration;

pub use self::device::{Counters, FakeDevice, Faults};
pub use self::image::Sector;
pub use self::power::Power;
use crate::{Device, Error, Host, OpenOptions, Pool, Result, SeededEntropy};

/// A new pool on new devices of the given sizes in bytes.
///
/// # Panics
///
/// If no pool can be made of such devices.
#[allow(clippy::expect_used, reason = "only tests call this, with sizes of their choosing")]
pub fn pool(sizes: &[u64], seed: u64) -> (Arc<Pool>, Vec<FakeDevice>) {
    let devices: Vec<_> = sizes.iter().map(|&bytes| FakeDevice::new(bytes)).collect();
    let pool = Pool::create_on(handles(&devices), host(&devices, seed), false);
    (pool.expect("the sizes suit a pool"), devices)
}

/// Opens the pool on `devices` for writing, as another process would.
pub fn open(devices: &[FakeDevice], seed: u64, degraded: bool) -> Result<Arc<Pool>> {
    Pool::open_on(handles(devices), host(devices, seed), OpenOptions { read_only: false, degraded })
}

/// A machine on which `devices` can be found by their paths, and nobody waits for a lock.
///
/// Its randomness follows from `seed` and from how much the devices have been written, so opening
/// a pool again with the same seed repeats no key.
pub fn host(devices: &[FakeDevice], seed: u64) -> Host {
    let age: u64 = devices.iter().map(FakeDevice::age).sum();
    let devices = handles(devices);
    Host {
        entropy: Arc::new(SeededEntropy::new(seed ^ age.wrapping_mul(0x9e37_79b9_7f4a_7c15))),
        finder: Arc::new(move |path, _| {
            let found = devices.iter().find(|device| device.path() == path);
            found.cloned().ok_or_else(|| Error::NotFound(path.to_owned()))
        }),
        patience: Duration::ZERO,
    }
}

/// The devices in the form that [`Pool::create_on`] and [`Pool::open_on`] take.
pub fn handles(devices: &[FakeDevice]) -> Vec<Arc<dyn Device>> {
    devices.iter().map(|device| Arc::new(device.clone()) as _).collect()
}

/// [`FakeDevice::after_power_cut`] of each device.
pub fn after_power_cut(devices: &[FakeDevice], seed: u64) -> Vec<FakeDevice> {
    devices.iter().map(|device| device.after_power_cut(seed)).collect()
}
