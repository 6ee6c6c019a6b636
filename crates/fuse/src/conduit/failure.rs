//! Gives each cause of failure its code in the protocol.

use cameleon_backup::Error as StreamError;
use cameleon_conduit::{Error, ErrorCode, Escaped};
use cameleon_volume::{Error as VolumeError, View};

use crate::tree::HistoryName;

/// Why a request failed.
#[derive(Clone, Debug)]
pub(crate) struct Failure(pub Error);

impl Failure {
    pub fn new(code: ErrorCode, message: impl Into<String>) -> Self {
        Self(Error::new(code, message))
    }

    /// For a choice that only one of the protocol and the volume has.
    pub fn unsupported(what: &str) -> Self {
        Self::new(ErrorCode::Invalid, format!("this server does not know that {what}; upgrade cameleon"))
    }

    /// Names the path in those errors that are about one.
    pub fn at(path: &[u8]) -> impl Fn(VolumeError) -> Self {
        use VolumeError::{Dropped, Exists, IsADirectory, NotADirectory, NotEmpty, NotFound, NothingToRestore};
        let has_history_name = || path.split(|&byte| byte == b'/').any(|name| HistoryName::parse(name).is_some());
        move |error| match error {
            NotFound if has_history_name() => {
                let advice = "this takes no history name, so name the live path, and a point for its past";
                Self::new(ErrorCode::NotFound, format!("{}: {error}; {advice}", Escaped(path)))
            }
            NotFound | Exists | NotADirectory | IsADirectory | NotEmpty | NothingToRestore(_) | Dropped { .. } => {
                let path = Escaped(if path.is_empty() { b"/" } else { path });
                Self::new(code(&error), format!("{path}: {error}"))
            }
            error => error.into(),
        }
    }

    /// The same, but for a gap it names the path beneath `path` that one of `views` lacks.
    pub fn in_views<'a>(path: &[u8], views: impl IntoIterator<Item = &'a View>) -> impl FnOnce(VolumeError) -> Self {
        move |error| {
            let mut views = views.into_iter().filter(|_| matches!(error, VolumeError::Dropped { .. }));
            let gap = views.find_map(|view| view.first_gap(path).ok().flatten());
            drop(views);
            let (path, error) = gap.unwrap_or((path.to_vec(), error));
            Self::at(&path)(error)
        }
    }

    pub fn advise(self, advice: &str) -> Self {
        Self::new(self.0.code, format!("{}; {advice}", self.0.message))
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self(error)
    }
}

impl From<VolumeError> for Failure {
    fn from(error: VolumeError) -> Self {
        Self::new(code(&error), error.to_string())
    }
}

impl From<StreamError> for Failure {
    fn from(error: StreamError) -> Self {
        use StreamError::*;
        let code = match &error {
            Volume(cause) => code(cause),
            Read(cause) => match cause.get_ref().and_then(|cause| cause.downcast_ref::<Error>()) {
                Some(own) => return Self(own.clone()),
                None => ErrorCode::Failed,
            },
            Write(_) => ErrorCode::Cancelled,
            MovedOn(_) | BaseMissing(_) | BaseDiffers(_) | BaseWiped | AlreadyReceived(_) | TargetNotEmpty => {
                ErrorCode::Conflict
            }
            TooLarge => ErrorCode::NoSpace,
            NoTarget | NoDirectory(_) => ErrorCode::NotFound,
            _ => ErrorCode::Invalid,
        };
        Self::new(code, error.to_string())
    }
}

fn code(error: &VolumeError) -> ErrorCode {
    use VolumeError::*;
    match error {
        NotFound | Stale | NothingToRestore(_) => ErrorCode::NotFound,
        FutureTime { .. } => ErrorCode::NoSuchPoint,
        FutureRevision { .. } | ExpiredRevision { .. } | Dropped { .. } | NoSuchSnapshot | AmbiguousTime { .. } => {
            ErrorCode::NoSuchPoint
        }
        Exists | SnapshotExists => ErrorCode::Exists,
        NotADirectory
        | IsADirectory
        | NotEmpty
        | NameTooLong
        | Invalid(_)
        | FileTooLarge
        | CrossesTransaction
        | NotEncrypted
        | NeedsUpgrade(_)
        | TooFewDevices { .. } => ErrorCode::Invalid,
        NotPermitted(_) => ErrorCode::NotPermitted,
        NoSpace => ErrorCode::NoSpace,
        ReadOnly | Halted(_) => ErrorCode::ReadOnly,
        Damaged(_) | Malformed(_) => ErrorCode::Damaged,
        Conflict | TransactionAborted => ErrorCode::Conflict,
        Cancelled => ErrorCode::Cancelled,
        _ => ErrorCode::Failed,
    }
}
