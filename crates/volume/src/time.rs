//! Times, and the injected clock.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

const NANOS_PER_SECOND: i128 = 1_000_000_000;

/// A moment, as `struct timespec` has it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp {
    /// Seconds since 1970, negative before.
    pub seconds: i64,
    /// Nanoseconds after those, below one billion.
    pub nanos: u32,
}

impl Timestamp {
    pub(crate) const MIN: Self = Self { seconds: i64::MIN, nanos: 0 };
    pub(crate) const MAX: Self = Self { seconds: i64::MAX, nanos: 0 };

    /// As in 2026-12-19T10:04:31Z. A time beyond the calendar counts as its nearest end.
    pub(crate) fn utc(self) -> jiff::Timestamp {
        let seconds = self.seconds.clamp(jiff::Timestamp::MIN.as_second(), jiff::Timestamp::MAX.as_second());
        jiff::Timestamp::from_second(seconds).unwrap_or_default()
    }

    pub(crate) fn plus(self, time: Duration) -> Self {
        Self::from_nanos(self.as_nanos() + time.as_nanos() as i128)
    }

    pub(crate) fn minus(self, time: Duration) -> Self {
        Self::from_nanos(self.as_nanos() - time.as_nanos() as i128)
    }

    pub(crate) fn distance(self, other: Self) -> Duration {
        Duration::from_nanos(self.as_nanos().abs_diff(other.as_nanos()).try_into().unwrap_or(u64::MAX))
    }

    /// Nanoseconds since 1970.
    pub fn as_nanos(self) -> i128 {
        i128::from(self.seconds) * NANOS_PER_SECOND + i128::from(self.nanos)
    }

    /// The moment so many nanoseconds after 1970, or the nearest that can be held.
    pub fn from_nanos(nanos: i128) -> Self {
        let seconds = nanos.div_euclid(NANOS_PER_SECOND).clamp(i64::MIN.into(), i64::MAX.into());
        Self { seconds: seconds as i64, nanos: nanos.rem_euclid(NANOS_PER_SECOND) as u32 }
    }
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        match time.duration_since(UNIX_EPOCH) {
            Ok(after) => Self::from_nanos(after.as_nanos() as i128),
            Err(before) => Self::from_nanos(-(before.duration().as_nanos() as i128)),
        }
    }
}

impl From<Timestamp> for SystemTime {
    fn from(time: Timestamp) -> Self {
        let whole = Duration::from_secs(time.seconds.unsigned_abs());
        let second = if time.seconds < 0 { UNIX_EPOCH.checked_sub(whole) } else { UNIX_EPOCH.checked_add(whole) };
        second.and_then(|second| second.checked_add(Duration::from_nanos(time.nanos.into()))).unwrap_or(UNIX_EPOCH)
    }
}

/// Where a volume gets the time.
pub trait Clock: Send + Sync {
    /// The present moment.
    fn now(&self) -> Timestamp;

    /// The time since some fixed moment, by a count that nobody can set. With it, a jump of [`Self::now`]
    /// makes no history expire until it has lasted. Without it, every reading is believed.
    fn running_time(&self) -> Option<Duration> {
        None
    }
}

/// The machine's clock.
#[derive(Debug, Default)]
pub struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> Timestamp {
        SystemTime::now().into()
    }

    fn running_time(&self) -> Option<Duration> {
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        Some(START.elapsed())
    }
}

/// A clock for replayable tests: it starts in 2001 and gains a microsecond at each reading.
#[derive(Debug, Default)]
pub struct SteppingClock {
    elapsed_nanos: AtomicU64,
}

impl SteppingClock {
    /// Jumps ahead.
    pub fn advance(&self, by: Duration) {
        self.elapsed_nanos.fetch_add(by.as_nanos() as u64, Ordering::Relaxed);
    }
}

impl Clock for SteppingClock {
    fn now(&self) -> Timestamp {
        let elapsed = self.elapsed_nanos.fetch_add(1000, Ordering::Relaxed);
        Timestamp::from_nanos(NANOS_PER_SECOND * NANOS_PER_SECOND + i128::from(elapsed))
    }
}
