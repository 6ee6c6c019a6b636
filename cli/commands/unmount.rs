//! `unmount`

use std::collections::BTreeSet;
use std::fs;
use std::os::fd::OwnedFd;
use std::path::Path;

use cameleon_conduit::Mount;
use cameleon_conduit::mount_table::{MountEntry, MountTable};
use cameleon_conduit::wire::Done;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::inotify::{self, CreateFlags, WatchFlags};

use super::in_mount::warn_of_trouble;
use crate::failure::{Failure, Result};
use crate::terminal::output::{self, Output};
use crate::terminal::progress::Progress;
use crate::terminal::readable;

/// A sandbox that is starting has a copy of every mount for a moment.
const GRACE: Timespec = Timespec { tv_sec: 2, tv_nsec: 0 };

pub fn unmount(directory: &Path, output: Output) -> Result {
    let mut mount = Mount::reached_by(directory);
    mount.iter().for_each(crate::bundles::show_uploads);
    mount.as_mut().map_or(Ok(()), require_saved)?;
    let watch = mount.and_then(|mut mount| Ok((mount.watch_exit()?, Release::watch(mount.entry()))));
    cameleon_fuse::unmount(directory)?;
    match watch {
        Ok((exit, release)) => {
            release.require()?;
            Progress::during("Writing the last checkpoint", || exit.wait())?;
        }
        Err(error) => {
            output::warn(format!("the server did not answer, so only what was synced is sure to be kept: {error}"))
        }
    }
    output.report(&Done {}, "")
}

/// The mount may be all that is left of an image that was deleted. It stays, once, if that is found only now.
fn require_saved(mount: &mut Mount) -> Result {
    let has_failed =
        warn_of_trouble(mount).is_some_and(|health| health.devices.iter().any(|one| one.state == "failed"));
    if has_failed && mount.status().is_ok_and(|status| status.halted.is_none()) {
        mount
            .sync()
            .map_err(|error| Failure::failed(format!("{error}; it is still mounted, until you unmount again")))?;
    }
    Ok(())
}

/// Tells whether the kernel lets go of a volume, which it does only with the last mount in any namespace.
///
/// That cannot be known beforehand: an unmount takes along those copies that it propagates to.
struct Release {
    mount: MountEntry,
    /// Gets an event when the filesystem goes, and does not keep it busy.
    inotify: Option<OwnedFd>,
}

impl Release {
    fn watch(mount: &MountEntry) -> Release {
        let watch = |inotify: &OwnedFd| inotify::add_watch(inotify, &mount.point, WatchFlags::DELETE_SELF).is_ok();
        Release { mount: mount.clone(), inotify: inotify::init(CreateFlags::CLOEXEC).ok().filter(watch) }
    }

    fn require(&self) -> Result {
        if self.comes_within(&Timespec::default()) {
            return Ok(());
        }
        let mut keepers = self.mounts_here()?;
        if keepers.is_empty() {
            if self.comes_within(&GRACE) {
                return Ok(());
            }
            keepers = self.mounts_elsewhere();
        }
        if keepers.is_empty() && self.inotify.is_none() {
            return Ok(());
        } else if keepers.is_empty() {
            keepers.push(
                "a mount that is detached or out of sight has it; end the programs that still use its files".into(),
            );
        }
        let point = readable::path(&self.mount.point);
        Err(Failure::in_use(format!("{point} is unmounted, but its volume stays open:\n  {}", keepers.join("\n  "))))
    }

    fn comes_within(&self, time: &Timespec) -> bool {
        self.inotify
            .as_ref()
            .is_some_and(|inotify| poll(&mut [PollFd::new(inotify, PollFlags::IN)], Some(time)) == Ok(1))
    }

    fn mounts_here(&self) -> Result<Vec<String>> {
        let advice = |mount: &MountEntry| {
            let word = readable::shell_word(&mount.point);
            format!("it is also mounted on {}; run `cameleon unmount {word}`", readable::path(&mount.point))
        };
        Ok(self.mounts_in(&MountTable::own()?).map(advice).collect())
    }

    /// One line for each mount, however many processes share its namespace.
    fn mounts_elsewhere(&self) -> Vec<String> {
        let (mut seen, mut lines) = (BTreeSet::new(), Vec::new());
        for process in fs::read_dir("/proc").into_iter().flatten().flatten() {
            let Some(pid) = process.file_name().to_str().and_then(|name| name.parse::<u32>().ok()) else { continue };
            let Ok(table) = MountTable::of_process(&process.path()) else { continue };
            for mount in self.mounts_in(&table).filter(|mount| seen.insert(mount.id)) {
                let program = fs::read_to_string(process.path().join("comm")).unwrap_or_default();
                lines.push(format!(
                    "process {pid} ({}) has it on {} in another mount namespace; end what runs there, or as root run \
                     `nsenter -t {pid} -m umount {}`",
                    readable::name(program.trim_end()),
                    readable::path(&mount.point),
                    readable::shell_word(&mount.point),
                ));
            }
        }
        lines
    }

    /// A device's number is given out again as soon as it is free.
    fn mounts_in<'a>(&'a self, table: &'a MountTable) -> impl Iterator<Item = &'a MountEntry> {
        table.of_device(self.mount.device).filter(|mount| mount.is_ours() && mount.source == self.mount.source)
    }
}
