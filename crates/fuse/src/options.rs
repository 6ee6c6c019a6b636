//! The choices of one mount, and how they are put to the kernel.

use std::num::NonZero;
use std::thread;
use std::time::Duration;

use fuser::{Config, MountOption, SessionACL};
use rustix::mount::MountFlags;

use crate::error::MountError;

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
    /// Unmounts after so long without use, once nothing is open.
    pub idle: Option<Duration>,
}

impl MountOptions {
    /// Refuses options that a mount would refuse.
    pub fn check(&self) -> Result<(), MountError> {
        self.flags(MountFlags::empty()).map(drop)
    }

    /// The flags of a new mount. As with all of FUSE, devices and set-id bits count only if asked for.
    pub(crate) fn initial_flags(&self, writable: bool) -> Result<MountFlags, MountError> {
        let flags = self.flags(MountFlags::NOSUID | MountFlags::NODEV)?;
        Ok(if writable { flags } else { flags | MountFlags::RDONLY })
    }

    /// What the options make of `flags`.
    pub(crate) fn flags(&self, mut flags: MountFlags) -> Result<MountFlags, MountError> {
        for word in &self.kernel_options {
            match meaning(word).ok_or_else(|| MountError::UnknownOption(word.clone()))? {
                Meaning::Sets(flag) => flags.insert(flag),
                Meaning::Clears(flag) => flags.remove(flag),
                Meaning::Label | Meaning::AlreadySo | Meaning::Ineffective(_) => {}
            }
        }
        Ok(flags)
    }

    /// One for each option that is accepted, and cannot be honoured.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let warning = |word: &String| match meaning(word)? {
            Meaning::Ineffective(reason) => Some(format!("the mount option {word} has no effect: {reason}")),
            _ => None,
        };
        self.kernel_options.iter().filter_map(warning).collect()
    }

    /// All of `flags` that fuser and fusermount3 can pass. The others take a remount.
    pub(crate) fn config(&self, flags: MountFlags) -> Config {
        use MountOption::{Async, Dev, DirSync, Exec, NoDev, NoExec, NoSuid, RO, RW, Suid, Sync};
        let source = if self.source.is_empty() { "cameleon" } else { &self.source };
        let choose = |flag, with, without| if flags.contains(flag) { with } else { without };
        let mut options = vec![
            MountOption::FSName(source.to_owned()),
            // fuser passes its own `Subtype` only to fusermount3, which root does not use.
            MountOption::CUSTOM("subtype=cameleon".into()),
            MountOption::DefaultPermissions,
            MountOption::NoAtime,
            choose(MountFlags::RDONLY, RO, RW),
            choose(MountFlags::NODEV, NoDev, Dev),
            choose(MountFlags::NOSUID, NoSuid, Suid),
            choose(MountFlags::NOEXEC, NoExec, Exec),
            choose(MountFlags::SYNCHRONOUS, Sync, Async),
        ];
        options.extend(flags.contains(MountFlags::DIRSYNC).then_some(DirSync));
        let labels = self.kernel_options.iter().filter(|word| matches!(meaning(word), Some(Meaning::Label)));
        options.extend(labels.cloned().map(MountOption::CUSTOM));
        let cores = thread::available_parallelism().map_or(1, NonZero::get);
        let mut config = Config::default();
        config.mount_options = options;
        config.acl = if self.allow_other { SessionACL::All } else { SessionACL::Owner };
        config.n_threads = Some(cores.clamp(*THREADS.start(), *THREADS.end()));
        config
    }
}

/// A warning for each flag that a new mount was to have or to lack, and that its maker could not decide.
pub(crate) fn unmet(wanted: MountFlags, listed: MountFlags) -> impl Iterator<Item = String> {
    SWITCHES.into_iter().filter(move |(flag, ..)| (wanted ^ listed).contains(*flag)).map(move |(flag, on, off)| {
        let word = if wanted.contains(flag) { on } else { off };
        format!("the mount option {word} has no effect: only root can set it")
    })
}

/// Each flag, with the word that sets it and the word that clears it.
const SWITCHES: [(MountFlags, &str, &str); 7] = [
    (MountFlags::RDONLY, "ro", "rw"),
    (MountFlags::NODEV, "nodev", "dev"),
    (MountFlags::NOSUID, "nosuid", "suid"),
    (MountFlags::NOEXEC, "noexec", "exec"),
    (MountFlags::NOSYMFOLLOW, "nosymfollow", "symfollow"),
    (MountFlags::SYNCHRONOUS, "sync", "async"),
    (MountFlags::LAZYTIME, "lazytime", "nolazytime"),
];

enum Meaning {
    Sets(MountFlags),
    Clears(MountFlags),
    /// One of SELinux's, which go to the kernel as they are.
    Label,
    /// It asks for what every mount does.
    AlreadySo,
    /// With the reason.
    Ineffective(&'static str),
}

fn meaning(word: &str) -> Option<Meaning> {
    if let Some((flag, on, _)) = SWITCHES.into_iter().find(|(_, on, off)| [*on, *off].contains(&word)) {
        return Some(if word == on { Meaning::Sets(flag) } else { Meaning::Clears(flag) });
    }
    Some(match word {
        "dirsync" => Meaning::Sets(MountFlags::DIRSYNC),
        "defaults"
        | "default_permissions"
        | "acl"
        | "user_xattr"
        | "errors=remount-ro"
        | "nonempty"
        | "seclabel"
        | "noatime"
        | "nodiratime"
        | "norelatime"
        | "nostrictatime"
        | "nomand"
        | "noiversion"
        | "nodiscard"
        | "silent"
        | "loud" => Meaning::AlreadySo,
        "atime" | "diratime" | "relatime" | "strictatime" => {
            Meaning::Ineffective("the kernel does not tell FUSE of every read, so reading never sets an access time")
        }
        "mand" | "iversion" => Meaning::Ineffective("FUSE does not support it"),
        "noacl" | "nouser_xattr" => Meaning::Ineffective("ACLs and extended attributes are always on"),
        "discard" => Meaning::Ineffective("free space is not discarded"),
        "auto_unmount" => Meaning::Ineffective("the next mount or unmount clears away a mount whose server has died"),
        _ => match word.split_once('=')?.0 {
            "context" | "fscontext" | "defcontext" | "rootcontext" => Meaning::Label,
            // The kernel lists these, and mount(8) passes them back in a remount.
            "user_id" | "group_id" => Meaning::AlreadySo,
            _ => return None,
        },
    })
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
        let choices = with(&["noexec", "exec"]);
        let options = choices.config(choices.initial_flags(true).unwrap()).mount_options;
        assert!(options.contains(&MountOption::Exec) && !options.contains(&MountOption::NoExec));
    }

    #[test]
    fn an_unknown_option_is_named() {
        assert!(with(&["nodev", "fd=3"]).check().unwrap_err().to_string().contains("fd=3"));
    }
}
