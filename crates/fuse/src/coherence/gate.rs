//! Holds back the opening of files while a conduit changes them.

use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::Mutex;

type Waiter = Box<dyn FnOnce() + Send>;

#[derive(Default)]
pub(crate) struct Gate {
    /// How many paths are closed, for the common case to read without a lock.
    closed_count: AtomicUsize,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    closed: Vec<Vec<u8>>,
    /// Each with the closed path that it waits for.
    waiting: Vec<(Vec<u8>, Waiter)>,
}

impl Gate {
    pub fn is_all_open(&self) -> bool {
        self.closed_count.load(Ordering::SeqCst) == 0
    }

    /// Runs `waiter` now or, if `path` lies under a closed one, when that is reopened.
    pub fn pass(&self, path: &[u8], waiter: Waiter) {
        let mut state = self.state.lock();
        if let Some(closed) = state.closed.iter().find(|top| is_within(path, top)).cloned() {
            state.waiting.push((closed, waiter));
        } else {
            drop(state);
            waiter();
        }
    }

    pub fn is_closed(&self, path: &[u8]) -> bool {
        self.state.lock().closed.iter().any(|top| is_within(path, top))
    }

    pub fn close(&self, path: &[u8]) {
        self.state.lock().closed.push(path.to_vec());
        self.closed_count.fetch_add(1, Ordering::SeqCst);
    }

    /// Waiters go on even if the path was closed twice, so that a run of changes starves none.
    pub fn reopen(&self, path: &[u8]) {
        let mut state = self.state.lock();
        if let Some(index) = state.closed.iter().rposition(|closed| closed == path) {
            state.closed.swap_remove(index);
            self.closed_count.fetch_sub(1, Ordering::SeqCst);
        }
        let freed: Vec<_> = state.waiting.extract_if(.., |(closed, _)| closed == path).collect();
        drop(state);
        freed.into_iter().for_each(|(_, waiter)| waiter());
    }
}

/// Whether `path` is `top` or lies beneath it.
pub(super) fn is_within(path: &[u8], top: &[u8]) -> bool {
    let rest = path.strip_prefix(top);
    top.is_empty() || rest.is_some_and(|rest| matches!(rest.first(), None | Some(b'/')))
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;

    #[test]
    fn only_what_lies_under_a_closed_path_waits() {
        let (gate, (passed, seen)) = (Gate::default(), mpsc::channel());
        gate.close(b"a");
        for path in ["a", "a/f", "ab", "b"] {
            let passed = passed.clone();
            gate.pass(path.as_bytes(), Box::new(move || passed.send(path).unwrap()));
        }
        assert_eq!(seen.try_iter().collect::<Vec<_>>(), ["ab", "b"]);
        gate.reopen(b"a");
        assert_eq!(seen.try_iter().collect::<Vec<_>>(), ["a", "a/f"]);
        assert!(gate.is_all_open());
    }
}
