//! What a volume does by itself: bounding its history, taking snapshots and scrubbing.

use std::time::Duration;

use crate::codec::{Decoder, Encode};
use crate::{Error, Result};

/// The most room that history may take.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum HistoryLimit {
    /// All that nothing else needs.
    #[default]
    All,
    /// So many stored bytes, with all copies.
    Bytes(u64),
    /// So many hundredths of the volume's capacity.
    Percent(u8),
}

impl HistoryLimit {
    pub(crate) fn is_bounded(self) -> bool {
        self != Self::All
    }

    pub(crate) fn bytes(self, capacity_bytes: u64) -> u64 {
        match self {
            Self::All => u64::MAX,
            Self::Bytes(bytes) => bytes,
            Self::Percent(percent) => capacity_bytes / 100 * u64::from(percent),
        }
    }
}

/// For each period, of how many the last scheduled snapshot stays. They are taken in the shortest that has any.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SnapshotSchedule {
    /// Hours.
    pub hourly: u16,
    /// Days, in UTC.
    pub daily: u16,
    /// Weeks, from Monday.
    pub weekly: u16,
    /// Months.
    pub monthly: u16,
}

impl SnapshotSchedule {
    /// With all four at zero, none is taken, and those that were stay.
    pub fn new(hourly: u16, daily: u16, weekly: u16, monthly: u16) -> Self {
        Self { hourly, daily, weekly, monthly }
    }

    pub(crate) fn counts(self) -> [u16; 4] {
        [self.hourly, self.daily, self.weekly, self.monthly]
    }
}

/// The stored settings for it. Start from [`crate::Volume::housekeeping`], and set fields.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Housekeeping {
    /// The most room that history may take.
    pub history: HistoryLimit,
    /// When snapshots are taken, and which stay.
    pub snapshots: SnapshotSchedule,
    /// The time from the end of one background scrub to the start of the next.
    pub scrub_every: Option<Duration>,
}

impl Housekeeping {
    pub(crate) fn validate(&self) -> Result<()> {
        match (self.history, self.scrub_every) {
            (HistoryLimit::Percent(101..), _) => Err(Error::Invalid("history can take at most 100% of a volume")),
            (_, Some(time)) if time.as_secs() == 0 => Err(Error::Invalid("scrubs must lie a second apart at least")),
            _ => Ok(()),
        }
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let history = match self.history {
            HistoryLimit::All => [0, 0],
            HistoryLimit::Bytes(bytes) => [1, bytes],
            HistoryLimit::Percent(percent) => [2, percent.into()],
        };
        let numbers = history.into_iter().chain(self.snapshots.counts().map(u64::from));
        let mut out = Vec::new();
        numbers.chain([self.scrub_every.unwrap_or_default().as_secs()]).for_each(|number| out.put(number));
        out
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self> {
        let mut input = Decoder::new(bytes, "setting");
        let history = match (input.at_most(2)?, input.number()?) {
            (0, _) => HistoryLimit::All,
            (1, bytes) => HistoryLimit::Bytes(bytes),
            (_, percent) => HistoryLimit::Percent(percent.min(100) as u8),
        };
        let snapshots = SnapshotSchedule::new(input.number()?, input.number()?, input.number()?, input.number()?);
        Ok(Self {
            history,
            snapshots,
            scrub_every: Some(Duration::from_secs(input.number()?)).filter(|time| !time.is_zero()),
        })
    }
}
