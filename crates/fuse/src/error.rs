//! Why a volume could not be mounted or unmounted.

use std::io;
use std::path::{Path, PathBuf};

/// Why mounting, serving or unmounting failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message documents it")]
pub enum MountError {
    #[error(
        "cannot use FUSE: /dev/fuse: {0}; load the module (`modprobe fuse`), give this user or \
         container access to /dev/fuse, or get the files out with `cameleon dump`"
    )]
    NoFuse(io::Error),
    #[error("users other than root need the program fusermount3; install the package fuse3")]
    NoFusermount,
    #[error("--allow-other needs root, or the line `user_allow_other` in /etc/fuse.conf")]
    OthersNotAllowed,
    #[error("the mount point {0:?} does not exist; make it, or pass --create")]
    MissingMountPoint(PathBuf),
    #[error("the mount point {0:?} is not a directory; name a directory")]
    NotADirectory(PathBuf),
    #[error("{0:?} is in use as a mount point already; unmount it, or choose another directory")]
    AlreadyMounted(PathBuf),
    #[error("{0:?} is not the top of a Cameleonica mount; `cameleon list` shows them")]
    NotMounted(PathBuf),
    #[error("{0:?} is in use; close its files and leave its directories (`fuser -vm DIR` finds what uses it)")]
    Busy(PathBuf),
    #[error("a later mount covers the volume at {0:?}; unmount that one first")]
    Covered(PathBuf),
    #[error("{0:?} holds the mount {1:?}; unmount that one first")]
    HoldsMount(PathBuf, PathBuf),
    #[error("the mount option {0:?} is not known; see `cameleon mount --help`")]
    UnknownOption(String),
    #[error("only root can remount; unmount, and mount again with the new options")]
    RemountNeedsRoot,
    #[error("the volume on {0:?} is not open for writing; unmount it, and mount it again without ro")]
    NotWritable(PathBuf),
    #[error("cannot {action} {path:?}: {cause}")]
    Io { action: &'static str, path: PathBuf, cause: io::Error },
    #[error(transparent)]
    Volume(#[from] cameleon_volume::Error),
}

impl MountError {
    /// Whether the cause is that something else uses the mount or its directory.
    pub fn is_in_use(&self) -> bool {
        matches!(self, Self::AlreadyMounted(_) | Self::Busy(_) | Self::HoldsMount(..))
    }

    pub(crate) fn io(action: &'static str, path: &Path, cause: impl Into<io::Error>) -> Self {
        Self::Io { action, path: path.to_owned(), cause: cause.into() }
    }
}
