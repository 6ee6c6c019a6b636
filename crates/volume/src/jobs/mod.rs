//! Long work on what is stored, which a user asks for or the background does.

pub mod dedup;
pub mod defrag;
pub mod layout;
pub mod patrol;
mod pause;
pub mod policy;
pub mod rebalance;
pub mod regroup;
pub mod schedule;
pub mod scrub;
pub mod threads;
mod tiers;
pub mod upkeep;
pub mod usage;
