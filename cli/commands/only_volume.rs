//! Fills in a volume's name that was left out.

use crate::access::{inspect_pool, known_volumes};
use crate::arguments::{Command, volume};
use crate::failure::{Failure, Result};
use crate::terminal::readable;

/// A name that is left out is empty, which no volume's can be.
pub fn fill_in(command: &mut Command) -> Result {
    let may_create = matches!(command, Command::Mount(mount) if mount.creation.create);
    let destroys_unasked = matches!(command, Command::Volume(volume::Command::Destroy(destroy)) if destroy.yes);
    let (open, name) = match command {
        Command::Mount(mount) => (&mount.open, &mut mount.name),
        Command::Check(check) => (&check.open, &mut check.name),
        Command::Dump(dump) => (&dump.open, &mut dump.name),
        Command::Volume(volume::Command::Passwd(passwd)) => (&passwd.open, &mut passwd.name),
        Command::Volume(volume::Command::Destroy(destroy)) => (&destroy.open, &mut destroy.name),
        _ => return Ok(()),
    };
    if !name.is_empty() {
        return Ok(());
    } else if open.hidden {
        return Err(Failure::usage("a hidden volume is listed nowhere, so give its name"));
    } else if destroys_unasked {
        return Err(Failure::usage("with --yes nothing is asked, so give the volume's name"));
    }
    let pool = match inspect_pool(&open.devices.paths) {
        Err(_) if may_create => None,
        pool => Some(pool?),
    };
    let listed = pool.as_ref().map(|pool| pool.status()).transpose()?.map(|status| status.volumes).unwrap_or_default();
    let known = pool.zip(known_volumes(open));
    *name = match &listed[..] {
        [only] if known.is_some_and(|(pool, known)| known.may_be_renamed_stand_in(&pool, &only.name)) => {
            return Err(Failure::failed(format!(
                "the only volume, {}, is not encrypted, but the one that this machine knew in its place was, so someone \
                 may have replaced it; if you did, give its name",
                readable::name(&only.name)
            )));
        }
        [only] => only.name.clone(),
        [] if may_create => {
            return Err(Failure::usage("give the new volume a name, such as home, before the directory"));
        }
        [] => return Err(Failure::usage("the pool lists no volume; `cameleon volume create` makes one")),
        _ => {
            let names = readable::list(listed.iter().map(|volume| readable::name(&volume.name)));
            return Err(Failure::usage(format!("the pool lists several volumes, so name one: {names}")));
        }
    };
    Ok(())
}
