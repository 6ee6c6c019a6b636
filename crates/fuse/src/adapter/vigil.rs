//! Stays awake for a moment after each reply.
//!
//! Requests come in runs, each sent as soon as the last is answered. Waking a sleeping core costs
//! several times what a request does, above all in a virtual machine. So one thread watches for
//! the next request before it sleeps, and meanwhile gives way to any other work.

use std::io;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::sync::OnceLock;
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustix::event::{PollFd, PollFlags, Timespec, poll};

/// Long enough for a program to wake up and make its next call.
const LENGTH: Duration = Duration::from_micros(100);

#[derive(Default)]
pub(crate) struct Vigil {
    device: OnceLock<Mutex<OwnedFd>>,
}

impl Vigil {
    /// On one core the program cannot run until the server stops, so there it is left off.
    pub fn connect(&self, device: BorrowedFd) -> io::Result<()> {
        if thread::available_parallelism().is_ok_and(|cores| cores.get() > 1) {
            let device = device.try_clone_to_owned()?;
            self.device.get_or_init(|| Mutex::new(device));
        }
        Ok(())
    }

    /// Returns when a request is waiting or the moment is over, or at once if another watches.
    pub fn keep(&self) {
        let Some(device) = self.device.get().and_then(Mutex::try_lock) else { return };
        let (start, no_wait) = (Instant::now(), Timespec::default());
        while poll(&mut [PollFd::new(&*device, PollFlags::IN)], Some(&no_wait)) == Ok(0)
            && start.elapsed() < LENGTH
        {
            thread::yield_now();
        }
    }
}
