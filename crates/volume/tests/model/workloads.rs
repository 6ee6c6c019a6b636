//! Random actions of every kind, on pools of every kind.

use crate::actions::{self, Repertoire, upkeep};
use crate::seeds;
use crate::setup::{Room, Setup};
use crate::world::World;

const ACTIONS: u64 = 500;

fn run(count: u64, setup: impl Fn(u64) -> Setup) {
    seeds::each(count, "actions", |seed| {
        let mut world = World::new(setup(seed), seed);
        let repertoire = Repertoire::new(&mut world);
        for _ in 0..ACTIONS {
            let action = repertoire.draw(&mut world);
            actions::perform(&mut world, action);
        }
        upkeep::clear_out(&mut world);
        ACTIONS
    });
}

fn either_room(seed: u64) -> Room {
    if seed % 4 < 2 { Room::Ample } else { Room::Tight }
}

#[test]
fn with_room_to_spare() {
    run(13, |seed| Setup::new(seed, Room::Ample, 1 + seed % 3));
}

#[test]
fn on_small_devices_that_keep_filling_up() {
    run(13, |seed| Setup::new(seed, Room::Tight, 1 + seed % 3));
}

#[test]
fn while_one_device_after_another_goes_wrong() {
    run(13, |seed| Setup::new(seed, either_room(seed), 2 + seed % 2).with_faults());
}

#[test]
fn while_devices_are_added_removed_and_replaced() {
    run(13, |seed| {
        let setup = Setup::new(seed, either_room(seed), 1 + seed % 3).with_device_changes();
        if setup.sizes.len() > 1 && seed % 2 == 0 { setup.with_faults() } else { setup }
    });
}
