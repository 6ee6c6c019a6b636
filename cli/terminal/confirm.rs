//! Asking before something is destroyed.

use std::io::{BufRead, IsTerminal, Read, Write};

use crate::failure::{Failure, Result};

/// Room for a volume's name.
const MAX_ANSWER_BYTES: u64 = 512;

/// Returns only if the user answers yes, on the terminal or on standard input.
pub fn confirm(question: &str) -> Result {
    require(&format!("{question} This cannot be undone. [y/N] "), |answer| is_yes(answer.trim()))
}

/// Returns only if the user types `name`.
pub fn confirm_by_name(question: &str, name: &str) -> Result {
    require(&format!("{question} This cannot be undone. Type its name to go on: "), |answer| answer == name)
}

/// Whether the user takes an offer, as Enter alone does.
pub fn offer(question: &str) -> bool {
    ask(&format!("{question} [Y/n] ")).is_some_and(|answer| answer.trim().is_empty() || is_yes(answer.trim()))
}

fn is_yes(answer: &str) -> bool {
    ["y", "yes"].iter().any(|yes| answer.eq_ignore_ascii_case(yes))
}

fn require(question: &str, agrees: impl Fn(&str) -> bool) -> Result {
    match ask(question) {
        Some(answer) if agrees(&answer) => Ok(()),
        Some(_) => Err(Failure::failed("not confirmed, so nothing was changed")),
        None => {
            Err(Failure::failed("no answer came, so nothing was changed; pass --yes to go ahead without being asked"))
        }
    }
}

fn ask(question: &str) -> Option<String> {
    let mut stderr = std::io::stderr();
    let _ = write!(stderr, "{question}");
    let mut answer = String::new();
    let answered = std::io::stdin().lock().take(MAX_ANSWER_BYTES).read_line(&mut answer).is_ok_and(|bytes| bytes > 0);
    if !answered || !std::io::stdin().is_terminal() {
        let _ = writeln!(stderr);
    }
    answered.then(|| answer.trim_end_matches(['\r', '\n']).to_owned())
}
