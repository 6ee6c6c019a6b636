//! Opens the volume to mount, and with `--create` makes whatever is missing.

use cameleon_pool::OpenOptions;
use cameleon_volume::Volume;

use super::options::Choices;
use crate::access::{self, Keys, open_pool};
use crate::arguments::mount::Mount;
use crate::creation::{create_volume, may_be_a_member};
use crate::failure::Result;
use crate::hints;
use crate::terminal::{output, readable};

const TAKE_OVER_RETRIES: u32 = 4;

pub fn open_volume(arguments: &Mount, choices: &Choices) -> Result<Volume> {
    let Mount { open, name, creation, .. } = arguments;
    if creation.create && !open.devices.paths.iter().any(may_be_a_member) {
        let missing = open.devices.paths.iter().filter(|path| !path.exists());
        for (path, meant) in missing.filter_map(|path| Some((path, hints::likely_meant(path, &open.devices.paths)?))) {
            let (path, meant) = (readable::path(path), readable::path(&meant));
            output::note(format!(
                "making a new, empty pool on {path}; if that is mistyped, you may have meant {meant}"
            ));
        }
        return create_volume(open, name, creation, None, choices.volume.clone());
    }
    let options = OpenOptions::default().with_read_only(choices.read_only).with_degraded(arguments.degraded);
    let mut pool = open_pool(&open.devices.paths, options)?;
    if creation.create {
        let listed = pool.status()?.volumes;
        if listed.iter().all(|volume| volume.name != *name) {
            // After a mistyped name, an empty mount would look like a loss.
            if !listed.is_empty() {
                let others = readable::list(listed.iter().map(|volume| readable::name(&volume.name)));
                output::note(format!("making a new, empty {} beside {others}", access::subject(name)));
            }
            return create_volume(open, name, creation, Some(pool), choices.volume.clone());
        }
    }
    let keys = Keys::for_volume(open, &pool, name)?;
    let mut tries_left = if arguments.take_over { TAKE_OVER_RETRIES } else { 0 };
    let volume = loop {
        match keys.open(&pool, name, !choices.read_only, choices.volume.clone()) {
            // The other writer of a bundle has put a head since the pool was opened.
            Err(_) if tries_left > 0 && pool.require_whole().is_err() => tries_left -= 1,
            opened => break opened?,
        }
        drop(pool);
        pool = open_pool(&open.devices.paths, options)?;
    };
    if pool.require_whole().is_err() {
        output::warn("the pool is degraded; `cameleon pool status` says what is missing, and what to do");
    }
    Ok(volume)
}
