//! Asks a server how its volume is, and gets an answer even if the server gives none.

use std::path::Path;
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use rustix::fs::fstatfs;
use rustix::io::Errno;

use crate::channel::{Channel, Sink};
use crate::location::open_directory;
use crate::mount_table::MountEntry;
use crate::wire::Operation;
use crate::{DeviceHealth, Error, ErrorCode, Escaped, Health, Result};

pub(crate) fn ask(mount: &MountEntry, patience: Duration) -> Result<Health> {
    let (answer, answered) = mpsc::channel();
    let own = mount.clone();
    let asking = thread::Builder::new().spawn(move || {
        // Whoever asked may have given up.
        let _ = answer.send(converse(&own, patience).or_else(|error| explain(&own, error)));
    });
    asking.map_err(|cause| Error::io("cannot start a thread", &cause))?;
    answered.recv_timeout(patience).unwrap_or_else(|_| Ok(Health::of_hung(&mount.point, Some(mount))))
}

/// Turns the failures that are the server's own into a report on it.
fn explain(mount: &MountEntry, error: Error) -> Result<Health> {
    let trouble = match error.code {
        ErrorCode::Cancelled => return Ok(Health::of_hung(&mount.point, Some(mount))),
        ErrorCode::Malformed => "is too old to tell; `cameleon unmount` the volume, and mount it again",
        _ if is_dead(mount) => "has died; all that was synced is safe: mount the volume there again",
        _ => return Err(error),
    };
    Ok(Health::unknown(Some(mount), format!("the server of {} {trouble}", Escaped::path(&mount.point))))
}

fn converse(mount: &MountEntry, patience: Duration) -> Result<Health> {
    let start = Instant::now();
    let mut channel = Channel::open(mount)?;
    channel.send(Operation::Health {})?;
    channel.finish(Sink::None, &mut |_, _| start.elapsed() < patience)
}

/// `statfs` is the one question that the kernel never answers from its caches.
fn is_dead(mount: &MountEntry) -> bool {
    open_directory(mount).is_ok_and(|directory| matches!(fstatfs(directory), Err(Errno::NOTCONN | Errno::CONNABORTED)))
}

impl Health {
    /// False if the server did not answer, so that the one warning says why.
    pub fn is_from_server(&self) -> bool {
        self.devices.iter().any(|device| device.capacity_bytes.is_some())
    }

    /// Of a server that did not answer in time.
    #[doc(hidden)]
    pub fn of_hung(path: &Path, mount: Option<&MountEntry>) -> Self {
        let warning = format!(
            "the server of {} does not answer: it is stopped, or waits for a device; if that lasts, kill the \
             server (if it stays, as root `umount -f` its mount) and mount again, which keeps all that was synced",
            Escaped::path(path)
        );
        Self::unknown(mount, warning)
    }

    /// All that can be said without the server.
    #[doc(hidden)]
    pub fn unknown(mount: Option<&MountEntry>, warning: String) -> Self {
        let (devices, volume) = mount.map(MountEntry::devices_and_volume).unwrap_or_default();
        let devices = devices.into_iter().map(|path| DeviceHealth {
            path: path.as_path().into(),
            state: "unknown".into(),
            capacity_bytes: None,
            errors: None,
            pending_upload_bytes: None,
        });
        Self {
            volume,
            healthy: false,
            warnings: vec![warning],
            history_since: None,
            scrub: None,
            devices: devices.collect(),
        }
    }
}
