//! Several requests at once, and threads that work behind the callers.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;

use parking_lot::Mutex;
use rustix::process::getpid;
use rustix::thread::{sched_getaffinity, sched_setaffinity};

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

/// The thread gets the cores of the process. The reader or writer that happens to start it may be confined to one.
pub(crate) fn start<T: Send + 'static>(
    name: &str,
    work: impl FnOnce() -> T + Send + 'static,
) -> io::Result<JoinHandle<T>> {
    std::thread::Builder::new().name(name.into()).spawn(|| {
        let _ = sched_getaffinity(Some(getpid())).and_then(|cores| sched_setaffinity(None, &cores));
        work()
    })
}
