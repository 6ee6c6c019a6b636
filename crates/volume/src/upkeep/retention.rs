//! Moves the horizon, and drops the facts that nothing needs any more.

use std::time::Duration;

use crate::catalog::keys::{Key, KeyParts, Table};
use crate::catalog::{Edit, Fact, RevisionRecord};
use crate::engine::Engine;
use crate::ids::At;
use crate::{Error, Keep, Result, Revision, Timestamp};

/// History outlives its time by up to this part of it, so that expiry wakes an idle volume rarely.
const GRACE_DIVISOR: u32 = 64;

pub fn drop_before(engine: &Engine, revision: Revision) -> Result<()> {
    engine.step(|edit| {
        let newest = edit.summary().revision;
        edit.advance_horizon(revision.min(newest));
        Ok(())
    })
}

/// How long until the oldest revision has been superseded for as long as history is kept.
fn time_left(engine: &Engine) -> Result<Option<Duration>> {
    engine.read(At::Now, |reader| {
        let summary = &reader.catalog.summary;
        let Some(next) = reader.revision_record(summary.horizon.next())? else { return Ok(None) };
        let age = Duration::from_nanos(
            (engine.options.clock.now().as_nanos() - next.time.as_nanos()).clamp(0, u64::MAX.into()) as u64,
        );
        Ok(match summary.settings.keep {
            Keep::Off => Some(Duration::ZERO),
            Keep::For(time) => Some(time.saturating_sub(age)),
            Keep::Forever => None,
        })
    })
}

/// When [`expire`] should next run, if nothing changes.
pub fn next_expiry(engine: &Engine) -> Option<Duration> {
    let grace =
        if let Keep::For(time) = engine.summary().settings.keep { time / GRACE_DIVISOR } else { Duration::ZERO };
    let left = time_left(engine).ok().flatten()?;
    Some(left.saturating_add(grace).clamp(Duration::from_secs(1), Duration::from_secs(24 * 60 * 60)))
}

pub fn expire(engine: &Engine) -> Result<()> {
    if time_left(engine)? != Some(Duration::ZERO) {
        return Ok(());
    }
    let oldest_kept = engine.read(At::Now, |reader| match reader.catalog.summary.settings.keep {
        Keep::For(time) => {
            reader.revision_at(Timestamp::from_nanos(engine.options.clock.now().as_nanos() - time.as_nanos() as i128))
        }
        Keep::Off => Ok(Some(reader.catalog.summary.revision)),
        Keep::Forever => Ok(None),
    })?;
    oldest_kept.map_or(Ok(()), |revision| drop_before(engine, revision))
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
