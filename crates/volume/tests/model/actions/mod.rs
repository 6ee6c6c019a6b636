//! The actions. Each chooses its arguments, acts on the volume and the model, and compares the outcomes.

mod choose;
pub mod content;
pub mod devices;
mod documents;
pub mod faults;
pub mod graft;
pub mod mounts;
pub mod names;
pub mod past;
pub mod staged;
pub mod upkeep;
pub mod wipe;

use crate::setup::Room;
use crate::world::World;

pub type Action = fn(&mut World);

/// With how often each is taken.
const ALWAYS: &[(u64, Action)] = &[
    (70, names::create),
    (20, names::link),
    (30, names::remove),
    (6, names::remove_tree),
    (50, names::rename),
    (20, documents::save),
    (2, names::populate),
    (12, names::hold),
    (10, names::release),
    (5, names::create_unnamed),
    (90, content::write),
    (30, content::append),
    (4, content::scatter),
    (25, content::truncate),
    (20, content::allocate),
    (30, content::copy_range),
    (15, content::set_attributes),
    (25, content::set_xattr),
    (25, content::read),
    (10, past::snapshot),
    (8, past::delete_snapshot),
    (8, past::open_view),
    (6, past::close_view),
    (6, past::differences),
    (8, past::log),
    (30, graft::revert),
    (15, graft::clone),
    (8, staged::begin),
    (8, staged::end_transaction),
    (20, staged::put),
    (7, wipe::wipe),
    (30, mounts::sync),
    (6, mounts::crash),
    (3, mounts::remount),
    (1, faults::fail_every_device),
    (20, upkeep::upkeep),
    (5, upkeep::gc),
    (9, upkeep::rearrange),
    (4, upkeep::set_policy),
    (3, upkeep::set_keep),
    (8, upkeep::verify),
];
const WHEN_TIGHT: &[(u64, Action)] = &[(10, content::fill)];
const WITH_OWN_RETENTION: &[(u64, Action)] = &[(12, upkeep::set_retention)];
const WITH_FAULTS: &[(u64, Action)] = &[(25, faults::sicken), (4, faults::lose_device), (12, faults::heal)];
const WITH_DEVICE_CHANGES: &[(u64, Action)] = &[(12, devices::change)];

/// The actions of one workload. Some are much likelier than usual, so that seeds differ in kind.
pub struct Repertoire(Vec<(u64, Action)>);

impl Repertoire {
    pub fn new(world: &mut World) -> Self {
        let groups = [
            (true, ALWAYS),
            (world.setup.room == Room::Tight, WHEN_TIGHT),
            (world.dice.one_in(3), WITH_OWN_RETENTION),
            (world.setup.has_faults, WITH_FAULTS),
            (world.setup.changes_devices, WITH_DEVICE_CHANGES),
        ];
        let actions = groups.into_iter().filter(|group| group.0).flat_map(|group| group.1);
        Self(actions.map(|(weight, action)| (weight * world.dice.pick([1, 2, 2, 6]), *action)).collect())
    }

    pub fn draw(&self, world: &mut World) -> Action {
        let (mark, mut sum) = (world.dice.below(self.0.iter().map(|(weight, _)| weight).sum()), 0);
        let reaches_mark = |(weight, _): &&(u64, Action)| {
            sum += weight;
            sum > mark
        };
        self.0.iter().find(reaches_mark).unwrap().1
    }
}

pub fn perform(world: &mut World, action: impl FnOnce(&mut World)) {
    world.machine.clock.advance(if world.dice.one_in(60) { 100 } else { 1 });
    action(world);
    world.assert_steady();
}
