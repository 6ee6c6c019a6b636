//! Offers a recovery key, and says how to keep one.

use std::io::{self, IsTerminal, Write};

use cameleon_crypto::Passphrase;

use crate::arguments::access::PassphraseSource;
use crate::terminal::confirm;

pub const ADVICE: &str =
    "Write it down, and keep it away from this machine. It is shown only now, and works wherever a passphrase does.";

pub const HIDDEN_CAUTION: &str = "a recovery key protects no other hidden volume, not even one that shares this one's \
     passphrase; whenever you write with it, name the others by --protect, or they may be overwritten";

/// Only someone who has just typed a passphrase is there to be asked.
pub fn can_be_offered(source: &PassphraseSource) -> bool {
    !source.is_given() && io::stdin().is_terminal() && io::stderr().is_terminal()
}

pub fn is_wanted() -> bool {
    confirm::offer("If that is forgotten, nothing can open the volume. Make a recovery key too?")
}

/// On the terminal, since standard output may be a report or a pipe.
pub fn show(key: &Passphrase) {
    let parts = [b"\n    ", key.expose(), b"\n\n", ADVICE.as_bytes(), b"\n"];
    let _ = parts.iter().try_for_each(|part| io::stderr().write_all(part));
}
