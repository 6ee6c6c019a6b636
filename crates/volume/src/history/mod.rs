//! Finding, comparing, restoring, cloning and destroying the past.

pub mod clone;
pub mod deletions;
pub mod differences;
mod likeness;
pub mod log;
pub mod put;
pub mod restoration;
pub mod restore;
pub mod revert;
pub mod saves;
pub mod snapshots;
pub mod subtree;
pub mod transaction;
mod tree_copy;
pub mod wipe;
