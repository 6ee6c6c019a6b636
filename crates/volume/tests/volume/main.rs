//! Drives the volume as a library, on fake devices. Every test ends with a clean check.

#![allow(clippy::unwrap_used, clippy::panic, reason = "a test fails by panicking")]

mod advice;
mod clock;
mod devices;
mod documents;
mod files;
mod flags;
mod full;
mod growth;
mod history;
mod host;
mod layout;
mod regressions;
mod retention;
mod rig;
mod space;
mod undo;
mod unseen;
mod wipe;
