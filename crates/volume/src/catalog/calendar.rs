//! What the volume makes of a clock that may be wrong.
//!
//! Revisions bear the time that the clock showed. Each step back starts a new *era*, so times rise
//! within one, and a revision stamped in the future drags no later one with it. Age is reckoned by a
//! *believed* time, which keeps pace with the time that the volume sees pass.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::keys::{KeyParts, Note};
use super::{Edit, Reader};
use crate::codec::{Decoder, Encode, EncodeNear};
use crate::{Error, InodeId, Result, Revision, Timestamp};

/// A clock that is being adjusted may fall back by this much without starting an era.
pub(crate) const JITTER: Duration = Duration::from_secs(1);
/// A gap up to this long, such as a remount, is believed at once.
const BELIEVED_GAP: Duration = Duration::from_secs(60);
/// A longer one is believed once the volume has been open for this long, and the clock has not taken it back.
const PROBATION: Duration = Duration::from_secs(24 * 60 * 60);
/// Of two eras that hold a time, one wins if its revisions lie this many times closer around it.
const CLEARLY_CLOSER: i128 = 100;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Calendar {
    /// The clock's last reading.
    pub shown: Timestamp,
    /// The time that has certainly come. It never falls.
    pub believed: Timestamp,
    /// The later time that the clock has been insisting on, and for how long.
    claimed: Timestamp,
    lasted: Duration,
}

impl Calendar {
    pub fn starting_at(time: Timestamp) -> Self {
        Self { shown: time, believed: time, claimed: time, lasted: Duration::ZERO }
    }

    /// The clock shows `now`, after the volume has seen `seen` pass.
    pub fn advance(&mut self, now: Timestamp, seen: Duration) {
        let reached = self.believed.plus(seen);
        if now <= reached.plus(BELIEVED_GAP) {
            (self.believed, self.lasted) = (self.believed.max(now), Duration::ZERO);
        } else if self.claimed <= self.believed {
            (self.believed, self.claimed, self.lasted) = (reached, now, Duration::ZERO);
            return;
        } else {
            (self.claimed, self.lasted) = (self.claimed.plus(seen).min(now), self.lasted.saturating_add(seen));
            self.believed = if self.lasted < PROBATION { reached } else { self.claimed.max(reached) };
            return;
        }
        self.claimed = self.believed;
    }

    fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        [self.shown, self.believed, self.claimed].into_iter().for_each(|time| out.put_time(time, Timestamp::default()));
        out.put(self.lasted.as_secs());
        out
    }

    fn decode(bytes: &[u8]) -> Result<Self> {
        let mut input = Decoder::new(bytes, "calendar");
        let [shown, believed, claimed] = three_times(&mut input)?;
        Ok(Self { shown, believed, claimed, lasted: Duration::from_secs(input.number()?) })
    }
}

fn three_times(input: &mut Decoder) -> Result<[Timestamp; 3]> {
    let mut next = || input.time(Timestamp::default());
    Ok([next()?, next()?, next()?])
}

/// The clock stepped back, after `last` was made.
#[derive(Clone, Copy)]
struct Step {
    last: Revision,
    from: Timestamp,
    to: Timestamp,
    believed: Timestamp,
}

/// One pass of the clock, during which it never fell.
struct Era {
    /// It starts with the last revision of the era before, which was the present when it began.
    revisions: RangeInclusive<Revision>,
    shown: RangeInclusive<Timestamp>,
    /// Whatever its revisions say, they are no older than this.
    not_before: Timestamp,
}

/// One era's answer to what was the present at some time. `None` is a revision that is not kept.
struct Reading {
    revision: Option<Revision>,
    span: RangeInclusive<Timestamp>,
    is_doubtful: bool,
}

impl Reading {
    fn width(&self) -> i128 {
        self.span.end().as_nanos() - self.span.start().as_nanos()
    }
}

impl Reader<'_> {
    pub fn stored_calendar(&self) -> Result<Option<Calendar>> {
        self.record(&Note::Calendar.of(InodeId::ROOT), Calendar::decode)
    }

    fn steps(&self) -> Result<Vec<Step>> {
        let prefix = Note::ClockStep.of(InodeId::ROOT);
        self.records(&prefix, &prefix, usize::MAX, |key, value| {
            let [from, to, believed] = three_times(&mut Decoder::new(value, "step of the clock"))?;
            Ok(Step { last: Revision(KeyParts::after(&prefix, key).last_number()?), from, to, believed })
        })
    }

    /// The eras of the kept revisions, oldest first.
    fn eras(&self) -> Result<Vec<Era>> {
        let (horizon, newest) = (self.catalog.summary.horizon, self.catalog.summary.revision);
        let (mut first, mut since, mut not_before) = (horizon.previous(), Timestamp::MIN, Timestamp::MIN);
        let mut eras = Vec::new();
        for step in self.steps()?.into_iter().filter(|step| step.last <= newest) {
            if step.last >= horizon {
                eras.push(Era { revisions: first..=step.last, shown: since..=step.from, not_before });
                (first, since) = (step.last, step.to);
            }
            not_before = step.believed;
        }
        eras.push(Era { revisions: first..=newest, shown: since..=Timestamp::MAX, not_before });
        Ok(eras)
    }

    pub fn time_of(&self, revision: Revision) -> Result<Timestamp> {
        Ok(self.revision_from(revision)?.ok_or(Error::Malformed("revision index"))?.1.time)
    }

    fn first_time_in(&self, revisions: RangeInclusive<Revision>) -> Result<Option<Timestamp>> {
        Ok(self
            .revision_from(*revisions.start())?
            .filter(|(found, _)| revisions.contains(found))
            .map(|(_, record)| record.time))
    }

    /// The last of `revisions` that bears `time` or less. The first is taken to, and the others' times must rise.
    pub fn last_by(&self, revisions: RangeInclusive<Revision>, time: Timestamp) -> Result<Revision> {
        let (mut low, mut high) = (revisions.start().0, revisions.end().0);
        // Expiry asks often, and nearly always nothing is old enough.
        let mut probe = low + 1;
        while low < high {
            if self.first_time_in(Revision(probe)..=*revisions.end())?.is_some_and(|made| made <= time) {
                low = probe
            } else {
                high = probe - 1
            }
            probe = low + (high - low).div_ceil(2);
        }
        Ok(Revision(low))
    }

    /// The revision that was the present at `time`, if it is kept.
    pub fn revision_at(&self, time: Timestamp, now: Timestamp) -> Result<Option<Revision>> {
        let summary = &self.catalog.summary;
        if time.plus(JITTER) >= now && summary.time > now.plus(JITTER) {
            return Ok(Some(summary.revision));
        }
        let mut readings = Vec::new();
        for era in self.eras()?.into_iter().filter(|era| era.shown.contains(&time)) {
            let found = self.last_by(era.revisions.clone(), time)?;
            let start = if found == *era.revisions.start() { *era.shown.start() } else { self.time_of(found)? };
            let next = self.first_time_in(found.next()..=*era.revisions.end())?;
            let end = next.unwrap_or(now.max(time).min(*era.shown.end()));
            let is_doubtful = end > now.max(time).plus(JITTER) || (time < era.not_before && era.not_before <= now);
            readings.push(Reading {
                revision: (found >= summary.horizon).then_some(found),
                span: start..=end,
                is_doubtful,
            });
        }
        readings.sort_by_key(|reading| (reading.is_doubtful, reading.width()));
        let Some((best, others)) = readings.split_first() else { return Ok(None) };
        let is_rival = |other: &&Reading| {
            (other.is_doubtful, other.revision != best.revision) == (best.is_doubtful, true)
                && other.width() < best.width() * CLEARLY_CLOSER
        };
        match best.revision.zip(others.iter().filter(is_rival).find_map(|rival| rival.revision)) {
            Some((one, other)) => Err(Error::AmbiguousTime { earlier: one.min(other), later: one.max(other) }),
            None => Ok(best.revision),
        }
    }

    /// The newest revision that was certainly made by `time`, which must not be later than the believed time.
    pub fn certainly_made_by(&self, time: Timestamp) -> Result<Option<Revision>> {
        for era in self.eras()?.into_iter().rev() {
            let found = self.last_by(era.revisions.clone(), time)?;
            if found > *era.revisions.start() && self.time_of(found)?.plus(JITTER) >= era.not_before {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }
}

impl Edit<'_> {
    /// Takes note of what the clock shows. Returns whether it has stepped back.
    pub fn read_clock(&mut self) -> Result<bool> {
        let (now, last) = (self.now, self.summary().revision);
        let from = std::mem::replace(&mut self.catalog.calendar.shown, now).max(self.summary().time);
        if now.plus(JITTER) >= from || last < self.summary().horizon {
            return Ok(false);
        }
        // With no revision since the last step, the two are one.
        let earlier = self.reader().steps()?.pop().filter(|step| step.last == last);
        let mut value = Vec::new();
        for time in [earlier.map_or(from, |step| step.from), now, self.catalog.calendar.believed] {
            value.put_time(time, Timestamp::default());
        }
        self.put(&Note::ClockStep.of(InodeId::ROOT).number(last.0), Some(&value))?;
        self.summary().time = now;
        self.store_calendar().map(|()| true)
    }

    pub fn store_calendar(&mut self) -> Result<()> {
        let (steps, horizon) = (self.reader().steps()?, self.summary().horizon);
        for pair in steps.windows(2).filter(|pair| pair[1].last < horizon) {
            self.put(&Note::ClockStep.of(InodeId::ROOT).number(pair[0].last.0), None)?;
        }
        self.put(&Note::Calendar.of(InodeId::ROOT), Some(&self.catalog.calendar.encode())).map(drop)
    }
}
