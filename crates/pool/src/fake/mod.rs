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
mod host;
mod image;
mod power;

use std::sync::Arc;
use std::time::Duration;

pub use self::device::{Counters, FakeDevice, Faults};
pub use self::host::{FakeHost, HostKind};
pub use self::image::{FailedWriteback, Sector};
pub use self::power::Power;
use crate::entropy::SeededEntropy;
use crate::layout::FORMAT_VERSION;
use crate::{Device, Error, Host, OpenOptions, Pool, Result, format};

/// A new pool on new devices of the given sizes in bytes.
///
/// # Panics
///
/// If no pool can be made of such devices.
pub fn pool(sizes: &[u64], seed: u64) -> (Arc<Pool>, Vec<FakeDevice>) {
    pool_in_format(FORMAT_VERSION, sizes, seed)
}

/// [`pool`], as the release that wrote format `version` made it.
pub fn pool_in_format(version: u32, sizes: &[u64], seed: u64) -> (Arc<Pool>, Vec<FakeDevice>) {
    create(version, sizes.iter().map(|&bytes| FakeDevice::new(bytes)).collect(), seed)
}

/// [`pool`], on sparse images that share `host`. They may be far larger than it.
///
/// ```
/// use cameleon_pool::fake::{self, FakeHost, HostKind};
///
/// let host = FakeHost::new(40 << 20, HostKind::InPlace);
/// let (pool, _devices) = fake::pool_on_host(&host, &[1 << 30], 1);
/// let lease = pool.create_volume("vault", &[])?;
/// assert!(lease.devices()[0].ungranted_bytes < 40 << 20);
///
/// host.fill(0);
/// lease.refresh()?;
/// assert_eq!(lease.devices()[0].ungranted_bytes, 0);
/// # Ok::<(), cameleon_pool::Error>(())
/// ```
pub fn pool_on_host(host: &FakeHost, sizes: &[u64], seed: u64) -> (Arc<Pool>, Vec<FakeDevice>) {
    let devices = sizes.iter().map(|&bytes| FakeDevice::new(bytes));
    create(FORMAT_VERSION, devices.inspect(|device| device.store_on(host)).collect(), seed)
}

#[allow(clippy::expect_used, reason = "only tests call this, with sizes of their choosing")]
fn create(version: u32, devices: Vec<FakeDevice>, seed: u64) -> (Arc<Pool>, Vec<FakeDevice>) {
    let state = format::create(handles(&devices), host(&devices, seed), false, version);
    (Arc::new(Pool { state: state.expect("the sizes suit a pool") }), devices)
}

/// Opens the pool on `devices` for writing, as another process would.
pub fn open(devices: &[FakeDevice], seed: u64, degraded: bool) -> Result<Arc<Pool>> {
    Pool::open_on(handles(devices), host(devices, seed), OpenOptions::default().with_degraded(degraded))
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
