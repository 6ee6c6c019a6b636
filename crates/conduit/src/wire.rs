//! The lines that cross a conduit. `docs/conduit.md` is their lasting description.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

pub use crate::report::literal;
use crate::{Algorithm, Difference, Error, ErrorCode, Escaped, LogEntry, Name, Point, Result, SettingChanges};

/// The version of the protocol.
pub const VERSION: u64 = 1;

/// The longest request, with its newline.
pub const MAX_REQUEST_BYTES: usize = 1 << 20;

/// Stands in for `write` on a read-only mount: `_IOW(0xCA, 1, char[4096])`, the text padded with NULs.
#[allow(clippy::unnecessary_cast, reason = "an opcode's type differs between platforms")]
pub const WRITE_IOCTL: u32 = rustix::ioctl::opcode::write::<[u8; WRITE_IOCTL_BYTES]>(0xca, 1) as u32;

/// The size of [`WRITE_IOCTL`]'s argument.
pub(crate) const WRITE_IOCTL_BYTES: usize = 4096;

/// What an [`Operation::WatchExit`]'s socket name starts with.
pub const EXIT_SOCKET_PREFIX: &str = "cameleon-exit-";

/// The longest excerpt of a parser's complaint, which may quote the request.
const MAX_COMPLAINT_CHARS: usize = 400;

/// One line written to a conduit.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Request {
    /// [`VERSION`]. Taken as 1 if left out.
    pub version: u64,
    /// Return from `write` at once and report progress, even if the work is short.
    pub progress: bool,
    /// What to do.
    #[serde(flatten)]
    pub operation: Operation,
}

impl Request {
    /// Reads one request.
    pub fn parse(line: &[u8]) -> Result<Self> {
        let mut fields: Map<String, Value> = serde_json::from_slice(line).map_err(complaint)?;
        let version = fields.remove("version").map_or(Ok(1), serde_json::from_value).map_err(complaint)?;
        if version != VERSION {
            let message = format!("the request has version {version}, and this mount speaks version {VERSION}");
            return Err(Error::new(ErrorCode::UnknownVersion, message));
        }
        let progress = fields.remove("progress").map_or(Ok(false), serde_json::from_value).map_err(complaint)?;
        Ok(Self { version, progress, operation: serde_json::from_value(fields.into()).map_err(complaint)? })
    }
}

/// The refusal of a request that is longer than [`MAX_REQUEST_BYTES`].
pub fn too_large() -> Error {
    Error::new(ErrorCode::TooLarge, format!("a request can be at most {MAX_REQUEST_BYTES} bytes long; split it"))
}

fn complaint(cause: serde_json::Error) -> Error {
    let cause: String = cause.to_string().chars().take(MAX_COMPLAINT_CHARS).collect();
    Error::malformed(format!("cannot read the request: {}", Escaped(cause.as_bytes())))
}

/// What a request asks for. A path starts at the conduit's directory, or with `/` at the volume's root.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "op", rename_all = "snake_case", deny_unknown_fields)]
#[allow(missing_docs, reason = "`docs/conduit.md` and the methods of `Mount` describe each operation")]
pub enum Operation {
    Status {},
    Health {},
    WatchExit {
        socket: String,
        greeting: String,
    },
    Sync {},
    Stats {},
    Rev {
        at: Option<Point>,
    },
    Log {
        path: Name,
        all: Option<bool>,
        limit: Option<usize>,
        since: Option<Point>,
        until: Option<Point>,
        exclude: Option<Vec<String>>,
        skip_steps: Option<bool>,
    },
    Versions {
        path: Name,
        limit: Option<usize>,
    },
    Diff {
        path: Name,
        from: Point,
        to: Option<Point>,
    },
    Snapshot {
        name: Option<String>,
    },
    ListSnapshots {
        sizes: Option<bool>,
    },
    DeleteSnapshot {
        name: String,
    },
    Revert {
        path: Name,
        to: Point,
        dry_run: Option<bool>,
        touch: Option<bool>,
        partial: Option<bool>,
    },
    Restore {
        path: Name,
        at: Option<Point>,
        target: Option<Name>,
        dry_run: Option<bool>,
        touch: Option<bool>,
        partial: Option<bool>,
    },
    Deleted {
        path: Name,
        glob: Option<String>,
        since: Option<Point>,
        shallow: Option<bool>,
    },
    Patch {
        path: Name,
        from: Point,
        to: Option<Point>,
    },
    Clone {
        source: Name,
        target: Name,
        at: Option<Point>,
    },
    Wipe {
        paths: Vec<Name>,
        dry_run: Option<bool>,
    },
    DestroyDroppedKeys {},
    Put {
        path: Name,
        text: Option<String>,
    },
    Begin {
        path: Name,
    },
    Commit {},
    Rollback {},
    Hash {
        path: Name,
        algorithm: Option<Algorithm>,
        at: Option<Point>,
    },
    Cat {
        path: Name,
        zstd: Option<bool>,
        at: Option<Point>,
    },
    Set {
        path: Name,
        settings: SettingChanges,
    },
    WouldDrop {
        path: Name,
        settings: SettingChanges,
    },
    HistoryHolders {
        path: Name,
        limit: Option<usize>,
    },
    Info {
        path: Name,
    },
    Inode {
        path: Name,
    },
    Gc {
        before: Option<Point>,
    },
    Defrag {
        path: Name,
    },
    Dedup {
        path: Name,
    },
    Scrub {},
    Send {
        path: Name,
        to: String,
        from: Option<String>,
    },
    Receive {
        path: Name,
    },
}

impl Operation {
    /// The points that it names.
    pub fn points(&mut self) -> Vec<&mut Point> {
        use Operation::*;
        match self {
            Rev { at } | Restore { at, .. } | Clone { at, .. } | Hash { at, .. } | Cat { at, .. } => Vec::from_iter(at),
            Gc { before: point } | Deleted { since: point, .. } => Vec::from_iter(point),
            Diff { from, to, .. } | Patch { from, to, .. } => [from].into_iter().chain(to).collect(),
            Log { since, until, .. } => since.iter_mut().chain(until).collect(),
            Revert { to, .. } => vec![to],
            _ => Vec::new(),
        }
    }

    /// Whether it may change the volume, which a read-only mount refuses.
    pub fn is_a_change(&self) -> bool {
        use Operation::*;
        match self {
            Wipe { dry_run, .. } | Revert { dry_run, .. } | Restore { dry_run, .. } => *dry_run != Some(true),
            DestroyDroppedKeys {} => true,
            Deleted { .. } | Patch { .. } | Versions { .. } => false,
            Snapshot { .. } | DeleteSnapshot { .. } | Clone { .. } | Put { .. } | Begin { .. } => true,
            Commit {} | Set { .. } | Gc { .. } | Defrag { .. } | Dedup { .. } | Receive { .. } => true,
            Status {} | Health {} | WatchExit { .. } | Sync {} | Stats {} | Rev { .. } | Log { .. } => false,
            Diff { .. } | ListSnapshots { .. } | Rollback {} | Hash { .. } | Cat { .. } | Info { .. } => false,
            WouldDrop { .. } | HistoryHolders { .. } => false,
            Inode { .. } | Scrub {} | Send { .. } => false,
        }
    }
}

/// One line read from a conduit. A request's last is `Result` or `Error`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reply<T> {
    /// The work goes on.
    Progress {
        /// How much is done.
        done: u64,
        /// How much there is, or 0 if that is not known.
        total: u64,
    },
    /// So many raw bytes follow this line.
    Data(u64),
    /// One line of a `log`.
    Entry(LogEntry),
    /// One finding of a `diff`.
    Difference(Difference),
    /// The request succeeded.
    Result(T),
    /// The request failed.
    Error(Error),
}

/// The result of a request that has nothing to report.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Done {}

/// One revision.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Revision {
    /// Its number.
    pub rev: u64,
}

/// What a path names at present.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Inode {
    /// Its number, as `stat` shows it.
    pub inode: u64,
}

/// What a change of settings would do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct WouldDrop {
    /// Whether some history is older than the new `keep`.
    pub drops_history: bool,
}

/// The paths that hold the most history.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Holders<T> {
    /// The largest first.
    pub holders: Vec<T>,
}

/// An open transaction.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Begun {
    /// Where its private clone appears.
    pub path: Name,
    /// The revision that was cloned.
    pub rev: u64,
}

/// A file's digest.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Digest {
    /// In lower-case hex.
    pub digest: String,
}

/// The line before each run of raw bytes written to a conduit. A length of 0 ends the data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DataHeader {
    /// How many raw bytes follow this line.
    pub data: u64,
}

/// A message as one line of JSON, with its newline.
pub fn line(message: &impl Serialize) -> Vec<u8> {
    let mut line = serde_json::to_vec(message)
        .unwrap_or_else(|_| br#"{"error":{"code":"failed","message":"the message has no JSON form"}}"#.to_vec());
    line.push(b'\n');
    line
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn refusals_name_their_cause() {
        for (request, code, cause) in [
            (r#"{"op":"rev","version":2}"#, ErrorCode::UnknownVersion, "version 2"),
            (r#"{"op":"fly"}"#, ErrorCode::Malformed, "fly"),
            (r#"{"op":"wipe","paths":["a"],"dryrun":true}"#, ErrorCode::Malformed, "dryrun"),
            (r#"{"op":"revert","path":"a"}"#, ErrorCode::Malformed, "`to`"),
            (r#"{"op":"revert","path":"a","to":"2026-13-01"}"#, ErrorCode::Malformed, "as a time"),
            ("[]", ErrorCode::Malformed, "expected a map"),
        ] {
            let error = Request::parse(request.as_bytes()).unwrap_err();
            assert_eq!(error.code, code, "{request}");
            assert!(error.message.contains(cause), "{error}");
        }
    }

    #[test]
    fn deep_nesting_is_refused() {
        assert!(Request::parse(format!(r#"{{"op":{}"#, "[".repeat(100_000)).as_bytes()).is_err());
    }

    proptest! {
        #[test]
        fn a_request_survives_the_wire_and_no_damage_panics(source: Vec<u8>, at: Option<u64>, place: prop::sample::Index, noise: u8) {
            let operation = Operation::Clone { source: Name(source), target: Name::default(), at: at.map(Point::Revision) };
            let request = Request { version: VERSION, progress: true, operation };
            let mut bytes = line(&request);
            prop_assert_eq!(Request::parse(&bytes)?, request);
            *place.get_mut(&mut bytes) = noise;
            if let Err(error) = Request::parse(&bytes) {
                prop_assert!(!error.message.contains(char::is_control));
            }
        }
    }
}
