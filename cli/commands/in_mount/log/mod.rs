//! `log`: for a terminal as people speak of changes, and for a pipe as the volume records them.

mod bursts;

use std::io::{self, IsTerminal};
use std::path::Path;

use cameleon_conduit::{ErrorCode, LogEnd, LogEntry, LogQuery, Mount, Name};
use console::style;
use jiff::Timestamp;

use self::bursts::Bursts;
use super::with_bar;
use crate::arguments::in_mount::Log;
use crate::failure::Result;
use crate::terminal::output::{self, Output};
use crate::terminal::progress::Unit;
use crate::terminal::table::Table;
use crate::terminal::{pager, readable};

pub fn log(Log { path, all, limit, since, until, exclude, summary, no_pager }: Log, output: Output) -> Result {
    let (is_for_people, mut query) = (io::stdout().is_terminal() && !output.json, LogQuery::default());
    (query.since, query.until, query.exclude) = (since, until, exclude);
    let is_filtered = query.since.is_some() || query.until.is_some() || !query.exclude.is_empty();
    let show = |text: String| match is_for_people && !no_pager {
        true => pager::page(&format!("{text}\n")),
        false => output.report(&(), text),
    };
    let (is_empty, end) = if summary {
        // The point before a burst must be before its first write, which is seldom a save point.
        query.all = true;
        let mut bursts = Bursts::up_to(limit.unwrap_or(usize::MAX));
        let end = search(&path, &query, |entry| bursts.add(&entry))?;
        match output.json {
            true => output.report(&bursts.list, "")?,
            false if bursts.list.is_empty() => {}
            false => show(bursts.table().to_string())?,
        }
        (bursts.list.is_empty(), end)
    } else {
        (query.all, query.limit, query.skip_steps) = (all, limit, is_for_people && !all);
        let mut entries = Vec::new();
        let end = search(&path, &query, |entry| {
            entries.push(entry);
            true
        })?;
        match output.json {
            true => output.report(&entries, "")?,
            false if entries.is_empty() => {}
            false if is_for_people => show(for_people(&entries, &end).to_string())?,
            false => show(for_programs(&entries).to_string())?,
        }
        (entries.is_empty(), end)
    };
    if is_empty && !output.json {
        let among = match (is_filtered, query.skip_steps) {
            (true, _) => ", among those asked for",
            (false, true) => ", unless in an editor's own files; --all shows those",
            (false, false) => "",
        };
        output::note(format!("no kept revision changed {}{among}", readable::path(&path)));
    }
    if let (Some(rev), Some(time)) = (end.whole_since_rev, end.whole_since) {
        let (time, path) = (readable::time(time), readable::path(&path));
        let rest = if query.until.is_none() { "; its history is whole since then" } else { "" };
        output::note(format!("versions of {path} from before {time} (revision {rev}) are no longer all kept{rest}"));
    }
    Ok(())
}

fn search(path: &Path, query: &LogQuery, each: impl FnMut(LogEntry) -> bool) -> Result<LogEnd> {
    let (mut each, mut wants_more) = (each, true);
    with_bar(Mount::containing(path)?, "Reading history", Unit::Items, |mount| {
        let end = mount.search_log(path, query, |entry| {
            wants_more = each(entry);
            wants_more
        });
        end.or_else(
            |error| if error.code == ErrorCode::Cancelled && !wants_more { Ok(LogEnd::default()) } else { Err(error) },
        )
    })
}

fn path_text(path: &Name) -> String {
    if path.0.is_empty() { ".".into() } else { path.to_string() }
}

fn moment(rev: u64, time: Timestamp, now: Timestamp) -> [String; 3] {
    [style(rev).yellow().to_string(), readable::time(time), style(readable::age(time, now)).dim().to_string()]
}

fn for_programs(entries: &[LogEntry]) -> Table<5> {
    let (now, mut table) = (Timestamp::now(), Table::new([">REV", "TIME", ">AGE", "CHANGE", "PATH"]));
    for entry in entries {
        let [rev, time, age] = moment(entry.rev, entry.time, now);
        table.push([rev, time, age, entry.kind.clone(), path_text(&entry.path)]);
    }
    table
}

fn for_people(entries: &[LogEntry], end: &LogEnd) -> Table<6> {
    let (now, mut table) = (Timestamp::now(), Table::new([">REV", "TIME", ">AGE", "CHANGE", ">SIZE", "PATH"]));
    let row = |entry: &LogEntry| {
        let ([rev, time, age], change) =
            (moment(entry.rev, entry.time, now), if entry.save { "save" } else { &entry.kind });
        let size = if entry.dropped { "dropped".into() } else { entry.size.map(readable::size).unwrap_or_default() };
        let path = match (&entry.from, &entry.to) {
            (Some(from), Some(to)) if !entry.save => format!("{from} -> {to}"),
            (_, to) => path_text(to.as_ref().unwrap_or(&entry.path)),
        };
        [rev, time, age, change.into(), size, path]
    };
    let (whole, thinned) = entries.split_at(entries.partition_point(|entry| Some(entry.rev) >= end.whole_since_rev));
    whole.iter().for_each(|entry| table.push(row(entry)));
    if end.whole_since_rev.is_some() {
        table.push(
            ["", "", "", "gap", "", "(versions before here were dropped)"].map(|cell| style(cell).dim().to_string()),
        );
    }
    thinned.iter().for_each(|entry| table.push(row(entry)));
    table
}
