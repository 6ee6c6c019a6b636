//! A run of calls is answered on its caller's core, and nobody else suffers for it.

use std::fs::{self, File};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use cameleon_volume::{Clock, Options, Timestamp};
use parking_lot::{Condvar, Mutex};
use rustix::fs::{Timespec, Timestamps, UTIME_NOW, futimens};
use rustix::process::Pid;
use rustix::thread::{CpuSet, gettid, sched_getaffinity, sched_setaffinity};

use crate::rig::{Served, format, put};

const PATIENCE: Duration = Duration::from_secs(60);

/// Requests ask it for the time, so it sees which thread answers them.
#[derive(Default)]
struct Lookout {
    seen: Mutex<Seen>,
    changed: Condvar,
}

#[derive(Default)]
struct Seen {
    /// The last thread that answered while it had one core, and that core.
    escort: Option<(Pid, CpuSet)>,
    /// While this is set, such a thread does not get its answer.
    is_holding: bool,
    conduits: Vec<CpuSet>,
}

impl Clock for Lookout {
    fn now(&self) -> Timestamp {
        let (own, mut seen) = (cores_of(gettid()), self.seen.lock());
        match thread::current().name() {
            Some("conduit") => seen.conduits.push(own),
            Some(name) if name.starts_with("fuse") && own.count() == 1 => {
                seen.escort = Some((gettid(), own));
                self.changed.notify_all();
                self.changed.wait_while_for(&mut seen, |seen| seen.is_holding, PATIENCE);
            }
            _ => {}
        }
        SystemTime::now().into()
    }
}

fn cores_of(thread: Pid) -> CpuSet {
    sched_getaffinity(Some(thread)).unwrap()
}

/// `None` on a machine with one core, where there is no escort.
fn mount() -> Option<(Served, Arc<Lookout>, File)> {
    thread::available_parallelism().ok().filter(|cores| cores.get() > 1)?;
    let lookout = Arc::new(Lookout::default());
    let (volume, _) = format(Options::default().with_clock(lookout.clone()));
    ["touched", "other"].into_iter().for_each(|name| _ = put(&volume, name, b"content"));
    let served = Served::start(volume);
    let file = File::open(served.path().join("touched")).unwrap();
    Some((served, lookout, file))
}

fn touch_until(file: &File, what: &str, is_done: impl Fn() -> bool) {
    let (now, start) = (Timespec { tv_sec: 0, tv_nsec: UTIME_NOW }, Instant::now());
    while !is_done() {
        assert!(start.elapsed() < PATIENCE, "timed out waiting until {what}");
        futimens(file, &Timestamps { last_access: now, last_modification: now }).unwrap();
    }
}

#[test]
fn the_escort_follows_its_caller_and_is_free_again_after_the_run() {
    let Some((served, lookout, file)) = mount() else { return };
    let all = cores_of(gettid());
    for core in (0..CpuSet::MAX_CPU).filter(|core| all.is_set(*core)).take(2) {
        let mut only = CpuSet::new();
        only.set(core);
        sched_setaffinity(None, &only).unwrap();
        touch_until(&file, "the escort is there", || {
            lookout.seen.lock().escort.is_some_and(|(_, cores)| cores == only)
        });
    }
    let (escort, start) = (lookout.seen.lock().escort.unwrap().0, Instant::now());
    while cores_of(escort) != all {
        assert!(start.elapsed() < PATIENCE, "the escort has kept to one core");
        thread::sleep(Duration::from_millis(10));
    }
    drop(file);
    served.end().unwrap();
}

#[test]
fn others_are_answered_while_the_escort_is_stuck() {
    let Some((served, lookout, file)) = mount() else { return };
    let hold_the_escort = || {
        // By its third request, the other threads have each had their turn and stand by.
        for is_holding in [false, false, true] {
            *lookout.seen.lock() = Seen { is_holding, ..Seen::default() };
            touch_until(&file, "there is an escort", || lookout.seen.lock().escort.is_some());
        }
    };
    thread::scope(|scope| {
        let toucher = scope.spawn(hold_the_escort);
        let is_free = |seen: &mut Seen| !seen.is_holding || seen.escort.is_none();
        lookout.changed.wait_while_for(&mut lookout.seen.lock(), is_free, PATIENCE);
        assert_eq!(fs::read(served.path().join("other")).unwrap(), b"content");
        assert!(!toucher.is_finished());
        lookout.seen.lock().is_holding = false;
        lookout.changed.notify_all();
    });
    drop(file);
    served.end().unwrap();
}

#[test]
fn a_conduit_that_the_escort_opens_has_every_core() {
    let Some((served, lookout, file)) = mount() else { return };
    for round in 0..10 {
        lookout.seen.lock().escort = None;
        touch_until(&file, "there is an escort", || lookout.seen.lock().escort.is_some());
        served.client().snapshot(Some(&format!("round-{round}"))).unwrap();
    }
    let conduits = std::mem::take(&mut lookout.seen.lock().conduits);
    assert!(conduits.len() >= 10 && conduits.iter().all(|cores| *cores == cores_of(gettid())), "{conduits:?}");
    drop(file);
    served.end().unwrap();
}
