//! Cuts the power at every write and flush of a workload, and again during the recovery from that.

use cameleon_volume::{Fsync, InodeId, Kind, Point, Revision, Volume};

use crate::actions::{
    self, Action, Repertoire, content, devices, faults, graft, mounts, names, past, staged, upkeep, wipe,
};
use crate::compare;
use crate::dice::Dice;
use crate::machine::{Cuts, Machine};
use crate::plain::History;
use crate::seeds;
use crate::setup::{MIB, Room, Setup};
use crate::world::{Site, World};

const ACTIONS_BETWEEN: u64 = 30;
/// Of an action with more steps, only a long run cuts them all.
const MAX_STEPS: usize = 40;
/// Of so many recoveries, one is itself cut at every step.
const RECOVERIES_PER_SWEEP: u64 = 24;

/// The model on either side of the action that was cut.
struct Oracle<'a> {
    before: &'a History,
    after: &'a History,
    tolerates_bad_copies: bool,
    dice: &'a mut Dice,
}

impl Oracle<'_> {
    fn assert_shows_one_revision(&mut self, volume: &Volume) {
        let (revision, synced) = (volume.revision(), self.before.synced);
        assert!(revision >= synced, "revision {synced} was synced, and is lost");
        let history = if revision > self.before.newest() { self.after } else { self.before };
        let snapshots = compare::snapshots(volume);
        let may_be_either = self.before.newest() == self.after.newest();
        assert!(snapshots == history.snapshots || (may_be_either && snapshots == self.after.snapshots));
        compare::assert_clean(volume, self.tolerates_bad_copies);
        // Only a writable mount finishes a wipe.
        if !volume.is_writable() && revision > self.before.newest() && volume.last_wipe() == revision {
            return;
        }
        compare::assert_tree(volume.present(), &history[revision], []);
        if volume.is_writable() {
            let kept = Revision(self.dice.within(compare::horizon(volume).0..revision.0 + 1));
            let past = self.dice.any(snapshots.into_values().chain([kept, kept])).unwrap();
            compare::assert_revision(volume, history, past);
        }
    }

    /// Returns how many cuts it has checked.
    fn assert_recovers(&mut self, machine: &Machine, cuts_recovery: bool) -> u64 {
        let open = |is_writable| machine.open(is_writable).unwrap_or_else(|error| panic!("it does not open: {error}"));
        let read_only = open(false);
        self.assert_shows_one_revision(&read_only);
        let revision = read_only.revision();
        drop(read_only);
        let cuts = cuts_recovery.then(|| Cuts::new(machine, self.dice.below(u64::MAX)));
        let volume = open(true);
        let again = cuts.map(Cuts::finish).unwrap_or_default();
        assert_eq!(volume.revision(), revision, "read-only and writable mounts differ");
        self.assert_shows_one_revision(&volume);
        if let Some(leaving) = volume.lease().devices().iter().find(|device| device.leaving)
            && self.dice.one_in(4)
        {
            match devices::evacuate(&volume, leaving.number) {
                Ok(()) | Err(cameleon_volume::Error::NoSpace) => self.assert_shows_one_revision(&volume),
                Err(error) => panic!("the removal cannot be run again: {error}"),
            }
        }
        1 + again.iter().map(|machine| self.assert_recovers(machine, false)).sum::<u64>()
    }
}

/// Performs an action, and checks a cut at each of its steps. Returns how many cuts that made.
fn sweep(world: &mut World, action: impl FnOnce(&mut World)) -> u64 {
    let (before, was_ailing) = (world.history.clone(), world.ailment.is_some());
    let mut dice = Dice::new(world.dice.below(u64::MAX));
    world.cuts = Some(Cuts::new(&world.machine, dice.below(u64::MAX)));
    actions::perform(world, action);
    let (machines, mut count) = (world.cuts.take().unwrap().finish(), 0);
    // Making room on a full volume repeats the same few steps many times.
    let first = dice.below(machines.len().saturating_sub(MAX_STEPS) as u64 + 1) as usize;
    let (first, most) = if seeds::is_long() { (0, usize::MAX) } else { (first, MAX_STEPS) };
    for (step, machine) in machines.iter().enumerate().skip(first).take(most) {
        let _cut = Announced(step);
        let cuts_recovery = dice.one_in(RECOVERIES_PER_SWEEP);
        let tolerates_bad_copies = was_ailing || world.ailment.is_some();
        let mut oracle = Oracle { before: &before, after: &world.history, tolerates_bad_copies, dice: &mut dice };
        count += oracle.assert_recovers(machine, cuts_recovery);
    }
    count
}

/// Names the step if its check fails.
struct Announced(usize);

impl Drop for Announced {
    fn drop(&mut self) {
        if std::thread::panicking() {
            println!("the power was cut at step {} of the last action", self.0);
        }
    }
}

/// Sweeps each of `subjects`, with random actions between them so that there is a history and the cleaner has work.
fn run(setup: Setup, seed: u64, subjects: &[Action]) -> u64 {
    let mut world = World::new(setup, seed);
    let (repertoire, mut count) = (Repertoire::new(&mut world), 0);
    for subject in subjects {
        for _ in 0..ACTIONS_BETWEEN {
            let action = repertoire.draw(&mut world);
            actions::perform(&mut world, action);
        }
        let action = repertoire.draw(&mut world);
        count += sweep(&mut world, action);
        // One that is refused writes nothing.
        count += (0..5).map(|_| sweep(&mut world, subject)).find(|cuts| *cuts > 0).unwrap_or(0);
    }
    count
}

#[test]
fn with_one_two_and_three_small_devices() {
    const SUBJECTS: &[Action] = &[
        mounts::fsync,
        graft::clone,
        past::snapshot,
        graft::revert,
        staged::put,
        upkeep::rearrange,
        staged::end_transaction,
        wipe::wipe,
        upkeep::upkeep,
        past::delete_snapshot,
        upkeep::gc,
        mounts::crash,
    ];
    seeds::each(3, "cuts", |seed| run(Setup::new(seed, Room::Tight, 1 + seed % 3), seed, SUBJECTS));
}

#[test]
fn while_devices_are_added_and_removed() {
    seeds::each(2, "cuts", |seed| {
        run(Setup::new(seed, Room::Tight, 1 + seed % 2), seed, &[devices::add, devices::remove])
    });
}

#[test]
fn while_devices_go_wrong_and_are_replaced() {
    const SUBJECTS: &[Action] = &[faults::sicken, mounts::fsync, faults::heal, faults::lose_device, devices::replace];
    seeds::each(2, "cuts", |seed| run(Setup::new(seed, Room::Tight, 2 + seed % 2).with_faults(), seed, SUBJECTS));
}

/// Each of these changes is too large for one checkpoint, so a cut finds a part of it on the devices.
#[test]
fn during_changes_of_many_steps() {
    seeds::each(1, "cuts", |seed| {
        let mut setup = Setup::new(seed, Room::Tight, 1 + seed % 3);
        setup.sizes.fill(6 * MIB);
        let (world, go_on) = (&mut World::new(setup, seed), &mut |_, _| true);
        let top = names::make(world, Site::Present, (InodeId::ROOT, "top"), Kind::Directory).unwrap();
        staged::begin_at(world, "top".to_owned(), go_on);
        let private = world.tree(Site::Transaction(0)).root;
        names::make_files(world, Site::Transaction(0), private, 500);
        let transaction = world.session.transactions.remove(0);
        let committed = sweep(world, |world| staged::commit(world, transaction, Some("full")));
        names::empty(world, Site::Present, top);
        let (point, full) = (Point::Snapshot("full".to_owned()), world.history.snapshots["full"]);
        let reverted = sweep(world, |world| graft::revert_path(world, "", &point, Ok(full)));
        let wiped = sweep(world, |world| wipe::wipe_paths(world, &["top".to_owned()], false, go_on));
        committed + reverted + wiped
    });
}

/// Writes and syncs twice, if asked with the first flush taken out.
fn sweep_two_syncs(sync: Action, skips_flush: bool) {
    let mut setup = Setup::new(4, Room::Tight, 1);
    setup.settings.fsync = Fsync::Durable;
    for seed in 0..6 {
        let world = &mut World::new(setup.clone(), seed);
        let file = names::make(world, Site::Present, (InodeId::ROOT, "f"), Kind::File).unwrap();
        for offset in [0, 9000] {
            content::write_at(world, Site::Present, file, offset, &Dice::new(offset).noise(9000));
            sweep(world, |world| {
                if skips_flush && offset == 0 {
                    world.cuts.as_ref().unwrap().power.ignore_flush(0);
                }
                sync(world);
            });
        }
    }
}

#[test]
fn a_sweep_passes_with_every_flush() {
    sweep_two_syncs(mounts::fsync, false);
    sweep_two_syncs(mounts::checkpoint, false);
}

#[test]
#[should_panic(expected = "was synced, and is lost")]
fn a_sweep_fails_without_the_flush_of_a_commit() {
    sweep_two_syncs(mounts::fsync, true);
}

#[test]
#[should_panic(expected = "damaged")]
fn a_sweep_fails_without_the_flush_before_a_root() {
    sweep_two_syncs(mounts::checkpoint, true);
}
