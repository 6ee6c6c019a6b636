//! The `cameleon` command, as users and scripts meet it, on real mounts.

#![allow(clippy::unwrap_used, reason = "a failure in a helper fails its test")]

#[path = "../harness/mod.rs"]
pub mod harness;

mod backup;
mod devices;
mod faults;
mod fixtures;
mod hidden;
mod history;
mod kill;
mod manual;
mod mounting;
mod newer_format;
mod passphrases;
mod rot;
mod space;
mod terminal;
