//! Arithmetic on sets of runs.

use cameleon_pool::{Address, Run};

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
