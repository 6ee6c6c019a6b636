//! A wrong clock costs no history, and restores no wrong version.

use std::sync::Arc;
use std::time::Duration;

use cameleon_pool::fake::{self, FakeDevice};
use cameleon_volume::testing::TestSealer;
use cameleon_volume::{
    Clock, Concern, Error, InodeId, Keep, Kind, NewInode, Options, Owner, Point, Result, Revision, Settings, Timestamp,
    Volume,
};
use parking_lot::Mutex;

const HOUR: i64 = 60 * 60;
const DAY: i64 = 24 * HOUR;
const START: i64 = 1_800_000_000;

/// The seconds that have really passed, and how far the clock is off.
#[derive(Default)]
struct WallClock(Mutex<(i64, i64)>);

impl Clock for WallClock {
    fn now(&self) -> Timestamp {
        let (passed, error) = *self.0.lock();
        Timestamp { seconds: START + passed + error, nanos: 0 }
    }

    fn running_time(&self) -> Option<Duration> {
        Some(Duration::from_secs(self.0.lock().0 as u64))
    }
}

struct Machine {
    volume: Volume,
    devices: Vec<FakeDevice>,
    clock: Arc<WallClock>,
}

impl Machine {
    fn new(keep_seconds: i64) -> Self {
        let ((pool, devices), clock) = (fake::pool(&[8 << 20], 1), Arc::new(WallClock::default()));
        let settings = Settings::default().with_keep(Keep::For(Duration::from_secs(keep_seconds as u64)));
        let (lease, options) = (pool.create_volume("v", &[]).unwrap(), Options::default().with_clock(clock.clone()));
        let volume = Volume::format(lease, TestSealer::shared(), settings, Owner::default(), options).unwrap();
        volume.upkeep().unwrap();
        Self { volume, devices, clock }
    }

    /// Returns the true time afterwards.
    fn wait(&self, seconds: i64) -> Timestamp {
        self.clock.0.lock().0 += seconds;
        self.volume.upkeep().unwrap();
        Timestamp { seconds: START + self.clock.0.lock().0, nanos: 0 }
    }

    fn set_error(&self, seconds: i64) {
        self.clock.0.lock().1 = seconds;
    }

    fn remount(&mut self, after_seconds: i64, error: i64) {
        self.volume.close().unwrap();
        self.devices = fake::after_power_cut(&self.devices, 0);
        self.clock.0.lock().0 += after_seconds;
        self.set_error(error);
        let lease = fake::open(&self.devices, 2, false).unwrap().lease("v", true).unwrap();
        let options = Options::default().with_clock(self.clock.clone());
        self.volume = Volume::open(lease, TestSealer::shared(), options).unwrap();
        self.volume.upkeep().unwrap();
    }

    /// Makes a revision, two seconds from now.
    fn change(&self) -> Revision {
        self.wait(2);
        let (name, new) = (self.volume.revision().to_string(), NewInode::new(Kind::File, 0, Owner::default()));
        self.volume.create(InodeId::ROOT, name.as_bytes(), &new).unwrap();
        self.volume.revision()
    }

    fn at(&self, time: Timestamp) -> Result<Revision> {
        self.volume.view(&Point::Time(time)).map(|view| view.revision())
    }

    fn keeps(&self, revision: Revision) -> bool {
        assert!(self.volume.check(&mut |_, _| true).unwrap().is_clean());
        self.volume.view(&Point::Revision(revision)).is_ok()
    }
}

#[test]
fn a_jump_earns_no_expiry_until_it_has_lasted() {
    let mut machine = Machine::new(30 * DAY);
    let old = [machine.change(), machine.change()][0];
    for years in [1, 1, 2, -20, 3] {
        machine.remount(5, years * 365 * DAY);
        machine.change();
        machine.wait(3 * HOUR);
        assert!(machine.keeps(old), "{years}");
    }
    machine.remount(5, 0);
    machine.wait(28 * DAY);
    assert!(machine.keeps(old));
    machine.wait(3 * DAY);
    assert!(!machine.keeps(old));
}

#[test]
fn a_jump_while_it_is_open_earns_none_either() {
    let machine = Machine::new(HOUR);
    machine.wait(2 * HOUR);
    let old = [machine.change(), machine.change()][0];
    machine.set_error(DAY);
    machine.wait(HOUR - 60);
    assert!(machine.keeps(old));
    machine.wait(120);
    assert!(!machine.keeps(old));
}

#[test]
fn a_long_absence_counts_once_short_mounts_add_up_to_a_day() {
    let mut machine = Machine::new(30 * DAY);
    let old = [machine.change(), machine.change()][0];
    machine.remount(60 * DAY, 0);
    let recent = [machine.change(), machine.change()][0];
    for _ in 0..5 {
        assert!(machine.keeps(old));
        machine.wait(5 * HOUR);
        machine.remount(19 * HOUR, 0);
    }
    assert!(!machine.keeps(old) && machine.keeps(recent));
}

#[test]
fn what_was_stamped_in_the_past_is_not_taken_for_old() {
    let mut machine = Machine::new(30 * DAY);
    let precious = machine.change();
    machine.remount(60 * DAY, -20 * 365 * DAY);
    machine.change();
    assert!(matches!(machine.volume.concerns()[..], [Concern::ClockWentBack { .. }]));
    machine.set_error(0);
    machine.wait(1);
    assert_eq!(machine.volume.concerns(), []);
    machine.change();
    machine.wait(29 * DAY);
    assert!(machine.keeps(precious));
    machine.wait(2 * DAY);
    assert!(!machine.keeps(precious));
}

#[test]
fn times_name_the_right_revision_around_a_wrong_mount() {
    for error in [DAY, -DAY, HOUR, -HOUR, 400 * DAY, -9000 * DAY] {
        let mut machine = Machine::new(30 * DAY);
        let step = |machine: &Machine| (machine.change(), machine.wait(1));
        let mut known = vec![step(&machine), step(&machine)];
        machine.remount(5, error);
        let wrong = [machine.change(), machine.change()][1];
        machine.remount(5, 0);
        known.extend([(wrong, machine.wait(1)), step(&machine), step(&machine)]);
        for later in [0, 2 * DAY] {
            machine.wait(later);
            for (revision, time) in &known[..if later == 0 { 5 } else { 4 }] {
                assert_eq!(machine.at(*time).unwrap(), *revision, "{error} {later}");
            }
            let before = machine.at(Timestamp { seconds: START - 100, nanos: 0 });
            assert!(matches!(before, Err(Error::ExpiredRevision { .. })), "{error}: {before:?}");
        }
    }
}

#[test]
fn a_time_that_the_clock_showed_twice_is_refused() {
    let mut machine = Machine::new(30 * DAY);
    machine.remount(DAY, 0);
    let (earlier, time) = (machine.change(), machine.wait(1));
    (0..5).for_each(|_| _ = machine.change());
    machine.wait(1);
    machine.set_error(-14);
    let later = (0..10).map(|_| machine.change()).min().unwrap();
    let refusal = machine.at(time).unwrap_err();
    assert!(
        matches!(refusal, Error::AmbiguousTime { earlier: a, later: b } if (a, b) == (earlier, later)),
        "{refusal}"
    );
}
