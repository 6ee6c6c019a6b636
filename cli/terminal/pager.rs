//! Long text on a terminal, a screen at a time.

use std::io::{self, Write};
use std::process::{Command, Stdio};

use super::output;
use crate::failure::Result;
use crate::interrupt::Deferral;

/// What a shell exits with if it cannot run a command.
const NOT_RUN: [Option<i32>; 2] = [Some(126), Some(127)];

/// Prints `text`, through `$PAGER` or `less` if it is taller than the terminal.
pub fn page(text: &str) -> Result {
    let rows = rustix::termios::tcgetwinsize(io::stdout()).map_or(0, |size| usize::from(size.ws_row));
    let is_tall = rows > 0 && text.lines().count() >= rows;
    if is_tall && run_pager(text).unwrap_or(false) { Ok(()) } else { output::print(text.as_bytes()) }
}

/// Returns whether there was one.
fn run_pager(text: &str) -> io::Result<bool> {
    let pager = std::env::var_os("PAGER").unwrap_or_else(|| "less 2>/dev/null".into());
    if pager.is_empty() || std::env::var_os("TERM").is_none_or(|terminal| terminal == "dumb") {
        return Ok(false);
    }
    // Ctrl-C is for the pager.
    let _deferral = Deferral::start();
    let options = std::env::var_os("LESS").map_or_else(|| "FRX".into(), |own| [own, " -R".into()].join("".as_ref()));
    let mut child = Command::new("sh").arg("-c").arg(pager).env("LESS", options).stdin(Stdio::piped()).spawn()?;
    // A reader may leave before the end.
    let _ = child.stdin.take().map(|mut input| input.write_all(text.as_bytes()));
    Ok(!NOT_RUN.contains(&child.wait()?.code()))
}
