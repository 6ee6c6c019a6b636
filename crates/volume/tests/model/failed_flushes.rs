//! Makes the writeback fail at every step of a workload. The host goes on serving what it could not write, while the
//! user mends the disk and mounts again. Only a reboot shows what the medium holds.

use cameleon_pool::fake::{FailedWriteback, Faults, Power};
use cameleon_volume::{InodeId, Kind, NewInode, Owner, Result, Revision, Volume};

use crate::actions::{self, Repertoire, mounts};
use crate::compare;
use crate::dice::Dice;
use crate::seeds;
use crate::setup::{Room, Setup};
use crate::world::World;

const ACTIONS_BEFORE: u64 = 60;

/// Two files, a commit, a checkpoint and an unmount. `synced` has each file that was reported to be durable.
fn work(volume: &Volume, prefix: &str, synced: &mut Vec<(String, Vec<u8>)>) -> Result<()> {
    for (index, sync) in [|volume: &Volume| volume.commit().map(drop), Volume::checkpoint].into_iter().enumerate() {
        let (name, content) = (format!("{prefix}{index}"), Dice::new(index as u64).noise(20_000));
        let file = volume.create(InodeId::ROOT, name.as_bytes(), &NewInode::new(Kind::File, 0, Owner::default()))?;
        volume.write(file.id, 0, &content)?;
        sync(volume)?;
        synced.push((name, content));
    }
    volume.close()
}

/// Returns whether the workload had so many steps.
fn fail_from(world: &World, snapshot: Revision, step: u64, fault: FailedWriteback) -> bool {
    let (machine, mut synced) = (world.machine.after_kill(), Vec::new());
    let (power, devices) = (Power::over(&machine.devices), machine.devices.clone());
    power.on_step(move |now| {
        let faults = Faults { fail_writeback: Some(fault), ..Faults::default() };
        devices.iter().filter(|_| now == step).for_each(|device| device.set_faults(faults.clone()));
    });
    drop(machine.open(true).and_then(|volume| work(&volume, "failing", &mut synced)));
    let has_failed = power.steps() > step;
    power.clear_hook();
    machine.devices.iter().for_each(|device| device.set_faults(Faults::default()));
    // One half of a mirror may have dropped out before the other failed. A mount's upkeep gives it its copies.
    let mended = machine.open(true).and_then(|volume| {
        if machine.devices.len() > 1 {
            volume.upkeep()?;
        }
        work(&volume, "mended", &mut synced)
    });
    mended.unwrap_or_else(|error| panic!("after step {step} it does not work: {error}"));

    let rebooted = machine.after_power_cut(step).open(false);
    let rebooted = rebooted.unwrap_or_else(|error| panic!("after step {step} and a reboot it does not open: {error}"));
    compare::assert_clean(&rebooted, false);
    compare::assert_revision(&rebooted, &world.history, snapshot);
    for (name, content) in synced {
        let file = rebooted.present().resolve(name.as_bytes()).unwrap();
        assert!(rebooted.present().read(file.id, 0, usize::MAX).unwrap() == content, "{name} after step {step}");
    }
    has_failed
}

#[test]
fn nothing_that_was_synced_is_lost_at_the_next_reboot() {
    seeds::each(2, "failures", |seed| {
        let mut world = World::new(Setup::new(seed, Room::Ample, 1 + seed % 2), seed);
        let repertoire = Repertoire::new(&mut world);
        for _ in 0..ACTIONS_BEFORE {
            let action = repertoire.draw(&mut world);
            actions::perform(&mut world, action);
        }
        let snapshot = world.volume.snapshot("before the failure").unwrap().revision;
        mounts::close(&mut world);
        let fault = |step: u64| FailedWriteback {
            spares_one_in: [0, 2, 3][step as usize % 3],
            loses_later_writes: step % 2 == seed % 2,
        };
        (0..).take_while(|step| fail_from(&world, snapshot, *step, fault(*step))).count() as u64
    });
}
