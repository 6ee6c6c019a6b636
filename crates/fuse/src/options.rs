//! The choices of one mount, and how they are put to the kernel.

use std::num::NonZero;
use std::thread;

use fuser::{Config, MountOption, SessionACL};

use crate::MountError;

/// Enough threads that an `fsync` or a slow device holds up no one else.
const THREADS: std::ops::RangeInclusive<usize> = 4..=8;

/// How a volume is mounted. The mount is read-only if the volume was opened so.
///
/// Start from the default, and set fields.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct MountOptions {
    /// What `findmnt` and `df` show as the source.
    pub source: String,
    /// Lets other users reach the live files, by their ordinary permissions.
    pub allow_other: bool,
    /// Makes `?rev=`, `?snap=` and `?at=` ordinary parts of a name.
    pub no_history_names: bool,
    /// The options of `mount -o` that all filesystems share, such as `noexec`. The last one wins.
    pub kernel_options: Vec<String>,
}

impl MountOptions {
    /// Refuses options that a mount would refuse.
    pub fn check(&self) -> Result<(), MountError> {
        self.config(true).map(drop)
    }

    pub(crate) fn config(&self, writable: bool) -> Result<Config, MountError> {
        let source = if self.source.is_empty() { "cameleon" } else { &self.source };
        let mut options = vec![
            MountOption::FSName(source.to_owned()),
            // fuser passes its own `Subtype` only to fusermount3, which root does not use.
            MountOption::CUSTOM("subtype=cameleon".into()),
            MountOption::DefaultPermissions,
            MountOption::NoAtime,
            if writable { MountOption::RW } else { MountOption::RO },
        ];
        for word in &self.kernel_options {
            apply(word, &mut options)?;
        }
        let cores = thread::available_parallelism().map_or(1, NonZero::get);
        let mut config = Config::default();
        config.mount_options = options;
        config.acl = if self.allow_other { SessionACL::All } else { SessionACL::Owner };
        config.n_threads = Some(cores.clamp(*THREADS.start(), *THREADS.end()));
        Ok(config)
    }
}

fn apply(word: &str, options: &mut Vec<MountOption>) -> Result<(), MountError> {
    use MountOption::{Async, Dev, DirSync, Exec, NoDev, NoExec, NoSuid, Suid, Sync};
    let (wanted, opposite) = match word {
        "dev" => (Dev, NoDev),
        "nodev" => (NoDev, Dev),
        "suid" => (Suid, NoSuid),
        "nosuid" => (NoSuid, Suid),
        "exec" => (Exec, NoExec),
        "noexec" => (NoExec, Exec),
        "sync" => (Sync, Async),
        "async" => (Async, Sync),
        "dirsync" => (DirSync, DirSync),
        // Reading never changes a volume, whatever is asked about access times.
        "atime" | "noatime" | "relatime" | "strictatime" | "nodiratime" | "lazytime" => {
            return Ok(());
        }
        "defaults" | "default_permissions" => return Ok(()),
        _ => return apply_label(word, options),
    };
    options.retain(|option| *option != opposite);
    options.push(wanted);
    Ok(())
}

/// SELinux's options go to the kernel as they are.
fn apply_label(word: &str, options: &mut Vec<MountOption>) -> Result<(), MountError> {
    match word.split_once('=') {
        Some(("context" | "fscontext" | "defcontext" | "rootcontext", _)) => {
            options.push(MountOption::CUSTOM(word.to_owned()));
            Ok(())
        }
        _ => Err(MountError::UnknownOption(word.to_owned())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with(words: &[&str]) -> MountOptions {
        let kernel_options = words.iter().map(|word| word.to_string()).collect();
        MountOptions { kernel_options, ..MountOptions::default() }
    }

    #[test]
    fn the_last_of_two_opposites_wins() {
        let options = with(&["noexec", "exec"]).config(true).unwrap().mount_options;
        assert!(options.contains(&MountOption::Exec) && !options.contains(&MountOption::NoExec));
    }

    #[test]
    fn an_unknown_option_is_named() {
        assert!(with(&["nodev", "fd=3"]).check().unwrap_err().to_string().contains("fd=3"));
    }
}
