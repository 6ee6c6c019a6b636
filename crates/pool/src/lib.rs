//! Devices, segments, rings and chains: storage that knows nothing of files or keys.
//!
//! A [`Pool`] joins up to [`MAX_DEVICES`] images or block devices into one address space, and
//! [`Maintenance`] changes them. The crate `cameleon-crypto` makes and opens the volumes in it. The
//! bytes on the devices are described in `docs/format-pool.md`.
//!
//! What this documentation hides is for Cameleonica's other crates and its tests, and may change in any
//! release: the lease through which a volume gets segments and a root ring, chains, and fake devices.

mod address;
mod assembly;
mod chain;
mod description;
mod device;
mod entropy;
mod erase;
mod error;
#[doc(hidden)]
pub mod fake;
mod file;
mod format;
mod header;
mod host;
mod identity;
mod kinds;
mod layout;
mod lease;
mod locks;
mod maintenance;
mod member;
mod noise;
mod objects;
mod options;
mod pool;
mod probe;
mod process_locks;
mod repair;
mod room;
mod state;
mod status;
#[doc(hidden)]
pub mod varint;
mod volume_table;

pub use address::DeviceNumber;
pub use description::{ErrorCounts, FillState, Tier, check_volume_name};
pub use error::{Error, Result};
pub use layout::{MAX_DEVICES, MAX_LISTED_VOLUMES, MAX_NAME_BYTES};
pub use maintenance::Maintenance;
pub use member::DeviceState;
pub use noise::Progress;
pub use options::{AddOptions, CreateOptions, OpenOptions};
pub use pool::Pool;
pub use status::{DeviceStatus, Status, VolumeStatus};

#[doc(hidden)]
pub use self::{
    address::{Address, Run},
    chain::{Chain, ChainContents, SectorSeal},
    device::{Claim, Device, DeviceLocks, HostSpace, LockKind, ObjectDevice, Uploads},
    entropy::Entropy,
    error::DeviceFault,
    host::Host,
    kinds::{DeviceKind, install_device_kind},
    layout::{HEADER_BYTES, ROOT_SLOT_BYTES, SECTOR_BYTES, SPARE_RINGS},
    lease::{DeviceInfo, Lease, OutageWatch, RootSlot, Shield, SpareRing},
    process_locks::ProcessLocks,
};
