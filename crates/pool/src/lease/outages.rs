//! Tells a read that failed for want of the network from one that found damage.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

use crate::{Error, Result};

#[derive(Default)]
pub(super) struct Outages {
    count: AtomicU64,
    last: Mutex<(PathBuf, String)>,
}

/// Watches a lease's reads, on every thread, from the moment that it was made.
pub struct OutageWatch<'a> {
    outages: &'a Outages,
    count_before: u64,
}

impl Outages {
    /// Returns whether the error is one.
    pub fn note(&self, device: &Path, error: &io::Error) -> bool {
        let is_outage = error.kind() == ErrorKind::HostUnreachable;
        if is_outage {
            *self.last.lock() = (device.to_owned(), error.to_string());
            self.count.fetch_add(1, Ordering::Release);
        }
        is_outage
    }

    pub fn watch(&self) -> OutageWatch<'_> {
        OutageWatch { outages: self, count_before: self.count.load(Ordering::Acquire) }
    }
}

impl OutageWatch<'_> {
    /// Fails if a store has been out of reach. What could not be read meanwhile may well be intact.
    pub fn check(&self) -> Result<()> {
        if self.outages.count.load(Ordering::Acquire) == self.count_before {
            return Ok(());
        }
        let (path, cause) = self.outages.last.lock().clone();
        Err(Error::Io { action: "reach", path, error: io::Error::new(ErrorKind::HostUnreachable, cause) })
    }
}
