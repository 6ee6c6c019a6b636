//! What about an open volume needs its owner's attention.

use std::path::PathBuf;

/// Each message names the cause, and what to do about it. None holds a file's name or content.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message documents it")]
pub enum Concern {
    #[error(
        "the volume went read-only because {0}; mend the cause and mount it again: unless the devices are lost, all \
         that was synced is safe"
    )]
    Halted(String),
    #[error("the journal was damaged, and this mount went on without some changes that had been synced")]
    CommitsLost,
    #[error(
        "{0}; unless you put back a copy yourself, someone else has; mounting it for writing accepts this state from \
         the next mount on"
    )]
    RolledBack(crate::Rollback),
    #[error("the device {0:?} is missing; bring it back and mount again, or `cameleon pool replace` it")]
    DeviceMissing(PathBuf),
    #[error(
        "the device {0:?} has failed and is no longer written; mend it and mount again, or `cameleon pool replace` it"
    )]
    DeviceFailed(PathBuf),
    #[error(
        "some data lacks its copies, and there is no room for them; delete files or snapshots, or grow the pool, and \
         then run `cameleon scrub`"
    )]
    CopiesLacking,
    #[error("some stored data is damaged in every copy; `cameleon scrub` names the files")]
    DataLost,
    #[error("the clock has gone back by {seconds} s, so history does not expire by age; set it, if it is wrong")]
    ClockWentBack { seconds: u64 },
    #[error("the filesystem that holds {0:?} is nearly full; free some space there, or delete files or snapshots here")]
    HostFull(PathBuf),
    #[error(
        "the volume is full; delete files or snapshots, or enlarge its images with `cameleon pool grow MOUNT_POINT --size SIZE`"
    )]
    Full,
    #[error(
        "some history was dropped before its time, {}; `cameleon stats --history` shows which paths hold the most: {}, \
         or give those a shorter time with `cameleon set DIR keep=`; setting `keep=` or `history=`, even as it is, \
         ends this warning",
        if *.is_bounded { "to stay within its limit" } else { "to make room" },
        if *.is_bounded { "raise `history=`" } else { "grow the pool" }
    )]
    HistoryCutShort { is_bounded: bool },
    #[error(
        "a wipe is unfinished, so its keys are not yet destroyed; mount the volume again, for writing, with every \
         device and some free space, which finishes it"
    )]
    WipeUnfinished,
}
