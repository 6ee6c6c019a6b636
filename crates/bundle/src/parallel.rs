//! Several requests at once.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

/// Each may hold a band in memory.
const WORKERS: usize = 16;

/// The results, in no order. After the first failure no more work is begun.
pub(crate) fn each<T: Send, R: Send>(items: Vec<T>, work: impl Fn(T) -> io::Result<R> + Sync) -> io::Result<Vec<R>> {
    let helpers = items.len().min(WORKERS).saturating_sub(1);
    let (items, results, has_failed) = (Mutex::new(items.into_iter()), Mutex::new(Vec::new()), AtomicBool::new(false));
    let next = || items.lock().next().filter(|_| !has_failed.load(Ordering::Relaxed));
    let drain = || {
        while let Some(item) = next() {
            let result = work(item);
            has_failed.fetch_or(result.is_err(), Ordering::Relaxed);
            results.lock().push(result);
        }
    };
    std::thread::scope(|scope| {
        // Without helpers it is only slower.
        (0..helpers).for_each(|_| drop(std::thread::Builder::new().spawn_scoped(scope, drain)));
        drain();
    });
    results.into_inner().into_iter().collect()
}
