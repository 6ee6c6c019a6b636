//! How things are stored: `stats`, `sync`, `gc`, `defrag`, `dedup` and `scrub`

use std::path::Path;

use cameleon_conduit::wire::{Holders, Revision};
use cameleon_conduit::{Mount, Stats, Timestamp};
use serde::Serialize;

use super::{warn_of_trouble, with_bar};
use crate::arguments::in_mount::{self, Gc};
use crate::damage::Damage;
use crate::failure::{Failure, Result};
use crate::terminal::output::Output;
use crate::terminal::progress::Unit;
use crate::terminal::readable::{self, count, size};
use crate::terminal::table::Table;

const HOLDERS_SHOWN: usize = 20;

#[derive(Serialize)]
struct StatsAndState {
    #[serde(flatten)]
    stats: Stats,
    read_only: bool,
    halted: Option<String>,
    warnings: Vec<String>,
    history_since: Option<String>,
}

pub fn stats(in_mount::Stats { path, history }: in_mount::Stats, output: Output) -> Result {
    if history {
        return history_holders(&path, output);
    }
    let mut mount = Mount::reached_by(&path)?;
    let status = mount.status()?;
    let (warnings, since) =
        warn_of_trouble(&mount).map(|health| (health.warnings, health.history_since)).unwrap_or_default();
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
        ("history since", since.map_or_else(|| "unknown".into(), readable::time)),
        ("efficiency", format!("{:.3}", stats.efficiency)),
        ("fragmentation", format!("{:.3}", stats.fragmentation)),
    ]);
    let (read_only, history_since) = (status.read_only, since.map(|time| time.to_string()));
    output.report(&StatsAndState { stats, read_only, halted: status.halted, warnings, history_since }, table)
}

fn history_holders(path: &Path, output: Output) -> Result {
    let count = |mount: &mut Mount| mount.history_holders(path, HOLDERS_SHOWN);
    let holders = with_bar(Mount::containing(path)?, "Counting", Unit::Items, count)?;
    let mut table = Table::new(["HISTORY", "BACK TO", "PATH"]);
    for holder in &holders {
        let since = format!("{} ({})", readable::time(holder.since), readable::age(holder.since, Timestamp::now()));
        table.push([
            size(holder.bytes),
            since,
            format!("{}{}", holder.path, if holder.is_directory { "/" } else { "" }),
        ]);
    }
    let text = if holders.is_empty() { "History takes no room here.".into() } else { table.to_string() };
    output.report(&Holders { holders }, text)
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
