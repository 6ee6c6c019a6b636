//! What can go wrong with a pool, and what to do about it.

use std::io;
use std::path::{Path, PathBuf};

use crate::DeviceNumber;
use crate::layout::{FORMAT_VERSION, MAX_DEVICES, MAX_LISTED_VOLUMES, MAX_NAME_BYTES};

/// The result of a pool operation.
pub type Result<T> = std::result::Result<T, Error>;

/// A write or flush that failed on one device.
#[derive(Debug)]
pub struct DeviceFault {
    /// The device that failed.
    pub device: DeviceNumber,
    /// What it said.
    pub error: io::Error,
}

/// Why a pool operation failed. Paths are printed quoted, with control characters escaped.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error("cannot {action} {path:?}: {error}")]
    Io { action: &'static str, path: PathBuf, error: io::Error },
    #[error("{0:?} does not exist; check the path, or give --size where a new image is wanted")]
    NotFound(PathBuf),
    #[error("{0:?} is neither an image file nor a block device; check the path")]
    NotADevice(PathBuf),
    #[error("no device is named; list the pool's devices with --pool")]
    NoDevices,
    #[error("a pool holds at most {MAX_DEVICES} devices; remove one, or grow one instead")]
    TooManyDevices,
    #[error("{0:?} and {1:?} are the same device, or copies of one; name it only once")]
    NamedTwice(PathBuf, PathBuf),
    #[error("{path:?} is too small: {bytes} bytes of the {needed} needed; use a larger device")]
    TooSmall { path: PathBuf, bytes: u64, needed: u64 },
    #[error("{0:?} is too large for this pool's segment size; use a smaller device or a new pool")]
    TooLarge(PathBuf),
    #[error("{path:?} already has {bytes} bytes and cannot shrink; give a larger size")]
    CannotShrink { path: PathBuf, bytes: u64 },
    #[error("{0:?} holds no pool; check the path, or make one with `cameleon pool create`")]
    Blank(PathBuf),
    #[error(
        "{0:?} holds other data, not a pool; check the path (`cameleon pool create --force` \
         would destroy that data)"
    )]
    OtherData(PathBuf),
    #[error(
        "{path:?} was part of a pool, but now starts with {found}; `cameleon dump` saves what is left \
         of the pool. If that was a slip, `wipefs --all --force` lets the pool be mounted and repaired; \
         `cameleon pool create --force` destroys both"
    )]
    Reformatted { path: PathBuf, found: &'static str },
    #[error(
        "{path:?} is write-protected: {error}; make it writable, or only read it, with \
         `cameleon mount --read-only` or `cameleon dump`"
    )]
    WriteProtected { path: PathBuf, error: io::Error },
    #[error(
        "a volume holds the end of {0:?}, where the new format keeps a header; enlarge the device by \
         2 MiB, or `cameleon pool replace` it with another, and then upgrade"
    )]
    EndInUse(PathBuf),
    #[error(
        "the new format keeps a header at the end of {0:?}, which is where a hidden volume would lie; \
         name every hidden volume with --protect, or pass --force if there is none"
    )]
    EndMayBeHidden(PathBuf),
    #[error("{0}")]
    OtherWriter(String),
    #[error("{0}")]
    WrittenApart(String),
    #[error(
        "{0:?} is a bundle, whose provider sees every change, so noise would hide nothing there; keep hidden \
         volumes in a pool of images or disks"
    )]
    CannotFill(PathBuf),
    #[error("{0:?} already belongs to a pool; check the path, or pass --force to destroy it")]
    AlreadyInPool(PathBuf),
    #[error("{path:?} belongs to a different pool than {other:?}; name one pool's devices only")]
    Foreign { path: PathBuf, other: PathBuf },
    #[error("{0:?} is not a member of this pool: it was removed, or never fully added; leave it out")]
    NotAMember(PathBuf),
    #[error(
        "{path:?} is too short: {bytes} bytes where the pool expects {expected}; restore all of \
         it, save what is left with `cameleon dump`, or go on from the other devices with --degraded"
    )]
    Short { path: PathBuf, bytes: u64, expected: u64 },
    #[error(
        "the pool is missing {}; name every device in --pool, or pass --degraded to go on as it is",
        .0.join(" and ")
    )]
    Missing(Vec<String>),
    #[error(
        "{path:?} has the newer format version {version}, and this program reads up to version \
         {FORMAT_VERSION}; upgrade cameleon"
    )]
    NewerFormat { path: PathBuf, version: u64 },
    #[error("{path:?} requires feature {feature}, which this program lacks; upgrade cameleon")]
    UnknownFeature { path: PathBuf, feature: u32 },
    #[error(
        "the header of {0:?} is damaged in every copy; go on from the other devices with \
         --degraded, or restore it from a backup"
    )]
    DamagedHeader(PathBuf),
    #[error(
        "{0:?} and {1:?} have diverged: each was written without the other; name only the one to \
         keep, with --degraded, then `cameleon pool replace` the other"
    )]
    Diverged(PathBuf, PathBuf),
    #[error("{0} is in use; unmount it, or wait for the command that uses it to end")]
    InUse(String),
    #[error("the pool or volume is open read-only; open it for writing")]
    ReadOnly,
    #[error(
        "keys cannot be destroyed while the pool is degraded, lacking {}; bring it back, or \
         `cameleon pool replace` or `remove` it first",
        .0.join(" and ")
    )]
    Degraded(Vec<String>),
    #[error("no device can be written any more ({0}); mend the cause and open the pool again")]
    AllDevicesFailed(String),
    #[error(
        "the filesystem that holds {path:?} can spare {spare} bytes of the {needed} needed; free some \
         room there, or put the image elsewhere"
    )]
    HostFull { path: PathBuf, spare: u64, needed: u64 },
    #[error("the pool's description is full; run `cameleon gc` on its volumes")]
    DescriptionFull,
    #[error("a volume name is 1 to {MAX_NAME_BYTES} bytes without `/` or control characters")]
    BadName,
    #[error("the pool lists no volume {0:?}; see `cameleon volume list`")]
    NoSuchVolume(String),
    #[error("volume {0:?} already exists; choose another name")]
    VolumeExists(String),
    #[error("a pool lists at most {MAX_LISTED_VOLUMES} volumes; destroy one first")]
    TooManyVolumes,
    #[error("every spare ring is taken by a mounted or protected volume; unmount and destroy one first")]
    NoSpareRing,
    #[error("hidden volumes need a pool filled with noise; run `cameleon pool fill` first")]
    NotFilled,
    #[error("the pool is already filled, and filling it again would destroy any hidden volume")]
    AlreadyFilled,
    #[error("stopped before the end; run the same command again to finish")]
    Cancelled,
    #[error(
        "another volume has taken space on device {0} that this one uses; save what is left with \
         `cameleon dump` or a read-only mount"
    )]
    SegmentTaken(DeviceNumber),
    #[error("the volume names a segment that device {0} lacks; run `cameleon check`")]
    NoSuchSegment(DeviceNumber),
    #[error("the pool has no device {0}; see `cameleon pool status`")]
    NoSuchDevice(String),
    #[error("the pool's last working device cannot be removed; add another first")]
    LastDevice,
    #[error(
        "the device is still needed by volume {}; run the same command with each volume's \
         passphrase, or if that is lost, `cameleon volume destroy --without-passphrase`",
        .0.join(", ")
    )]
    StillNeeded(Vec<String>),
}

impl Error {
    /// For `map_err`: says what was being done to which device.
    pub(crate) fn io(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |error| Self::Io { action, path: path.to_owned(), error }
    }

    /// Whether a degraded pool can go on without the device that this is about.
    pub(crate) fn means_lost_device(&self) -> bool {
        matches!(
            self,
            Self::Io { .. }
                | Self::NotFound(_)
                | Self::Blank(_)
                | Self::OtherData(_)
                | Self::Reformatted { .. }
                | Self::WriteProtected { .. }
                | Self::DamagedHeader(_)
                | Self::Short { .. }
        )
    }
}
