//! Keeps out of the process list any command line that gives a hidden volume away.
//!
//! Such a command starts itself again with its words in the environment, which other users cannot read.

use std::env;
use std::ffi::{OsStr, OsString};
use std::io;
use std::os::unix::process::CommandExt;
use std::process::Command;

/// All that the process list shows of a concealed command: a background server, or any other.
pub const SERVER: &str = "--server";
const PRIVATE: &str = "--private";

fn variable(index: usize) -> String {
    format!("CAMELEON_WORD_{index}")
}

pub fn is_concealed() -> bool {
    matches!(&Vec::from_iter(env::args_os())[..], [_, only] if only == SERVER || only == PRIVATE)
}

/// This process's command line.
pub fn words() -> Vec<OsString> {
    if is_concealed() {
        (0..).map_while(|index| env::var_os(variable(index))).collect()
    } else {
        env::args_os().collect()
    }
}

/// Replaces this process, if its command line is better not shown. If that fails, the command goes on as it is.
pub fn conceal(words: &[OsString]) {
    if !is_concealed() && is_telling(words) {
        let _ = this_program(words, PRIVATE).map(|mut command| command.exec());
    }
}

/// Runs this program with `words`. If they are telling, it shows only `stand_in`.
pub fn this_program(words: &[OsString], stand_in: &str) -> io::Result<Command> {
    let mut command = Command::new(env::current_exe()?);
    command.arg0("cameleon");
    if is_telling(words) {
        command.arg(stand_in).envs(words.iter().enumerate().map(|(index, word)| (variable(index), word)));
        command.env_remove(variable(words.len()));
    } else {
        command.args(words.iter().skip(1));
    }
    Ok(command)
}

/// Whether `hidden` or `protect` is among the options, long ones or those of `-o`.
fn is_telling(words: &[OsString]) -> bool {
    let tells = |word: &OsStr| {
        let word = word.to_string_lossy();
        let options = word.strip_prefix("--").or_else(|| Some(word.strip_prefix('-')?.split_once('o')?.1));
        let mut options = options.unwrap_or(&word).trim_start_matches('=').split(',');
        options.any(|option| matches!(option.split('=').next(), Some("hidden" | "protect")))
    };
    words.iter().any(|word| tells(word))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_a_telling_option_is_found() {
        let tells = |line: &str| is_telling(&Vec::from_iter(line.split(' ').map(OsString::from)));
        for line in
            ["--hidden", "--protect f", "--protect=f", "-o ro,protect=f", "-oprotect=f", "-o=hidden", "-fohidden"]
        {
            assert!(tells(line), "{line}");
        }
        assert!(!tells("mount --pool hidden.img --passfile protected -o ro home mnt"));
    }
}
