//! Gets a passphrase from wherever the user keeps it.

mod pitfalls;
pub mod recovery;
mod systemd;

use std::fs::File;
use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::path::Path;

use cameleon_crypto::Passphrase;
use zeroize::Zeroizing;

use crate::arguments::access::PassphraseSource;
use crate::failure::{Failure, Result};
use crate::terminal::readable;
pub use pitfalls::{suspect, with_suspicions};

/// What a passphrase is wanted for, with the name of what it guards.
#[derive(Clone, Copy)]
pub enum Purpose<'a> {
    Unlock(&'a str),
    /// A prompt asks twice.
    Set(&'a str),
}

/// Reads from the source that an option names, or else from standard input or a prompt.
pub fn read(source: &PassphraseSource, purpose: Purpose) -> Result<Passphrase> {
    keep_out_of_core_dumps()?;
    let passphrase = match source {
        PassphraseSource { passfile: Some(file), .. } => first_line_of(file)?,
        PassphraseSource { passcommand: Some(command), .. } => Passphrase::from_command(command)?,
        PassphraseSource { keyfile: Some(file), .. } => return Ok(Passphrase::from_keyfile(file)?),
        _ if io::stdin().is_terminal() => converse(purpose, ask)?,
        _ if systemd::is_the_only_way() => converse(purpose, systemd::ask)?,
        _ => from_standard_input().map_err(|failure| {
            failure.advise("Standard input is no terminal, so it was read. --passfile FILE is another way.")
        })?,
    };
    Ok(examined(passphrase, purpose))
}

/// One that is to open something.
pub fn from_file(file: &Path) -> Result<Passphrase> {
    first_line_of(file).inspect(pitfalls::examine_given)
}

/// Asks on the terminal, whatever standard input is.
pub fn prompt(purpose: Purpose) -> Result<Passphrase> {
    keep_out_of_core_dumps()?;
    Ok(examined(converse(purpose, ask)?, purpose))
}

fn examined(passphrase: Passphrase, purpose: Purpose) -> Passphrase {
    match purpose {
        Purpose::Unlock(_) => pitfalls::examine_given(&passphrase),
        Purpose::Set(_) => pitfalls::examine_new(&passphrase),
    }
    passphrase
}

fn first_line_of(file: &Path) -> Result<Passphrase> {
    let passphrase = Passphrase::from_file(file).map_err(|error| Failure::from(error).about(readable::path(file)))?;
    pitfalls::warn_of_more_lines(file);
    Ok(passphrase)
}

fn converse(purpose: Purpose, ask: fn(&str) -> Result<Passphrase>) -> Result<Passphrase> {
    match purpose {
        Purpose::Unlock(subject) => ask(&format!("Passphrase for {subject}: ")),
        Purpose::Set(subject) => {
            let first = ask(&format!("New passphrase for {subject}: "))?;
            if ask("The same passphrase again: ")? != first {
                return Err(Failure::failed("the two passphrases differ, so nothing was changed; try again"));
            }
            Ok(first)
        }
    }
}

pub fn keep_out_of_core_dumps() -> Result {
    cameleon_crypto::forbid_core_dumps()
        .map_err(|error| Failure::failed(format!("cannot turn core dumps off: {error}")))
}

/// Reads past the standard buffer, which would keep a copy and swallow the lines that follow.
fn from_standard_input() -> Result<Passphrase> {
    let input = io::stdin().as_fd().try_clone_to_owned();
    let input = input.map_err(|error| Failure::failed(format!("cannot read the passphrase: {error}")))?;
    Ok(Passphrase::from_reader(File::from(input))?)
}

fn ask(question: &str) -> Result<Passphrase> {
    let answer = rpassword::prompt_password(question).map(Zeroizing::new).map_err(|error| {
        Failure::failed(format!("cannot ask for the passphrase on a terminal ({error}); give it with --passfile"))
    })?;
    Ok(Passphrase::from_text(answer.as_bytes())?)
}
