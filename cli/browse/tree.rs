//! The files at the chosen point, with those that were deleted before it among them.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};

use cameleon_conduit::{Deletion, FileKind, LogEntry, Point};
use jiff::SignedDuration;

use super::timeline::Timeline;
use super::{History, Result};

/// In the timeline, deletions that follow each other this closely count as one `rm -r`.
const DELETION_GAP: SignedDuration = SignedDuration::from_secs(2);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fate {
    Present,
    /// It is there at the chosen point, and not now.
    DeletedLater,
    /// It was gone by the chosen point. That revision still has it whole.
    Deleted {
        last_revision: u64,
    },
}

#[derive(Clone)]
pub struct Row {
    pub path: PathBuf,
    pub depth: usize,
    pub kind: FileKind,
    pub fate: Fate,
    /// It is an unfolded directory of which history may have dropped names.
    pub is_partial: bool,
}

impl Row {
    pub fn is_directory(&self) -> bool {
        self.kind == FileKind::Directory
    }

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
        row.is_directory() && self.unfolded.contains(&row.path)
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

    /// Chooses a path, and unfolds the way to it. Takes effect at the next reload.
    pub fn reveal(&mut self, path: &Path) {
        self.unfolded.extend(path.ancestors().skip(1).map(Path::to_owned));
        self.wanted = path.to_owned();
    }

    /// Folds the chosen directory, or else goes up to the parent. Takes effect at the next reload.
    pub fn fold(&mut self) {
        let Some(row) = self.chosen().filter(|row| row.depth > 0).cloned() else { return };
        self.wanted = row.path.clone();
        if !(row.is_directory() && self.unfolded.remove(&row.path)) {
            self.wanted.pop();
        }
    }

    pub fn reload(&mut self, history: &mut History, timeline: &Timeline) -> Result<()> {
        self.rows.clear();
        let mut pending = Vec::from_iter(top_row(history, timeline)?);
        while let Some(mut row) = pending.pop() {
            if self.is_unfolded(&row) {
                pending.extend(rows_beneath(&mut row, history, timeline)?.into_iter().rev());
            }
            self.rows.push(row);
        }
        self.cursor = self.rows.iter().rposition(|row| self.wanted.starts_with(&row.path)).unwrap_or(0);
        Ok(())
    }
}

type Sighting = (FileKind, Fate);

fn top_row(history: &mut History, timeline: &Timeline) -> Result<Option<Row>> {
    let path = history.top.clone();
    let mut found = history.kind(&path, &timeline.chosen().point()).map(|kind| {
        (kind, if history.kind(&path, &Point::Now).is_some() { Fate::Present } else { Fate::DeletedLater })
    });
    if let (None, Some(parent)) = (found, path.parent()) {
        let own = history.deleted_in(parent)?.iter().find(|deletion| deletion.path.as_path() == path);
        found = own.and_then(|deletion| gone_by(deletion, timeline));
    }
    let found = found.or_else(|| earlier_saves(timeline).find_map(|save| last_seen(&path, save, history, timeline)));
    Ok(found.map(|(kind, fate)| Row { path, depth: 0, kind, fate, is_partial: false }))
}

fn rows_beneath(directory: &mut Row, history: &mut History, timeline: &Timeline) -> Result<Vec<Row>> {
    let mut found = BTreeMap::new();
    let now = (directory.fate == Fate::Present).then(|| history.list(&directory.path, &Point::Now)).transpose()?;
    let then = history.list(&directory.path, &directory.point(timeline))?;
    directory.is_partial = then.is_partial;
    for (name, kind) in then.entries {
        let fate = match directory.fate {
            deleted @ Fate::Deleted { .. } => deleted,
            _ if now.as_ref().is_some_and(|now| now.entries.contains_key(&name)) => Fate::Present,
            _ => Fate::DeletedLater,
        };
        found.insert(name, (kind, fate));
    }
    for deletion in history.deleted_in(&directory.path)? {
        if let Some((name, seen)) = deletion.path.as_path().file_name().zip(gone_by(deletion, timeline)) {
            found.entry(name.to_owned()).or_insert(seen);
        }
    }
    // What was moved away, or whose name has been used again, is in the timeline alone.
    for save in earlier_saves(timeline) {
        let beneath = save.path.as_path().strip_prefix(&directory.path).ok();
        if let Some(name) = beneath.and_then(|beneath| beneath.iter().next())
            && !found.contains_key(name)
            && let Some(seen) = last_seen(&directory.path.join(name), save, history, timeline)
        {
            found.insert(name.to_owned(), seen);
        }
    }
    let depth = directory.depth + 1;
    let row = |(name, (kind, fate))| Row {
        path: directory.path.join::<std::ffi::OsString>(name),
        depth,
        kind,
        fate,
        is_partial: false,
    };
    let mut rows: Vec<Row> = found.into_iter().map(row).collect();
    rows.sort_by_key(|row| !row.is_directory());
    Ok(rows)
}

fn gone_by(deletion: &Deletion, timeline: &Timeline) -> Option<Sighting> {
    let fate = Fate::Deleted { last_revision: deletion.rev };
    (deletion.rev < timeline.chosen().revision()).then_some((deletion.kind, fate))
}

/// The save points up to the chosen one, newest first.
fn earlier_saves(timeline: &Timeline) -> impl Iterator<Item = &LogEntry> {
    let chosen = timeline.chosen().revision();
    timeline.saves().filter(move |save| save.rev <= chosen)
}

/// Finds a path that is gone at its last save point or, if that deleted it, before the deleting began.
fn last_seen(path: &Path, last: &LogEntry, history: &History, timeline: &Timeline) -> Option<Sighting> {
    let seen =
        |last_revision| Some((history.kind(path, &Point::Revision(last_revision))?, Fate::Deleted { last_revision }));
    let mut first = last;
    if last.kind == "delete" {
        let earlier = timeline.saves().filter(|save| save.rev < last.rev && save.path.as_path().starts_with(path));
        for save in earlier {
            if save.kind != "delete" || save.time.duration_until(first.time) > DELETION_GAP {
                break;
            }
            first = save;
        }
    }
    seen(last.rev).or_else(|| seen(first.rev.saturating_sub(1)))
}
