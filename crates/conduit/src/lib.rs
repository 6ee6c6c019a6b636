//! Asks a mounted Cameleonica volume for what POSIX has no call for: snapshots, reverts, clones,
//! wipes, transactions and more.
//!
//! ```no_run
//! use cameleon_conduit::{Mount, Point};
//!
//! let mut mount = Mount::containing("vault/report.txt")?;
//! mount.snapshot(Some("monday"))?;
//! mount.put("vault/report.txt", &b"second draft\n"[..])?;
//! mount.revert("vault/report.txt", &"monday".parse::<Point>()?)?;
//! # Ok::<(), cameleon_conduit::Error>(())
//! ```
//!
//! [`Mount`] is the client, and `docs/conduit.md` describes the protocol that it speaks. What this
//! documentation hides is for the server and the `cameleon` command, and may change in any release.

mod channel;
mod error;
mod everyday;
mod exit_watch;
mod health;
mod housekeeping;
mod location;
mod log;
mod mount;
#[doc(hidden)]
pub mod mount_table;
mod name;
mod point;
#[doc(hidden)]
pub mod quantity;
mod report;
mod setting;
mod transaction;
mod undo;
#[doc(hidden)]
pub mod walk;
#[doc(hidden)]
pub mod wire;

pub use error::{Error, ErrorCode, Result};
pub use exit_watch::ExitWatch;
pub use housekeeping::{HistoryLimit, ScrubInterval, SnapshotSchedule};
pub use jiff::Timestamp;
pub use log::{LogEnd, LogQuery};
pub use mount::Mount;
pub use name::{Escaped, Name};
pub use point::Point;
pub use report::{
    Change, Collected, Deduplicated, Defragmented, DeviceHealth, Difference, FileKind, Health, HistoryHolder, Info,
    LogEntry, Outcome, ScrubReport, ScrubStatus, Snapshot, Stats, Status, WipeReport,
};
pub use report::{Deletion, PatchReport, Restoration, Version, Versions};
pub use setting::{Algorithm, Compression, Fsync, Keep, SettingChanges, Tier};
pub use transaction::Transaction;
pub use undo::{DeletionQuery, UndoOptions};

/// The name that opens a conduit, in any live directory of a mount.
pub const CONDUIT_NAME: &str = "?ioctl?";

/// The directory in a mount's root that holds past trees, figures and open transactions.
pub const CONTROL_DIRECTORY: &str = ".cameleon";
