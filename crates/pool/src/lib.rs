//! Devices, segments, rings and chains: storage that knows nothing of files or keys.
//!
//! A [`Pool`] joins up to [`MAX_DEVICES`] devices into one address space. Each volume reaches it
//! through a [`Lease`], which is granted segments and owns one root ring. The bytes on the
//! devices are described in `docs/format-pool.md`.

mod address;
mod assembly;
mod catalog;
mod chain;
mod description;
mod device;
mod entropy;
mod erase;
mod error;
pub mod fake;
mod file;
mod format;
mod identity;
mod layout;
mod lease;
mod ledger;
mod locks;
mod maintenance;
mod member;
mod noise;
mod pool;
mod status;

pub use address::{Address, DeviceNumber, Run};
pub use catalog::check_volume_name;
pub use chain::{Chain, ChainContents, SectorSeal};
pub use description::{ErrorCounts, FillState, Tier};
pub use device::{Device, DeviceLocks, Host, LockKind};
pub use entropy::{Entropy, OsEntropy, SeededEntropy};
pub use error::{DeviceFault, Error, Result};
pub use file::FileDevice;
pub use layout::{
    HEADER_BYTES, MAX_DEVICES, MAX_LISTED_VOLUMES, MAX_NAME_BYTES, MIN_DEVICE_BYTES, ROOT_SLOT_BYTES, SECTOR_BYTES,
    SPARE_RINGS,
};
pub use lease::{DeviceInfo, Lease, RootSlot, Shield};
pub use maintenance::{AddOptions, Maintenance};
pub use member::DeviceState;
pub use noise::Progress;
pub use pool::{CreateOptions, OpenOptions, Pool, SpareRing};
pub use status::{DeviceStatus, Status, VolumeStatus};
