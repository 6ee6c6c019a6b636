//! `set` and `info`

use std::io::IsTerminal;
use std::path::Path;
use std::time::Duration;

use cameleon_conduit::wire::Done;
use cameleon_conduit::{HistoryLimit, Keep, Mount, ScrubInterval, SettingChanges, SnapshotSchedule, quantity};

use super::with_bar;
use crate::arguments::in_mount::Set;
use crate::failure::Result;
use crate::terminal::confirm::confirm;
use crate::terminal::output::{self, Output};
use crate::terminal::progress::Unit;
use crate::terminal::readable::{self, count, size};
use crate::terminal::table::Table;

pub fn set(Set { path, settings, yes }: Set, output: Output) -> Result {
    let (mut changes, mut mount) = (SettingChanges::default(), Mount::containing(&path));
    settings.iter().try_for_each(|assignment| changes.assign(assignment))?;
    let (place, sets_keep) = (readable::path(&path), changes.keep.is_some() || changes.inherit_keep);
    if sets_keep
        && !yes
        && std::io::stdin().is_terminal()
        && let Ok(mount) = &mut mount
        && mount.would_drop_history(&path, &changes)?
    {
        let how_long = changes.keep.map_or_else(|| "as long as above it".into(), how_long);
        confirm(&format!("History in {place} would be kept {how_long}, and what is older dropped now. Go on?"))?;
    }
    let keep = with_bar(mount?, "Rewriting", Unit::Items, |mount| {
        mount.set(&path, &changes)?;
        Ok(changes.keep.or(changes.inherit_keep.then(|| mount.info(&path)).transpose()?.map(|info| info.keep)))
    })?;
    let understood = [
        keep.map(|keep| format!("history in {place} is kept {}", how_long(keep))),
        changes.preload.map(|is_on| match is_on {
            true => format!("the files in {place} are stored together, and read ahead as one"),
            false => format!("{place} is no load set of its own"),
        }),
        changes.history.map(|limit| match limit {
            HistoryLimit::All => "history may take all the spare room".into(),
            HistoryLimit::Bytes(bytes) => format!("history may take {}", size(bytes)),
            share => format!("history may take {share} of the volume"),
        }),
        changes.snapshots.map(|schedule| match schedule == SnapshotSchedule::default() {
            true => "no more snapshots are scheduled; those that were taken stay".into(),
            false => format!("snapshots are taken and thinned as {schedule}"),
        }),
        changes.scrub.map(|interval| match interval {
            ScrubInterval::Every(time) => {
                format!("the volume scrubs when idle, {} after the last time", in_words(time))
            }
            _ => "the volume scrubs only on request".into(),
        }),
    ];
    understood.into_iter().flatten().filter(|_| !output.json).for_each(output::note);
    output.report(&Done {}, "")
}

fn how_long(keep: Keep) -> String {
    match keep {
        Keep::Off => "only in snapshots".into(),
        Keep::For(time) => format!("for {}", in_words(time)),
        Keep::Forever => "for as long as there is room".into(),
    }
}

fn in_words(time: Duration) -> String {
    let (number, unit) = quantity::in_largest_unit(time);
    count(number, unit, &format!("{unit}s"))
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
        ("tier", info.tier.map_or_else(|| "auto".into(), |tier| tier.to_string())),
        ("keep", info.keep.to_string() + if info.keep_is_inherited { ", inherited" } else { "" }),
        ("preload", if info.preload { "on" } else { "off" }.into()),
        ("history", info.history.to_string()),
        ("snapshots", info.snapshots.to_string()),
        ("scrub", info.scrub.to_string()),
        ("fsync", info.fsync.to_string()),
    ]);
    output.report(&info, table)
}
