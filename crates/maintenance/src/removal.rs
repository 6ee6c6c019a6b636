//! Takes a device out of a pool, with or without another in its place.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use cameleon_pool::{AddOptions, DeviceNumber, DeviceState, DeviceStatus, OpenOptions, Pool};

use crate::error::Error;
use crate::evacuation::Evacuation;
use crate::operator::{Operator, Stage};

/// How a removal or a replacement ended.
#[derive(Debug)]
#[non_exhaustive]
pub struct Removal {
    /// The pool as it is now.
    pub pool: Arc<Pool>,
    /// What was done.
    pub outcome: Outcome,
}

/// What a removal or a replacement did.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// The device has left the pool.
    Left {
        /// Where it is, or was last seen.
        path: PathBuf,
        /// Whether it was at hand, so that its keys were destroyed.
        is_erased: bool,
    },
    /// Hidden volumes have moved. The device stays until a run that is not for hidden ones.
    HiddenMoved,
    /// The device had left earlier with its keys, which are now destroyed.
    DepartedErased,
    /// An earlier run has done it all.
    NothingLeft,
}

/// Moves the volumes that the operator can open off `device`, and takes it out of the pool at `paths`
/// once none needs it. Refuses while another device is missing, unless `degraded`.
pub fn remove<O: Operator>(
    paths: &[PathBuf],
    device: &Path,
    degraded: bool,
    operator: &mut O,
) -> Result<Removal, O::Error> {
    let pool = open_in_transition(paths, Some(device), None)?;
    let maintenance = pool.maintenance().map_err(Error::from)?;
    let outcome = match pool.find_device(device) {
        Ok(number) => {
            refuse_other_absences(&pool, number, degraded)?;
            let evacuation = Evacuation::prepare(&pool, number, operator)?;
            evacuation.check_room(false)?;
            outcome_of(evacuation.run(&maintenance, operator)?, device)
        }
        Err(unknown) => match maintenance.erase_departed(device) {
            Ok(()) => Outcome::DepartedErased,
            Err(error) if is_out_of_reach(&error) => return Err(Error::from(error).into()),
            Err(_) if paths.iter().any(|path| path == device) && device.exists() => Outcome::NothingLeft,
            Err(_) => return Err(Error::from(unknown).into()),
        },
    };
    Ok(Removal { pool: pool.clone(), outcome })
}

/// Adds `new` to the pool at `paths`, and then removes `old`, or else the one device that is missing.
///
/// The new device takes the old one's tier, whatever `options` say.
pub fn replace<O: Operator>(
    paths: &[PathBuf],
    old: Option<&Path>,
    new: &Path,
    options: AddOptions,
    degraded: bool,
    operator: &mut O,
) -> Result<Removal, O::Error> {
    let pool = open_in_transition(paths, old, Some(new))?;
    let maintenance = pool.maintenance().map_err(Error::from)?;
    let Some(leaving) = device_to_replace(&pool, old, new)? else {
        return Ok(Removal { pool: pool.clone(), outcome: Outcome::NothingLeft });
    };
    refuse_other_absences(&pool, leaving.number, degraded)?;
    let evacuation = Evacuation::prepare(&pool, leaving.number, operator)?;
    let mut filling = |done, total| operator.progress(Stage::Filling, done, total);
    maintenance.add(new, options.with_tier(leaving.tier), &mut filling).map_err(Error::from)?;
    evacuation.check_room(true)?;
    let outcome = outcome_of(evacuation.run(&maintenance, operator)?, &leaving.path);
    Ok(Removal { pool: pool.clone(), outcome })
}

fn outcome_of(is_erased: Option<bool>, path: &Path) -> Outcome {
    is_erased.map_or(Outcome::HiddenMoved, |is_erased| Outcome::Left { path: path.to_owned(), is_erased })
}

/// Whether the device may well hold keys that could not be destroyed.
fn is_out_of_reach(error: &cameleon_pool::Error) -> bool {
    use cameleon_pool::Error::{InUse, Io, Reformatted, WriteProtected};
    matches!(error, Io { .. } | InUse(_) | Reformatted { .. } | WriteProtected { .. })
}

/// Opens the pool whether or not `old` has left it yet, and whether or not `new` has joined.
fn open_in_transition(paths: &[PathBuf], old: Option<&Path>, new: Option<&Path>) -> Result<Arc<Pool>, Error> {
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
fn device_to_replace(pool: &Pool, old: Option<&Path>, new: &Path) -> Result<Option<DeviceStatus>, Error> {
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
        0 if joined.is_none() => Err(Error::NothingToReplace),
        0 | 1 => Ok(devices.pop()),
        _ => Err(Error::SeveralMissing),
    }
}

fn refuse_other_absences(pool: &Pool, leaving: DeviceNumber, degraded: bool) -> Result<(), Error> {
    let devices = pool.status()?.devices;
    let absent = devices.iter().filter(|device| device.number != leaving && device.state != DeviceState::Online);
    let names: Vec<_> = absent.map(|device| format!("{:?}", device.path)).collect();
    if degraded || names.is_empty() { Ok(()) } else { Err(cameleon_pool::Error::Missing(names).into()) }
}
