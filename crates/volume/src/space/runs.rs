//! Arithmetic on sets of runs.

use cameleon_pool::{Address, Run};

use super::place::MAX_OFFSET;
use crate::Result;
use crate::codec::{Decoder, Encode};

pub(crate) fn between(start: u64, end: u64) -> Run {
    Run { start: Address(start), len: end - start }
}

/// Sorts the runs and joins those that touch. Also returns the bytes that were listed twice.
pub(crate) fn join(mut runs: Vec<Run>) -> (Vec<Run>, u64) {
    runs.sort_unstable_by_key(|run| run.start);
    let mut doubled = 0;
    runs.dedup_by(|next, joined| {
        let touches = next.start <= joined.end();
        if touches {
            doubled += joined.end().min(next.end()).0 - next.start.0;
            *joined = between(joined.start.0, joined.end().max(next.end()).0);
        }
        touches
    });
    (runs, doubled)
}

/// The parts of `from` that are not in `without`. Both must be joined.
pub(crate) fn subtract(from: &[Run], without: &[Run]) -> Vec<Run> {
    let mut left = Vec::new();
    for run in from {
        let mut position = run.start.0;
        let first = without.partition_point(|cut| cut.end() <= run.start);
        for cut in without[first..].iter().take_while(|cut| cut.start < run.end()) {
            if cut.start.0 > position {
                left.push(between(position, cut.start.0));
            }
            position = cut.end().0;
        }
        if position < run.end().0 {
            left.push(between(position, run.end().0));
        }
    }
    left
}

/// The whole segments that runs touch, joined.
pub(crate) fn segments_of(runs: &[Run], segment_bytes: u64) -> Vec<Run> {
    let around =
        |run: &Run| between(run.start.0 - run.start.0 % segment_bytes, run.end().0.next_multiple_of(segment_bytes));
    join(runs.iter().map(around).collect()).0
}

/// Each of the joined runs as its distance from the one before, and its length.
pub(crate) fn encode(runs: &[Run], out: &mut Vec<u8>) {
    out.put(runs.len() as u64);
    let mut end = 0;
    for run in runs {
        out.put(run.start.0 - end);
        out.put(run.len);
        end = run.end().0;
    }
}

pub(crate) fn decode(input: &mut Decoder) -> Result<Vec<Run>> {
    let mut end = 0;
    input.list(|input| {
        let start = Address(end + input.at_most(u64::MAX - end)?);
        let run = Run { start, len: input.at_most(MAX_OFFSET.saturating_sub(start.offset()))? };
        end = run.end().0;
        Ok(run)
    })
}
