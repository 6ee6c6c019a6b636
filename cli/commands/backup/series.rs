//! The snapshots of one directory's backups to one volume: their names, and which of them stay.

use cameleon_conduit::SnapshotSchedule;
use jiff::civil::DateTime;
use jiff::tz::Offset;
use jiff::{Timestamp, ToSpan};

const TIME_FORMAT: &str = "%Y-%m-%d-%H%M%S%.3fZ";

/// Its names end in a tag that no person and no other backup would choose.
pub struct Series {
    tag: String,
}

impl Series {
    pub fn new(target_identity: [u8; 16], source_path: &[u8]) -> Series {
        let hash = blake3::Hasher::new().update(&target_identity).update(source_path).finalize();
        Series { tag: hash.to_hex()[..12].to_owned() }
    }

    /// A name for `now` that is not among `taken`, even if the clock stands still or was set back.
    pub fn new_name(&self, now: Timestamp, taken: &[&String]) -> Option<String> {
        let times = Offset::UTC.to_datetime(now).series(1.millisecond());
        times.map(|time| self.name_at(time)).find(|name| !taken.contains(&name))
    }

    pub fn includes(&self, name: &str) -> bool {
        self.time_of(name).is_some()
    }

    /// Those of `names`, which are oldest first, that can go. The newest always stays.
    ///
    /// It goes by count, never by age, so a long absence deletes none.
    pub fn surplus<'a>(&self, names: &'a [String], keep: SnapshotSchedule) -> Vec<&'a String> {
        let since_1970 = |time: DateTime| time.duration_since(Offset::UTC.to_datetime(Timestamp::UNIX_EPOCH));
        let time_of = |name| Some(cameleon_volume::Timestamp::from_nanos(since_1970(self.time_of(name)?).as_nanos()));
        let schedule = cameleon_volume::SnapshotSchedule::new(keep.hourly, keep.daily, keep.weekly, keep.monthly);
        schedule.surplus(names.iter().filter_map(|name| Some((name, time_of(name)?))).collect())
    }

    fn name_at(&self, time: DateTime) -> String {
        format!("backup-{}-{}", time.strftime(TIME_FORMAT), self.tag)
    }

    fn time_of(&self, name: &str) -> Option<DateTime> {
        let time = name.strip_prefix("backup-")?.strip_suffix(&self.tag)?.strip_suffix('-')?;
        DateTime::strptime(TIME_FORMAT, time).ok().filter(|time| self.name_at(*time) == name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_of_each_period_stays() {
        let series = Series::new([1; 16], b"");
        // The 7th and the 14th are Mondays.
        let times = [(6, 9), (7, 9), (13, 9), (14, 9), (15, 9), (16, 9), (16, 10)];
        let mut names =
            times.map(|(day, hour)| series.name_at(jiff::civil::date(2026, 12, day).at(hour, 0, 0, 0))).to_vec();
        names.push(Series::new([2; 16], b"").name_at(DateTime::default()));
        let surplus = |keep: &str| series.surplus(&names, keep.parse().unwrap());
        assert_eq!(surplus("daily:2,weekly:2"), [0, 1, 3, 5].map(|index| &names[index]));
        assert!(surplus("off").is_empty());
    }
}
