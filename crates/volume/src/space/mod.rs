//! Free space: who may take it, and where each extent goes.
//!
//! Invariants:
//! - accepted data has a reservation of whole sectors in granted segments, so writing it cannot fail for space;
//! - released space is reused only after a checkpoint without it has filled every root slot;
//! - each change leaves its [`Floor`] free, so those with a lower one, and the checkpoint, still fit.

mod allocator;
mod budget;
mod device;
mod free_map;
mod grants;
mod journal_region;
mod listing;
mod packer;
mod place;
mod placement;
mod quick_fit;
pub mod runs;
mod usage;

pub(crate) use allocator::{FreeSpace, Reservation};
pub(crate) use budget::{Budget, Demand, Floor};
pub(crate) use device::Lifetime;
pub(crate) use free_map::Vacancy;
pub(crate) use place::{Place, runs_of};
pub(crate) use usage::{Usage, with_overhead};
#[cfg(feature = "probes")]
pub(crate) use {free_map::FreeMap, packer::Packer, packer::Packing};
