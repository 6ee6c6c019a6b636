//! Many changes as one revision, or none.

use std::path::{Path, PathBuf};

use crate::channel::{Channel, Sink};
use crate::wire::{Done, Operation};
use crate::{Outcome, Result};

/// A private clone of a directory. Dropping it, or the end of the process, rolls it back.
#[derive(Debug)]
#[must_use = "dropping a transaction rolls it back"]
pub struct Transaction {
    pub(crate) channel: Channel,
    pub(crate) path: PathBuf,
    pub(crate) base: u64,
}

impl Transaction {
    /// The clone: an ordinary directory to make the changes in.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The revision that was cloned.
    pub fn base(&self) -> u64 {
        self.base
    }

    /// Makes the directory equal to the clone, in one revision.
    ///
    /// Fails with [`ErrorCode::Conflict`](crate::ErrorCode::Conflict) if the directory has changed meanwhile.
    pub fn commit(mut self) -> Result<Outcome> {
        self.channel.send(Operation::Commit {})?;
        self.channel.finish(Sink::None, &mut |_, _| true)
    }

    /// Throws the clone away, and returns once it is gone.
    pub fn roll_back(mut self) -> Result<()> {
        self.channel.send(Operation::Rollback {})?;
        self.channel.finish(Sink::None, &mut |_, _| true).map(|Done {}| ())
    }
}
