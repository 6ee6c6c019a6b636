//! Why a request failed, in a form that crosses the conduit.

use std::io;

use serde::{Deserialize, Serialize};

/// The result of a request.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure: a code for programs and a sentence for people.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct Error {
    /// The kind of failure.
    pub code: ErrorCode,
    /// The cause and the next step, safe to print on a terminal.
    pub message: String,
}

/// The kinds of failure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ErrorCode {
    /// The request, a point or a setting cannot be read.
    Malformed,
    /// The request is longer than 1 MiB.
    TooLarge,
    /// The server does not speak this version of the protocol.
    UnknownVersion,
    /// The request can be read, but makes no sense for what it names.
    Invalid,
    /// There is no such path.
    NotFound,
    /// The revision is in the future or no longer kept, or there is no such snapshot.
    NoSuchPoint,
    /// The path or snapshot exists already.
    Exists,
    /// The caller may not do this.
    NotPermitted,
    /// The volume is read-only.
    ReadOnly,
    /// The volume is full.
    NoSpace,
    /// The conduit is still at work on an earlier request.
    Busy,
    /// Stored data cannot be read from any copy.
    Damaged,
    /// The directory changed while a transaction ran.
    Conflict,
    /// The caller gave up.
    Cancelled,
    /// The path is not in a Cameleonica mount.
    NotMounted,
    /// The path is in another mount than the request.
    OtherMount,
    /// The reader of the output went away.
    BrokenPipe,
    /// Anything else, codes of later versions included.
    #[serde(other)]
    Failed,
}

impl ErrorCode {
    /// The status with which the `cameleon` command exits.
    pub fn exit_code(self) -> u8 {
        match self {
            Self::Malformed => 2,
            Self::Damaged => 13,
            Self::Conflict => 14,
            _ => 1,
        }
    }
}

impl Error {
    /// An error of this kind.
    pub fn new(code: ErrorCode, message: impl Into<String>) -> Self {
        Self { code, message: message.into() }
    }

    /// An error of the operating system, met while `doing` something.
    pub fn io(doing: impl std::fmt::Display, cause: &io::Error) -> Self {
        let code = match cause.kind() {
            io::ErrorKind::BrokenPipe => ErrorCode::BrokenPipe,
            io::ErrorKind::NotFound => ErrorCode::NotFound,
            io::ErrorKind::PermissionDenied => ErrorCode::NotPermitted,
            _ => ErrorCode::Failed,
        };
        Self::new(code, format!("{doing}: {cause}"))
    }

    pub(crate) fn malformed(message: impl Into<String>) -> Self {
        Self::new(ErrorCode::Malformed, message)
    }
}
