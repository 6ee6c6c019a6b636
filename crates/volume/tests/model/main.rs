//! Seeded workloads on fake devices, compared with a plain model that keeps a whole tree per revision.
//!
//! `CAMELEON_LONG=1` runs many more seeds, and `CAMELEON_SEED=n` replays one that a failure printed.

#![allow(clippy::unwrap_used, clippy::panic, reason = "a test fails by panicking")]

mod actions;
mod compare;
mod dice;
mod failed_flushes;
mod machine;
mod plain;
mod power_cuts;
mod seeds;
mod setup;
mod threads;
mod workloads;
mod world;
