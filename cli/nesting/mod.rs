//! Keeps a pool's devices out of its own mounts. A server that reached a device through itself would wait for
//! itself, and the device could never be opened again without the volume that needs it.

mod foundation;
mod fuse_server;

use std::path::{Path, PathBuf};

use cameleon_conduit::mount_table::{MountEntry, MountTable};
use cameleon_conduit::walk::{Destination, LastLink};

use crate::failure::{Failure, Result};
use crate::terminal::readable;
use foundation::{Foundation, Identity, devices_of_volume};

/// For a mount that is about to be made on `mount_point`.
pub fn refuse_devices_under(devices: &[PathBuf], mount_point: &Path) -> Result {
    let table = MountTable::own()?;
    let point = Destination::of(mount_point, LastLink::Follow, &table).map_err(Failure::failed)?;
    // A new mount may propagate to every bind mount of its directory.
    let in_filesystem = |mount, path: &Path| {
        let mount = table.get(mount)?;
        Some((mount.device, mount.root.join(path.strip_prefix(&mount.point).ok()?)))
    };
    let covered = in_filesystem(point.mount, &point.path);
    let is_beneath = |path: &Path, top: &Path| path.parent().is_some_and(|parent| parent.starts_with(top));
    let is_covered = |(mount, path): &(_, PathBuf)| match (in_filesystem(*mount, path), &covered) {
        (Some((device, path)), Some((covered_device, top))) if device == *covered_device => is_beneath(&path, top),
        _ => is_beneath(path, &point.path),
    };
    for device in devices.iter().filter(|device| !cameleon_bundle::is_url(device)) {
        let foundation = Foundation::of(device, &table);
        if foundation.steps.iter().any(is_covered) {
            let device = readable::path(device);
            return Err(Failure::failed(format!(
                "the mount would cover its own device {device}, or the way to it; mount it elsewhere"
            )));
        }
        refuse_inside(device, &foundation, devices)?;
    }
    Ok(())
}

/// For a device that is about to join the pool on `members`.
pub fn refuse_device_inside_pool(device: &Path, members: &[PathBuf]) -> Result {
    if cameleon_bundle::is_url(device) {
        return Ok(());
    }
    refuse_inside(device, &Foundation::of(device, &MountTable::own()?), members)
}

/// For the devices that are to hold a backup of the mount `source`.
pub fn refuse_backup_target(devices: &[PathBuf], source: &MountEntry) -> Result {
    let (table, members) = (MountTable::own()?, devices_of_volume(source));
    let identities: Vec<_> = members.iter().flat_map(|member| Identity::all_of(member)).collect();
    let is_member = |path: &PathBuf| {
        (cameleon_bundle::is_url(path) && members.contains(path))
            || Identity::all_of(path).iter().any(|identity| identities.contains(identity))
    };
    let is_inside = |path: &PathBuf| {
        !cameleon_bundle::is_url(path)
            && Foundation::of(path, &table).volumes.iter().any(|volume| volume.devices.iter().any(is_member))
    };
    let refuse = |device: &PathBuf, place: &str| {
        let device = readable::path(device);
        Err(Failure::failed(format!("{device} {place}, so the backup would be lost with it; choose a pool elsewhere")))
    };
    for device in devices {
        if is_member(device) {
            return refuse(device, "belongs to the source's own pool");
        } else if is_inside(device) {
            return refuse(device, "lies inside a mount of the source's pool");
        }
    }
    Ok(())
}

fn refuse_inside(device: &Path, foundation: &Foundation, members: &[PathBuf]) -> Result {
    let members: Vec<_> = members.iter().flat_map(|member| Identity::all_of(member)).collect();
    let is_member = |path: &PathBuf| Identity::all_of(path).iter().any(|identity| members.contains(identity));
    match foundation.volumes.iter().find(|volume| volume.devices.iter().any(is_member)) {
        Some(volume) => Err(Failure::failed(format!(
            "{} depends on {}, a mount of this very pool, which cannot hold its own device; choose a place outside \
             it, and name it by a path that does not lead through it",
            readable::path(device),
            readable::path(&volume.point)
        ))),
        None => Ok(()),
    }
}
