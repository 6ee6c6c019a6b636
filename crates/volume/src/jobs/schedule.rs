//! Takes snapshots on a schedule, and thins them.
//!
//! Which stay goes by count, never by age, so neither a wrong clock nor a long absence deletes one.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::catalog::keys::{Note, RecordKey};
use crate::catalog::{Edit, Reader};
use crate::history::snapshots;
use crate::{InodeId, Result, Snapshot, SnapshotSchedule, Timestamp};

const HOUR: i64 = 60 * 60;
const DAY: i64 = 24 * HOUR;

/// The numbers of the hour, day, week and month that a time lies in.
fn periods(time: Timestamp) -> [i64; 4] {
    let (date, day) = (jiff::tz::Offset::UTC.to_datetime(time.utc()), time.seconds.div_euclid(DAY));
    // The first day of 1970 was a Thursday.
    [time.seconds.div_euclid(HOUR), day, (day + 3).div_euclid(7), i64::from(date.year()) * 12 + i64::from(date.month())]
}

/// The number of the shortest period that the schedule has, if it has any.
pub fn period_at(schedule: SnapshotSchedule, time: Timestamp) -> Option<i64> {
    schedule.counts().into_iter().zip(periods(time)).find(|(count, _)| *count > 0).map(|(_, period)| period)
}

/// Every period starts with an hour.
pub fn until_next_hour(now: Timestamp) -> Duration {
    Duration::from_secs((HOUR - now.seconds.rem_euclid(HOUR)).unsigned_abs())
}

/// It goes by the id, so that a snapshot that a person made or received is never taken for one, whatever its name.
fn mark_of(snapshot: &Snapshot) -> RecordKey {
    Note::Scheduled.of(InodeId::ROOT).raw(&snapshot.id)
}

/// Oldest first.
pub fn scheduled(reader: Reader) -> Result<Vec<Snapshot>> {
    let marked = |snapshot: &Snapshot| reader.record(&mark_of(snapshot), |_| Ok(snapshot.clone())).transpose();
    reader.catalog.snapshots.all().iter().filter_map(marked).collect()
}

/// Deletes any snapshot, with its mark.
pub fn delete(edit: &mut Edit, name: &str) -> Result<()> {
    let mark = edit.catalog.snapshots.named(name).map(mark_of);
    mark.map_or(Ok(None), |mark| edit.put(&mark, None)).and_then(|_| snapshots::delete(edit, name))
}

/// Takes one, unless this period has one or nothing has changed since the last. Returns the names of those that can go.
pub fn take_if_due(edit: &mut Edit, schedule: SnapshotSchedule, id: [u8; 16]) -> Result<Vec<String>> {
    let (mut taken, now) = (scheduled(edit.reader())?, edit.now);
    let is_unchanged = taken.last().is_some_and(|last| last.revision == edit.catalog.summary.revision);
    let name = now.utc().strftime("auto-%Y-%m-%d-%H%MZ").to_string();
    let has_one = taken.iter().any(|other| period_at(schedule, other.time) == period_at(schedule, now));
    if !is_unchanged && !has_one && edit.catalog.snapshots.named(&name).is_none() {
        let snapshot = snapshots::take(edit, &name, id)?;
        edit.put(&mark_of(&snapshot), Some(&[]))?;
        taken.push(snapshot);
    }
    Ok(schedule.surplus(taken.into_iter().map(|snapshot| (snapshot.name, snapshot.time)).collect()))
}

impl SnapshotSchedule {
    /// Those of `dated`, which are oldest first, that can go. If the schedule is off, none can.
    #[doc(hidden)]
    pub fn surplus<T>(self, dated: Vec<(T, Timestamp)>) -> Vec<T> {
        let mut staying = BTreeSet::new();
        for (period, count) in self.counts().into_iter().enumerate() {
            let mut seen = BTreeSet::new();
            let last_of_each = (0..dated.len()).rev().filter(|&index| seen.insert(periods(dated[index].1)[period]));
            staying.extend(last_of_each.take(count.into()));
        }
        let can_go = |index: &usize| self != Self::default() && !staying.contains(index);
        dated.into_iter().enumerate().filter(|(index, _)| can_go(index)).map(|(_, (item, _))| item).collect()
    }
}
