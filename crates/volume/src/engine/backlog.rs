//! How much is in memory only, and when that is too much.

use super::Engine;
use crate::catalog::Catalog;
use crate::limits::Limits;

const MAX_LOG_BYTES: u64 = 4 << 20;

#[derive(Clone, Copy)]
pub(crate) struct Backlog {
    pub dirty_bytes: u64,
    log_bytes: u64,
    pending_bytes: u64,
    waiting_bytes: u64,
}

impl Backlog {
    pub(super) fn of(engine: &Engine, catalog: &Catalog) -> Self {
        let extents_bytes = engine.extents.read().tree.dirty_bytes() + catalog.pending.map_bytes();
        Self {
            dirty_bytes: catalog.tree.dirty_bytes() + extents_bytes,
            log_bytes: catalog.log.len() as u64,
            pending_bytes: catalog.pending.memory_bytes(),
            waiting_bytes: catalog.pending.waiting_bytes(),
        }
    }

    pub fn needs_checkpoint(self, limits: &Limits) -> bool {
        self.dirty_bytes >= limits.dirty_memory_bytes / 4 * 3
    }

    /// Whether the writer's thread should start, without waiting for its timer.
    pub fn is_worth_writing(self, limits: &Limits) -> bool {
        self.needs_checkpoint(limits)
            || self.waiting_bytes >= limits.pending_bytes / 8
            || self.log_bytes >= MAX_LOG_BYTES / 4
    }

    /// Whether changes must wait.
    pub fn is_over(self, limits: &Limits) -> bool {
        self.dirty_bytes >= limits.dirty_memory_bytes
            || self.pending_bytes >= limits.pending_bytes
            || self.log_bytes >= MAX_LOG_BYTES
    }
}
