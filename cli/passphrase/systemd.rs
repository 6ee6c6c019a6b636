//! Asks through systemd's password agents: at boot, on the console, or in `systemctl start`.

use std::io;
use std::os::unix::fs::MetadataExt;
use std::process::{Command, Stdio};

use cameleon_crypto::Passphrase;

use crate::command_line;
use crate::failure::{Failure, Result};

/// Whether this runs in a unit, and nothing was put on its standard input.
pub fn is_the_only_way() -> bool {
    let device = |path| std::fs::metadata(path).map(|found| found.rdev()).ok();
    std::env::var_os("INVOCATION_ID").is_some() && device("/proc/self/fd/0") == device("/dev/null")
}

pub fn ask(question: &str) -> Result<Passphrase> {
    // The agents show the question to every user.
    let question = if command_line::is_concealed() { "Passphrase for cameleon:" } else { question.trim_end() };
    let failed = |cause: &dyn std::fmt::Display| {
        Failure::failed(format!("systemd-ask-password gave no passphrase ({cause}); --passfile FILE is another way"))
    };
    let run = || -> io::Result<_> {
        let mut command = Command::new("systemd-ask-password");
        let mut child = command.args(["--id=cameleon", "--", question]).stdout(Stdio::piped()).spawn()?;
        let answer = child.stdout.take().map(Passphrase::from_reader);
        Ok((child.wait()?, answer))
    };
    match run().map_err(|error| failed(&error))? {
        (status, Some(answer)) if status.success() => Ok(answer?),
        (status, _) => Err(failed(&status)),
    }
}
