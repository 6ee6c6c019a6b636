//! Going to the background.
//!
//! The command starts itself again as the server, which shares its terminal and standard input. So the server
//! reads the passphrase and prints any failure itself, and no secret passes between the two. Once the mount
//! answers, the server writes one byte to its standard output and lets go of the caller.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::fd::RawFd;
use std::os::unix::process::ExitStatusExt;
use std::process::Stdio;

use signal_hook::consts::SIGINT;

use crate::arguments::with_options;
use crate::command_line::{self, SERVER};
use crate::failure::{Failure, Result};
use crate::logging;

/// Starts the server for the command line `words`, and returns its process id once the mount answers.
pub fn start_server(words: &[OsString]) -> Result<u32> {
    let cannot = |error| Failure::failed(format!("cannot start the server: {error}; try --foreground"));
    let words = with_options(words, [SERVER.into()].into_iter());
    let mut command = command_line::this_program(&words, SERVER).map_err(cannot)?;
    let mut server = command.stdout(Stdio::piped()).spawn().map_err(cannot)?;
    if server.stdout.take().is_some_and(|mut pipe| pipe.read_exact(&mut [0]).is_ok()) {
        return Ok(server.id());
    }
    let status = server.wait().map_err(cannot)?;
    match status.code().and_then(|code| u8::try_from(code).ok()) {
        Some(code @ 1..) => Err(Failure::already_explained(code)),
        // Ctrl-C at the prompt reaches the server alone.
        _ if status.signal() == Some(SIGINT) => Err(Failure::already_explained(128 + SIGINT as u8)),
        _ => Err(Failure::failed(format!("the server ended before the mount answered ({status})"))),
    }
}

/// What the server has from its caller, beyond the standard streams: pipes that must reach their end, locks.
pub struct Inheritance(Vec<RawFd>);

impl Inheritance {
    /// Must come before the process opens anything.
    pub fn note() -> Inheritance {
        let entries: Vec<_> =
            fs::read_dir("/proc/self/fd").into_iter().flatten().flatten().map(|entry| entry.path()).collect();
        // The listing's own descriptor is closed by now, and so drops out.
        let open = entries.iter().filter(|entry| entry.is_symlink());
        Inheritance(open.filter_map(|entry| entry.file_name()?.to_str()?.parse().ok()).filter(|&fd| fd > 2).collect())
    }

    /// Leaves the caller's session, directory and descriptors, and tells it that the mount answers.
    #[allow(unsafe_code, reason = "a descriptor that no Rust value owns can be closed in no other way")]
    pub fn detach(self) -> io::Result<()> {
        let null = File::options().read(true).write(true).open("/dev/null")?;
        rustix::process::setsid()?;
        std::env::set_current_dir("/")?;
        logging::move_to_system_log();
        for fd in self.0 {
            // SAFETY: it was open before this program opened anything, and nothing has taken it over since.
            unsafe { rustix::io::close(fd) };
        }
        rustix::stdio::dup2_stdin(&null)?;
        rustix::stdio::dup2_stderr(&null)?;
        // The mount stays even if the caller has gone.
        let _ = rustix::io::write(io::stdout(), b"\n");
        Ok(rustix::stdio::dup2_stdout(&null)?)
    }
}
