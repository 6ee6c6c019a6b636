//! Moments in a volume's history.

use crate::{Revision, Timestamp};

/// A moment in a volume's history.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Point {
    /// A revision by its number.
    Revision(Revision),
    /// The revision that a snapshot keeps.
    Snapshot(String),
    /// The last revision that was made by then.
    Time(Timestamp),
}

/// A change that was made as one revision, and is durable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// The revision that it made.
    pub revision: Revision,
    /// The revision to revert to in order to undo it.
    pub undo: Revision,
}
