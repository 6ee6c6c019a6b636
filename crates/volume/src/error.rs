//! Everything that can go wrong, each cause apart. No message holds a file's name or content.

use crate::{Revision, Timestamp};

/// The result of a volume operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation failed. It changed nothing, unless its documentation says otherwise.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message documents it")]
pub enum Error {
    #[error("no such file or directory")]
    NotFound,
    #[error("the file no longer exists")]
    Stale,
    #[error("that name exists already")]
    Exists,
    #[error("not a directory")]
    NotADirectory,
    #[error("is a directory")]
    IsADirectory,
    #[error("the directory is not empty")]
    NotEmpty,
    #[error("a name can be at most 255 bytes long")]
    NameTooLong,
    #[error("{0}")]
    Invalid(&'static str),
    #[error("{0}")]
    NotPermitted(&'static str),
    #[error("no such extended attribute")]
    NoSuchAttribute,
    #[error("an extended attribute's name is limited to 255 bytes, and its value to 64 KiB")]
    AttributeTooLarge,
    #[error("a file can be at most 8 EiB long")]
    FileTooLarge,
    #[error("the file has too many links")]
    TooManyLinks,
    #[error("a name cannot be moved or linked into or out of a transaction")]
    CrossesTransaction,
    #[error(
        "no space is left; delete files or snapshots, or add a device; `cameleon pool grow MOUNT_POINT --size SIZE` enlarges the images"
    )]
    NoSpace,
    #[error("the volume is mounted read-only")]
    ReadOnly,
    #[error(
        "the volume went read-only because {0}; mend the cause and mount it again: unless the devices are lost, all \
         that was synced is safe"
    )]
    Halted(String),
    #[error("{0} is damaged in every copy; `cameleon scrub`, or unmounted `cameleon check`, says what is affected")]
    Damaged(String),
    #[error("a stored {0} is malformed; unmount the volume, and run `cameleon check`")]
    Malformed(&'static str),
    #[error("the volume has format version {0}, which this program does not know; upgrade cameleon")]
    UnknownVersion(u64),
    #[error("the volume needs the feature {0:?}, which this program does not have; upgrade cameleon")]
    UnknownFeature(String),
    #[error("no readable root of the volume is on these devices")]
    NoRoot,
    #[error(
        "the journal is damaged after revision {0}, and later changes had been synced; to go on from revision {0} \
         and lose them, mount with `-o accept_journal_loss`"
    )]
    JournalDamaged(Revision),
    #[error("{0}; if you put back a copy yourself, mount it once without --refuse-rollback")]
    RolledBack(crate::Rollback),
    #[error(
        "{0} and {1} were each written without the other; mount the one to keep with --degraded (copy what you \
         need from the other first), then `cameleon pool replace` the other"
    )]
    Diverged(String, String),
    #[error(
        "a device is missing or has failed, and still holds keys; bring it back or `cameleon pool replace` it first"
    )]
    Degraded,
    #[error("{wanted} copies need {wanted} devices, and the pool has {devices}; add a device or ask for fewer copies")]
    TooFewDevices { wanted: u8, devices: usize },
    #[error("the volume is not encrypted, so it has no keys to destroy")]
    NotEncrypted,
    #[error("revision {asked} is in the future; the newest is {newest}")]
    FutureRevision { asked: Revision, newest: Revision },
    #[error("{} is in the future; it is now {}", .asked.utc(), .now.utc())]
    FutureTime { asked: Timestamp, now: Timestamp },
    #[error("{0}")]
    NothingToRestore(&'static str),
    #[error("that point is before the history that is kept, which starts at revision {horizon}")]
    ExpiredRevision { horizon: Revision },
    #[error(
        "the clock was set back, and showed that time twice: at revision {earlier} and at revision {later}; name \
         one of those"
    )]
    AmbiguousTime { earlier: Revision, later: Revision },
    #[error("{0} needs a newer format than the pool has; unmount it, and run `cameleon pool upgrade`")]
    NeedsUpgrade(&'static str),
    #[error("that version is no longer kept; the history of this path is whole since {} (revision {whole_since})", .time.utc())]
    Dropped { whole_since: Revision, time: Timestamp },
    #[error("no snapshot has that name; `cameleon snapshot --list PATH` shows them")]
    NoSuchSnapshot,
    #[error("a snapshot of that name exists already")]
    SnapshotExists,
    #[error("the directory changed while the transaction ran; nothing was committed")]
    Conflict,
    #[error("a wipe ended the transaction; nothing was committed")]
    TransactionAborted,
    #[error("cancelled")]
    Cancelled,
    #[error(transparent)]
    Pool(#[from] cameleon_pool::Error),
}
