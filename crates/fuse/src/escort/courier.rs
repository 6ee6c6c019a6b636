//! Sends the escort's replies from a thread of the idle class.
//!
//! A core that runs only such threads counts as idle, so the caller wakes where it slept. The escort cannot be of
//! that class itself: it holds locks, could starve with them, and may not leave the class again without privilege.
//!
//! A courier lives for one spell. The last thread of a process frees its memory and closes its files, and on a busy
//! machine this one would be the last, and take seconds.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, mpsc};
use std::thread::{self, JoinHandle, Thread};
use std::time::{Duration, Instant};

use rustix::process::Pid;
use rustix::thread::gettid;

use crate::kernel::scheduling;

/// A reply that waits longer has lost the core to some other thread.
pub(super) const ON_TIME: Duration = Duration::from_micros(300);

type Reply = Box<dyn FnOnce() + Send>;

struct Waiting {
    reply: Reply,
    since: Instant,
}

pub(super) struct Courier {
    pub thread: Pid,
    handle: Thread,
    /// Only the courier waits for this lock, since it may be kept from running while it holds it.
    waiting: Mutex<Option<Waiting>>,
    late_micros: AtomicU64,
    is_stopped: AtomicBool,
}

impl Courier {
    /// It has this thread's cores. `None` if a thread or the idle class is refused.
    pub fn start() -> Option<(Arc<Self>, JoinHandle<()>)> {
        let (tell, started) = mpsc::channel();
        let serve = move || {
            let (waiting, late_micros, is_stopped) = Default::default();
            let courier =
                Arc::new(Self { thread: gettid(), handle: thread::current(), waiting, late_micros, is_stopped });
            drop(tell.send(Arc::clone(&courier)));
            courier.serve();
        };
        let (handle, courier) =
            (thread::Builder::new().name("courier".into()).spawn(serve).ok()?, started.recv().ok()?);
        if !scheduling::move_to_idle_class(courier.thread) {
            courier.stop();
            return None;
        }
        Some((courier, handle))
    }

    pub fn stop(&self) {
        self.is_stopped.store(true, Ordering::SeqCst);
        self.relieve(Duration::ZERO);
        self.handle.unpark();
    }

    /// If the last reply has not left yet, or the spell is over, this one is sent from here.
    pub fn carry(&self, reply: Reply) {
        let free = self.waiting.try_lock().ok().filter(|waiting| waiting.is_none() && !self.is_stopped());
        let Some(mut waiting) = free else { return reply() };
        *waiting = Some(Waiting { reply, since: Instant::now() });
        drop(waiting);
        self.handle.unpark();
    }

    /// Sends in the courier's place a reply that has waited so long.
    pub fn relieve(&self, after: Duration) {
        let is_due = |waiting: &mut Waiting| waiting.since.elapsed() >= after;
        self.deliver(self.waiting.try_lock().ok().and_then(|mut waiting| waiting.take_if(is_due)));
    }

    /// How long late replies have waited since this was last asked.
    pub fn take_lateness(&self) -> Duration {
        Duration::from_micros(self.late_micros.swap(0, Ordering::Relaxed))
    }

    fn is_stopped(&self) -> bool {
        self.is_stopped.load(Ordering::SeqCst)
    }

    fn deliver(&self, waiting: Option<Waiting>) {
        if let Some(Waiting { reply, since }) = waiting {
            if since.elapsed() > ON_TIME {
                self.late_micros.fetch_add(since.elapsed().as_micros() as u64, Ordering::Relaxed);
            }
            reply();
        }
    }

    /// It looks once more after it was stopped, so no reply is left behind.
    fn serve(&self) {
        let mut is_last = false;
        while !is_last {
            thread::park();
            // From Linux 6.12 on, a thread that has gone to sleep may count as running until the scheduler next chooses.
            thread::yield_now();
            is_last = self.is_stopped();
            self.deliver(self.waiting.lock().ok().and_then(|mut waiting| waiting.take()));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_reply_is_sent_once_whenever_the_courier_stops() {
        for stop_after in 0..50 {
            let ((courier, handle), (tell, sent)) = (Courier::start().unwrap(), mpsc::channel());
            for number in 0..50 {
                let tell = tell.clone();
                courier.carry(Box::new(move || tell.send(number).unwrap()));
                if number == stop_after {
                    courier.stop();
                }
            }
            handle.join().unwrap();
            let mut sent = Vec::from_iter(sent.try_iter());
            sent.sort_unstable();
            assert_eq!(sent, Vec::from_iter(0..50));
        }
    }
}
