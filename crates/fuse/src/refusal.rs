//! How failures become error numbers. This is the only place that chooses one for a cause.

use std::panic::{AssertUnwindSafe, catch_unwind};

use cameleon_conduit::ErrorCode;
use cameleon_volume::{Error, Volume};
use fuser::Errno;

/// What a request comes to.
pub(crate) type Answer<T> = Result<T, Refusal>;

/// A failure, as the kernel hears it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Refusal(pub Errno);

impl From<Errno> for Refusal {
    fn from(errno: Errno) -> Self {
        Self(errno)
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self(match error {
            Error::NotFound | Error::NoSuchSnapshot | Error::FutureRevision { .. } | Error::FutureTime { .. } => {
                Errno::ENOENT
            }
            // On this the kernel looks the path up again, and retries.
            Error::Stale | Error::ExpiredRevision { .. } | Error::TransactionAborted => Errno::ESTALE,
            Error::Exists | Error::SnapshotExists => Errno::EEXIST,
            Error::NotADirectory => Errno::ENOTDIR,
            Error::IsADirectory => Errno::EISDIR,
            Error::NotEmpty => Errno::ENOTEMPTY,
            Error::NameTooLong => Errno::ENAMETOOLONG,
            Error::Invalid(_) | Error::AmbiguousTime { .. } => Errno::EINVAL,
            Error::NotPermitted(_) => Errno::EPERM,
            Error::NoSuchAttribute | Error::Dropped { .. } => Errno::ENODATA,
            Error::AttributeTooLarge => Errno::E2BIG,
            Error::FileTooLarge => Errno::EFBIG,
            Error::TooManyLinks => Errno::EMLINK,
            Error::CrossesTransaction => Errno::EXDEV,
            Error::NoSpace | Error::TooFewDevices { .. } => Errno::ENOSPC,
            Error::ReadOnly | Error::Halted(_) => Errno::EROFS,
            error @ Error::NeedsUpgrade(_) => {
                tracing::warn!("{error}");
                Errno::EOPNOTSUPP
            }
            error => {
                tracing::error!("{error}");
                Errno::EIO
            }
        })
    }
}

impl From<ErrorCode> for Refusal {
    fn from(code: ErrorCode) -> Self {
        Self(match code {
            ErrorCode::Malformed | ErrorCode::Invalid => Errno::EINVAL,
            ErrorCode::TooLarge => Errno::EMSGSIZE,
            ErrorCode::UnknownVersion => Errno::EPROTONOSUPPORT,
            ErrorCode::NotFound | ErrorCode::NoSuchPoint => Errno::ENOENT,
            ErrorCode::Exists => Errno::EEXIST,
            ErrorCode::NotPermitted => Errno::EPERM,
            ErrorCode::ReadOnly => Errno::EROFS,
            ErrorCode::NoSpace => Errno::ENOSPC,
            ErrorCode::Busy => Errno::EBUSY,
            ErrorCode::Conflict => Errno::ESTALE,
            ErrorCode::Cancelled => Errno::ECANCELED,
            _ => Errno::EIO,
        })
    }
}

/// Runs `work`. If it panics the volume goes read-only, and the thread lives on.
pub(crate) fn without_panic<T>(volume: &Volume, work: impl FnOnce() -> T) -> Option<T> {
    let outcome = catch_unwind(AssertUnwindSafe(work)).ok();
    if outcome.is_none() {
        tracing::error!("a request met an internal error; the volume is now read-only");
        volume.halt("a request met an internal error");
    }
    outcome
}
