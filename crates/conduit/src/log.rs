//! Which changes a log lists, and what it says at its end.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::Point;
use crate::report::rfc3339;

/// Which changes [`Mount::search_log`](crate::Mount::search_log) lists. The default is all save points.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct LogQuery {
    /// Every revision, and not only the save points.
    pub all: bool,
    /// Only the newest so many.
    pub limit: Option<usize>,
    /// Only those after this point.
    pub since: Option<Point>,
    /// Only those up to this point.
    pub until: Option<Point>,
    /// None at or beneath what one of these globs matches, at any depth.
    pub exclude: Vec<String>,
    /// None of an editor's steps on the way to a save, nor its swap files and backups.
    pub skip_steps: bool,
}

/// What a log found besides its entries.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LogEnd {
    /// If versions are missing from the time that it went through: the revision from which none is.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub whole_since_rev: Option<u64>,
    /// That revision's time.
    #[serde(default, with = "rfc3339::optional", skip_serializing_if = "Option::is_none")]
    pub whole_since: Option<Timestamp>,
}
