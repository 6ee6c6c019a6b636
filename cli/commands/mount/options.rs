//! Sorts the options of a mount into those for the volume and those for the kernel.

use cameleon_fuse::MountOptions;
use cameleon_volume::Options;

use crate::arguments::mount::{Fsync, Mount};
use crate::arguments::mount_helper::long_form;
use crate::failure::{Failure, Result};
use crate::terminal::readable;

/// These speak to mount(8) and to systemd, which pass them on all the same.
const FSTAB_ONLY: [&str; 10] = ["", "_netdev", "auto", "group", "noauto", "nofail", "nouser", "owner", "user", "users"];

pub struct Choices {
    pub read_only: bool,
    pub volume: Options,
    pub mount: MountOptions,
}

impl Choices {
    pub fn of(arguments: &Mount) -> Result<Choices> {
        let mut volume = Options::default();
        volume.cache_bytes = arguments.cache.unwrap_or(volume.cache_bytes);
        volume.fsync = arguments.fsync.map(|fsync| match fsync {
            Fsync::Durable => cameleon_volume::Fsync::Durable,
            Fsync::Ordered => cameleon_volume::Fsync::Ordered,
        });
        let mut mount = MountOptions::default();
        mount.source = source(arguments);
        mount.allow_other = arguments.allow_other;
        mount.no_history_names = arguments.no_history_names;
        let mut read_only = false;
        for option in &arguments.options {
            match option.as_str() {
                "ro" | "rw" => read_only = option == "ro",
                "accept_journal_loss" => volume.accept_journal_loss = true,
                _ if is_for_fstab(option) || long_form(option).is_some() => {}
                _ => mount.kernel_options.push(option.clone()),
            }
        }
        mount.check()?;
        read_only |= arguments.read_only;
        if read_only && arguments.create {
            return Err(Failure::usage("--create writes, so it cannot go with a read-only mount"));
        }
        Ok(Choices { read_only, volume, mount })
    }
}

fn is_for_fstab(option: &str) -> bool {
    FSTAB_ONLY.contains(&option) || ["x-", "X-", "comment=", "user="].iter().any(|start| option.starts_with(start))
}

/// As fstab spells it, so that `mount --all` knows the mount again. Every user can read it, so it
/// leaves out a hidden volume's name.
fn source(arguments: &Mount) -> String {
    let absolute =
        arguments.open.devices.paths.iter().map(|path| std::path::absolute(path).unwrap_or_else(|_| path.clone()));
    let devices = absolute.map(|path| readable::path(&path).to_string()).collect::<Vec<_>>().join(",");
    if arguments.open.hidden { devices } else { format!("{devices}:{}", readable::name(&arguments.name)) }
}
