//! The `cameleon` command, as users and scripts meet it, on real mounts.

#![allow(clippy::unwrap_used, reason = "a failure in a helper fails its test")]

#[path = "../harness/mod.rs"]
pub mod harness;

mod advice;
mod backup;
mod backup_command;
mod clocks;
mod devices;
mod documents;
mod faults;
mod fixtures;
mod health;
mod hidden;
mod history;
mod keys;
mod kill;
mod manual;
mod mounting;
mod nesting;
mod newer_format;
mod other_mounts;
mod passphrases;
mod retention;
mod rot;
mod script;
mod shortcuts;
mod space;
mod terminal;
mod undo;
