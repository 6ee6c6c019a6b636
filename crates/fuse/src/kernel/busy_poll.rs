//! Stays awake for a moment after each reply, if a core would otherwise go idle.
//!
//! Requests come in runs, each sent as soon as the last is answered. Waking a sleeping core costs
//! several times what a request does, above all in a virtual machine. So one thread watches for
//! the next request before it sleeps. On a busy machine no core sleeps, and watching would only
//! make the scheduler put the server behind everyone else.

use std::fs::File;
use std::io;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::os::unix::fs::FileExt;
use std::sync::OnceLock;
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustix::event::{PollFd, PollFlags, Timespec, poll};

/// Long enough for a program to wake up and make its next call.
const SPIN_TIME: Duration = Duration::from_micros(100);

/// How long a count of the machine's running threads is trusted.
const COUNT_LIFETIME: Duration = Duration::from_millis(2);

/// A busy machine has quiet instants, so it takes this many quiet counts in a row.
const QUIET_COUNTS: u32 = 3;

#[derive(Default)]
pub(crate) struct BusyPoll(OnceLock<Mutex<Poller>>);

struct Poller {
    device: OwnedFd,
    load: File,
    cores: usize,
    counted: Instant,
    quiet_counts: u32,
}

impl BusyPoll {
    /// On one core the program cannot run until the server stops, so there it is left off.
    pub fn connect(&self, device: BorrowedFd) -> io::Result<()> {
        let cores = thread::available_parallelism().map(usize::from);
        if let (Ok(cores @ 2..), Ok(load)) = (cores, File::open("/proc/loadavg")) {
            let (device, counted) = (device.try_clone_to_owned()?, Instant::now());
            let poller = Poller { device, load, cores, counted, quiet_counts: 0 };
            self.0.get_or_init(|| Mutex::new(poller));
        }
        Ok(())
    }

    /// Returns when a request is waiting or the moment is over, or at once if another watches.
    pub fn spin(&self) {
        let Some(mut poller) = self.0.get().and_then(Mutex::try_lock) else { return };
        let start = Instant::now();
        if poller.has_a_core_to_spare(start) {
            while !poller.has_request() && start.elapsed() < SPIN_TIME {
                thread::yield_now();
            }
        }
    }
}

impl Poller {
    fn has_request(&self) -> bool {
        poll(&mut [PollFd::new(&self.device, PollFlags::IN)], Some(&Timespec::default())) != Ok(0)
    }

    /// The count includes this thread, the one that it has just answered, and often a worker that was woken in vain.
    fn has_a_core_to_spare(&mut self, now: Instant) -> bool {
        if now.saturating_duration_since(self.counted) >= COUNT_LIFETIME {
            let mut line = [0; 128];
            let len = self.load.read_at(&mut line, 0).unwrap_or(0);
            let is_quiet = running_threads(&line[..len]).is_some_and(|count| count <= self.cores + 1);
            self.quiet_counts = if is_quiet { self.quiet_counts.saturating_add(1) } else { 0 };
            self.counted = now;
        }
        self.quiet_counts >= QUIET_COUNTS
    }
}

fn running_threads(loadavg: &[u8]) -> Option<usize> {
    let (before, _) = str::from_utf8(loadavg).ok()?.split_once('/')?;
    before.rsplit(' ').next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_count_of_running_threads_is_found() {
        assert_eq!(running_threads(b"0.52 1.10 0.98 13/402 9876\n"), Some(13));
        assert!(running_threads(&std::fs::read("/proc/loadavg").unwrap()).is_some());
    }
}
