//! Why a stream was refused or a dump failed. No message holds a file's name or content.

use std::io;

/// The result of a send, receive or dump.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation failed. A receive that fails has changed nothing.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message documents it")]
pub enum Error {
    #[error("the input is not a stream made by `cameleon send`")]
    NotAStream,
    #[error("the stream has format version {0}, which this program does not know; upgrade cameleon")]
    UnknownVersion(u32),
    #[error("the stream is cut short; send it again")]
    Cut,
    #[error("the stream was altered or damaged on its way; send it again")]
    Altered,
    #[error("the sealed stream is cut short or was altered; send it again")]
    SealBroken,
    #[error("the stream is malformed: {0}")]
    Malformed(&'static str),
    #[error("the stream asks for something that cannot be done: {0}")]
    Impossible(cameleon_volume::Error),
    #[error(
        "the stream holds a name that is empty, `.` or `..`, or has `/` or NUL in it, and could lead out of the target"
    )]
    UnsafeName,
    #[error("the stream names a path through a symlink, which could lead out of the target")]
    ThroughSymlink,
    #[error("the stream is sealed; give its passphrase with --passfile")]
    PassphraseNeeded,
    #[error("wrong passphrase for this stream")]
    WrongPassphrase,
    #[error(
        "the stream is sealed to a key, not with a passphrase; give --identity FILE, or open it with `age --decrypt` \
         and pipe that in"
    )]
    SealedToKey,
    #[error("the stream is not sealed to that identity; give the private key of one of its recipients")]
    WrongIdentity,
    #[error(
        "that is no public key of age (age1…) or of SSH (ssh-ed25519, or ssh-rsa with 2048 to 4096 bits); for any other, \
         pipe `send --plain` through `age --recipient`"
    )]
    BadRecipient,
    #[error(
        "that is no unencrypted private key of age or SSH; for one that is encrypted or on a token, open the stream with \
         `age --decrypt` and pipe that in"
    )]
    BadIdentity,
    #[error("cannot seal the stream to those recipients: {0}")]
    Recipients(String),
    #[error(
        "the stream's passphrase has scrypt cost 2^{asked}, and the limit is 2^{limit}; if you trust it, open it \
         with `age --decrypt`, which goes up to 2^22, and pipe that in"
    )]
    TooCostly { asked: u8, limit: u8 },
    #[error("the path is not a directory in snapshot {0:?}; only directories can be sent")]
    NoDirectory(String),
    #[error("the target is not a directory; make it first")]
    NoTarget,
    #[error("the target is not empty; use an empty directory")]
    TargetNotEmpty,
    #[error("the target has a snapshot {0:?} already; if it is not this one, delete it first")]
    AlreadyReceived(String),
    #[error("the stream builds on snapshot {0:?}, which the target lacks; receive that one first")]
    BaseMissing(String),
    #[error(
        "the target's snapshot {0:?} is not the one that the stream builds on, or is of another directory; send \
         from a snapshot that both sides share, or without --from, into an empty directory"
    )]
    BaseDiffers(String),
    #[error("the stream builds on a file that was wiped from the target; send without --from, into an empty directory")]
    BaseWiped,
    #[error("the target has changed since snapshot {0:?}; `cameleon revert` it to that snapshot, then receive again")]
    MovedOn(String),
    #[error("the stream is too large for the target; delete files or snapshots there, or add a device")]
    TooLarge,
    #[error("cannot read the stream: {0}")]
    Read(io::Error),
    #[error("cannot write the output: {0}")]
    Write(io::Error),
    #[error(transparent)]
    Volume(#[from] cameleon_volume::Error),
}

impl Error {
    /// Names the cause of a failed read, which a sealed stream's reader may have found already.
    pub(crate) fn from_read(error: io::Error) -> Self {
        match error.downcast::<Self>() {
            Ok(cause) => cause,
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Self::Cut,
            Err(error) => Self::Read(error),
        }
    }
}

/// Reports progress, and fails if the caller wants to stop.
pub(crate) fn go_on(progress: cameleon_volume::Progress<'_>, done_bytes: u64) -> Result<()> {
    if progress(done_bytes, 0) { Ok(()) } else { Err(cameleon_volume::Error::Cancelled.into()) }
}
