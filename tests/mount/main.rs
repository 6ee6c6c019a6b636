//! A mount as programs meet it: POSIX calls, history names and the conduit, through a real kernel.
//!
//! The kernel's caches hide a server's faults, so what is stored is read back after a remount.

#![allow(clippy::unwrap_used, reason = "a failure in a helper fails its test")]

#[path = "../harness/mod.rs"]
pub mod harness;

mod caches;
mod conduit;
mod content;
mod directories;
mod examples;
mod flags;
mod history_names;
mod identity;
mod options;
mod other_users;
mod overlay;
mod positions;
mod races;
mod wipe;

use std::io;

use rustix::io::Errno;

/// The error number of a call that must fail.
#[track_caller]
fn errno<T: std::fmt::Debug>(outcome: io::Result<T>) -> Errno {
    Errno::from_io_error(&outcome.unwrap_err()).unwrap()
}

fn client(mount: &harness::Mount) -> cameleon_conduit::Mount {
    cameleon_conduit::Mount::containing(mount.path()).unwrap()
}
