//! `mount`

mod background;
mod opening;
mod options;
mod remembering;

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use cameleon_conduit::Name;
use cameleon_fuse::Server;
use serde_json::json;

use crate::arguments::mount::Mount;
use crate::failure::{Failure, Result};
use crate::hints;
use crate::terminal::output::{self, Output};
use crate::terminal::readable;
use background::Inheritance;
use options::Choices;
use remembering::Memory;

const ORDER: &str = "The volume's name comes first, then the directory.";

/// `words` is the command line, with which a background mount starts its server.
pub fn mount(arguments: Mount, words: &[OsString], output: Output) -> Result {
    cameleon_pool::check_volume_name(&arguments.name).map_err(|error| Failure::usage(error).advise(ORDER))?;
    refuse_swapped_arguments(&arguments)?;
    let choices = Choices::of(&arguments)?;
    let text = if arguments.verbose {
        format!("{} is mounted.\n", readable::path(&arguments.directory))
    } else {
        String::new()
    };
    let report =
        |pid: u32| output.report(&json!({ "directory": Name::from(&*arguments.directory), "pid": pid }), &text);
    if arguments.fake {
        choices.warnings.iter().for_each(output::warn);
        Ok(())
    } else if choices.is_remount {
        let warnings = cameleon_fuse::remount(&arguments.directory, &choices.mount)?;
        choices.warnings.iter().chain(&warnings).for_each(output::warn);
        output.report(&json!({ "directory": Name::from(&*arguments.directory) }), &text)
    } else if arguments.server {
        let inheritance = Inheritance::note();
        let (server, memory) = start(&arguments, choices)?;
        if let Err(error) = inheritance.detach() {
            output::warn(format!("cannot go to the background ({error}), so the server stays in the foreground"));
        }
        // Nobody reads standard error any more.
        Ok(memory.serve(server).inspect_err(|error| tracing::error!("{error}"))?)
    } else if arguments.foreground {
        let (server, memory) = start(&arguments, choices)?;
        // A mount is worth serving even if nobody reads the report.
        let _ = report(std::process::id());
        Ok(memory.serve(server)?)
    } else {
        report(background::start_server(words)?)
    }
}

/// The advice for a missing mount point would make a second, empty volume.
fn refuse_swapped_arguments(Mount { open, name, directory, creation, .. }: &Mount) -> Result {
    if creation.create || open.hidden || !matches!(directory.try_exists(), Ok(false)) {
        return Ok(());
    }
    let status = crate::access::inspect_pool(&open.devices.paths).ok().and_then(|pool| pool.status().ok());
    let volumes = status.map(|status| status.volumes).unwrap_or_default();
    let is_listed = |word: &Path| volumes.iter().any(|volume| Path::new(&volume.name) == word);
    if is_listed(directory) && !is_listed(Path::new(name)) {
        return Err(Failure::usage(format!("{} is a volume", readable::path(directory))).advise(ORDER));
    }
    Ok(())
}

fn start(arguments: &Mount, choices: Choices) -> Result<(Server, Memory)> {
    let made = if arguments.creation.create { make_directories(&arguments.directory)? } else { Vec::new() };
    let serve = || -> Result<(Server, Memory)> {
        let directory = cameleon_fuse::prepare_mount_point(&arguments.directory)?;
        crate::nesting::refuse_devices_under(&arguments.open.devices.paths, &directory)?;
        crate::bundles::refuse_mount_point(&arguments.open.devices.paths, &directory)?;
        let volume = opening::open_volume(arguments, &choices)?;
        hints::warn_of_ignored_size(&arguments.open.devices.paths, arguments.creation.size);
        hints::warn_of_covered_files(&directory);
        let memory = Memory::beside(&directory, crate::access::known_volumes(&arguments.open));
        let server = Server::start(volume, &directory, &choices.mount)?;
        choices.warnings.iter().chain(server.warnings()).for_each(output::warn);
        Ok((server, memory))
    };
    serve().inspect_err(|_| made.iter().for_each(|directory| drop(fs::remove_dir(directory))))
}

/// Returns those that were missing, deepest first.
fn make_directories(directory: &Path) -> Result<Vec<PathBuf>> {
    // A dead mount cannot be examined, and is not missing.
    let is_missing = |path: &&Path| !path.as_os_str().is_empty() && matches!(path.try_exists(), Ok(false));
    let missing: Vec<_> = directory.ancestors().take_while(is_missing).map(Path::to_owned).collect();
    if !missing.is_empty() {
        let cannot =
            |error| Failure::failed(format!("cannot make the directory {}: {error}", readable::path(directory)));
        fs::create_dir_all(directory).map_err(cannot)?;
    }
    Ok(missing)
}
