//! Moves the horizon, and drops the facts that nothing needs any more.

use crate::catalog::keys::{Key, KeyParts, Table};
use crate::catalog::{Edit, Fact, RevisionRecord};
use crate::engine::Engine;
use crate::{Error, Result, Revision};

pub fn drop_before(engine: &Engine, revision: Revision) -> Result<()> {
    engine.step(|edit| {
        let newest = edit.summary().revision;
        edit.advance_horizon(revision.min(newest));
        Ok(())
    })
}

/// Looks at the clock, and drops the revisions that have outlived their time.
pub fn expire(engine: &Engine) -> Result<()> {
    engine.step(|edit| {
        let mut watch = engine.clock_watch.lock();
        watch.look(edit, engine.options.clock.running_time())?;
        watch.oldest_kept(edit.reader())?.into_iter().for_each(|revision| edit.advance_horizon(revision));
        Ok(())
    })
}

/// Judges again the facts that the horizon has passed, or that a snapshot or view has let go of.
pub fn review(engine: &Engine) -> Result<()> {
    if engine.views.take_shrunk() && engine.summary().held_back.is_some() {
        engine.step(review_held_back)?;
    }
    while engine.summary().review.is_some() {
        engine.go_on()?;
        engine.step(review_some)?;
    }
    Ok(())
}

pub fn review_held_back(edit: &mut Edit) -> Result<()> {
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
    for _ in 0..1024 {
        let key = edit.reader().first(&table, &cursor, |key, _| Ok(Key::default().raw(key)))?;
        let Some(key) = key else { return finish_review(edit) };
        let mut parts = KeyParts::after(&table, &key);
        let died = Revision(parts.number()?);
        if died > to {
            return finish_review(edit);
        }
        cursor = key.successor();
        match edit.stored_fact(parts.0, Some(died)) {
            Ok(fact) => fact.iter().try_for_each(|fact: &Fact| edit.judge_again(fact))?,
            Err(error @ Error::Damaged(_)) => tracing::warn!(%error, "cannot drop some history"),
            Err(error) => return Err(error),
        }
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
