//! The points that can be chosen: now, then save points and snapshots, newest first.

use std::cmp::Reverse;

use cameleon_conduit::{LogEntry, Point, Snapshot};

use super::{History, Result};

/// How many save points are fetched at first. Reaching the last one fetches as many again.
const FIRST_SAVE_POINTS: usize = 1000;

pub enum Moment {
    Now,
    Snapshot(Snapshot),
    Saved(LogEntry),
    /// One that was asked for, with the words for it.
    Sought(u64, String),
}

impl Moment {
    pub fn point(&self) -> Point {
        match self {
            Self::Now => Point::Now,
            Self::Snapshot(snapshot) => Point::Snapshot(snapshot.name.clone()),
            Self::Saved(_) | Self::Sought(..) => Point::Revision(self.revision()),
        }
    }

    pub fn revision(&self) -> u64 {
        match self {
            Self::Now => u64::MAX,
            Self::Snapshot(Snapshot { rev, .. }) | Self::Saved(LogEntry { rev, .. }) | Self::Sought(rev, _) => *rev,
        }
    }
}

pub struct Timeline {
    pub moments: Vec<Moment>,
    pub cursor: usize,
    limit: usize,
}

impl Timeline {
    pub fn new() -> Self {
        Self { moments: vec![Moment::Now], cursor: 0, limit: FIRST_SAVE_POINTS }
    }

    pub fn chosen(&self) -> &Moment {
        &self.moments[self.cursor]
    }

    /// The save points, newest first.
    pub fn saves(&self) -> impl Iterator<Item = &LogEntry> {
        self.moments.iter().filter_map(|moment| if let Moment::Saved(entry) = moment { Some(entry) } else { None })
    }

    /// Fetches the points anew, and stays at the chosen one if it is still there.
    pub fn reload(&mut self, history: &mut History) -> Result<()> {
        let saves = history.mount.log(history.live(&history.top), false, Some(self.limit))?;
        let snapshots = history.mount.snapshots(false)?;
        let chosen = self.chosen().point();
        self.moments.retain(|moment| matches!(moment, Moment::Now | Moment::Sought(..)));
        self.moments.extend(snapshots.into_iter().rev().map(Moment::Snapshot));
        self.moments.extend(saves.into_iter().map(Moment::Saved));
        self.moments.sort_by_key(|moment| Reverse(moment.revision()));
        self.cursor = self.moments.iter().position(|moment| moment.point() == chosen).unwrap_or(0);
        Ok(())
    }

    /// Adds the point that `text` names, and chooses it.
    pub fn jump(&mut self, text: &str, history: &mut History) -> Result<()> {
        let point: Point = text.parse()?;
        let revision = history.mount.revision_at(&point)?;
        self.cursor = match self.moments.iter().position(|moment| moment.point() == point) {
            Some(listed) => listed,
            None => {
                let index = self.moments.partition_point(|moment| moment.revision() > revision);
                self.moments.insert(index, Moment::Sought(revision, text.to_owned()));
                index
            }
        };
        Ok(())
    }

    pub fn step(&mut self, by: isize, history: &mut History) -> Result<()> {
        self.cursor = self.cursor.saturating_add_signed(by).min(self.moments.len() - 1);
        if self.saves().nth(self.limit - 1).is_some_and(|oldest| self.chosen().revision() <= oldest.rev) {
            self.limit *= 2;
            self.reload(history)?;
        }
        Ok(())
    }
}
