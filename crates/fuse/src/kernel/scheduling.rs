//! Tells the scheduler which threads answer requests, and which work behind them.
//!
//! From Linux 6.12 on, a thread that wakes takes the core from one with a longer slice. Nobody's share of the CPU
//! changes, and no privilege is needed. Older kernels ignore it.

use std::time::Duration;

use nix::libc;
use rustix::process::{Pid, getpid};
use rustix::thread::{gettid, sched_getaffinity, sched_setaffinity};

pub(crate) const ANSWERING: Duration = Duration::from_micros(100);
pub(crate) const WORKING: Duration = Duration::from_millis(20);

/// Sets the slice of this thread, and of those that it starts. Its policy and nice value stay.
pub(crate) fn set_slice(slice: Duration) {
    adjust(gettid(), |attributes| attributes.sched_runtime = slice.as_nanos() as u64);
}

/// From now on `thread` gives way to any other. Returns whether it does.
pub(crate) fn move_to_idle_class(thread: Pid) -> bool {
    adjust(thread, |attributes| attributes.sched_policy = libc::SCHED_IDLE as u32)
}

/// For a lasting thread that a request has started: the one that answered may have been confined to one core.
pub(crate) fn take_cores_of_process() {
    let _ = sched_getaffinity(Some(getpid())).and_then(|cores| sched_setaffinity(None, &cores));
}

/// Leaves a policy alone that an administrator has chosen. Returns whether the change was made.
#[allow(unsafe_code, reason = "no safe crate wraps these calls")]
fn adjust(thread: Pid, change: impl FnOnce(&mut libc::sched_attr)) -> bool {
    const BYTES: usize = size_of::<libc::sched_attr>();
    // SAFETY: the structure is plain numbers, for which zeros are valid, and both calls are given its size.
    unsafe {
        let mut attributes: libc::sched_attr = std::mem::zeroed();
        let is_known = libc::syscall(libc::SYS_sched_getattr, thread.as_raw_pid(), &raw mut attributes, BYTES, 0) == 0;
        is_known && attributes.sched_policy == libc::SCHED_OTHER as u32 && {
            change(&mut attributes);
            libc::syscall(libc::SYS_sched_setattr, thread.as_raw_pid(), &raw const attributes, 0) == 0
        }
    }
}
