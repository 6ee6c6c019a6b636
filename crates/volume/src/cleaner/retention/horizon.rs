//! Moves the horizon, and drops the facts that nothing needs any more.

use crate::catalog::keys::{KeyParts, RecordKey, Table};
use crate::catalog::{Edit, RevisionRecord, Sight};
use crate::cleaner::Cleaner;
use crate::{Result, Revision, Timestamp};

const DEATHS_PER_STEP: usize = 256;

impl Cleaner {
    pub fn drop_before(&self, revision: Revision) -> Result<()> {
        self.step(|edit| {
            edit.advance_horizon(revision.min(edit.catalog.summary.revision));
            Ok(())
        })
    }

    /// Looks at the clock, and drops the revisions that have outlived their time.
    pub fn expire(&self) -> Result<()> {
        self.step(|edit| {
            let mut watch = self.clock_watch.lock();
            watch.look(edit, self.state.clock.running_time())?;
            let oldest = watch.oldest_kept(edit.reader(), edit.reader().keeps()?.longest())?;
            oldest.into_iter().for_each(|revision| edit.advance_horizon(revision));
            Ok(())
        })?;
        self.expire_paths()
    }

    /// For the start and the end of a mount: stores the time, and lets go of what earlier views kept.
    pub fn take_stock(&self) -> Result<()> {
        self.step(|edit| {
            self.clock_watch.lock().look(edit, self.state.clock.running_time())?;
            edit.store_calendar().and_then(|()| review_held_back(edit))
        })
    }

    /// What the clock showed before it stepped back, until it shows that again.
    pub fn clock_fell_from(&self) -> Option<Timestamp> {
        self.clock_watch.lock().fell_from
    }

    /// Returns whether there was any.
    pub(super) fn drop_oldest(&self, goal_bytes: u64) -> Result<bool> {
        let start = self.state.summary();
        let mut stride = ((start.revision.0 - start.horizon.0) / 256).max(1);
        loop {
            let horizon = self.state.summary().horizon;
            if horizon >= start.revision {
                return Ok(horizon > start.horizon);
            }
            self.drop_before(Revision(horizon.0 + stride))?;
            self.review()?;
            stride += stride / 8 + 1;
            let (totals, dead_bytes) =
                self.state.with_catalog(|catalog| (catalog.summary.totals, catalog.hints.dead_bytes));
            let dropped_records = start.totals.history_record_bytes.saturating_sub(totals.history_record_bytes);
            let dropped_data = start.totals.history_cost.saturating_sub(totals.history_cost);
            if dropped_data + dropped_records / 2 >= goal_bytes || dead_bytes >= 64 * goal_bytes {
                return Ok(true);
            }
        }
    }

    /// Judges again the facts that the horizon has passed, or that a snapshot or view has let go of.
    pub fn review(&self) -> Result<()> {
        if self.state.take_closed_views() && self.state.summary().held_back.is_some() {
            self.step(review_held_back)?;
        }
        while self.state.summary().review.is_some() {
            self.state.health.go_on()?;
            self.step(review_some)?;
        }
        Ok(())
    }
}

fn review_held_back(edit: &mut Edit) -> Result<()> {
    if let Some(earliest) = edit.summary().held_back.take() {
        let horizon = edit.summary().horizon;
        edit.review(earliest, horizon.max(earliest));
    }
    Ok(())
}

fn review_some(edit: &mut Edit) -> Result<()> {
    let Some((from, to)) = edit.summary().review else { return Ok(()) };
    let table = Table::Ended.key();
    let mut cursor = edit.catalog.review_cursor.unwrap_or(table.number(from.0));
    let mut sight = Sight::default();
    for _ in 0..DEATHS_PER_STEP {
        let key = edit.reader().first(&table, &cursor, |key, _| Ok(RecordKey::default().raw(key)))?;
        let Some(key) = key else { return finish_review(edit) };
        let mut parts = KeyParts::after(&table, &key);
        let died = Revision(parts.number()?);
        if died > to {
            return finish_review(edit);
        }
        cursor = key.successor();
        edit.review_fact(&mut sight, parts.0, died)?;
        (edit.summary().review, edit.catalog.review_cursor) = (Some((died, to)), Some(cursor));
        if edit.is_full() {
            break;
        }
    }
    Ok(())
}

/// Trims the revision index, and ends the review once that is done.
fn finish_review(edit: &mut Edit) -> Result<()> {
    let (table, end) = (Table::Revisions.key(), RevisionRecord::key(edit.summary().horizon));
    let mut keys = edit.reader().records(&table, &table, 256, |key, _| Ok(key.to_vec()))?;
    keys.retain(|key| key[..] < *end);
    if keys.len() < 256 {
        (edit.summary().review, edit.catalog.review_cursor) = (None, None);
    }
    keys.iter().try_for_each(|key| edit.put(key, None).map(drop))
}
