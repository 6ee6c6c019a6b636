//! Sends the escort's replies from a thread of the idle class.
//!
//! A core that runs only such threads counts as idle, so the caller wakes where it slept. The escort cannot be of
//! that class itself: it holds locks, could starve with them, and may not leave the class again without privilege.

use std::io;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, mpsc};
use std::thread::{self, Thread};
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
    is_ready: AtomicBool,
    is_stopped: AtomicBool,
}

impl Courier {
    pub fn start() -> io::Result<Arc<Self>> {
        let (tell, started) = mpsc::channel();
        thread::Builder::new().name("courier".into()).spawn(move || {
            let (thread, handle) = (gettid(), thread::current());
            let (waiting, late_micros, is_ready, is_stopped) = Default::default();
            let courier = Arc::new(Self { thread, handle, waiting, late_micros, is_ready, is_stopped });
            // First, since on a busy machine the mount would wait long for a thread of the idle class.
            drop(tell.send(Arc::clone(&courier)));
            if scheduling::enter_idle_class() {
                courier.is_ready.store(true, Ordering::Relaxed);
                courier.serve();
            }
        })?;
        started.recv().map_err(io::Error::other)
    }

    /// Never, if the idle class is refused.
    pub fn is_ready(&self) -> bool {
        self.is_ready.load(Ordering::Relaxed)
    }

    pub fn stop(&self) {
        self.is_stopped.store(true, Ordering::Release);
        self.handle.unpark();
    }

    /// If the last reply has not left yet, this one is sent from here.
    pub fn carry(&self, reply: Reply) {
        let Some(mut waiting) = self.waiting.try_lock().ok().filter(|waiting| waiting.is_none()) else {
            return reply();
        };
        *waiting = Some(Waiting { reply, since: Instant::now() });
        drop(waiting);
        self.handle.unpark();
    }

    /// Sends in the courier's place a reply that has waited so long.
    pub fn relieve(&self, after: Duration) {
        let is_due = |waiting: &mut Waiting| waiting.since.elapsed() >= after;
        self.deliver(self.waiting.try_lock().ok().and_then(|mut waiting| waiting.take_if(is_due)));
    }

    fn deliver(&self, waiting: Option<Waiting>) {
        if let Some(Waiting { reply, since }) = waiting {
            if since.elapsed() > ON_TIME {
                self.late_micros.fetch_add(since.elapsed().as_micros() as u64, Ordering::Relaxed);
            }
            reply();
        }
    }

    /// How long late replies have waited since this was last asked.
    pub fn take_lateness(&self) -> Duration {
        Duration::from_micros(self.late_micros.swap(0, Ordering::Relaxed))
    }

    fn serve(&self) {
        while !self.is_stopped.load(Ordering::Acquire) {
            thread::park();
            // From Linux 6.12 on, a thread that has gone to sleep may count as running until the next choice of a thread.
            thread::yield_now();
            self.deliver(self.waiting.lock().ok().and_then(|mut waiting| waiting.take()));
        }
    }
}
