//! Reports, as text or as JSON, and remarks on standard error.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;

use console::style;
use serde::Serialize;

use super::readable;
use crate::failure::{Failure, Result};

/// Allows colour on each stream that is a terminal, unless `NO_COLOR` is set.
pub fn choose_colours() {
    let wanted = std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && std::env::var_os("TERM").is_none_or(|terminal| terminal != "dumb");
    console::set_colors_enabled(wanted && io::stdout().is_terminal());
    console::set_colors_enabled_stderr(wanted && io::stderr().is_terminal());
}

/// The form in which a command reports.
#[derive(Clone, Copy)]
pub struct Output {
    pub json: bool,
}

impl Output {
    /// Prints `document` under `--json`, and otherwise `text`, if there is any, as whole lines.
    pub fn report(self, document: &impl Serialize, text: impl Display) -> Result {
        let text = match self.json {
            true => readable::json_without_controls(&serde_json::to_string_pretty(document).map_err(Failure::failed)?),
            false => text.to_string(),
        };
        if text.is_empty() { Ok(()) } else { print(format!("{}\n", text.trim_end_matches('\n')).as_bytes()) }
    }
}

pub fn print(bytes: &[u8]) -> Result {
    let mut stdout = io::stdout().lock();
    stdout.write_all(bytes).and_then(|()| stdout.flush()).map_err(Failure::from_output)
}

/// Standard output without its line buffering.
pub fn unbuffered() -> Result<File> {
    Ok(io::stdout().as_fd().try_clone_to_owned().map_err(Failure::from_output)?.into())
}

/// Standard output, for a stream that no terminal could show.
pub fn binary_stream(what: &str) -> Result<File> {
    if io::stdout().is_terminal() {
        return Err(Failure::usage(format!("{what} would garble the terminal; redirect it to a file or a pipe")));
    }
    unbuffered()
}

/// Follows whatever destroys a key.
pub fn warn_of_unerased(devices: &[String]) {
    for device in devices {
        warn(format!(
            "{device} left the pool without being erased, and still holds the old keys; overwrite or destroy it"
        ));
    }
}

pub fn note(message: impl Display) {
    remark(style("note:").cyan(), message);
}

pub fn warn(message: impl Display) {
    remark(style("warning:").yellow(), message);
}

pub fn error(message: impl Display) {
    remark(style("cameleon:").red(), message);
}

fn remark(label: console::StyledObject<&str>, message: impl Display) {
    let line = format!("{} {}\n", label.bold().for_stderr(), readable::without_controls(&message.to_string()));
    // With standard error gone there is nobody left to tell.
    let _ = io::stderr().write_all(line.as_bytes());
}
