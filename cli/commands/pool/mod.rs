//! `cameleon pool …`

mod operator;
mod removal;
mod status;

use std::path::{Path, PathBuf};
use std::slice;
use std::time::Duration;

use cameleon_conduit::Mount;
use cameleon_pool::{AddOptions, CreateOptions, Error, FillState, OpenOptions, Pool, Tier};
use serde_json::json;

use crate::access::{self, INSPECTING, open_whole_pool};
use crate::arguments::pool::{self, Add, Command, Create, Erase, Grow, Status, Upgrade};
use crate::failure::{Failure, Result};
use crate::hints::warn_of_ignored_size;
use crate::terminal::confirm::confirm;
use crate::terminal::output::{self, Output};
use crate::terminal::progress::{Progress, Unit};
use crate::terminal::readable::{self, count, size};
use operator::Terminal;
use status::Report;

const SERVER_PATIENCE: Duration = Duration::from_secs(5);

pub fn run(command: Command, output: Output) -> Result {
    match command {
        Command::Create(arguments) => create(arguments, output),
        Command::Status(Status { devices, mount_point }) => {
            status::status(&mount_point.map_or(Ok(devices.paths), |directory| devices_behind(&directory))?, output)
        }
        Command::Fill(devices) => {
            let pool = open_whole_pool(&devices.paths)?;
            pool.maintenance()?.fill(&mut filling())?;
            output.report(&Report::of(&pool)?, "Filled the pool with noise.")
        }
        Command::Add(arguments) => add(arguments, output),
        Command::Grow(arguments) => grow(arguments, output),
        Command::Remove(arguments) => removal::remove(arguments, output),
        Command::Replace(arguments) => removal::replace(arguments, output),
        Command::Upgrade(arguments) => upgrade(arguments, output),
        Command::Erase(arguments) => erase(arguments, output),
    }
}

/// The devices of the pool that is mounted at `directory`.
fn devices_behind(directory: &Path) -> Result<Vec<PathBuf>> {
    let mount = Mount::reached_by(directory).map_err(|error| match directory.is_dir() {
        true => Failure::from(error),
        false => Failure::from(error).advise("A pool's devices are named by --pool."),
    })?;
    let health = mount.health(SERVER_PATIENCE)?;
    if !health.is_from_server() {
        return Err(Failure::failed(health.warnings.join("\n")).advise("--pool names the devices without asking it."));
    }
    let present = health.devices.iter().filter(|device| device.state != "missing");
    Ok(present.map(|device| device.path.as_path().to_owned()).collect())
}

/// The bar for writing noise, which adding and growing also do in a filled pool.
fn filling() -> impl FnMut(u64, u64) -> bool {
    let mut progress = Progress::stoppable("Filling", Unit::Bytes);
    move |done, total| progress.update(done, total)
}

fn create(Create { devices, size: image_bytes, fill, force }: Create, output: Output) -> Result {
    let pool = Pool::create(&devices.paths, CreateOptions::default().with_size(image_bytes).with_force(force))?;
    warn_of_ignored_size(&devices.paths, image_bytes);
    if fill {
        let filled = pool.maintenance()?.fill(&mut filling());
        filled.inspect_err(|_| output::note("the pool is made; it is `cameleon pool fill` that remains to be run"))?;
    }
    let report = Report::of(&pool)?;
    let devices = count(devices.paths.len() as u64, "device", "devices");
    output.report(&report, format!("Made a pool of {} on {devices}.", size(report.capacity_bytes())))
}

fn add(Add { devices, new, size, tier, force, degraded }: Add, output: Output) -> Result {
    crate::nesting::refuse_device_inside_pool(&new, &devices.paths)?;
    let pool = Pool::open_for_adding(&devices.paths, &new, OpenOptions::default().with_degraded(degraded))?;
    let tier = match tier {
        pool::Tier::Fast => Tier::Fast,
        pool::Tier::Slow => Tier::Slow,
    };
    let members = pool.status()?.devices.len();
    let options = AddOptions::default().with_size(size).with_tier(tier).with_force(force);
    pool.maintenance()?.add(&new, options, &mut filling())?;
    warn_of_ignored_size(slice::from_ref(&new), size);
    let text = match pool.status()?.devices.len() > members {
        true => format!("Added {}. From now on, name it in --pool.", readable::path(&new)),
        false => format!("{} is in the pool already, and keeps its size and tier.", readable::path(&new)),
    };
    output.report(&Report::of(&pool)?, text)
}

fn grow(Grow { devices, device, size: image_bytes }: Grow, output: Output) -> Result {
    let is_mounted = device.is_dir() && !devices.paths.contains(&device) && Mount::reached_by(&device).is_ok();
    let (members, growing) = match devices.paths {
        _ if is_mounted => devices_behind(&device).map(|members| (members.clone(), members))?,
        members if members.is_empty() => return Err(Failure::usage("give a mount point, or a device and its --pool")),
        members => (members, vec![device.clone()]),
    };
    let (pool, mut gained_bytes) = (open_whole_pool(&members)?, 0);
    let lengths = pool.status()?.devices;
    for member in &growing {
        let number = pool.find_device(member)?;
        // Of several, one that is large enough already is no reason to stop.
        let is_larger = |size| lengths.iter().any(|it| it.number == number && it.capacity_bytes >= size);
        let size = image_bytes.filter(|&size| growing.len() == 1 || !is_larger(size));
        gained_bytes += pool.maintenance()?.grow(number, size, &mut filling())?;
    }
    let text = match gained_bytes {
        0 => format!(
            "The pool already uses all of {}; --size makes an image larger.",
            readable::list(growing.iter().map(|it| readable::path(it)))
        ),
        _ => format!("The pool gained {}.", size(gained_bytes)),
    };
    output.report(&Report::of(&pool)?, text)
}

fn upgrade(Upgrade { open, force }: Upgrade, output: Output) -> Result {
    let pool = open_whole_pool(&open.devices.paths)?;
    let upgrade = cameleon_maintenance::upgrade(&pool, force, &mut Terminal::new(&open, "the volumes to upgrade"))?;
    for name in &upgrade.unsettled {
        output::warn(format!("{} was not closed cleanly; mount it once to finish its upgrade", access::subject(name)));
    }
    let status = pool.status()?;
    if upgrade.has_changed_format && status.fill == FillState::Filled {
        output::note("a hidden volume that was not named gets its second header when it is next mounted for writing");
    }
    let text = match upgrade.has_changed_format {
        true => format!("Upgraded the pool to format {}.", status.format_version),
        false => format!("The pool is in format {}, the newest.", status.format_version),
    };
    output.report(&Report::of(&pool)?, text)
}

fn erase(Erase { devices, yes, degraded }: Erase, output: Output) -> Result {
    if !yes {
        // A pool whose erasing was cut short no longer opens, and can still be erased.
        let status = Pool::open(&devices.paths, INSPECTING).and_then(|pool| pool.status());
        let volumes = status.map(|status| status.volumes).unwrap_or_default();
        let names: String = volumes.iter().map(|volume| format!("{}, ", readable::name(&volume.name))).collect();
        let paths = readable::list(devices.paths.iter().map(|path| readable::path(path)));
        confirm(&format!("Destroy every volume on {paths} ({names}any hidden ones)?"))?;
    }
    let is_blank = |path| matches!(Pool::open(slice::from_ref(path), INSPECTING), Err(Error::Blank(_)));
    let text = match devices.paths.iter().all(is_blank) {
        true => "These devices hold no pool, so there was no key to destroy.",
        false => "Destroyed every key on these devices. What an unencrypted volume held is not overwritten.",
    };
    let unerased = Pool::erase(&devices.paths, degraded)?;
    output::warn_of_unerased(&unerased);
    output.report(&json!({ "unerased_devices": unerased }), text)
}
