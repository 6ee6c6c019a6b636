//! Shares time between writers and the background that makes room for them, by how much of the margin is left.
//!
//! Both need the catalog. While most of the margin is there, the background gives way, so that a burst runs at full
//! speed. As it goes the background takes more turns, and then the writers are slowed, so that none has to stop.
//! Readers use none of the margin, so it gives way to them however little is left.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::space::FreeSpace;
use crate::state::State;

/// What a write of a mebibyte or more takes when the margin is all but gone.
const LONGEST_WRITE: Duration = Duration::from_millis(60);
/// A smaller write uses about as much of the margin, with the pages that it dirties.
const LEAST_WRITE_BYTES: usize = 16 << 10;
/// The background works so long before it gives way.
const TURN: Duration = Duration::from_millis(2);
const LONGEST_REST: Duration = Duration::from_millis(20);

#[derive(Default)]
pub(super) struct Pacing {
    /// With less room than this, writers are slowed. Zero unless the background is making room.
    low_bytes: AtomicU64,
    /// When someone last wrote meanwhile.
    written: Mutex<Option<Instant>>,
    /// Whether one was slowed in this round.
    is_pressed: AtomicBool,
    /// Whether a change cannot go on before this round ends.
    is_awaited: AtomicBool,
    turn_began: Mutex<Option<Instant>>,
    /// The store's count of reads when the last turn ended.
    reads: AtomicU64,
}

impl Pacing {
    pub fn begin_round(&self, low_bytes: u64) {
        self.low_bytes.store(low_bytes, Ordering::Relaxed);
        self.is_pressed.store(false, Ordering::Relaxed);
        self.is_awaited.store(false, Ordering::Relaxed);
    }

    /// For a change that has found no room. The background gives way no more in this round.
    pub fn hurry(&self) {
        self.is_awaited.store(true, Ordering::Relaxed);
    }

    pub fn end(&self) {
        self.begin_round(0);
    }

    pub fn is_pressed(&self) -> bool {
        self.is_pressed.load(Ordering::Relaxed)
    }

    /// Whether writers are being slowed for room that a checkpoint would free.
    pub fn is_checkpoint_awaited(&self, space: &FreeSpace) -> bool {
        self.is_pressed() && {
            let (budget, low_bytes) = (space.budget(), self.low_bytes.load(Ordering::Relaxed));
            budget.ready_bytes() < low_bytes && budget.released_bytes() >= low_bytes / 2
        }
    }

    /// Whether room has lately been made while someone wrote.
    pub fn has_written_within(&self, time: Duration) -> bool {
        self.written.lock().is_some_and(|written| written.elapsed() <= time)
    }

    /// For a writer that has just taken `bytes`, in a call that `began` then.
    pub fn slow_writer(&self, space: &FreeSpace, bytes: usize, began: Instant) {
        let low_bytes = self.low_bytes.load(Ordering::Relaxed);
        if low_bytes > 0 {
            *self.written.lock() = Some(Instant::now());
            let time = time_of_write(bytes, space.budget().ready_bytes(), low_bytes);
            self.is_pressed.fetch_or(!time.is_zero(), Ordering::Relaxed);
            std::thread::sleep(time.saturating_sub(began.elapsed()));
        }
    }

    /// For the background, between two steps. It must hold no lock that a writer with room needs.
    pub fn give_way(&self, state: &State) {
        let low_bytes = self.low_bytes.load(Ordering::Relaxed);
        if low_bytes > 0 && self.turn_began.lock().is_none_or(|began| began.elapsed() >= TURN) {
            let reads = state.store.reads.load(Ordering::Relaxed);
            let has_read = self.reads.swap(reads, Ordering::Relaxed) != reads;
            std::thread::sleep(self.rest(has_read, state.space.budget().ready_bytes(), low_bytes));
            *self.turn_began.lock() = Some(Instant::now());
        }
    }

    fn rest(&self, has_read: bool, ready_bytes: u64, low_bytes: u64) -> Duration {
        if self.is_awaited.load(Ordering::Relaxed) {
            Duration::ZERO
        } else if self.has_written_within(LONGEST_REST) {
            time_of_rest(ready_bytes, low_bytes)
        } else if has_read && !self.is_pressed() {
            LONGEST_REST
        } else {
            Duration::ZERO
        }
    }
}

fn time_of_write(bytes: usize, ready_bytes: u64, low_bytes: u64) -> Duration {
    let lack = low_bytes.saturating_sub(ready_bytes) as f64 / low_bytes as f64;
    LONGEST_WRITE.mul_f64(lack * bytes.clamp(LEAST_WRITE_BYTES, 1 << 20) as f64 / f64::from(1 << 20))
}

fn time_of_rest(ready_bytes: u64, low_bytes: u64) -> Duration {
    LONGEST_REST.mul_f64(ready_bytes.saturating_sub(low_bytes).min(low_bytes) as f64 / low_bytes as f64)
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: u64 = 1 << 20;

    #[test]
    fn only_one_side_waits_and_the_longer_the_further_from_the_low_mark() {
        let waits = |ready: u64| {
            [time_of_write(1 << 20, ready * MIB, 64 * MIB), time_of_rest(ready * MIB, 64 * MIB)]
                .map(|time| time.as_secs_f64() * 1e3)
                .map(f64::round)
        };
        assert_eq!([0, 32, 64, 96, 500].map(waits), [[60.0, 0.0], [30.0, 0.0], [0.0, 0.0], [0.0, 10.0], [0.0, 20.0]]);
    }

    #[test]
    fn readers_are_given_way_to_unless_someone_waits_for_room() {
        let pacing = Pacing::default();
        let rests = || [false, true].map(|has_read| pacing.rest(has_read, 0, MIB));
        assert_eq!(rests(), [Duration::ZERO, LONGEST_REST]);
        pacing.is_pressed.store(true, Ordering::Relaxed);
        assert_eq!(rests(), [Duration::ZERO; 2]);
        pacing.begin_round(MIB);
        pacing.hurry();
        assert_eq!(rests(), [Duration::ZERO; 2]);
    }

    #[test]
    fn no_write_is_slowed_more_than_one_of_a_mebibyte() {
        assert_eq!(time_of_write(1 << 30, 0, MIB), time_of_write(1 << 20, 0, MIB));
        assert!(time_of_write(4096, 0, MIB) < Duration::from_millis(1));
    }
}
