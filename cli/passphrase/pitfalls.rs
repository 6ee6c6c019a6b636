//! The ways in which a passphrase can be other than its owner thinks.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Mutex;

use cameleon_crypto::Passphrase;
use zeroize::Zeroizing;

use crate::failure::Failure;
use crate::terminal::{output, readable};

const PEEK_BYTES: usize = 4096;

/// What to add if the command ends with a wrong passphrase. The crates that find it wrong cannot know these.
static SUSPICIONS: Mutex<Vec<&str>> = Mutex::new(Vec::new());

pub fn suspect(cause: &'static str) {
    if let Ok(mut suspicions) = SUSPICIONS.lock()
        && !suspicions.contains(&cause)
    {
        suspicions.push(cause);
    }
}

pub fn with_suspicions(failure: Failure) -> Failure {
    match SUSPICIONS.lock() {
        Ok(suspicions) if failure.is_wrong_passphrase() => suspicions.iter().fold(failure, Failure::advise),
        _ => failure,
    }
}

pub fn examine_given(passphrase: &Passphrase) {
    if ends_in_spaces(passphrase) {
        suspect("The passphrase that was given ends in spaces, which count.");
    }
    if passphrase.is_mistyped_recovery_key() {
        suspect("If that was a recovery key, it has a typing slip: it fails the check that every key carries.");
    }
}

pub fn examine_new(passphrase: &Passphrase) {
    if text(passphrase).contains(char::is_control) {
        output::warn("the new passphrase holds a tab or another control character, so it cannot be typed at a prompt");
    }
    if ends_in_spaces(passphrase) {
        output::warn("the new passphrase ends in spaces, which count");
    }
    if text(passphrase).starts_with("-----BEGIN ") {
        output::warn("the new passphrase is only the first line of a PEM key, which anyone can guess");
    }
}

/// A pipe is left alone, since its next line may be meant for another question.
pub fn warn_of_more_lines(file: &Path) {
    let Some(mut input) = file.is_file().then(|| File::open(file).ok()).flatten() else { return };
    let mut rest = Zeroizing::new([0; PEEK_BYTES]);
    let len = Passphrase::from_reader(&mut input).ok().and_then(|_| input.read(&mut *rest).ok()).unwrap_or(0);
    if rest[..len].iter().any(|byte| *byte != 0 && !byte.is_ascii_whitespace()) {
        let file = readable::path(file);
        output::warn(format!("only the first line of {file} counts; for a volume, --keyfile takes a whole file"));
    }
}

fn ends_in_spaces(passphrase: &Passphrase) -> bool {
    text(passphrase).ends_with(char::is_whitespace)
}

fn text(passphrase: &Passphrase) -> &str {
    str::from_utf8(passphrase.expose()).unwrap_or_default()
}
