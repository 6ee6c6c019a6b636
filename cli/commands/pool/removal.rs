//! `pool remove` and `pool replace`.

use std::path::Path;

use cameleon_maintenance::{Outcome, Removal};
use cameleon_pool::AddOptions;

use super::operator::Terminal;
use super::status::Report;
use crate::arguments::pool::{Remove, Replace};
use crate::failure::{Failure, Result};
use crate::terminal::output::{self, Output};
use crate::terminal::readable;

const SUBJECT: &str = "the volumes to move";
const HIDDEN_MOVED: &str = "Moved the hidden volume. After any others, run this again without --hidden to finish.";

pub fn remove(Remove { open, device, degraded }: Remove, output: Output) -> Result {
    let removal =
        cameleon_maintenance::remove(&open.devices.paths, &device, degraded, &mut Terminal::new(&open, SUBJECT));
    let Removal { pool, outcome, .. } = removal.map_err(advise_unmounting)?;
    let name = readable::path(&device);
    let text = match outcome {
        Outcome::Left { path, is_erased } => {
            format!("Removed {name}{}. From now on, leave it out of --pool.", and_erased(is_erased, &path))
        }
        Outcome::HiddenMoved => HIDDEN_MOVED.into(),
        Outcome::DepartedErased => format!("Erased {name}, which had left the pool."),
        _ => format!("{name} is not in the pool; leave it out of --pool."),
    };
    output.report(&Report::of(&pool)?, text)
}

pub fn replace(Replace { open, new, size, old, force, degraded }: Replace, output: Output) -> Result {
    crate::nesting::refuse_device_inside_pool(&new, &open.devices.paths)?;
    let (paths, options) = (&open.devices.paths, AddOptions::default().with_size(size).with_force(force));
    let removal = cameleon_maintenance::replace(
        paths,
        old.as_deref(),
        &new,
        options,
        degraded,
        &mut Terminal::new(&open, SUBJECT),
    );
    let Removal { pool, outcome, .. } = removal.map_err(advise_unmounting)?;
    crate::hints::warn_of_ignored_size(std::slice::from_ref(&new), size);
    let name = readable::path(&new);
    let text = match outcome {
        Outcome::Left { path, is_erased } => {
            let (old, ending) = (readable::path(&path), and_erased(is_erased, &path));
            format!("Replaced {old}{ending}. From now on, name {name} in --pool instead.")
        }
        Outcome::HiddenMoved => HIDDEN_MOVED.into(),
        _ => format!("{name} is in the pool, and nothing is left to replace."),
    };
    output.report(&Report::of(&pool)?, text)
}

fn advise_unmounting(failure: Failure) -> Failure {
    let advice =
        "Data cannot be moved off a device while its volume is mounted: `cameleon unmount` it, and run this again.";
    if failure.is_in_use() { failure.advise(advice) } else { failure }
}

fn and_erased(is_erased: bool, device: &Path) -> &'static str {
    if !is_erased {
        let device = readable::path(device);
        output::warn(format!(
            "{device} was not at hand and still holds keys; if it turns up, `cameleon pool remove` erases it"
        ));
    }
    if is_erased { ", and destroyed the keys on it" } else { "" }
}
