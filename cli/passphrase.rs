//! Gets a passphrase from wherever the user keeps it.

use std::fs::File;
use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::path::Path;

use cameleon_crypto::Passphrase;
use zeroize::Zeroizing;

use crate::arguments::access::PassphraseSource;
use crate::failure::{Failure, Result};
use crate::terminal::readable;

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
    match source {
        PassphraseSource { passfile: Some(file), .. } => from_file(file),
        PassphraseSource { passcommand: Some(command), .. } => Ok(Passphrase::from_command(command)?),
        PassphraseSource { keyfile: Some(file), .. } => Ok(Passphrase::from_keyfile(file)?),
        _ if io::stdin().is_terminal() => prompt(purpose),
        _ => from_standard_input().map_err(|failure| {
            failure.advise("Standard input is no terminal, so it was read. --passfile FILE is another way.")
        }),
    }
}

pub fn from_file(file: &Path) -> Result<Passphrase> {
    Passphrase::from_file(file).map_err(|error| Failure::from(error).about(readable::path(file)))
}

/// Asks on the terminal, whatever standard input is.
pub fn prompt(purpose: Purpose) -> Result<Passphrase> {
    keep_out_of_core_dumps()?;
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

/// The passphrase as the text that the age format takes.
pub fn text_of(passphrase: &Passphrase) -> Result<&str> {
    str::from_utf8(passphrase.expose()).map_err(|_| Failure::failed("a stream's passphrase must be UTF-8 text"))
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
