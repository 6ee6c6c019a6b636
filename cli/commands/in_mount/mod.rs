//! The commands that act on a mounted volume, all through its conduit.

mod content;
mod diff;
mod health;
mod history;
mod log;
mod probe;
mod settings;
mod space;
mod stream;
mod transaction;
mod undo;
mod wipe;

use cameleon_conduit::Mount;

pub use self::health::warn_of_trouble;
use crate::arguments::in_mount::Command;
use crate::failure::{Failure, Result};
use crate::terminal::output::Output;
use crate::terminal::progress::{Progress, Unit};

pub fn run(command: Command, output: Output) -> Result {
    match command {
        Command::Status(arguments) => health::status(arguments, output),
        Command::List(arguments) => health::list(arguments, output),
        Command::Rev(arguments) => history::rev(&arguments.path, output),
        Command::Log(arguments) => log::log(arguments, output),
        Command::Diff(arguments) => diff::diff(arguments, output),
        Command::Snapshot(arguments) => history::snapshot(arguments, output),
        Command::Deleted(arguments) => undo::deleted(arguments, output),
        Command::Restore(arguments) => undo::restore(arguments, output),
        Command::Revert(arguments) => undo::revert(arguments, output),
        Command::Clone(arguments) => history::clone(arguments, output),
        Command::Wipe(arguments) => wipe::wipe(arguments, output),
        Command::Put { path } => content::put(&path, output),
        Command::Transaction(arguments) => transaction::transaction(arguments, output),
        Command::Hash(arguments) => content::hash(arguments, output),
        Command::Cat(arguments) => content::cat(arguments),
        Command::Set(arguments) => settings::set(arguments, output),
        Command::Info(arguments) => settings::info(&arguments.path, output),
        Command::Stats(arguments) => space::stats(arguments, output),
        Command::Sync(arguments) => space::sync(&arguments.path, output),
        Command::Gc(arguments) => space::gc(arguments, output),
        Command::Defrag(arguments) => space::defrag(&arguments.path, output),
        Command::Dedup(arguments) => space::dedup(&arguments.path, output),
        Command::Scrub(arguments) => space::scrub(&arguments.path, output),
        Command::Send(arguments) => stream::send(arguments),
        Command::Receive(arguments) => stream::receive(arguments, output),
        Command::Browse(arguments) => crate::browse::run(&arguments.path).map_err(Failure::failed),
    }
}

/// Makes a request that may take long, under a progress bar.
fn with_bar<T>(
    mut mount: Mount,
    activity: &str,
    unit: Unit,
    request: impl FnOnce(&mut Mount) -> cameleon_conduit::Result<T>,
) -> Result<T> {
    let mut progress = Progress::new(activity, unit);
    Ok(request(mount.on_progress(move |done, total| progress.update(done, total)))?)
}
