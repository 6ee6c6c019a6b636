//! Asks a server for its health from another process.
//!
//! Once a server has taken a request, not even SIGKILL ends the thread that waits for the answer. A command that
//! asked a hung server itself could print its report, but never exit.

use std::ffi::OsStr;
use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use cameleon_conduit::mount_table::MountId;
use cameleon_conduit::{Error, ErrorCode, Health, Mount, Name, wire};
use serde::{Deserialize, Serialize};

use crate::failure::{Failure, Result};
use crate::terminal::output;

/// How long a server may be silent before it counts as hung.
pub const PATIENCE: Duration = Duration::from_secs(4);

/// A probe also has to start, and to find its mount.
const PROBE_PATIENCE: Duration = Duration::from_secs(5);

/// A mounted volume and its health.
#[derive(Serialize, Deserialize)]
pub struct Finding {
    pub directory: Name,
    #[serde(flatten)]
    pub health: Health,
}

impl Finding {
    pub fn new(mount: &Mount, health: Health) -> Finding {
        Finding { directory: mount.mount_point().into(), health }
    }
}

/// A process at work on the question. Dropping it gives the process up.
pub struct Probe {
    process: Child,
    line: Receiver<String>,
    deadline: Instant,
}

impl Probe {
    pub fn of_path(path: &Path) -> Result<Probe> {
        Probe::start(&["status".as_ref(), "--probe".as_ref(), "--".as_ref(), path.as_os_str()])
    }

    pub fn of_mount(MountId(id): MountId) -> Result<Probe> {
        Probe::start(&["list".as_ref(), format!("--probe={id}").as_ref()])
    }

    /// `None` if it is stuck.
    pub fn finding(self) -> Option<Result<Finding>> {
        match self.line.recv_timeout(self.deadline.saturating_duration_since(Instant::now())) {
            Err(RecvTimeoutError::Timeout) => None,
            line => Some(match serde_json::from_str::<Result<Finding, Error>>(&line.unwrap_or_default()) {
                Ok(outcome) => outcome.map_err(Failure::from),
                Err(_) => Err(Failure::failed("the process that asked the server ended without an answer")),
            }),
        }
    }

    fn start(arguments: &[&OsStr]) -> Result<Probe> {
        let mut command = Command::new("/proc/self/exe");
        // One that is stuck must not hold our caller's pipes open.
        command.arg0("cameleon").args(arguments).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut process =
            command.spawn().map_err(|cause| Failure::failed(format!("cannot start a process: {cause}")))?;
        let (pipe, (sender, line)) = (process.stdout.take(), mpsc::channel());
        thread::spawn(move || sender.send(BufReader::new(pipe?).lines().next()?.ok()?).ok());
        Ok(Probe { process, line, deadline: Instant::now() + PROBE_PATIENCE })
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        let _ = self.process.kill();
    }
}

/// The probe's side of [`Probe::of_path`].
pub fn answer_for_path(path: &Path) -> Result {
    answer(Mount::reached_by(path))
}

/// The probe's side of [`Probe::of_mount`].
pub fn answer_for_mount(id: MountId) -> Result {
    let gone = || Error::new(ErrorCode::NotMounted, "it has just been unmounted");
    answer(Mount::all().and_then(|all| all.into_iter().find(|mount| mount.entry().id == id).ok_or_else(gone)))
}

fn answer(mount: Result<Mount, Error>) -> Result {
    output::print(&wire::line(&mount.and_then(|mount| Ok(Finding::new(&mount, mount.health(PATIENCE)?)))))
}
