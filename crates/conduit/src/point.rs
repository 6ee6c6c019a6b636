//! Points in a volume's history, and how people write them.

use std::fmt;
use std::str::FromStr;

use jiff::civil::DateTime;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use jiff::{Span, Timestamp, ZonedDateTime};
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer, ser};

use crate::everyday::{self, Said};
use crate::{Error, ErrorCode, Escaped, Result};

/// A moment in a volume's history.
///
/// It parses from a revision number, `now`, a time (`2026-12-19T10:00`, `2026-12-19 10:00`, `10m ago`;
/// local unless it has an offset) or, failing those, a snapshot's name. Where no snapshot has that name, a request
/// also takes it as a time: `yesterday`, `yesterday 17:00`, `10:30`, `monday`, `19.12.2026`, `1h`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Point {
    /// This revision.
    Revision(u64),
    /// The revision that this snapshot keeps.
    Snapshot(String),
    /// The last revision made at or before this time.
    Time(Timestamp),
    /// The newest revision.
    Now,
}

impl Point {
    /// Examples of the ways to write a time.
    #[doc(hidden)]
    pub const TIMES: &str =
        r#"2026-12-19T10:00, 19.12.2026, 10:30, yesterday, "yesterday 17:00", monday, 1h or "10m ago""#;

    /// Turns a name that reads as a time in this process into that time, unless it `is_snapshot`.
    #[doc(hidden)]
    pub fn resolve(&mut self, is_snapshot: impl FnOnce(&str) -> Result<bool>) -> Result<()> {
        if let Self::Snapshot(name) = self
            && let Some(time) = everyday_time(name, &ZonedDateTime::now())
            && !is_snapshot(name)?
        {
            *self = Self::Time(time?);
        }
        Ok(())
    }

    /// Reads a time, taking its zone and the meaning of "ago" from this process.
    ///
    /// A local time that the zone skips or repeats is refused with [`ErrorCode::Invalid`], and the offsets to choose from.
    pub fn parse_time(text: &str) -> Result<Self> {
        time_from(text, &ZonedDateTime::now()).map(Self::Time)
    }

    /// Refuses a name that could not be told from another kind of point.
    pub fn check_snapshot_name(name: &str) -> Result<()> {
        match name.parse() {
            Ok(Self::Snapshot(_)) => Ok(()),
            _ => Err(Error::new(
                ErrorCode::Invalid,
                "a snapshot's name must not be empty, or read as a revision number or a time; put a word in front",
            )),
        }
    }
}

impl FromStr for Point {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if text.is_empty() {
            Err(Error::malformed("a point is a revision number, a snapshot's name or a time, and cannot be empty"))
        } else if text.bytes().all(|byte| byte.is_ascii_digit()) {
            text.parse().map(Self::Revision).map_err(|_| Error::malformed("no revision has so large a number"))
        } else if text == "now" {
            Ok(Self::Now)
        } else if text.ends_with(" ago") || looks_like_a_date(text) {
            Self::parse_time(text)
        } else {
            Ok(Self::Snapshot(text.to_owned()))
        }
    }
}

/// True for mistyped dates too, so that they are not reported as unknown snapshots.
fn looks_like_a_date(text: &str) -> bool {
    let starts_with_year =
        text.split_once('-').is_some_and(|(year, _)| year.len() == 4 && year.bytes().all(|byte| byte.is_ascii_digit()));
    starts_with_year
        && text.matches('-').count() >= 2
        && text.bytes().all(|byte| byte.is_ascii_digit() || b"-:+., TtZz".contains(&byte))
}

fn unreadable(text: &str) -> Error {
    Error::malformed(format!("cannot read \"{}\" as a time; write it like {}", Escaped(text.as_bytes()), Point::TIMES))
}

fn time_from(text: &str, now: &ZonedDateTime) -> Result<Timestamp> {
    let said = if text.ends_with(" ago") {
        text.parse::<Span>().and_then(|span| now.checked_add(span)).map(|then| Said::Instant(then.timestamp()))
    } else if text.contains(['T', 't', ' ']) {
        text.parse().map(Said::Instant).or_else(|_| text.parse().map(Said::Local))
    } else {
        text.parse().map(Said::Day)
    };
    instant_of(said.map_err(|_| unreadable(text))?, text, now.time_zone())
}

fn everyday_time(text: &str, now: &ZonedDateTime) -> Option<Result<Timestamp>> {
    Some(everyday::read(text, now)?.and_then(|said| instant_of(said, text, now.time_zone())))
}

fn instant_of(said: Said, text: &str, zone: &TimeZone) -> Result<Timestamp> {
    let local = match said {
        Said::Instant(time) => return Ok(time),
        Said::Day(date) => DateTime::from(date),
        Said::Local(local) => local,
    };
    let candidates = zone.to_ambiguous_timestamp(local);
    // A date alone means the start of that day, even where the clocks change at midnight.
    let (trouble, before, after) = match (candidates.offset(), said) {
        (AmbiguousOffset::Fold { before, after }, Said::Local(_)) => ("occurs twice", before, after),
        (AmbiguousOffset::Gap { before, after }, Said::Local(_)) => ("does not exist", before, after),
        _ => return candidates.compatible().map_err(|_| unreadable(text)),
    };
    let zone = Escaped(zone.iana_name().unwrap_or("the local zone").as_bytes());
    let [before, after] = [before, after].map(|offset| format!("{local}{}", spell(offset)));
    let message = format!("{local} {trouble} in {zone}, as the clocks change then; write {before} or {after}");
    Err(Error::new(ErrorCode::Invalid, message))
}

/// Such as `+02:00`.
fn spell(offset: Offset) -> impl fmt::Display {
    Timestamp::UNIX_EPOCH.to_zoned_datetime(TimeZone::fixed(offset)).strftime("%:z").to_string()
}

impl fmt::Display for Point {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Revision(number) => number.fmt(formatter),
            Self::Snapshot(name) => Escaped(name.as_bytes()).fmt(formatter),
            Self::Time(time) => time.fmt(formatter),
            Self::Now => formatter.pad("now"),
        }
    }
}

impl Serialize for Point {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Revision(number) => serializer.serialize_u64(*number),
            // The server would take a snapshot called "21" or "now" for another point.
            Self::Snapshot(name) => {
                Self::check_snapshot_name(name).map_err(ser::Error::custom)?;
                serializer.serialize_str(name)
            }
            Self::Time(_) | Self::Now => serializer.collect_str(self),
        }
    }
}

impl<'de> Deserialize<'de> for Point {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged, expecting = "a point must be a revision number or a string")]
        enum Spelling {
            Number(u64),
            Text(String),
        }
        match Spelling::deserialize(deserializer)? {
            Spelling::Number(number) => Ok(Self::Revision(number)),
            Spelling::Text(text) => text.parse().map_err(D::Error::custom),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn times_are_local_unless_they_have_an_offset() {
        let now: ZonedDateTime = "2026-12-19T12:00+02:00[+02:00]".parse().unwrap();
        for (text, utc) in [
            ("2026-12-19T10:00", "2026-12-19T08:00:00Z"),
            ("2026-12-19 10:00:01.5", "2026-12-19T08:00:01.5Z"),
            ("2026-12-19", "2026-12-18T22:00:00Z"),
            ("2026-12-19T10:00Z", "2026-12-19T10:00:00Z"),
            ("2026-12-19T10:00-01:00", "2026-12-19T11:00:00Z"),
            ("10m ago", "2026-12-19T09:50:00Z"),
            ("2 days ago", "2026-12-17T10:00:00Z"),
        ] {
            assert_eq!(time_from(text, &now).unwrap().to_string(), utc, "{text}");
        }
    }

    #[test]
    fn a_time_that_the_clocks_repeat_or_skip_is_refused_with_both_offsets() {
        let zone = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        let now = Timestamp::UNIX_EPOCH.to_zoned_datetime(zone);
        for (text, trouble) in [("2026-10-25 02:30", "occurs twice"), ("2026-03-29T02:30", "does not exist")] {
            let message = time_from(text, &now).unwrap_err().message;
            assert!(message.contains(trouble), "{message}");
            let (one, other) = message.split_once("write ").unwrap().1.split_once(" or ").unwrap();
            let [one, other] = [one, other].map(|advised| time_from(advised, &now).unwrap().as_second());
            assert_eq!(one.abs_diff(other), 3600, "{message}");
        }
        assert_eq!(time_from("2026-10-25T03:00", &now).unwrap().to_string(), "2026-10-25T02:00:00Z");
    }

    #[test]
    fn a_day_whose_midnight_is_skipped_starts_when_it_does() {
        let now = Timestamp::UNIX_EPOCH.to_zoned_datetime(TimeZone::posix("CST5CDT,M3.2.0/0,M11.1.0/1").unwrap());
        assert_eq!(time_from("2026-03-08", &now).unwrap().to_string(), "2026-03-08T05:00:00Z");
    }

    #[test]
    fn everyday_times_lie_in_the_past() {
        let saturday: ZonedDateTime = "2026-12-19T12:00+02:00[+02:00]".parse().unwrap();
        let read = |text| everyday_time(text, &saturday).map(|time| time.map(|time| time.to_string()));
        for (text, utc) in [
            ("yesterday", "2026-12-18T10:00:00Z"),
            ("Yesterday 17:00", "2026-12-18T15:00:00Z"),
            ("today", "2026-12-18T22:00:00Z"),
            ("9:05", "2026-12-19T07:05:00Z"),
            ("10:30:15", "2026-12-19T08:30:15Z"),
            ("monday", "2026-12-13T22:00:00Z"),
            ("fri 5pm", "2026-12-18T15:00:00Z"),
            ("saturday 12 am", "2026-12-18T22:00:00Z"),
            ("saturday 13:00", "2026-12-12T11:00:00Z"),
            ("last saturday", "2026-12-11T22:00:00Z"),
            ("1h", "2026-12-19T09:00:00Z"),
            ("2 days", "2026-12-17T10:00:00Z"),
            ("19.12.2026", "2026-12-18T22:00:00Z"),
            ("12/19/2026 10:00", "2026-12-19T08:00:00Z"),
            ("1.1.2026", "2025-12-31T22:00:00Z"),
            ("2026/03/04", "2026-03-03T22:00:00Z"),
        ] {
            assert_eq!(read(text), Some(Ok(utc.into())), "{text}");
        }
        for ambiguous in ["03/04/2026", "3.4.2026 10:00"] {
            assert!(read(ambiguous).unwrap().unwrap_err().message.ends_with("write 2026-04-03 or 2026-03-04"));
        }
        for name in ["v1.2", "1.2.3", "25:00", "13pm", "31.02.2026", "last today", "-1h", "p1d", "monday backup", "é"]
        {
            assert_eq!(read(name), None, "{name}");
        }
    }

    #[test]
    fn only_unambiguous_names_are_snapshots() {
        for name in ["monday", "v1.2", "2026-12-19-before-upgrade", "2026-1", "10m"] {
            assert_eq!(Point::check_snapshot_name(name), Ok(()), "{name}");
        }
        for name in ["", "21", "now", "2026-12-19", "2026-13-45T10:00", "long ago", "99999999999999999999999"] {
            assert!(Point::check_snapshot_name(name).is_err(), "{name}");
            assert!(serde_json::to_string(&Point::Snapshot(name.into())).is_err(), "{name}");
        }
    }

    proptest! {
        #[test]
        fn what_parses_crosses_json_unchanged(text in r"\PC{0,20}|2[0-9]{3}-[01][0-9]-[0-3][0-9][-0-9:TZ +]{0,12}|[0-9]{1,3}[smhd] ago") {
            if let Ok(point) = text.parse::<Point>() {
                prop_assert_eq!(serde_json::from_str::<Point>(&serde_json::to_string(&point)?)?, point);
            }
        }
    }
}
