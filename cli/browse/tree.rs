//! The files at the chosen point, with those that were deleted before it among them.

use std::collections::{BTreeMap, HashSet};
use std::fs::FileType;
use std::path::{Path, PathBuf};

use cameleon_conduit::Point;

use super::timeline::Timeline;
use super::{History, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fate {
    Present,
    /// It is there at the chosen point, and not now.
    DeletedLater,
    /// It was gone by the chosen point.
    Deleted {
        last_revision: u64,
    },
}

#[derive(Clone)]
pub struct Row {
    pub path: PathBuf,
    pub depth: usize,
    pub kind: FileType,
    pub fate: Fate,
}

impl Row {
    /// The point at which the row's file can be read.
    pub fn point(&self, timeline: &Timeline) -> Point {
        match self.fate {
            Fate::Deleted { last_revision } => Point::Revision(last_revision),
            Fate::Present | Fate::DeletedLater => timeline.chosen().point(),
        }
    }
}

pub struct Tree {
    pub rows: Vec<Row>,
    pub cursor: usize,
    /// What the user chose last. The cursor goes back there at every point that has it.
    wanted: PathBuf,
    unfolded: HashSet<PathBuf>,
}

impl Tree {
    pub fn new(top: &Path) -> Self {
        Self { rows: Vec::new(), cursor: 0, wanted: top.to_owned(), unfolded: HashSet::from([top.to_owned()]) }
    }

    pub fn chosen(&self) -> Option<&Row> {
        self.rows.get(self.cursor)
    }

    pub fn is_unfolded(&self, row: &Row) -> bool {
        row.kind.is_dir() && self.unfolded.contains(&row.path)
    }

    pub fn step(&mut self, by: isize) {
        self.cursor = self.cursor.saturating_add_signed(by).min(self.rows.len().saturating_sub(1));
        if let Some(row) = self.chosen() {
            self.wanted = row.path.clone();
        }
    }

    /// Takes effect at the next reload.
    pub fn unfold(&mut self) {
        self.unfolded.extend(self.chosen().map(|row| row.path.clone()));
    }

    /// Folds the chosen directory, or else goes up to the parent. Takes effect at the next reload.
    pub fn fold(&mut self) {
        let Some(row) = self.chosen().filter(|row| row.depth > 0).cloned() else { return };
        self.wanted = row.path.clone();
        if !(row.kind.is_dir() && self.unfolded.remove(&row.path)) {
            self.wanted.pop();
        }
    }

    pub fn reload(&mut self, history: &History, timeline: &Timeline) -> Result<()> {
        self.rows.clear();
        let mut pending = Vec::from_iter(top_row(history, timeline));
        while let Some(row) = pending.pop() {
            if self.is_unfolded(&row) {
                pending.extend(rows_beneath(&row, history, timeline)?.into_iter().rev());
            }
            self.rows.push(row);
        }
        self.cursor = self.rows.iter().rposition(|row| self.wanted.starts_with(&row.path)).unwrap_or(0);
        Ok(())
    }
}

fn top_row(history: &History, timeline: &Timeline) -> Option<Row> {
    let path = history.top.clone();
    let (kind, fate) = match history.kind(&path, &timeline.chosen().point()) {
        Some(kind) if history.kind(&path, &Point::Now).is_some() => (kind, Fate::Present),
        Some(kind) => (kind, Fate::DeletedLater),
        None => earlier_saves(timeline).find_map(|(_, revision)| last_seen(&path, revision, history))?,
    };
    Some(Row { path, depth: 0, kind, fate })
}

fn rows_beneath(directory: &Row, history: &History, timeline: &Timeline) -> Result<Vec<Row>> {
    let mut found = BTreeMap::new();
    let now =
        if directory.fate == Fate::Present { history.list(&directory.path, &Point::Now)? } else { BTreeMap::new() };
    for (name, kind) in history.list(&directory.path, &directory.point(timeline))? {
        let fate = match directory.fate {
            deleted @ Fate::Deleted { .. } => deleted,
            _ if now.contains_key(&name) => Fate::Present,
            _ => Fate::DeletedLater,
        };
        found.insert(name, (kind, fate));
    }
    for (path, revision) in earlier_saves(timeline) {
        if let Some(name) = path.strip_prefix(&directory.path).ok().and_then(|beneath| beneath.iter().next())
            && !found.contains_key(name)
            && let Some(seen) = last_seen(&directory.path.join(name), revision, history)
        {
            found.insert(name.to_owned(), seen);
        }
    }
    let depth = directory.depth + 1;
    let row = |(name, (kind, fate))| Row { path: directory.path.join::<std::ffi::OsString>(name), depth, kind, fate };
    let mut rows: Vec<Row> = found.into_iter().map(row).collect();
    rows.sort_by_key(|row| !row.kind.is_dir());
    Ok(rows)
}

/// The paths saved up to the chosen point, newest first.
fn earlier_saves(timeline: &Timeline) -> impl Iterator<Item = (&Path, u64)> {
    let chosen = timeline.chosen().revision();
    timeline.saves().filter(move |save| save.rev <= chosen).map(|save| (save.path.as_path(), save.rev))
}

/// Finds a path that is gone at its last save point or, if that deleted it, just before.
fn last_seen(path: &Path, revision: u64, history: &History) -> Option<(FileType, Fate)> {
    [revision, revision.saturating_sub(1)].into_iter().find_map(|last_revision| {
        Some((history.kind(path, &Point::Revision(last_revision))?, Fate::Deleted { last_revision }))
    })
}
