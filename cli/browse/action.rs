//! Restore, clone and wipe: the question that each asks first, and what it then does.

use std::path::{Path, PathBuf};

use cameleon_conduit::{Escaped, FileKind, Name, Point, WipeReport};
use ratatui::crossterm::event::{KeyCode, KeyEvent};

use super::history::spoken;
use super::timeline::Timeline;
use super::tree::Row;
use super::{History, Result};

/// A wipe cannot be undone, so one stray key must not confirm it.
const WIPE_WORD: &str = "wipe";
const MAX_LISTED_NAMES: usize = 4;

#[derive(Clone)]
pub enum Action {
    Restore { path: PathBuf, point: Point },
    Clone { path: PathBuf, point: Point, name: String },
    Wipe { path: PathBuf },
}

pub struct Question {
    pub title: &'static str,
    pub lines: Vec<String>,
    /// What has been typed, where the answer is a word.
    pub typed: Option<String>,
    pub keys: &'static str,
    action: Action,
}

pub enum Answer {
    Pending,
    No,
    Yes(Action),
}

fn shown(path: &Path) -> String {
    format!("/{}", Escaped::path(path))
}

impl Question {
    pub fn restore(row: &Row, timeline: &Timeline) -> Result<Self> {
        let point = row.point(timeline);
        if point == Point::Now {
            return Err("This is the present. Choose an earlier point to restore.".into());
        }
        let mut lines = vec![format!("Restore {} to {}?", shown(&row.path), spoken(&point))];
        if row.is_directory() {
            lines.push("Everything in it goes back, and newer files go away.".into());
        }
        lines.push("What is there now stays in the history.".into());
        let action = Action::Restore { path: row.path.clone(), point };
        Ok(Self { title: "Restore", lines, typed: None, keys: "y restore   n cancel", action })
    }

    pub fn clone(row: &Row, timeline: &Timeline) -> Self {
        let name = row.path.file_name().unwrap_or("volume".as_ref());
        let typed = Some(format!("{}.copy", name.to_string_lossy()));
        let point = row.point(timeline);
        let lines = vec![format!("Clone {} as of {} to the name:", shown(&row.path), spoken(&point))];
        let action = Action::Clone { path: row.path.clone(), point, name: String::new() };
        Self { title: "Clone", lines, typed, keys: "Enter clone   Esc cancel", action }
    }

    pub fn wipe(row: &Row, history: &mut History) -> Result<Self> {
        let plan = history.mount.plan_wipe(&[history.to_change(&row.path)?])?;
        let mut lines = vec![format!("Wipe {} from every revision and snapshot?", shown(&row.path))];
        lines.extend(listed("goes ", &plan.paths).chain(listed("stays", &plan.stays)));
        lines.push(format!("This cannot be undone. To go on, type {WIPE_WORD}:"));
        let action = Action::Wipe { path: row.path.clone() };
        Ok(Self { title: "Wipe", lines, typed: Some(String::new()), keys: "Enter wipe   Esc cancel", action })
    }

    pub fn press(&mut self, key: KeyEvent) -> Answer {
        let Some(typed) = &mut self.typed else {
            return if key.code == KeyCode::Char('y') { Answer::Yes(self.action.clone()) } else { Answer::No };
        };
        match (key.code, self.action.clone()) {
            (KeyCode::Char(character), _) => typed.push(character),
            (KeyCode::Backspace, _) => _ = typed.pop(),
            (KeyCode::Enter, Action::Clone { path, point, .. }) if !typed.is_empty() => {
                return Answer::Yes(Action::Clone { path, point, name: typed.clone() });
            }
            (KeyCode::Enter, wipe @ Action::Wipe { .. }) if typed == WIPE_WORD => {
                return Answer::Yes(wipe);
            }
            (KeyCode::Enter, _) => return Answer::No,
            _ => {}
        }
        Answer::Pending
    }
}

fn listed<'a>(label: &'a str, names: &'a [Name]) -> impl Iterator<Item = String> + 'a {
    let more = names.len().checked_sub(MAX_LISTED_NAMES).filter(|more| *more > 0);
    let first = names.iter().take(MAX_LISTED_NAMES).map(move |name| format!("  {label}  /{name}"));
    first.chain(more.map(|more| format!("  {label}  and {more} more")))
}

impl Action {
    /// Does it, and says what came of it.
    pub fn perform(&self, history: &mut History) -> Result<String> {
        match self {
            Self::Restore { path, point } => {
                let undo = history.mount.revert(history.to_change(path)?, point)?.undo;
                Ok(format!("Restored {}. To undo that, revert it to revision {undo}.", shown(path)))
            }
            Self::Clone { path, point, name } => {
                // Beside the source or, if its directory is gone, in the nearest that is not.
                let is_live = |above: &&Path| history.kind(above, &Point::Now) == Some(FileKind::Directory);
                let target = path.ancestors().skip(1).find(is_live).unwrap_or(Path::new("")).join(name);
                let at = Some(point).filter(|point| **point != Point::Now);
                history.mount.clone_path(history.to_change(path)?, history.to_change(&target)?, at)?;
                Ok(format!("Cloned to {}.", shown(&target)))
            }
            Self::Wipe { path } => {
                let WipeReport { stays, unerased_devices, .. } = history.mount.wipe(&[history.to_change(path)?])?;
                let mut said = format!("Wiped {}.", shown(path));
                if !unerased_devices.is_empty() {
                    said += &format!(" Keys remain on devices that left the pool: {}.", unerased_devices.join(", "));
                }
                if !stays.is_empty() {
                    said += &format!(" Clones and former holders that stay: {}.", stays.len());
                }
                Ok(said)
            }
        }
    }
}
