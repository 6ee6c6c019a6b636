//! Devices that go wrong, one at a time. Each is healed before the next, whose turn shows if that worked.

use cameleon_pool::fake::{FakeDevice, Faults};
use cameleon_pool::{HEADER_BYTES, SECTOR_BYTES};
use cameleon_volume::{Error, InodeId, Kind, NewInode, Owner};

use super::{mounts, upkeep};
use crate::world::World;

pub enum Ailment {
    /// Some copies are bad, and only a scrub can tell which.
    Silent,
    /// A device was dropped or away, and the volume must catch it up by itself.
    Stale,
    Absent(FakeDevice),
}

fn some_sectors(world: &mut World, device: &FakeDevice) -> Vec<u64> {
    let (mut sectors, share) = (device.used_sectors(), world.dice.pick([1, 3, 30]));
    sectors.retain(|sector| sector * SECTOR_BYTES >= HEADER_BYTES && world.dice.one_in(share));
    sectors
}

pub fn sicken(world: &mut World) {
    if world.ailment.is_some() {
        return;
    }
    let index = world.dice.index(world.machine.devices.len()).unwrap();
    let (device, mut faults) = (world.machine.devices[index].clone(), Faults::default());
    let fault = world.dice.pick(["rot", "bad sectors", "read errors", "lost writes", "write errors", "flush errors"]);
    if matches!(fault, "rot" | "bad sectors") {
        // The copy that is left must be a whole one.
        mounts::checkpoint(world);
    }
    world.note(format_args!("{fault} on device {index}"));
    world.ailment = Some(Ailment::Silent);
    match fault {
        "rot" => {
            for sector in some_sectors(world, &device) {
                device.rot(sector * SECTOR_BYTES + world.dice.below(SECTOR_BYTES));
            }
        }
        "bad sectors" => faults.unreadable_sectors = some_sectors(world, &device),
        "read errors" => faults.fail_reads = true,
        "lost writes" => faults.lose_writes = true,
        "write errors" => (faults.fail_writes, world.ailment) = (true, Some(Ailment::Stale)),
        _ => (faults.fail_flushes, world.ailment) = (true, Some(Ailment::Stale)),
    }
    device.set_faults(faults);
}

pub fn lose_device(world: &mut World) {
    heal(world);
    if world.ailment.is_some() {
        return;
    }
    let index = world.dice.index(world.machine.devices.len()).unwrap();
    world.note(format_args!("device {index} is away after a power cut"));
    let mut machine = world.machine.after_power_cut(world.dice.below(u64::MAX));
    world.ailment = Some(Ailment::Absent(machine.devices.remove(index)));
    world.restart(machine);
}

pub fn heal(world: &mut World) {
    let Some(ailment) = world.ailment.replace(Ailment::Silent) else {
        return world.ailment = None;
    };
    world.note("heal");
    if world.dice.one_in(2) {
        mounts::close(world);
    }
    let mut machine = world.machine.after_power_cut(world.dice.below(u64::MAX));
    let found = match ailment {
        Ailment::Silent => {
            world.restart(machine);
            world.volume.upkeep().and_then(|_| upkeep::scrub(world, &mut |_, _| true)).map(drop)
        }
        Ailment::Stale | Ailment::Absent(_) => {
            if let Ailment::Absent(device) = ailment {
                machine.devices.push(device);
            }
            world.restart(machine);
            world.volume.upkeep().map(drop)
        }
    };
    if upkeep::survive(world, found).is_some() {
        world.ailment = None;
        world.assert_clean();
    }
}

/// The volume must refuse changes from then on, and lose nothing that was synced.
pub fn fail_every_device(world: &mut World) {
    if world.ailment.is_some() {
        return;
    }
    world.note("every device fails");
    let is_flush = world.dice.one_in(2);
    let faults = Faults { fail_flushes: is_flush, fail_writes: !is_flush, ..Faults::default() };
    world.machine.devices.iter().for_each(|device| device.set_faults(faults.clone()));
    assert!(matches!(world.volume.checkpoint(), Err(Error::Halted(_))));
    let new = NewInode::new(Kind::File, 0, Owner::default());
    assert!(matches!(world.volume.create(InodeId::ROOT, b"late", &new), Err(Error::Halted(_))));
    mounts::crash(world);
}
