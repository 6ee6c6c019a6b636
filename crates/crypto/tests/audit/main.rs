//! Looks at the devices from outside, with a reader that follows the format's documents alone.

#![allow(clippy::unwrap_used, clippy::panic, reason = "a test fails by panicking")]

mod bundles;
mod history;
mod reader;
mod reading;
mod rig;
mod search;
mod tampering;
mod wiping;
