//! A versioned, log-structured filesystem as a library. It needs no mount.
//!
//! A program gets a [`Volume`] from `Access` in the crate `cameleon-crypto`, as `examples/library.rs` shows.
//!
//! ```
//! # use cameleon_volume::testing::TestSealer;
//! # use cameleon_volume::{InodeId, Kind, NewInode, Options, Owner, Point, Settings, Volume};
//! # let (pool, _devices) = cameleon_pool::fake::pool(&[16 << 20], 1);
//! # let (lease, owner) = (pool.create_volume("vault", &[])?, Owner::default());
//! # let volume = Volume::format(lease, TestSealer::shared(), Settings::default(), owner, Options::default())?;
//! let file = volume.create(InodeId::ROOT, b"notes", &NewInode::new(Kind::File, 0o644, owner))?.id;
//! volume.write(file, 0, b"one")?;
//! let before = volume.commit()?;
//! volume.write(file, 0, b"two")?;
//! assert_eq!(volume.view(&Point::Revision(before))?.read(file, 0, 3)?, b"one");
//! volume.close()?;
//! # Ok::<(), cameleon_volume::Error>(())
//! ```
//!
//! What this documentation hides is for Cameleonica's other crates and its tests, and may change in any
//! release: the sealing trait, opening by lease, and the extents behind a file.
//!
//! From the bottom up, each importing only what is before it: `space` hands out room, `store` seals what goes
//! there, `tree` keeps records in sealed pages, `catalog` gives them meaning, and `state` holds those in memory.
//! `commit` makes the state durable, `cleaner` makes room, and `changes` is the gate for users. `files`, `history`,
//! `jobs` and `check` do the work that users ask for, and `api` hands each the parts that it needs.

mod api;
mod attributes;
mod catalog;
mod changes;
mod check;
mod cleaner;
mod codec;
mod commit;
mod concern;
mod error;
mod files;
#[cfg(test)]
mod forged;
mod freshness;
mod health;
mod history;
mod housekeeping;
mod ids;
mod jobs;
mod limits;
mod lock;
mod observe;
mod point;
#[cfg(feature = "probes")]
#[doc(hidden)]
pub mod probes;
mod seal;
mod settings;
mod signal;
mod space;
mod state;
mod store;
#[doc(hidden)]
pub mod testing;
mod time;
mod tree;

pub use api::{Space, Stats, View, Volume};
pub use attributes::{
    Allocation, AttributeChange, Attributes, Entry, Flags, Kind, NewInode, Owner, RenameMode, XattrMode,
};
pub use catalog::{ChangeKind, Snapshot};
pub use check::CheckReport;
pub use concern::Concern;
pub use error::{Error, Result};
pub use files::digest::Algorithm;
pub use freshness::{Freshness, Rollback};
pub use history::deletions::{Deletion, DeletionQuery};
pub use history::differences::{Change, Difference};
pub use history::log::{LogEntry, LogQuery};
pub use history::put::Put;
pub use history::restoration::{Restoration, UndoOptions};
pub use history::saves::Save;
pub use history::transaction::Transaction;
pub use history::wipe::WipeReport;
pub use housekeeping::{HistoryLimit, Housekeeping, SnapshotSchedule};
pub use ids::{InodeId, Revision};
pub use jobs::layout::Info;
pub use jobs::patrol::ScrubStatus;
pub use jobs::scrub::ScrubReport;
pub use jobs::usage::HistoryHolder;
pub use observe::{Progress, Touch, Touched};
pub use point::{Outcome, Point};
pub use settings::{Compression, Fsync, Keep, Options, Policy, Settings};
pub use time::{Clock, Timestamp};

#[doc(hidden)]
pub use self::{
    attributes::Piece,
    ids::ExtentId,
    seal::{Key, MAX_ROOT_BYTES, Sealer, TAG_BYTES},
    time::SteppingClock,
};
