//! What a check has found wrong.

use std::collections::BTreeSet;

use crate::{Error, Result};

const MAX_PROBLEMS: usize = 1000;

/// What a check found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CheckReport {
    /// How much was read.
    pub checked_bytes: u64,
    /// How many copies are bad while another is good. A scrub repairs them.
    pub bad_copies: u64,
    /// The files with data that no copy holds, now or in their history; at most 10,000.
    pub damaged: Vec<Vec<u8>>,
    /// All else that is wrong; at most 1,000. These name inodes and extents by number.
    pub problems: Vec<String>,
}

impl CheckReport {
    /// Whether nothing at all is wrong.
    pub fn is_clean(&self) -> bool {
        self.bad_copies == 0 && self.damaged.is_empty() && self.problems.is_empty()
    }
}

#[derive(Default)]
pub(super) struct Findings {
    pub report: CheckReport,
    pub damaged: BTreeSet<Vec<u8>>,
}

impl Findings {
    pub fn require(&mut self, holds: bool, problem: impl FnOnce() -> String) {
        if !holds && self.report.problems.len() < MAX_PROBLEMS {
            self.report.problems.push(problem());
        }
    }

    /// Notes why a part of the check could not be finished.
    pub fn survive(&mut self, part: &str, outcome: Result<()>) -> Result<()> {
        match outcome {
            Err(Error::Cancelled) => return outcome,
            Err(Error::Damaged(what)) => {
                self.require(false, || format!("{part} cannot be checked: {what} is damaged in every copy"))
            }
            Err(Error::Malformed(what)) => {
                self.require(false, || format!("{part} cannot be checked: a stored {what} is malformed"))
            }
            Err(error) => self.require(false, || format!("{part} cannot be checked: {error}")),
            Ok(()) => {}
        }
        Ok(())
    }
}
