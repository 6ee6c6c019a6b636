//! Whether the volume still takes changes.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::{Error, Result};

pub(crate) struct Health {
    is_writable: AtomicBool,
    /// While the background threads are being ended.
    pub is_stopping: AtomicBool,
    /// The first cause stays.
    halted: OnceLock<String>,
}

impl Health {
    pub fn new(is_writable: bool) -> Self {
        Self { is_writable: is_writable.into(), is_stopping: false.into(), halted: OnceLock::new() }
    }

    pub fn halted(&self) -> Option<String> {
        self.halted.get().cloned()
    }

    /// Makes the volume read-only for good, and returns the error that says so.
    pub fn halt(&self, cause: &str) -> Error {
        let cause = self.halted.get_or_init(|| {
            tracing::error!(cause, "the volume is now read-only");
            cause.to_owned()
        });
        Error::Halted(cause.clone())
    }

    /// Whether it was opened for writing, and has not been closed.
    pub fn is_open(&self) -> bool {
        self.is_writable.load(Ordering::Relaxed)
    }

    pub fn close(&self) {
        self.is_writable.store(false, Ordering::Relaxed);
    }

    /// Fails once the volume is closing, so that upkeep ends soon.
    pub fn go_on(&self) -> Result<()> {
        if self.is_stopping.load(Ordering::Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
    }

    pub fn halt_on_panic(&self) -> impl Drop {
        struct Guard<'a>(&'a Health);
        impl Drop for Guard<'_> {
            fn drop(&mut self) {
                if std::thread::panicking() {
                    self.0.halt("a change panicked");
                }
            }
        }
        Guard(self)
    }

    pub fn require_writable(&self) -> Result<()> {
        match self.halted() {
            Some(cause) => Err(Error::Halted(cause)),
            None if self.is_open() => Ok(()),
            None => Err(Error::ReadOnly),
        }
    }
}
