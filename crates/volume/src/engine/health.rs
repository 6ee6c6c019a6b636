//! Whether the volume still takes changes.

use std::sync::OnceLock;

use crate::{Error, Result};

pub(crate) struct Health {
    is_writable: bool,
    /// The first cause stays.
    halted: OnceLock<String>,
}

impl Health {
    pub fn new(is_writable: bool) -> Self {
        Self { is_writable, halted: OnceLock::new() }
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

    pub fn require_writable(&self) -> Result<()> {
        match self.halted() {
            Some(cause) => Err(Error::Halted(cause)),
            None if self.is_writable => Ok(()),
            None => Err(Error::ReadOnly),
        }
    }
}
