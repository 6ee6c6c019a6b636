//! Free space: who may take it, and where each extent goes.
//!
//! Invariants:
//! - accepted data has a reservation of whole sectors in granted segments, so writing it cannot fail for space;
//! - released space is reused only after a checkpoint without it has filled every root slot;
//! - each [`Class`] of change leaves a floor free, so the classes below it and the checkpoint still fit.

mod allocator;
mod free_map;
mod grants;
mod journal_region;
mod lane;
mod quick_fit;
pub mod runs;
mod shelf;
mod usage;

pub(crate) use allocator::{Allocator, Class, Lifetime, Reservation, with_margin};
pub(crate) use grants::{Grants, Spare};
pub(crate) use usage::Usage;
#[cfg(feature = "probes")]
pub(crate) use {free_map::FreeMap, lane::Lane, lane::Packing};
