//! `cameleon volume …`

use cameleon_crypto::{PassphraseChange, Protection};
use cameleon_pool::VolumeStatus;
use cameleon_volume::{Keep, Options, Settings};
use serde::Serialize;
use serde_json::json;

use crate::access::{self, Keys, open_whole_pool};
use crate::arguments::access::Devices;
use crate::arguments::volume::{Command, Create, Destroy, Passwd};
use crate::failure::{Failure, Result};
use crate::passphrase::{self, Purpose};
use crate::terminal::confirm::confirm;
use crate::terminal::output::{self, Output};
use crate::terminal::readable;
use crate::terminal::table::Table;

pub fn run(command: Command, output: Output) -> Result {
    match command {
        Command::Create(arguments) => create(arguments, output),
        Command::List(devices) => list(&devices, output),
        Command::Passwd(arguments) => passwd(arguments, output),
        Command::Destroy(arguments) => destroy(arguments, output),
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
    keys.create(&pool, name, protection, settings(&arguments), Options::default())?.close()?;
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

fn passwd(Passwd { open, name, new, add, remove }: Passwd, output: Output) -> Result {
    let pool = open_whole_pool(&open.devices.paths)?;
    let subject = access::subject(&name);
    if !open.hidden && !access::is_encrypted(&pool, &name)? {
        return Err(Failure::failed(format!("{subject} is not encrypted, so it has no passphrase")));
    }
    let keys = Keys::for_volume(&open, &pool, &name)?;
    let access = keys.access(&pool, &name);
    let new = (!remove).then(|| passphrase::read(&new.into(), Purpose::Set(&subject))).transpose()?;
    let (change, verb) = match &new {
        None => (PassphraseChange::Remove, "Removed that"),
        Some(new) if add => (PassphraseChange::Add(new), "Added a"),
        Some(new) => (PassphraseChange::Replace(new), "Changed the"),
    };
    report_destroyed_keys(&access.passwd(change)?, format!("{verb} passphrase of {subject}."), output)
}

fn destroy(Destroy { open, name, yes }: Destroy, output: Output) -> Result {
    let pool = open_whole_pool(&open.devices.paths)?;
    let keys = Keys::for_volume(&open, &pool, &name)?;
    let subject = access::subject(&name);
    if !yes {
        confirm(&format!("Destroy {subject}, with all its files, history and snapshots?"))?;
    }
    report_destroyed_keys(&keys.access(&pool, &name).destroy()?, format!("Destroyed {subject}."), output)
}

fn report_destroyed_keys(unerased: &[String], text: String, output: Output) -> Result {
    output::warn_of_unerased(unerased);
    output.report(&json!({ "unerased_devices": unerased }), text)
}
