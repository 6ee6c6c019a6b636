//! The settings for what a volume does by itself, spelled the same in JSON and on the command line.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::quantity::{self, unreadable};
use crate::{Error, Result};

macro_rules! as_text_in_json {
    ($($name:ident),+) => {$(
        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
            }
        }
    )+};
}

as_text_in_json!(HistoryLimit, SnapshotSchedule, ScrubInterval);

/// The most room that history may take: `all`, a size such as `20G`, or a share such as `25%`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum HistoryLimit {
    /// All that nothing else needs.
    #[default]
    All,
    /// So many stored bytes.
    Bytes(u64),
    /// So many hundredths of the volume's capacity.
    Percent(u8),
}

impl FromStr for HistoryLimit {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let limit = match text.strip_suffix('%') {
            None if text == "all" => Some(Self::All),
            None => quantity::size(text).ok().map(Self::Bytes),
            Some(number) => number.trim().parse().ok().filter(|percent| *percent <= 100).map(Self::Percent),
        };
        limit.ok_or_else(|| unreadable(text, "all, a size such as 20G, or a whole share from 0% to 100%"))
    }
}

impl fmt::Display for HistoryLimit {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&match *self {
            Self::All => "all".into(),
            Self::Bytes(bytes) => quantity::spell_size(bytes),
            Self::Percent(percent) => format!("{percent}%"),
        })
    }
}

/// For how many periods of each kind a snapshot stays: `hourly:24,daily:7,weekly:4,monthly:12`, or `off`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SnapshotSchedule {
    /// Hours.
    pub hourly: u16,
    /// Days.
    pub daily: u16,
    /// Weeks.
    pub weekly: u16,
    /// Months.
    pub monthly: u16,
}

const PERIODS: [&str; 4] = ["hourly", "daily", "weekly", "monthly"];

impl SnapshotSchedule {
    /// With all four at zero it is off.
    pub fn new(hourly: u16, daily: u16, weekly: u16, monthly: u16) -> Self {
        Self { hourly, daily, weekly, monthly }
    }
}

impl FromStr for SnapshotSchedule {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut counts = [None; 4];
        for part in text.split(',').filter(|_| text != "off") {
            let read = part.split_once(':').and_then(|(period, count)| {
                Some((PERIODS.iter().position(|known| *known == period.trim())?, count.trim().parse().ok()?))
            });
            if read.is_none_or(|(period, count)| counts[period].replace(count).is_some()) {
                let wanted = "off, or some of hourly:24,daily:7,weekly:4,monthly:12, each once and at most 65535";
                return Err(unreadable(text, wanted));
            }
        }
        let [hourly, daily, weekly, monthly] = counts.map(Option::unwrap_or_default);
        Ok(Self { hourly, daily, weekly, monthly })
    }
}

impl fmt::Display for SnapshotSchedule {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let counts = PERIODS.into_iter().zip([self.hourly, self.daily, self.weekly, self.monthly]);
        let parts = Vec::from_iter(counts.filter(|part| part.1 > 0).map(|(period, count)| format!("{period}:{count}")));
        formatter.pad(&if parts.is_empty() { "off".into() } else { parts.join(",") })
    }
}

/// How often the volume scrubs in the background: `off`, or a length of time such as `30d`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ScrubInterval {
    /// Only on request.
    #[default]
    Off,
    /// This long after the last scrub ended.
    Every(Duration),
}

impl FromStr for ScrubInterval {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let every = quantity::time(text).ok().filter(|time| !time.is_zero()).map(Self::Every);
        every
            .or((text == "off").then_some(Self::Off))
            .ok_or_else(|| unreadable(text, "off, or a length of time such as 7d or 1mo"))
    }
}

impl fmt::Display for ScrubInterval {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&match *self {
            Self::Off => "off".into(),
            Self::Every(time) => quantity::spell_time(time),
        })
    }
}
