//! How much is in memory only, and when that is too much.

use super::State;
use crate::catalog::Catalog;
use crate::space::Budget;

const MAX_REDO_BYTES: u64 = 4 << 20;

#[derive(Clone, Copy)]
pub(crate) struct Backlog {
    pub needs_checkpoint: bool,
    /// Whether the committer's thread should start, without waiting for its timer.
    pub is_worth_writing: bool,
    /// Whether each change should give that thread a moment.
    pub is_high: bool,
    /// Whether changes must wait.
    pub is_over: bool,
}

impl State {
    /// Also tells the free space what the catalog needs now.
    pub fn backlog(&self) -> Backlog {
        self.backlog_of(&self.catalog.read(), None)
    }

    pub fn dirty_bytes(&self) -> u64 {
        self.catalog.read().demand(&self.extents).dirty_bytes
    }

    /// The thread starts well before each limit, so that changes seldom meet one.
    pub(super) fn backlog_of(&self, catalog: &Catalog, admitted: Option<&Budget>) -> Backlog {
        let (demand, limits) = (catalog.demand(&self.extents), &self.limits);
        let dirty_limit = match admitted {
            Some(budget) => budget.dirty_limit(),
            None => self.space.admit(None, demand).map_or(0, |budget| budget.dirty_limit()),
        };
        let (redo_bytes, pending) = (catalog.redo.len() as u64, &catalog.pending);
        let needs_checkpoint = demand.dirty_bytes >= dirty_limit / 4 * 3;
        let has_reached = |dirty_eighths: u64, eighths: u64| {
            demand.dirty_bytes >= dirty_limit / 8 * dirty_eighths
                || pending.memory_bytes() >= limits.pending_bytes / 8 * eighths
                || redo_bytes >= MAX_REDO_BYTES / 8 * eighths
        };
        Backlog {
            needs_checkpoint,
            is_worth_writing: needs_checkpoint
                || pending.waiting_bytes() >= limits.pending_bytes / 8
                || redo_bytes >= MAX_REDO_BYTES / 4,
            is_high: has_reached(7, 5),
            is_over: has_reached(8, 8),
        }
    }
}
