//! Bundles in a fake store: as devices, and under real volumes.

#![allow(clippy::unwrap_used, clippy::panic, reason = "a test fails by panicking")]

mod arrival;
mod costs;
mod device;
mod model;
mod outages;
mod rig;
mod writers;
