//! `log --summary`: changes that follow each other without a pause count as one burst of work.

use std::collections::BTreeMap;

use cameleon_conduit::{LogEntry, Name};
use console::style;
use jiff::Timestamp;
use serde::{Serialize, Serializer};

use crate::terminal::readable;
use crate::terminal::table::Table;

const PAUSE_SECONDS: u64 = 30;

#[derive(Serialize)]
pub struct Burst {
    /// The revision to revert to, to undo it and all since.
    before: u64,
    /// Its last revision.
    rev: u64,
    #[serde(serialize_with = "as_text")]
    start: Timestamp,
    #[serde(serialize_with = "as_text")]
    time: Timestamp,
    /// The nearest path at or beneath which all of it happened.
    path: Name,
    /// How many of each kind, without an editor's steps and the writes that lead to a save.
    changes: BTreeMap<String, u64>,
    /// Until a change is counted, `path` is that of a step.
    #[serde(skip)]
    has_own_path: bool,
}

fn as_text<S: Serializer>(time: &Timestamp, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(time)
}

fn common_path(first: &Name, second: &Name) -> Name {
    let [first, second] = [first, second].map(|path| path.0.split(|byte| *byte == b'/'));
    Name(Vec::from_iter(first.zip(second).take_while(|(one, other)| one == other).map(|both| both.0)).join(&b'/'))
}

/// Newest first.
pub struct Bursts {
    pub list: Vec<Burst>,
    limit: usize,
}

impl Bursts {
    pub fn up_to(limit: usize) -> Self {
        Self { list: Vec::new(), limit }
    }

    /// Takes the next older revision. Returns whether it wants more.
    pub fn add(&mut self, entry: &LogEntry) -> bool {
        let LogEntry { rev, time, .. } = *entry;
        if self.list.last().is_none_or(|last| last.start.as_second().abs_diff(time.as_second()) > PAUSE_SECONDS) {
            if self.list.len() == self.limit {
                return false;
            }
            let (path, changes) = (entry.path.clone(), BTreeMap::new());
            self.list.push(Burst { before: rev, rev, start: time, time, path, changes, has_own_path: false });
        }
        let Some(burst) = self.list.last_mut() else { return false };
        (burst.before, burst.start) = (rev.saturating_sub(1).max(1), time);
        if !entry.step {
            burst.path = if burst.has_own_path { common_path(&burst.path, &entry.path) } else { entry.path.clone() };
            burst.has_own_path = true;
            if entry.save || !matches!(entry.kind.as_str(), "write" | "truncate" | "attributes") {
                *burst.changes.entry(if entry.save { "save".into() } else { entry.kind.clone() }).or_default() += 1;
            }
        }
        true
    }

    pub fn table(&self) -> Table<5> {
        let (now, mut table) = (Timestamp::now(), Table::new([">BEFORE", "START", ">AGE", "CHANGES", "PATH"]));
        for burst in &self.list {
            let counts = burst.changes.iter().map(|(kind, count)| readable::count(*count, kind, &format!("{kind}s")));
            table.push([
                style(burst.before).yellow().to_string(),
                readable::time(burst.start),
                style(readable::age(burst.start, now)).dim().to_string(),
                if burst.changes.is_empty() { "minor changes".into() } else { readable::list(counts) },
                if burst.path.0.is_empty() { ".".into() } else { burst.path.to_string() },
            ]);
        }
        table
    }
}
