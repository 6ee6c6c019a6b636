//! The `cameleon` command: arguments, prompts and printing. The work is done by the crates.

mod access;
mod arguments;
mod browse;
mod bundles;
mod command_line;
mod commands;
mod creation;
mod damage;
mod failure;
mod hints;
mod interrupt;
mod logging;
mod nesting;
mod passphrase;
mod terminal;

use std::ffi::OsString;
use std::process::ExitCode;

use arguments::mount_helper::{MountHelper, complete_remount};
use arguments::{Arguments, Command};
use failure::Result;
use terminal::output::{self, Output};

fn main() -> ExitCode {
    output::choose_colours();
    let mut words = command_line::words();
    if words.first().is_some_and(|program| MountHelper::is_called_as(program)) {
        let helper: MountHelper = arguments::parse_or_exit(&words);
        words = helper.into_words();
    }
    command_line::conceal(&words);
    run(complete_remount(words))
        .map_err(passphrase::with_suspicions)
        .map_or_else(|failure| failure.conclude(|text| output::error(text)), |()| ExitCode::SUCCESS)
}

fn run(words: Vec<OsString>) -> Result {
    let Arguments { json, command } = Arguments::parse_with_mount_options(&words);
    let bundles = bundles::install(&command)?;
    bundles::conclude(&bundles, dispatch(command, &words, Output { json }))
}

fn dispatch(mut command: Command, words: &[OsString], output: Output) -> Result {
    commands::only_volume::fill_in(&mut command)?;
    match command {
        Command::Mount(arguments) => commands::mount::mount(arguments, words, output),
        Command::Unmount(arguments) => commands::unmount::unmount(&arguments.directory, output),
        Command::Pool(command) => commands::pool::run(command, output),
        Command::Volume(command) => commands::volume::run(command, output),
        Command::Check(arguments) => commands::check::check(arguments, output),
        Command::Dump(arguments) => commands::dump::dump(arguments, output),
        Command::Backup(arguments) => commands::backup::backup(&arguments, output),
        Command::InMount(command) => commands::in_mount::run(command, output),
        Command::Completions { shell } => commands::manual::completions(shell),
        Command::Manpages { directory } => commands::manual::manpages(&directory),
    }
}
