//! Asking before something is destroyed.

use std::io::{BufRead, IsTerminal, Read, Write};

use crate::failure::{Failure, Result};

/// Returns only if the user answers yes, on the terminal or on standard input.
pub fn confirm(question: &str) -> Result {
    let mut stderr = std::io::stderr();
    let _ = write!(stderr, "{question} This cannot be undone. [y/N] ");
    let mut answer = String::new();
    let answered = std::io::stdin().lock().take(64).read_line(&mut answer).is_ok_and(|bytes| bytes > 0);
    if !answered || !std::io::stdin().is_terminal() {
        let _ = writeln!(stderr);
    }
    match answer.trim().to_lowercase().as_str() {
        "y" | "yes" => Ok(()),
        _ if answered => Err(Failure::failed("not confirmed, so nothing was changed")),
        _ => Err(Failure::failed("no answer came, so nothing was changed; pass --yes to go ahead without being asked")),
    }
}
