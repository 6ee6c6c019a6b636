//! Verifies every structure and every byte, and that the counts agree with what is reachable.

mod findings;
mod namespace;
mod outline;
mod storage;
mod tables;

pub use findings::CheckReport;
use findings::Findings;
pub use outline::outline;

use crate::catalog::keys::Table;
use crate::changes::Exclusive;
use crate::commit::{Committer, Durability};
use crate::ids::At;
use crate::{Progress, Result};

pub fn check(permit: &Exclusive, committer: &Committer, progress: Progress) -> Result<CheckReport> {
    let (state, mut findings) = (&*permit.state, Findings::default());
    findings.require(!committer.has_lost_commits, || {
        "the journal is damaged, and synced changes after the damage are lost".to_owned()
    });
    let outages = state.store.lease.watch_outages();
    committer.with_writer(|writer| {
        if state.health.require_writable().is_ok() {
            writer.commit(state, Durability::Flushed)?;
        }
        state.store.lease.drop_cache();
        outages.check()?;
        findings.survive("the free map", state.read_free_map())?;
        let anchors = [&writer.manifest[..], &state.used_list.blobs()].concat();
        state.read(At::Now, |reader| {
            let outcome =
                storage::check(reader, &state.extents, &state.space, (writer, &anchors), &mut findings, progress);
            findings.survive("the space", outcome)?;
            let outcome = tables::check(reader.at(At::Now), &mut findings);
            findings.survive("the history and the share counts", outcome)?;
            // A wipe that was cut short leaves files half erased, until the next writable mount.
            let doomed = Table::Doomed.key();
            if reader.catalog.summary.is_wiping && !matches!(reader.first(&doomed, &doomed, |_, _| Ok(())), Ok(None)) {
                return Ok(());
            }
            let outcome = namespace::check(reader, &mut findings);
            findings.survive("the files and directories", outcome)
        })
    })?;
    outages.check()?;
    Ok(CheckReport { damaged: findings.damaged.into_iter().collect(), ..findings.report })
}
