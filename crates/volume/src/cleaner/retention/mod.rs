//! Which history goes, and when.
//!
//! By age, the `horizon` of the whole volume follows the longest `keep`, and `expiry` makes gaps in the paths that
//! have a shorter one. For room, a `survey` samples the ended facts, `holders` finds the paths that have the most of
//! them, and `thinning` makes gaps there. Format 1 has no gaps, so there the horizon moves for room too.

pub mod aging;
mod expiry;
pub mod holders;
mod horizon;
pub mod survey;
mod thinning;

pub(crate) use expiry::restart as restart_expiry;
