//! How things are stored: `set`, `info`, `stats`, `sync`, `gc`, `defrag`, `dedup` and `scrub`

use std::path::Path;

use cameleon_conduit::wire::{Done, Revision};
use cameleon_conduit::{Mount, SettingChanges, Stats};
use serde::Serialize;

use super::with_bar;
use crate::arguments::in_mount::{Gc, Set};
use crate::failure::{Failure, Result};
use crate::terminal::output::{self, Output};
use crate::terminal::progress::Unit;
use crate::terminal::readable::{self, count, size};
use crate::terminal::table::Table;

pub fn set(Set { path, settings }: Set, output: Output) -> Result {
    let mut changes = SettingChanges::default();
    settings.iter().try_for_each(|assignment| changes.assign(assignment))?;
    with_bar(&path, "Rewriting", Unit::Items, |mount| mount.set(&path, &changes))?;
    output.report(&Done {}, "")
}

pub fn info(path: &Path, output: Output) -> Result {
    let info = Mount::containing(path)?.info(path)?;
    let table = Table::of_facts([
        ("size", size(info.size)),
        ("stored", size(info.stored_bytes) + if info.inline { ", inside its inode" } else { "" }),
        ("fragments", info.fragments.to_string()),
        ("devices", readable::list(&info.devices)),
        ("copies", info.copies.to_string()),
        ("compress", info.compress.to_string()),
        ("tier", info.tier.map_or_else(|| "any".into(), |tier| tier.to_string())),
        ("keep", info.keep.to_string()),
        ("fsync", info.fsync.to_string()),
    ]);
    output.report(&info, table)
}

#[derive(Serialize)]
struct StatsAndState {
    #[serde(flatten)]
    stats: Stats,
    read_only: bool,
    halted: Option<String>,
}

pub fn stats(path: &Path, output: Output) -> Result {
    let status = Mount::containing(path)?.status()?;
    if let Some(reason) = &status.halted {
        output::warn(format!("the volume went read-only because {reason}; mend the cause and mount it again"));
    }
    let stats = with_bar(path, "Counting", Unit::Items, Mount::stats)?;
    let table = Table::of_facts([
        ("capacity", size(stats.capacity_bytes)),
        ("used", size(stats.used_bytes)),
        ("  live", size(stats.live_bytes)),
        ("  history", size(stats.history_bytes)),
        ("  snapshots", size(stats.snapshot_bytes)),
        ("  metadata", size(stats.metadata_bytes)),
        ("free", size(stats.free_bytes)),
        ("writable", size(stats.available_bytes)),
        ("files", format!("{}, holding {}", stats.files, size(stats.content_bytes))),
        ("small files", stats.small_files.to_string()),
        ("directories", stats.directories.to_string()),
        ("revisions", format!("{} to {}", stats.horizon, stats.revision)),
        ("efficiency", format!("{:.3}", stats.efficiency)),
        ("fragmentation", format!("{:.3}", stats.fragmentation)),
    ]);
    output.report(&StatsAndState { stats, read_only: status.read_only, halted: status.halted }, table)
}

pub fn sync(path: &Path, output: Output) -> Result {
    let rev = with_bar(path, "Writing a checkpoint", Unit::Items, Mount::sync)?;
    output.report(&Revision { rev }, "")
}

pub fn gc(Gc { path, before }: Gc, output: Output) -> Result {
    let collected = with_bar(&path, "Collecting", Unit::Items, |mount| mount.gc(before.as_ref()))?;
    let freed = size(collected.freed_bytes);
    output.report(&collected, format!("Freed {freed}. History starts at revision {}.", collected.horizon))
}

pub fn defrag(path: &Path, output: Output) -> Result {
    let report = with_bar(path, "Defragmenting", Unit::Items, |mount| mount.defrag(path))?;
    output.report(&report, format!("Rewrote {}.", count(report.files, "file", "files")))
}

pub fn dedup(path: &Path, output: Output) -> Result {
    let report = with_bar(path, "Finding equal data", Unit::Items, |mount| mount.dedup(path))?;
    output.report(&report, format!("Shared {}.", size(report.shared_bytes)))
}

pub fn scrub(path: &Path, output: Output) -> Result {
    let report = with_bar(path, "Scrubbing", Unit::Bytes, Mount::scrub)?;
    let repaired = count(report.repaired, "bad copy", "bad copies");
    let lost: String = report.lost.iter().map(|path| format!("lost  {path}\n")).collect();
    output.report(&report, format!("Read {}, and repaired {repaired}.\n{lost}", size(report.checked_bytes)))?;
    if report.lost.is_empty() && report.lost_metadata == 0 {
        let pieces = count(report.unrepaired, "piece", "pieces");
        let advice = "delete files or snapshots, or add a device, and scrub again";
        let failure = Failure::failed(format!("no space is left to repair {pieces}; {advice}"));
        return if report.unrepaired == 0 { Ok(()) } else { Err(failure) };
    }
    Err(Failure::damage(format!(
        "{} and {} have no good copy; revert or delete those files, or restore them from a backup",
        count(report.lost.len() as u64, "file", "files"),
        count(report.lost_metadata, "piece of metadata", "pieces of metadata"),
    )))
}
