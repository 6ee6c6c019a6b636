//! Adding, growing, removing and replacing devices.

use std::sync::Arc;

use cameleon_pool::fake::FakeDevice;
use cameleon_pool::{AddOptions, Device, DeviceNumber, DeviceState, Tier};
use cameleon_volume::{Error, Result, Volume};

use super::faults::Ailment;
use super::upkeep;
use crate::setup::MIB;
use crate::world::World;

const MAX_DEVICES: usize = 3;

fn go_on(_: u64, _: u64) -> bool {
    true
}

fn begin_transit(world: &mut World, device: FakeDevice) {
    let mut machine = world.machine.clone();
    machine.devices.retain(|other| other.path() != device.path());
    machine.in_transit = Some(device);
    world.set_machine(machine);
}

fn end_transit(world: &mut World, is_member: bool) {
    let mut machine = world.machine.clone();
    let device = machine.in_transit.take();
    machine.devices.extend(device.filter(|_| is_member));
    world.set_machine(machine);
}

pub fn add(world: &mut World) {
    let (bytes, tier) = (world.setup.room.device_bytes(&mut world.dice), world.dice.pick([Tier::Fast, Tier::Slow]));
    world.note(format_args!("add a {tier:?} device of {bytes} bytes"));
    let (device, options) = (FakeDevice::new(bytes), AddOptions::default().with_tier(tier));
    begin_transit(world, device.clone());
    let pool = world.volume.lease().pool();
    pool.maintenance().unwrap().add_device(Arc::new(device), options, &mut go_on).unwrap();
    end_transit(world, true);
    upkeep::survive(world, world.volume.upkeep());
}

fn grow(world: &mut World) {
    let device = world.dice.any(world.volume.lease().devices()).unwrap();
    world.note(format_args!("grow {:?}", device.number));
    let bytes = device.capacity_bytes.next_multiple_of(MIB) + 3 * MIB;
    let pool = world.volume.lease().pool();
    pool.maintenance().unwrap().grow(device.number, Some(bytes), &mut go_on).unwrap();
}

/// What `pool remove` does once it has found that the rest can take over.
pub fn evacuate(volume: &Volume, device: DeviceNumber) -> Result<()> {
    let maintenance = volume.lease().pool().maintenance()?;
    maintenance.mark_leaving(device)?;
    volume.rebalance(&mut |_, _| true)?;
    Ok(maintenance.finish_removal(device).map(drop)?)
}

/// Removes the absent device, or else any.
pub fn remove(world: &mut World) {
    let devices = world.volume.lease().devices();
    let absent = devices.iter().find(|device| device.state != DeviceState::Online);
    let leaving = absent.or(world.dice.any(&devices)).unwrap();
    world.note(format_args!("remove {:?}", leaving.number));
    match world.volume.check_evacuation(leaving.number) {
        Err(error @ (Error::NoSpace | Error::TooFewDevices { .. })) => return world.note(error),
        outcome => outcome.unwrap(),
    }
    if let Some(device) = world.machine.devices.iter().find(|device| device.path() == leaving.path) {
        begin_transit(world, device.clone());
    }
    let found = evacuate(&world.volume, leaving.number);
    let is_removed = upkeep::survive(world, found).is_some();
    if is_removed {
        world.ailment = None;
    } else {
        world.volume.lease().pool().maintenance().unwrap().unmark_leaving(leaving.number).unwrap();
    }
    end_transit(world, !is_removed);
    world.assert_clean();
}

pub fn replace(world: &mut World) {
    if matches!(world.ailment, None | Some(Ailment::Absent(_))) {
        add(world);
        remove(world);
    }
}

pub fn change(world: &mut World) {
    let count = world.volume.lease().devices().len();
    match (&world.ailment, world.dice.below(7)) {
        (None, 0) => grow(world),
        (None, 1 | 2) if count < MAX_DEVICES => add(world),
        (_, 3 | 4) if count <= MAX_DEVICES => replace(world),
        (None | Some(Ailment::Absent(_)), _) => remove(world),
        _ => {}
    }
}
