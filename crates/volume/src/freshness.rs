//! How far a volume has come, by which an older copy is told from the newest.

use std::fmt;

use crate::Revision;

/// Two counters that no crash sets back, once they are durable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Freshness {
    /// Rises with every checkpoint, and so with every writable mount and change of passphrase.
    pub generation: u64,
    /// Rises with every change to a file.
    pub revision: Revision,
}

impl Freshness {
    /// From its parts.
    pub fn new(generation: u64, revision: Revision) -> Self {
        Self { generation, revision }
    }

    /// Whether it lacks something that `other` had.
    pub fn is_behind(self, other: Self) -> bool {
        self.generation < other.generation || self.revision < other.revision
    }
}

/// A volume that was found in an older state than it had been seen in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rollback {
    /// What the devices held.
    pub found: Freshness,
    /// What they should have held at least.
    pub seen: Freshness,
}

impl fmt::Display for Rollback {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { found, seen } = self;
        write!(
            formatter,
            "the volume is older than this machine last saw it: it was rolled back to revision {} (checkpoint {}) \
             from revision {} (checkpoint {})",
            found.revision, found.generation, seen.revision, seen.generation
        )
    }
}

/// How fresh the volume was when it was opened.
#[derive(Clone, Copy, Default)]
pub(crate) struct Found {
    /// Its checkpoint, if that is sure to be durable. A killed writer may have left one that is only in a cache.
    pub checkpoint: Option<Freshness>,
    pub rollback: Option<Rollback>,
}
