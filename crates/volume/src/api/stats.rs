//! A volume's figures.

use crate::state::scan;
use crate::{Result, Revision, Volume};

/// What `df` shows, in bytes of file data: copies are divided out, and history counts as free.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Space {
    /// What the volume could hold if it were empty.
    pub total_bytes: u64,
    /// The same as what is available, since no user may write more.
    pub free_bytes: u64,
    /// What can still be written, if it does not compress.
    pub available_bytes: u64,
    /// The number of files and directories.
    pub files: u64,
}

/// Sizes are of stored bytes, with every copy, unless they say otherwise.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The space that the volume has or could be granted: used, reserved and free.
    pub capacity_bytes: u64,
    /// All that it needs on the devices: live, history, snapshots and metadata.
    pub used_bytes: u64,
    /// The data of present files.
    pub live_bytes: u64,
    /// The data and metadata that only past revisions need. It is given up before a write fails.
    pub history_bytes: u64,
    /// The data that only snapshots need.
    pub snapshot_bytes: u64,
    /// The rest: pages, the manifest and the journal's records.
    pub metadata_bytes: u64,
    /// Space that nothing takes.
    pub free_bytes: u64,
    /// How much file data can still be written, as [`Space`] has it.
    pub available_bytes: u64,
    /// Set aside for the journal, for `fallocate`, and so that deleting always works.
    pub reserved_bytes: u64,
    /// The number of inodes other than directories.
    pub files: u64,
    /// The number of directories.
    pub directories: u64,
    /// The number of files that are small enough to lie inside their inode.
    pub small_files: u64,
    /// The sum of the files' lengths.
    pub content_bytes: u64,
    /// The number of data extents.
    pub extents: u64,
    /// The number of runs that one copy of each lies in.
    pub fragments: u64,
    /// The number of runs of free space.
    pub free_runs: u64,
    /// The newest revision.
    pub revision: Revision,
    /// The revision from which all history is kept.
    pub horizon: Revision,
    /// The bytes of the extents' copies as sealed, before they were rounded up to the grain.
    pub requested_bytes: u64,
    /// The space that they were given.
    pub allocated_bytes: u64,
    /// What has been written to the devices since the volume was opened.
    pub written_bytes: u64,
}

impl Stats {
    /// The present files' lengths for each byte that they and the metadata take.
    pub fn efficiency(&self) -> f64 {
        self.content_bytes as f64 / (self.live_bytes + self.metadata_bytes).max(1) as f64
    }

    /// Runs for each extent: one if none is split.
    pub fn fragmentation(&self) -> f64 {
        self.fragments.max(1) as f64 / self.extents.max(1) as f64
    }
}

impl Volume {
    /// What `df` shows. It reads no page.
    pub fn space(&self) -> Space {
        self.state().space.refresh_if_stale();
        let (usage, totals) = (self.state().usage(), self.state().summary().totals);
        let (total_bytes, available_bytes) = (usage.total_file_bytes, usage.available_file_bytes);
        Space {
            total_bytes,
            free_bytes: available_bytes,
            available_bytes,
            files: totals.files.wrapping_add(totals.directories),
        }
    }

    /// All the figures. It commits, and reads the extent map.
    pub fn stats(&self) -> Result<Stats> {
        let state = self.state();
        state.space.refresh();
        self.settle()?;
        let [mut extents, mut fragments, mut requested_bytes, mut allocated_bytes] = [0; 4];
        scan::extents(state, |extent| {
            extents += 1;
            fragments += extent.places.iter().map(|place| place.runs.len() as u64).max().unwrap_or(0);
            requested_bytes += u64::from(extent.sealed_bytes()) * extent.places.len() as u64;
            allocated_bytes += extent.stored_bytes();
            Ok(())
        })?;
        let (idle_journal_bytes, written_bytes) =
            self.0.committer.with_writer(|writer| (writer.idle_journal_bytes(), writer.written_bytes));
        let (summary, usage) = (state.summary(), state.usage());
        let (totals, used_bytes) = (summary.totals, usage.used_bytes.saturating_sub(idle_journal_bytes));
        let live_bytes = allocated_bytes.saturating_sub(totals.history_cost).saturating_sub(totals.snapshot_cost);
        let (history_bytes, snapshot_bytes) = (usage.history_bytes, totals.snapshot_cost.min(used_bytes));
        let unused_bytes = usage.capacity_bytes.saturating_sub(used_bytes);
        let reserved_bytes =
            (idle_journal_bytes + usage.floor_bytes).saturating_add(totals.promised_bytes).min(unused_bytes);
        Ok(Stats {
            capacity_bytes: usage.capacity_bytes,
            used_bytes,
            live_bytes,
            history_bytes,
            snapshot_bytes,
            metadata_bytes: used_bytes.saturating_sub(live_bytes + history_bytes + snapshot_bytes),
            free_bytes: unused_bytes - reserved_bytes,
            available_bytes: usage.available_file_bytes,
            reserved_bytes,
            files: totals.files,
            directories: totals.directories,
            small_files: totals.small_files,
            content_bytes: totals.content_bytes,
            extents,
            fragments,
            free_runs: usage.free_runs,
            revision: summary.revision,
            horizon: summary.horizon,
            requested_bytes,
            allocated_bytes,
            written_bytes,
        })
    }
}
