//! What requests return. Paths are relative to the volume's root.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Compression, Fsync, HistoryLimit, Keep, Name, ScrubInterval, SnapshotSchedule, Tier};

/// Later versions may add fields to a report, so no other crate can write one out. The server must, and
/// should fail to compile if it forgets a field. So each has a twin in `literal`, with the same JSON.
macro_rules! reports {
    ($($(#[$attribute:meta])* pub struct $name:ident $fields:tt)+) => {
        $($(#[$attribute])* #[non_exhaustive] pub struct $name $fields)+

        /// The reports as a server writes them.
        pub mod literal {
            use super::*;

            $($(#[$attribute])* pub struct $name $fields)+
        }
    };
}

reports! {
    /// The server behind a mount.
    #[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
    pub struct Status {
        /// The version of the protocol that it speaks.
        pub version: u64,
        /// Its process id.
        pub pid: u32,
        /// Whether it was mounted read-only.
        pub read_only: bool,
        /// Why it stopped taking changes, if it has.
        pub halted: Option<String>,
    }

    /// Whether a volume needs attention.
    #[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
    pub struct Health {
        /// The volume's name. A hidden volume shows none.
        pub volume: Option<String>,
        /// True if there is no warning.
        pub healthy: bool,
        /// Each names a cause and the next step, and is safe to print on a terminal.
        pub warnings: Vec<String>,
        /// The time that history reaches back to, if that can be told.
        #[serde(with = "rfc3339::optional")]
        pub history_since: Option<Timestamp>,
        /// Every device of the pool, present or not.
        pub devices: Vec<DeviceHealth>,
        /// How scrubbing stands, if that can be told.
        pub scrub: Option<ScrubStatus>,
    }

    /// What the scrub that is under way has found, or else the last one.
    #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
    pub struct ScrubStatus {
        /// How often one runs in the background.
        pub every: ScrubInterval,
        /// Whether one has begun in the background, and not ended.
        pub under_way: bool,
        /// When the last one ended.
        #[serde(with = "rfc3339::optional")]
        pub finished: Option<Timestamp>,
        /// How much was read.
        pub checked_bytes: u64,
        /// How many bad copies were written again.
        pub repaired: u64,
        /// How many pieces found no room for that.
        pub unrepaired: u64,
        /// How many files and pieces of metadata no copy holds.
        pub lost: u64,
    }

    /// A file or directory, with the history at and beneath it that no other of its list has.
    #[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
    pub struct HistoryHolder {
        /// Where it is, or last was.
        pub path: Name,
        /// Whether it is a directory.
        pub is_directory: bool,
        /// About how many stored bytes only its history needs.
        pub bytes: u64,
        /// When the oldest version that it still has was replaced or deleted.
        #[serde(with = "rfc3339")]
        pub since: Timestamp,
    }

    /// One device, as a volume's server sees it.
    #[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
    pub struct DeviceHealth {
        /// Where it is, or was last seen.
        pub path: Name,
        /// `online`, `stale`, `leaving`, `missing` or `failed`; `unknown` if the server does not answer.
        pub state: String,
        /// Its size, if known.
        pub capacity_bytes: Option<u64>,
        /// How many reads and writes have failed on it, and how many bad copies it has held, if known.
        pub errors: Option<u64>,
        /// For a bundle, how much its store does not have yet.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub pending_upload_bytes: Option<u64>,
    }

    /// A change that was made as one revision.
    #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
    pub struct Outcome {
        /// The revision that it made.
        pub rev: u64,
        /// The revision to revert to, to undo it.
        pub undo: u64,
    }

    /// What a revert or a restore did, or would do. Each list ends after 10,000 paths.
    #[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
    #[serde(default)]
    pub struct Restoration {
        /// The revision that it made, unless it was a dry run.
        pub rev: Option<u64>,
        /// The revision to revert to, to undo it.
        pub undo: Option<u64>,
        /// The revision that it took from.
        pub from: u64,
        /// When that was made. A server of the first release tells neither this nor what follows.
        #[serde(with = "rfc3339::optional")]
        pub time: Option<Timestamp>,
        /// How many paths it brought back.
        pub added: u64,
        /// How many it gave other content or attributes.
        pub changed: u64,
        /// How many it removed.
        pub removed: u64,
        /// All three kinds, in the order of the tree.
        pub changes: Vec<Difference>,
        /// The files that history no longer has, and the directories of which it may lack names.
        pub dropped: Vec<Name>,
        /// What a restore left alone, because a directory and something else would have had to change places.
        pub blocked: Vec<Name>,
        /// If more of the tree was deleted just before a change in it, and so is left out: the revision before that.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub earlier: Option<u64>,
    }

    /// A file or a whole tree that was deleted.
    #[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
    pub struct Deletion {
        /// Where it would come back.
        pub path: Name,
        /// When it went.
        #[serde(with = "rfc3339")]
        pub time: Timestamp,
        /// The last revision before the deleting began.
        pub rev: u64,
        /// The sum of the lengths of its files.
        pub size: u64,
        /// What it was.
        pub kind: FileKind,
        /// False if history has dropped it, or a part of it.
        pub whole: bool,
    }

    /// What a patch lacks.
    #[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
    pub struct PatchReport {
        /// Binary, special and very large files, and where a file and a directory changed places; the first 10,000.
        pub omitted: Vec<Name>,
    }

    /// One change in a path's history.
    #[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
    pub struct LogEntry {
        /// The revision that it made.
        pub rev: u64,
        /// When.
        #[serde(with = "rfc3339")]
        pub time: Timestamp,
        /// What was done, in one word.
        pub kind: String,
        /// The path that it was done to.
        pub path: Name,
        /// For a rename, the path before it.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub from: Option<Name>,
        /// For a rename, the path after it.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub to: Option<Name>,
        /// The size that it left a file with.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub size: Option<u64>,
        /// It completed a new content, in place or by a rename.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        pub save: bool,
        /// It is an editor's step on the way to a save, or about its swap file or backup.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        pub step: bool,
        /// The version that it made is no longer kept.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        pub dropped: bool,
    }

    /// One content that a file has had.
    #[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
    pub struct Version {
        /// A revision at which the file has it.
        pub rev: u64,
        /// When it was saved. If history no longer has that change, the file's modification time.
        #[serde(with = "rfc3339")]
        pub time: Timestamp,
        /// Its length.
        pub size: u64,
        /// The file's path at that revision.
        pub path: Name,
        /// Whether it is the present one.
        pub current: bool,
    }

    /// The contents of a file that history or a snapshot still has.
    #[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
    pub struct Versions {
        /// Newest first.
        pub versions: Vec<Version>,
        /// If some were dropped from among them: the time from which none was.
        #[serde(with = "rfc3339::optional")]
        pub whole_since: Option<Timestamp>,
    }

    /// A revision that is kept under a name.
    #[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
    pub struct Snapshot {
        /// Its name.
        pub name: String,
        /// The revision that it keeps.
        pub rev: u64,
        /// When it was taken.
        #[serde(with = "rfc3339")]
        pub time: Timestamp,
        /// What deleting it would free, if that was asked for.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub freed_bytes: Option<u64>,
    }

    /// What a wipe destroyed, or would destroy.
    #[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
    pub struct WipeReport {
        /// The names that go, but for those among `stays`; at most the first 10,000.
        pub paths: Vec<Name>,
        /// How many files and directories go, past ones included.
        pub inodes: u64,
        /// Clones and former holders of the paths, which stay.
        pub stays: Vec<Name>,
        /// Those of `paths` that are an editor's swap, backup and temporary files.
        #[serde(default)]
        pub editor_files: Vec<Name>,
        /// Those of `stays` that are such files, and still exist.
        #[serde(default)]
        pub editor_files_left: Vec<Name>,
        /// Devices that left the pool with keys still on them.
        pub unerased_devices: Vec<String>,
        /// Where old keys of a bundle may remain, each as a sentence.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        pub unreached: Vec<String>,
    }

    /// How a file or directory is stored.
    #[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
    pub struct Info {
        /// Its length.
        pub size: u64,
        /// What it takes on the devices.
        pub stored_bytes: u64,
        /// In how many runs its data lies.
        pub fragments: u64,
        /// The devices that hold it.
        pub devices: Vec<Name>,
        /// Whether its content is inside its inode.
        pub inline: bool,
        /// How many copies of its data are kept.
        pub copies: u8,
        /// How its data is compressed.
        pub compress: Compression,
        /// The tier that it is pinned to.
        pub tier: Option<Tier>,
        /// How long its history is kept.
        pub keep: Keep,
        /// Whether that is the choice of a directory above it.
        #[serde(default)]
        pub keep_is_inherited: bool,
        /// Whether it is a load set, or is in one.
        #[serde(default)]
        pub preload: bool,
        /// The most room that the volume's history may take.
        #[serde(default)]
        pub history: HistoryLimit,
        /// When the volume takes snapshots.
        #[serde(default)]
        pub snapshots: SnapshotSchedule,
        /// How often the volume scrubs in the background.
        #[serde(default)]
        pub scrub: ScrubInterval,
        /// Whether the volume's `fsync` waits.
        pub fsync: Fsync,
    }

    /// A volume's figures.
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    pub struct Stats {
        /// The space that the volume has or could be granted.
        pub capacity_bytes: u64,
        /// All that it needs on the devices: data, metadata, history, every copy.
        pub used_bytes: u64,
        /// The part that present files take.
        pub live_bytes: u64,
        /// The part that past revisions take.
        pub history_bytes: u64,
        /// The part that snapshots hold.
        pub snapshot_bytes: u64,
        /// The part that is not file data.
        pub metadata_bytes: u64,
        /// Space that nothing takes.
        pub free_bytes: u64,
        /// How much file data can still be written.
        pub available_bytes: u64,
        /// Space that is set aside.
        pub reserved_bytes: u64,
        /// The number of files.
        pub files: u64,
        /// The number of directories.
        pub directories: u64,
        /// The number of files whose content is inside their inode.
        pub small_files: u64,
        /// The sum of the files' lengths.
        pub content_bytes: u64,
        /// The number of extents.
        pub extents: u64,
        /// The number of runs that they lie in.
        pub fragments: u64,
        /// The number of runs of free space.
        pub free_runs: u64,
        /// The newest revision.
        pub revision: u64,
        /// The revision from which all history is kept.
        pub horizon: u64,
        /// How well space is used.
        pub efficiency: f64,
        /// How scattered data is.
        pub fragmentation: f64,
    }

    /// What a collection gave back.
    #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
    pub struct Collected {
        /// By how much the volume's used bytes fell.
        pub freed_bytes: u64,
        /// The revision from which all history is now kept.
        pub horizon: u64,
    }

    /// What defragmenting did.
    #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
    pub struct Defragmented {
        /// How many files were rewritten.
        pub files: u64,
    }

    /// What deduplicating did.
    #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
    pub struct Deduplicated {
        /// How many bytes are newly shared.
        pub shared_bytes: u64,
    }

    /// What a scrub found.
    #[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
    pub struct ScrubReport {
        /// How much was read.
        pub checked_bytes: u64,
        /// How many bad copies were rewritten.
        pub repaired: u64,
        /// How many pieces of data or metadata still lack a good copy, for want of space.
        pub unrepaired: u64,
        /// The files with data that no copy holds.
        pub lost: Vec<Name>,
        /// Those of them that are deleted, or whose present version is whole.
        #[serde(default)]
        pub lost_only_in_the_past: Vec<Name>,
        /// The snapshots that hold a damaged version of one.
        #[serde(default)]
        pub damaged_snapshots: Vec<String>,
        /// How many pieces of metadata no copy holds.
        pub lost_metadata: u64,
    }
}

/// A path that differs between two points.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Difference {
    /// The path.
    pub path: Name,
    /// How it differs.
    pub change: Change,
    /// What it names.
    pub kind: FileKind,
}

impl LogEntry {
    #[doc(hidden)]
    pub fn new(rev: u64, time: Timestamp, kind: String, path: Name) -> Self {
        Self { rev, time, kind, path, from: None, to: None, size: None, save: false, step: false, dropped: false }
    }
}

impl Difference {
    /// For a server.
    #[doc(hidden)]
    pub fn new(path: Name, change: Change, kind: FileKind) -> Self {
        Self { path, change, kind }
    }
}

/// How a path differs between two points.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    /// Only the second point has it.
    Added,
    /// Only the first point has it.
    Removed,
    /// Its content differs.
    Modified,
    /// Only its mode, owner, times or extended attributes differ.
    Attributes,
}

/// What a path names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FileKind {
    /// A regular file.
    File,
    /// A directory.
    Directory,
    /// A symbolic link.
    Symlink,
    /// A pipe, socket or device.
    Special,
}

pub(crate) mod rfc3339 {
    use jiff::Timestamp;
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(time: &Timestamp, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(time)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Timestamp, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(D::Error::custom)
    }

    pub mod optional {
        use super::*;

        pub fn serialize<S: Serializer>(time: &Option<Timestamp>, serializer: S) -> Result<S::Ok, S::Error> {
            serde::Serialize::serialize(&time.map(|time| time.to_string()), serializer)
        }

        pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Timestamp>, D::Error> {
            Option::<String>::deserialize(deserializer)?.map(|text| text.parse().map_err(D::Error::custom)).transpose()
        }
    }
}
