//! Syncing, and the ways in which a mount ends.

use cameleon_volume::Fsync;

use crate::world::{Session, World};

pub fn fsync(world: &mut World) {
    world.note("fsync");
    world.volume.fsync().unwrap();
    if world.setup.settings.fsync == Fsync::Durable {
        world.history.mark_synced();
    }
}

pub fn checkpoint(world: &mut World) {
    world.note("checkpoint");
    world.volume.checkpoint().unwrap();
    world.history.mark_synced();
}

pub fn sync(world: &mut World) {
    if world.dice.one_in(4) { checkpoint(world) } else { fsync(world) }
}

pub fn crash(world: &mut World) {
    let (is_kill, seed) = (world.dice.one_in(3), world.dice.below(u64::MAX));
    world.note(if is_kill { "kill" } else { "cut the power" });
    world.restart(if is_kill { world.machine.after_kill() } else { world.machine.after_power_cut(seed) });
}

pub fn close(world: &mut World) {
    world.note("close");
    if world.dice.one_in(2) {
        world.session = Session::default();
    }
    world.volume.close().unwrap();
    world.history.mark_synced();
}

pub fn remount(world: &mut World) {
    close(world);
    world.restart(world.machine.after_power_cut(0));
}
