//! Decides which revisions have outlived the time for which history is kept.

use std::time::Duration;

use crate::catalog::{Calendar, Edit, JITTER, Reader};
use crate::{Keep, Result, Revision, Timestamp};

/// The calendar is stored when the believed time has moved this far. A crash forgets no more of it.
const STORE_EVERY: Duration = Duration::from_secs(10 * 60);
/// History outlives its time by up to this part of it, so that expiry wakes an idle volume rarely.
const GRACE_DIVISOR: u32 = 64;
const LEAST_SLEEP: Duration = Duration::from_secs(1);
const MOST_SLEEP: Duration = Duration::from_secs(24 * 60 * 60);

/// Compares the clock with the time that passes while the volume is open.
#[derive(Default)]
pub(crate) struct ClockWatch {
    /// The time of day and the running time at the last look.
    last: Option<(Timestamp, Duration)>,
    /// The newest revision when the clock last jumped or the volume was opened, and the time seen since.
    steady: (Revision, Duration),
    stored: Option<Timestamp>,
    /// What the clock showed before it stepped back, until it shows that again.
    pub fell_from: Option<Timestamp>,
}

impl ClockWatch {
    /// A clock that has no running time is believed.
    pub fn look(&mut self, edit: &mut Edit, running: Option<Duration>) -> Result<()> {
        let (now, shown) = (edit.now, edit.catalog.calendar.shown);
        let stored = *self.stored.get_or_insert(edit.catalog.calendar.believed);
        if edit.read_clock()? {
            self.fell_from = self.fell_from.max(Some(shown));
        }
        self.fell_from.take_if(|from| *from <= now);
        let Some(running) = running else {
            edit.catalog.calendar = Calendar::starting_at(now);
            return Ok(());
        };
        let last = self.last.replace((now, running));
        let seen = last.map_or(Duration::ZERO, |(_, then)| running.saturating_sub(then));
        let has_kept_pace = last.is_some_and(|(then, _)| then.plus(seen).distance(now) <= JITTER);
        self.steady = match has_kept_pace {
            true => (self.steady.0, self.steady.1 + seen),
            false => (edit.summary().revision, Duration::ZERO),
        };
        edit.catalog.calendar.advance(now, seen);
        if edit.catalog.calendar.believed >= stored.plus(STORE_EVERY) {
            self.stored = Some(edit.catalog.calendar.believed);
            edit.store_calendar()?;
        }
        Ok(())
    }

    /// The revision that was the present when the time that history is kept for began.
    pub fn oldest_kept(&self, reader: Reader, keep: Keep) -> Result<Option<Revision>> {
        let (summary, calendar) = (&reader.catalog.summary, &reader.catalog.calendar);
        match keep {
            Keep::Off => Ok(Some(summary.revision)),
            Keep::Forever => Ok(None),
            // The volume has seen all of that time pass, so it does not matter whether the clock is right.
            Keep::For(time) if self.last.is_some() && self.steady.1 >= time => {
                let since = self.steady.0.max(summary.horizon)..=summary.revision;
                reader.last_by(since, calendar.shown.minus(time)).map(Some)
            }
            Keep::For(time) => reader.certainly_made_by(calendar.believed.min(calendar.shown).minus(time)),
        }
    }
}

/// When to look for expired revisions again, if nothing changes.
pub fn next_expiry(reader: Reader) -> Option<Duration> {
    let summary = &reader.catalog.summary;
    let superseded = reader.time_of(summary.horizon.next()).ok()?;
    let age = reader.catalog.calendar.believed.max(superseded).distance(superseded);
    // Where a directory keeps nothing, each change has it looked at.
    let left = reader.keeps().ok()?.chosen.into_values().filter_map(|keep| match keep {
        Keep::For(time) => Some(time.saturating_sub(age).saturating_add(time / GRACE_DIVISOR)),
        Keep::Off | Keep::Forever => None,
    });
    Some(left.min()?.clamp(LEAST_SLEEP, MOST_SLEEP))
}
