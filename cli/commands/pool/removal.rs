//! `pool remove` and `pool replace`. Each finds out how far an earlier run got, and goes on from there.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use cameleon_pool::{AddOptions, DeviceNumber, DeviceState, DeviceStatus, OpenOptions, Pool};

use super::evacuation::Evacuation;
use super::filling;
use super::status::Report;
use crate::arguments::pool::{Remove, Replace};
use crate::failure::{Failure, Result};
use crate::terminal::output::{self, Output};
use crate::terminal::readable;

pub fn remove(Remove { open, device, degraded }: Remove, output: Output) -> Result {
    let pool = open_in_transition(&open.devices.paths, Some(&device), None)?;
    let maintenance = pool.maintenance()?;
    let name = readable::path(&device);
    let leaving = match pool.find_device(&device) {
        Ok(leaving) => leaving,
        Err(unknown) => {
            return match maintenance.erase_departed(&device) {
                Ok(()) => output.report(&Report::of(&pool)?, format!("Erased {name}, which had left the pool.")),
                Err(error @ cameleon_pool::Error::Io { .. }) => Err(error.into()),
                Err(_) if open.devices.paths.contains(&device) && device.exists() => {
                    output.report(&Report::of(&pool)?, format!("{name} is not in the pool; leave it out of --pool."))
                }
                Err(_) => Err(unknown.into()),
            };
        }
    };
    refuse_other_absences(&pool, leaving, degraded)?;
    let evacuation = Evacuation::prepare(&pool, &open, leaving)?;
    evacuation.check_room()?;
    let text = match evacuation.run(&maintenance)? {
        Some(erased) => format!("Removed {name}{}. From now on, leave it out of --pool.", and_erased(erased, &device)),
        None => HIDDEN_MOVED.into(),
    };
    output.report(&Report::of(&pool)?, text)
}

pub fn replace(Replace { open, new, size, old, force, degraded }: Replace, output: Output) -> Result {
    crate::nesting::refuse_device_inside_pool(&new, &open.devices.paths)?;
    let pool = open_in_transition(&open.devices.paths, old.as_deref(), Some(&new))?;
    let maintenance = pool.maintenance()?;
    let name = readable::path(&new);
    let Some(leaving) = device_to_replace(&pool, old.as_deref(), &new)? else {
        return output.report(&Report::of(&pool)?, format!("{name} is in the pool, and nothing is left to replace."));
    };
    refuse_other_absences(&pool, leaving.number, degraded)?;
    let evacuation = Evacuation::prepare(&pool, &open, leaving.number)?;
    maintenance.add(
        &new,
        AddOptions::default().with_size(size).with_tier(leaving.tier).with_force(force),
        &mut filling(),
    )?;
    evacuation.check_room().map_err(|failure| {
        failure.advise(format!("{name} has joined the pool. Grow it or add another device, then run this again."))
    })?;
    let text = match evacuation.run(&maintenance)? {
        Some(erased) => {
            let (old, ending) = (readable::path(&leaving.path), and_erased(erased, &leaving.path));
            format!("Replaced {old}{ending}. From now on, name {name} in --pool instead.")
        }
        None => HIDDEN_MOVED.into(),
    };
    output.report(&Report::of(&pool)?, text)
}

const HIDDEN_MOVED: &str = "Moved the hidden volume. After any others, run this again without --hidden to finish.";

fn and_erased(erased: bool, device: &Path) -> &'static str {
    if !erased {
        let device = readable::path(device);
        output::warn(format!(
            "{device} was not at hand and still holds keys; if it turns up, `cameleon pool remove` erases it"
        ));
    }
    if erased { ", and destroyed the keys on it" } else { "" }
}

/// Opens the pool whether or not `old` has left it yet, and whether or not `new` has joined.
fn open_in_transition(paths: &[PathBuf], old: Option<&Path>, new: Option<&Path>) -> Result<Arc<Pool>> {
    let options = OpenOptions::default().with_degraded(true);
    let open = |paths: &[PathBuf]| Pool::open(paths, options);
    let staying: Vec<_> = paths.iter().filter(|path| Some(path.as_path()) != old).cloned().collect();
    let with = |extra: &[Option<&Path>]| -> Vec<PathBuf> {
        staying.iter().cloned().chain(extra.iter().flatten().map(|path| path.to_path_buf())).collect()
    };
    let mut lists = vec![with(&[old, new]), with(&[old]), paths.to_vec()];
    // Alone, `new` could open some other pool.
    if !staying.is_empty() || open(paths).is_err() {
        lists.extend([with(&[new]), with(&[])]);
    }
    let absences = |pool: &Arc<Pool>| {
        let devices = pool.status().map(|status| status.devices).unwrap_or_default();
        devices.iter().filter(|device| device.state != DeviceState::Online).count()
    };
    let most_complete = lists.iter().filter_map(|list| open(list).ok()).min_by_key(absences);
    Ok(most_complete.map_or_else(|| open(paths), Ok)?)
}

/// `None` if the replacement is complete.
fn device_to_replace(pool: &Pool, old: Option<&Path>, new: &Path) -> Result<Option<DeviceStatus>> {
    let mut devices = pool.status()?.devices;
    let found = pool.find_device(new).ok();
    let joined = devices.iter().position(|device| Some(device.number) == found && device.state == DeviceState::Online);
    let joined = joined.map(|position| devices.remove(position));
    // A new disk often gets the path of the one that it replaces.
    match old.map(|old| pool.find_device(old)) {
        Some(Ok(number)) if joined.as_ref().is_none_or(|joined| joined.number != number) => {
            devices.retain(|device| device.number == number);
        }
        Some(Err(unknown)) => return if joined.is_some() { Ok(None) } else { Err(unknown.into()) },
        _ => devices.retain(|device| device.state != DeviceState::Online),
    }
    match devices.len() {
        0 if joined.is_none() => Err(Failure::failed("no device is missing; name the one to replace with --old")),
        0 | 1 => Ok(devices.pop()),
        _ => {
            Err(Failure::failed("several devices are missing; name those at hand in --pool, or choose one with --old"))
        }
    }
}

fn refuse_other_absences(pool: &Pool, leaving: DeviceNumber, degraded: bool) -> Result {
    let devices = pool.status()?.devices;
    let absent = devices.iter().filter(|device| device.number != leaving && device.state != DeviceState::Online);
    let names: Vec<_> = absent.map(|device| readable::path(&device.path).to_string()).collect();
    if degraded || names.is_empty() { Ok(()) } else { Err(cameleon_pool::Error::Missing(names).into()) }
}
