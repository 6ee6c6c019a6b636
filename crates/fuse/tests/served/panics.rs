//! A request that panics makes the mount read-only, and the mount says why.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::SystemTime;

use cameleon_conduit::ErrorCode;
use cameleon_volume::{Clock, Options, Timestamp};

use crate::rig::{Served, format, reopen};

const CAUSE: &str = "a request met an internal error";

/// Once armed, panics in the next request that asks for the time.
#[derive(Default)]
struct Trap(AtomicBool);

impl Clock for Trap {
    fn now(&self) -> Timestamp {
        let is_request = thread::current().name().is_some_and(|name| name.starts_with("fuse") || name == "conduit");
        assert!(!(is_request && self.0.swap(false, Ordering::SeqCst)), "the test's trap");
        SystemTime::now().into()
    }
}

fn halts_after(spring: impl FnOnce(&Served)) {
    let trap = Arc::new(Trap::default());
    let (volume, device) = format(Options::default().with_clock(trap.clone()));
    let served = Served::start(volume);
    served.sh("echo synced > f").unwrap();
    served.client().sync().unwrap();
    trap.0.store(true, Ordering::SeqCst);
    spring(&served);

    assert!(served.sh("mkdir d").unwrap_err().contains("Read-only file system"));
    assert_eq!(served.sh("cat f").unwrap(), "synced");
    assert_eq!(served.client().status().unwrap().halted.as_deref(), Some(CAUSE));
    let refusal = served.client().snapshot(Some("late")).unwrap_err();
    assert!(refusal.code == ErrorCode::ReadOnly && refusal.message.contains(CAUSE), "{refusal}");
    assert!(served.end().unwrap_err().to_string().contains(CAUSE));

    assert_eq!(Served::start(reopen(&device).0).sh("mkdir d; cat f").unwrap(), "synced");
}

#[test]
fn a_panic_in_a_request_of_the_kernel_halts_the_volume() {
    halts_after(|served| assert!(served.sh("touch -c f").unwrap_err().contains("Input/output error")));
}

#[test]
fn a_panic_in_a_request_of_a_conduit_halts_the_volume() {
    halts_after(|served| assert!(served.client().snapshot(None).unwrap_err().message.contains("internal error")));
}
