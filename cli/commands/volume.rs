//! `cameleon volume …`

use cameleon_crypto::{Access, KnownVolumes, Protection};
use cameleon_pool::{OpenOptions, VolumeStatus};
use cameleon_volume::{Keep, Options, Settings};
use serde::Serialize;
use serde_json::json;

use crate::access::{self, Keys, open_whole_pool};
use crate::arguments::access::Devices;
use crate::arguments::volume::{Command, Create, Destroy, Forget};
use crate::failure::{Failure, Result};
use crate::passphrase::Purpose;
use crate::terminal::confirm::{confirm, confirm_by_name};
use crate::terminal::output::{self, Output};
use crate::terminal::readable;
use crate::terminal::table::Table;

pub fn run(command: Command, output: Output) -> Result {
    match command {
        Command::Create(arguments) => create(arguments, output),
        Command::List(devices) => list(&devices, output),
        Command::Passwd(arguments) => super::passwd::passwd(arguments, output),
        Command::Destroy(arguments) => destroy(arguments, output),
        Command::Forget(arguments) => forget(arguments, output),
    }
}

/// A listed volume, as reports show it.
#[derive(Serialize)]
pub struct Listed {
    pub name: String,
    encrypted: bool,
    in_use: bool,
    granted_bytes: u64,
}

impl Listed {
    pub fn of(volume: &VolumeStatus) -> Listed {
        Listed {
            name: volume.name.clone(),
            encrypted: volume.encrypted,
            in_use: volume.in_use,
            granted_bytes: volume.granted_bytes,
        }
    }
}

fn create(arguments: Create, output: Output) -> Result {
    let (open, name, encrypted) = (&arguments.open, &arguments.name, !arguments.no_encryption);
    cameleon_pool::check_volume_name(name).map_err(Failure::usage)?;
    let protection = if encrypted { access::encryption(&arguments.cost)? } else { Protection::Checksums };
    let pool = open_whole_pool(&open.devices.paths)?;
    // Nobody should type a passphrase twice only to be refused.
    if open.hidden {
        pool.spare_rings()?;
    } else if pool.status()?.volumes.iter().any(|volume| volume.name == *name) {
        return Err(cameleon_pool::Error::VolumeExists(name.clone()).into());
    }
    let subject = access::subject(name);
    let keys = Keys::read(open, encrypted.then_some(Purpose::Set(&subject)))?;
    keys.create(&pool, name, (protection, arguments.cipher.map(Into::into)), settings(&arguments), Options::default())?
        .close()?;
    if open.hidden {
        output::note("other volumes can overwrite this one, unless it is mounted or they are given --protect");
    } else if !encrypted && open.passphrase.is_given() {
        output::warn(format!("the passphrase was not used: anyone who has the devices can read {subject}"));
    }
    output.report(&json!({ "name": name, "encrypted": encrypted }), format!("Made {subject}."))
}

fn settings(arguments: &Create) -> Settings {
    let usual = Settings::default();
    usual
        .with_copies(arguments.copies)
        .with_compression(arguments.compress.into())
        .with_keep(match arguments.keep {
            None => usual.keep,
            Some(cameleon_conduit::Keep::Off) => Keep::Off,
            Some(cameleon_conduit::Keep::For(time)) => Keep::For(time),
            Some(cameleon_conduit::Keep::Forever) => Keep::Forever,
        })
        .with_grain_bytes(arguments.grain.unwrap_or(usual.grain_bytes))
}

fn list(devices: &Devices, output: Output) -> Result {
    let status = access::inspect_pool(&devices.paths)?.status()?;
    let volumes: Vec<_> = status.volumes.iter().map(Listed::of).collect();
    if volumes.is_empty() && !output.json {
        output::note("the pool lists no volume; `cameleon volume create` makes one");
        return Ok(());
    }
    let mut table = Table::new(["NAME", ">SPACE HELD", "ENCRYPTED", "IN USE"]);
    for volume in &volumes {
        let [encrypted, in_use] = [volume.encrypted, volume.in_use].map(|is| if is { "yes" } else { "no" }.into());
        table.push([readable::name(&volume.name).to_string(), readable::size(volume.granted_bytes), encrypted, in_use]);
    }
    output.report(&volumes, table)
}

fn destroy(Destroy { open, name, without_passphrase, degraded, yes }: Destroy, output: Output) -> Result {
    let paths = &open.devices.paths;
    let pool = match without_passphrase {
        true => access::open_pool(paths, OpenOptions::default().with_degraded(degraded))?,
        false => open_whole_pool(paths)?,
    };
    let subject = access::subject(&name);
    let question = format!("Destroy {subject}, with all its files, history and snapshots?");
    let known = access::known_volumes(&open);
    let unerased = if without_passphrase {
        pool.public(&name)?;
        if !yes {
            confirm_by_name(&question, &name)?;
        }
        Access::listed(&pool, &name, None).knowing(known.as_ref()).destroy_without_passphrase()?
    } else {
        let keys = Keys::for_volume(&open, &pool, &name)?;
        if !yes {
            confirm(&question)?;
        }
        keys.access(&pool, &name).destroy()?
    };
    // A home that cannot be written is no reason to fail.
    let _ = known.map(|known| known.forget(&pool, &name));
    output::warn_of_unerased(&unerased);
    output.report(&json!({ "unerased_devices": unerased }), format!("Destroyed {subject}."))
}

fn forget(Forget { devices, name }: Forget, output: Output) -> Result {
    let pool = access::inspect_pool(&devices.paths)?;
    pool.public(&name)?;
    if let Some(known) = KnownVolumes::of_user(&devices.paths) {
        let directory = readable::path(known.directory());
        known.forget(&pool, &name).map_err(|error| Failure::failed(format!("cannot change {directory}: {error}")))?;
    }
    output.report(&json!({ "name": name }), format!("This machine now takes {} as it is.", access::subject(&name)))
}
