//! How things are stored: `set`, `info`, `stats`, `sync`, `gc`, `defrag`, `dedup` and `scrub`

use std::path::Path;

use cameleon_conduit::wire::{Done, Revision};
use cameleon_conduit::{Mount, SettingChanges, Stats};
use serde::Serialize;

use super::{warn_of_trouble, with_bar};
use crate::arguments::in_mount::{Gc, Set};
use crate::damage::Damage;
use crate::failure::{Failure, Result};
use crate::terminal::output::Output;
use crate::terminal::progress::Unit;
use crate::terminal::readable::{self, count, size};
use crate::terminal::table::Table;

pub fn set(Set { path, settings }: Set, output: Output) -> Result {
    let mut changes = SettingChanges::default();
    settings.iter().try_for_each(|assignment| changes.assign(assignment))?;
    with_bar(Mount::containing(&path)?, "Rewriting", Unit::Items, |mount| mount.set(&path, &changes))?;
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
    warnings: Vec<String>,
}

pub fn stats(path: &Path, output: Output) -> Result {
    let mut mount = Mount::reached_by(path)?;
    let status = mount.status()?;
    let warnings = warn_of_trouble(&mount);
    let stats = with_bar(mount, "Counting", Unit::Items, Mount::stats)?;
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
    output.report(&StatsAndState { stats, read_only: status.read_only, halted: status.halted, warnings }, table)
}

pub fn sync(path: &Path, output: Output) -> Result {
    let rev = with_bar(Mount::reached_by(path)?, "Writing a checkpoint", Unit::Items, Mount::sync)?;
    output.report(&Revision { rev }, "")
}

pub fn gc(Gc { path, before }: Gc, output: Output) -> Result {
    let collected = with_bar(Mount::reached_by(&path)?, "Collecting", Unit::Items, |mount| mount.gc(before.as_ref()))?;
    let freed = size(collected.freed_bytes);
    output.report(&collected, format!("Freed {freed}. History starts at revision {}.", collected.horizon))
}

pub fn defrag(path: &Path, output: Output) -> Result {
    let report = with_bar(Mount::containing(path)?, "Defragmenting", Unit::Items, |mount| mount.defrag(path))?;
    output.report(&report, format!("Rewrote {}.", count(report.files, "file", "files")))
}

pub fn dedup(path: &Path, output: Output) -> Result {
    let report = with_bar(Mount::containing(path)?, "Finding equal data", Unit::Items, |mount| mount.dedup(path))?;
    output.report(&report, format!("Shared {}.", size(report.shared_bytes)))
}

pub fn scrub(path: &Path, output: Output) -> Result {
    let report = with_bar(Mount::reached_by(path)?, "Scrubbing", Unit::Bytes, Mount::scrub);
    let mount = Mount::reached_by(path)?;
    warn_of_trouble(&mount);
    let report = report?;
    let repaired = count(report.repaired, "bad copy", "bad copies");
    let damage =
        Damage { files: &report.lost, only_past: &report.lost_only_in_the_past, snapshots: &report.damaged_snapshots };
    let lost = damage.listing("lost");
    output.report(&report, format!("Read {}, and repaired {repaired}.\n{lost}", size(report.checked_bytes)))?;
    if report.lost_metadata > 0 {
        let pieces = count(report.lost_metadata, "piece of metadata has", "pieces of metadata have");
        let advice = "unmount, save all that is readable with `cameleon dump`, and put that into a new volume";
        Err(Failure::damage(format!("{pieces} no good copy; {advice}")))
    } else if !report.lost.is_empty() {
        Err(Failure::damage(damage.advice(&readable::shell_word(mount.mount_point()))))
    } else if report.unrepaired > 0 {
        let pieces = count(report.unrepaired, "piece", "pieces");
        let advice = "delete files or snapshots, or add a device, and scrub again";
        Err(Failure::failed(format!("no space is left to repair {pieces}; {advice}")))
    } else {
        Ok(())
    }
}
