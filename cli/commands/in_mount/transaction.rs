//! `transaction`: a command's changes as one revision, or none.

use std::os::fd::AsFd;
use std::process::Command;

use cameleon_conduit::Mount;

use super::with_bar;
use crate::arguments::in_mount::Transaction;
use crate::failure::{Failure, Result};
use crate::terminal::output::Output;
use crate::terminal::progress::Unit;
use crate::terminal::readable;

pub fn transaction(Transaction { directory, command: words }: Transaction, output: Output) -> Result {
    let (program, arguments) = words.split_first().ok_or_else(|| Failure::usage("give a command after --"))?;
    let transaction =
        with_bar(Mount::reached_by(&directory)?, "Cloning", Unit::Items, |mount| mount.begin(&directory))?;
    let mut command = Command::new(program);
    command.args(arguments).current_dir(transaction.path()).env("PWD", transaction.path());
    if output.json {
        // Standard output must hold nothing but the report.
        command.stdout(std::io::stderr().as_fd().try_clone_to_owned().map_err(Failure::from_output)?);
    }
    let program = readable::path(program.as_ref());
    let trouble = match command.status() {
        Ok(status) if status.success() => return output.report(&transaction.commit()?, ""),
        Ok(status) => format!("{program} failed ({status})"),
        Err(error) => format!("cannot run {program}: {error}"),
    };
    transaction.roll_back()?;
    Err(Failure::failed(format!("{trouble}; nothing was committed")))
}
