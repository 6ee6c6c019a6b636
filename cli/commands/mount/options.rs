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
    pub is_remount: bool,
    /// For the options that are left out.
    pub warnings: Vec<String>,
    pub volume: Options,
    pub mount: MountOptions,
}

impl Choices {
    pub fn of(arguments: &Mount) -> Result<Choices> {
        let mut volume = Options::default().with_refuse_rollback(arguments.refuse_rollback);
        volume.cache_bytes = arguments.cache.unwrap_or(volume.cache_bytes);
        volume.fsync = arguments.fsync.map(|fsync| match fsync {
            Fsync::Durable | Fsync::Remote => cameleon_volume::Fsync::Durable,
            Fsync::Ordered => cameleon_volume::Fsync::Ordered,
        });
        let mut mount = MountOptions::default();
        mount.source = arguments.source.clone().unwrap_or_else(|| source(arguments));
        mount.idle = arguments.idle;
        mount.allow_other = arguments.allow_other;
        mount.no_history_names = arguments.no_history_names;
        let is_remount = arguments.options.iter().any(|option| option == "remount");
        let mut warnings = Vec::new();
        let options = arguments.options.iter().map(String::as_str).chain(arguments.read_only.then_some("ro"));
        for option in options.filter(|option| !is_for_fstab(option) && long_form(option).is_none()) {
            match (option, option.strip_prefix("fsname=")) {
                ("remount", _) => {}
                ("accept_journal_loss", _) => volume.accept_journal_loss = true,
                (_, Some(source)) => mount.source = source.into(),
                _ => mount.kernel_options.push(option.into()),
            }
            if arguments.sloppy && mount.check().is_err() {
                mount.kernel_options.pop();
                warnings.push(format!("the mount option {option:?} is not known, and is left out"));
            }
        }
        mount.check()?;
        if is_remount && (arguments.cache.is_some() || arguments.fsync.is_some() || arguments.no_history_names) {
            warnings.push("a remount leaves cache, fsync and no_history_names as they were".into());
        }
        if is_remount && arguments.idle.is_some() {
            warnings.push("a remount leaves idle as it was".into());
        } else if arguments.idle.is_some_and(|idle| idle.is_zero()) {
            return Err(Failure::usage("--idle needs a time of a second or more; leave it out to stay mounted"));
        }
        if arguments.refuse_rollback && arguments.open.hidden {
            warnings.push("nothing is remembered of a hidden volume, so --refuse-rollback has no effect".into());
        }
        let read_only =
            mount.kernel_options.iter().rfind(|word| *word == "ro" || *word == "rw").is_some_and(|word| word == "ro");
        if read_only && arguments.creation.create {
            return Err(Failure::usage("--create writes, so it cannot go with a read-only mount"));
        }
        Ok(Choices { read_only, is_remount, warnings, volume, mount })
    }
}

fn is_for_fstab(option: &str) -> bool {
    FSTAB_ONLY.contains(&option)
        || ["x-", "X-", "comment=", "user=", "helper=", "uhelper="].iter().any(|start| option.starts_with(start))
}

/// As fstab spells it, so that `mount --all` knows the mount again. Every user can read it, so it
/// leaves out a hidden volume's name.
fn source(arguments: &Mount) -> String {
    let absolute = arguments.open.devices.paths.iter().map(|path| crate::bundles::absolute(path));
    let devices = absolute.map(|path| readable::path(&path).to_string()).collect::<Vec<_>>().join(",");
    if arguments.open.hidden { devices } else { format!("{devices}:{}", readable::name(&arguments.name)) }
}
