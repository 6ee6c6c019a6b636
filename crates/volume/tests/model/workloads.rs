//! Random actions of every kind, on pools of every kind.

use crate::actions::{self, Repertoire, upkeep};
use crate::seeds;
use crate::setup::{Room, Setup};
use crate::world::World;

const ACTIONS: u64 = 500;
const SEEDS: u64 = 13;

fn run(setup: fn(u64) -> Setup, seed: u64) -> u64 {
    let mut world = World::new(setup(seed), seed);
    let repertoire = Repertoire::new(&mut world);
    for _ in 0..ACTIONS {
        let action = repertoire.draw(&mut world);
        actions::perform(&mut world, action);
    }
    upkeep::clear_out(&mut world);
    ACTIONS
}

fn either_room(seed: u64) -> Room {
    if seed % 4 < 2 { Room::Ample } else { Room::Tight }
}

fn ample(seed: u64) -> Setup {
    Setup::new(seed, Room::Ample, 1 + seed % 3)
}

fn tight(seed: u64) -> Setup {
    Setup::new(seed, Room::Tight, 1 + seed % 3)
}

fn ailing(seed: u64) -> Setup {
    Setup::new(seed, either_room(seed), 2 + seed % 2).with_faults()
}

fn changing(seed: u64) -> Setup {
    let setup = Setup::new(seed, either_room(seed), 1 + seed % 3).with_device_changes();
    if setup.sizes.len() > 1 && seed.is_multiple_of(2) { setup.with_faults() } else { setup }
}

#[test]
fn with_room_to_spare() {
    seeds::each(SEEDS, "actions", |seed| run(ample, seed));
}

#[test]
fn on_small_devices_that_keep_filling_up() {
    seeds::each(SEEDS, "actions", |seed| run(tight, seed));
}

#[test]
fn while_one_device_after_another_goes_wrong() {
    seeds::each(SEEDS, "actions", |seed| run(ailing, seed));
}

#[test]
fn while_devices_are_added_removed_and_replaced() {
    seeds::each(SEEDS, "actions", |seed| run(changing, seed));
}
