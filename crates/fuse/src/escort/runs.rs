//! Tells when one thread has the server to itself, and calls it in quick succession.

use std::ops::Range;
use std::time::{Duration, Instant};

/// Fewer calls would not repay moving to the caller's core.
const LEAST_CALLS: u32 = 16;
/// A longer pause between two calls ends a run.
const LONGEST_PAUSE: Duration = Duration::from_millis(10);
/// Of two that take turns, either may be quiet for this long.
const LEAST_TIME_ALONE: Duration = Duration::from_millis(100);
const SHORTEST_REST: Duration = Duration::from_millis(2);
const LONGEST_REST: Duration = Duration::from_millis(500);

/// Why the escort has left.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    /// The caller has paused, or another has called.
    RunOver,
    /// Someone has had to wait, for the server or for the core.
    Disturbed,
}

#[derive(Default)]
pub(super) struct Runs {
    caller: u32,
    caller_before: u32,
    /// When a caller last came back after another.
    shared: Option<Instant>,
    calls: u32,
    last_call: Option<Instant>,
    /// How long the escort stays away, and until when.
    rest: Option<(Duration, Instant)>,
}

impl Runs {
    /// Returns whether the last call came from the same thread. Those of the kernel itself have the id 0, and fit any run.
    pub fn note(&mut self, caller: u32, now: Instant) -> bool {
        if caller == 0 {
            return true;
        }
        let is_same = self.caller == caller;
        if !is_same {
            self.shared = (self.caller_before == caller).then_some(now).or(self.shared);
            (self.caller_before, self.caller) = (self.caller, caller);
        }
        self.calls = if is_same && !self.has_paused(now) { self.calls.saturating_add(1) } else { 1 };
        self.last_call = Some(now);
        is_same
    }

    /// The time that a call takes is no pause.
    pub fn note_answer(&mut self, caller: u32, now: Instant) {
        if caller != 0 {
            self.last_call = Some(now);
        }
    }

    pub fn has_paused(&self, now: Instant) -> bool {
        self.last_call.is_none_or(|last| now - last > LONGEST_PAUSE)
    }

    pub fn is_worth_escorting(&self, now: Instant) -> bool {
        self.calls >= LEAST_CALLS
            && !self.has_paused(now)
            && self.shared.is_none_or(|then| now - then >= LEAST_TIME_ALONE)
            && self.rest.is_none_or(|(_, until)| until <= now)
    }

    /// Each spell that was too short to pay doubles the rest before the next.
    pub fn rest_after(&mut self, spell: Range<Instant>, ending: Ending) {
        let has_paid = spell.end - spell.start >= ending.least_spell();
        let doubled = self.rest.map_or(SHORTEST_REST, |(rest, _)| LONGEST_REST.min(2 * rest));
        self.rest = (!has_paid).then_some((doubled, spell.end + doubled));
    }
}

impl Ending {
    fn least_spell(self) -> Duration {
        Duration::from_millis(if self == Self::RunOver { 2 } else { 50 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: Duration = Duration::from_millis(1);

    fn is_escorted_after(runs: &mut Runs, callers: &[u32], now: Instant) -> bool {
        callers.iter().for_each(|caller| _ = runs.note(*caller, now));
        runs.is_worth_escorting(now)
    }

    #[test]
    fn a_run_outlasts_the_kernels_requests_but_not_a_pause_or_another_caller() {
        let (mut runs, now) = (Runs::default(), Instant::now());
        assert!(!is_escorted_after(&mut runs, &[7, 0].repeat(15), now));
        assert!(is_escorted_after(&mut runs, &[7], now));
        assert!(!is_escorted_after(&mut runs, &[0], now + 11 * MS));
        assert!(!is_escorted_after(&mut runs, &[7], now + 11 * MS));
        assert!(is_escorted_after(&mut runs, &[7; 15], now + 11 * MS));
        assert!(!is_escorted_after(&mut runs, &[8], now + 11 * MS));
        assert!(is_escorted_after(&mut runs, &[8; 15], now + 11 * MS));
    }

    #[test]
    fn callers_that_take_turns_get_no_escort_however_long_the_turns() {
        let (mut runs, now) = (Runs::default(), Instant::now());
        assert!(!is_escorted_after(&mut runs, &[[7; 50], [8; 50], [7; 50]].concat(), now));
        assert!(is_escorted_after(&mut runs, &[7; 50], now + LEAST_TIME_ALONE));
    }

    #[test]
    fn rests_double_up_to_a_limit_until_a_spell_pays() {
        let (mut runs, now) = (Runs::default(), Instant::now());
        for millis in [2, 4, 8, 16, 32, 64, 128, 256, 500, 500] {
            runs.rest_after(now - 10 * MS..now, Ending::Disturbed);
            assert!(!is_escorted_after(&mut runs, &[7; 16], now + (millis - 1) * MS));
            assert!(runs.is_worth_escorting(now + millis * MS));
        }
        runs.rest_after(now - 10 * MS..now, Ending::RunOver);
        assert!(is_escorted_after(&mut runs, &[7; 16], now));
    }
}
