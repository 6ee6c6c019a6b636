//! Verifies every structure and every byte, and that the counts agree with what is reachable.

mod ledger;
mod namespace;
mod storage;

use std::collections::BTreeSet;

use crate::catalog::keys::Table;
use crate::engine::Engine;
use crate::ids::At;
use crate::{Error, Progress, Result};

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
struct Findings {
    report: CheckReport,
    damaged: BTreeSet<Vec<u8>>,
}

impl Findings {
    fn require(&mut self, holds: bool, problem: impl FnOnce() -> String) {
        if !holds && self.report.problems.len() < MAX_PROBLEMS {
            self.report.problems.push(problem());
        }
    }

    /// Notes why a part of the check could not be finished.
    fn survive(&mut self, part: &str, outcome: Result<()>) -> Result<()> {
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

/// Changes wait until it is done.
pub fn check(engine: &Engine, progress: Progress) -> Result<CheckReport> {
    let _gate = engine.gate.write();
    let mut writer = engine.writer.lock();
    if engine.health.require_writable().is_ok() {
        writer.commit(engine, crate::persist::Durability::Flushed)?;
    }
    let (catalog, mut findings) = (engine.catalog.read(), Findings::default());
    let reader = catalog.reader(&engine.store, At::Now);
    findings.require(!writer.has_lost_commits, || {
        "the journal is damaged, and synced changes after the damage are lost".to_owned()
    });
    let outcome = storage::check(engine, &writer, reader, &mut findings, progress);
    findings.survive("the space", outcome)?;
    let outcome = ledger::check(reader.at(At::Now), &mut findings);
    findings.survive("the history and the share counts", outcome)?;
    // A wipe that was cut short leaves files half erased, until the next writable mount.
    let doomed = Table::Doomed.key();
    if !catalog.summary.is_wiping || matches!(reader.first(&doomed, &doomed, |_, _| Ok(())), Ok(None)) {
        let outcome = namespace::check(reader, &mut findings);
        findings.survive("the files and directories", outcome)?;
    }
    Ok(CheckReport { damaged: findings.damaged.into_iter().collect(), ..findings.report })
}
