//! `cameleon pool …`

mod operator;
mod removal;
mod status;

use std::slice;

use cameleon_pool::{AddOptions, CreateOptions, Error, FillState, OpenOptions, Pool, Tier};
use serde_json::json;

use crate::access::{self, INSPECTING, open_whole_pool};
use crate::arguments::pool::{self, Add, Command, Create, Erase, Grow, Upgrade};
use crate::failure::Result;
use crate::terminal::confirm::confirm;
use crate::terminal::output::{self, Output};
use crate::terminal::progress::{Progress, Unit};
use crate::terminal::readable::{self, count, size};
use operator::Terminal;
use status::Report;

pub fn run(command: Command, output: Output) -> Result {
    match command {
        Command::Create(arguments) => create(arguments, output),
        Command::Status(devices) => status::status(&devices, output),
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

/// The bar for writing noise, which adding and growing also do in a filled pool.
fn filling() -> impl FnMut(u64, u64) -> bool {
    let mut progress = Progress::stoppable("Filling", Unit::Bytes);
    move |done, total| progress.update(done, total)
}

fn create(Create { devices, size: image_bytes, fill, force }: Create, output: Output) -> Result {
    let pool = Pool::create(&devices.paths, CreateOptions::default().with_size(image_bytes).with_force(force))?;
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
    let text = match pool.status()?.devices.len() > members {
        true => format!("Added {}. From now on, name it in --pool.", readable::path(&new)),
        false => format!("{} is in the pool already, and keeps its size and tier.", readable::path(&new)),
    };
    output.report(&Report::of(&pool)?, text)
}

fn grow(Grow { devices, device, size: image_bytes }: Grow, output: Output) -> Result {
    let pool = open_whole_pool(&devices.paths)?;
    let gained_bytes = pool.maintenance()?.grow(pool.find_device(&device)?, image_bytes, &mut filling())?;
    let text = match gained_bytes {
        0 => format!("The pool already uses all of {}; --size makes an image larger.", readable::path(&device)),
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
