//! The client: one method for each thing that a mount can be asked.

use std::fmt;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::de::DeserializeOwned;

use crate::channel::{Channel, Sink};
use crate::location::{Location, Start};
use crate::mount_table::{MountEntry, MountTable};
use crate::report::*;
use crate::undo::{DeletionQuery, UndoOptions};
use crate::walk::LastLink;
use crate::wire::{Begun, Digest, Done, Holders, Inode, Operation, Revision, WouldDrop};
use crate::{
    Algorithm, Error, ErrorCode, Escaped, ExitWatch, HistoryHolder, LogEnd, LogQuery, Name, Point, Result,
    SettingChanges, Transaction,
};

/// No path beneath this can exist.
const NOWHERE: &str = "/dev/null/not-mounted";

/// A mounted volume. It holds nothing open between calls, so it does not stand in the way of an unmount.
///
/// Methods take ordinary paths, absolute or relative, deleted ones too. Those that only read a file also take
/// history names, such as `notes?rev=21`.
pub struct Mount {
    entry: MountEntry,
    progress: Box<dyn FnMut(u64, u64) -> bool + Send>,
}

impl Mount {
    /// The mount that holds `path`, which need not exist.
    pub fn containing(path: impl AsRef<Path>) -> Result<Self> {
        Ok(Self::new(Location::of(path.as_ref(), LastLink::Keep)?.mount))
    }

    /// As [`containing`](Self::containing), but a symbolic link from one volume into another means the other.
    pub fn reached_by(path: impl AsRef<Path>) -> Result<Self> {
        match Location::of(path.as_ref(), LastLink::Follow) {
            Err(error) if error.code == ErrorCode::NotMounted => Self::containing(path),
            found => Ok(Self::new(found?.mount)),
        }
    }

    /// One mount of each mounted volume, oldest first. It asks no server, so the dead and the hung are among them.
    pub fn all() -> Result<Vec<Self>> {
        let table = MountTable::own()?;
        let widest = |device| table.of_device(device).min_by_key(|mount| mount.root.components().count());
        let mounts = table.0.iter().filter(|&mount| mount.is_ours() && widest(mount.device) == Some(mount));
        Ok(mounts.cloned().map(Self::new).collect())
    }

    #[doc(hidden)]
    pub fn entry(&self) -> &MountEntry {
        &self.entry
    }

    /// Has long work call `progress(done, total)` several times a second; a total of 0 is not known.
    /// Returning false cancels the work.
    pub fn on_progress(&mut self, progress: impl FnMut(u64, u64) -> bool + Send + 'static) -> &mut Self {
        self.progress = Box::new(progress);
        self
    }

    /// The directory on which the volume is mounted.
    pub fn mount_point(&self) -> &Path {
        &self.entry.point
    }

    /// `path` as reports spell it: relative to the volume's root, and empty for the root itself.
    pub fn volume_path(&self, path: impl AsRef<Path>) -> Result<Name> {
        let Name(rooted) = self.name(path)?;
        Ok(Name(rooted.strip_prefix(b"/").unwrap_or(&rooted).to_vec()))
    }

    /// The ordinary path for one that a report names.
    ///
    /// What a bind mount does not show is named by another mount of the volume. If there is none, the path leads
    /// nowhere, and never to another file.
    pub fn host_path(&self, volume_path: &Name) -> PathBuf {
        let rooted = Path::new("/").join(volume_path.as_path());
        let through = |mount: &MountEntry| {
            Some(mount.point.components().chain(rooted.strip_prefix(&mount.root).ok()?.components()).collect())
        };
        through(&self.entry)
            .or_else(|| MountTable::own().ok()?.of_device(self.entry.device).find_map(through))
            .unwrap_or_else(|| Path::new(NOWHERE).join(volume_path.as_path()))
    }

    /// Describes the server.
    pub fn status(&mut self) -> Result<Status> {
        self.call(Operation::Status {})
    }

    /// Whether the volume needs attention. A server that is dead, or silent for `patience`, is a warning.
    ///
    /// A thread stays behind for as long as a hung server keeps its question.
    pub fn health(&self, patience: Duration) -> Result<Health> {
        crate::health::ask(&self.entry, patience)
    }

    /// Arranges to hear how the server ends. Call this, unmount, then [`ExitWatch::wait`].
    pub fn watch_exit(&mut self) -> Result<ExitWatch> {
        ExitWatch::start(|operation| self.call(operation))
    }

    /// Writes a checkpoint, and returns the newest revision.
    pub fn sync(&mut self) -> Result<u64> {
        self.call(Operation::Sync {}).map(|Revision { rev }| rev)
    }

    /// The volume's figures.
    pub fn stats(&mut self) -> Result<Stats> {
        self.call(Operation::Stats {})
    }

    /// The newest revision, made durable first.
    pub fn revision(&mut self) -> Result<u64> {
        self.revision_at(&Point::Now)
    }

    /// The revision that a point stands for.
    pub fn revision_at(&mut self, point: &Point) -> Result<u64> {
        self.call(Operation::Rev { at: Some(point.clone()) }).map(|Revision { rev }| rev)
    }

    /// The save points at and beneath `path`, or with `all` every revision, newest first.
    pub fn log(&mut self, path: impl AsRef<Path>, all: bool, limit: Option<usize>) -> Result<Vec<LogEntry>> {
        let mut entries = Vec::new();
        self.search_log(path, &LogQuery { all, limit, ..Default::default() }, |entry| {
            entries.push(entry);
            true
        })?;
        Ok(entries)
    }

    /// Calls `each` with the changes at and beneath `path` that `query` asks for, newest first. Returning false cancels.
    pub fn search_log(
        &mut self,
        path: impl AsRef<Path>,
        query: &LogQuery,
        mut each: impl FnMut(LogEntry) -> bool,
    ) -> Result<LogEnd> {
        let LogQuery { all, limit, since, until, exclude, skip_steps } = query.clone();
        let (exclude, skip_steps) = (Some(exclude).filter(|globs| !globs.is_empty()), skip_steps.then_some(true));
        let operation =
            Operation::Log { path: self.name(path)?, all: Some(all), limit, since, until, exclude, skip_steps };
        self.call_into(operation, Sink::Entries(&mut each))
    }

    /// The contents that the file at `path` has had, or the newest `limit` of them. It may have been deleted.
    pub fn versions(&mut self, path: impl AsRef<Path>, limit: Option<usize>) -> Result<Versions> {
        self.call(Operation::Versions { path: self.name(path)?, limit })
    }

    /// Calls `each` with the paths at and beneath `path` that differ between `from` and `to` (or now).
    /// Returning false cancels.
    pub fn diff(
        &mut self,
        path: impl AsRef<Path>,
        from: &Point,
        to: Option<&Point>,
        mut each: impl FnMut(Difference) -> bool,
    ) -> Result<()> {
        let operation = Operation::Diff { path: self.name(path)?, from: from.clone(), to: to.cloned() };
        self.call_into(operation, Sink::Differences(&mut each)).map(|Done {}| ())
    }

    /// Keeps the present state under `name`, or under a name made from the time.
    pub fn snapshot(&mut self, name: Option<&str>) -> Result<Snapshot> {
        self.call(Operation::Snapshot { name: name.map(str::to_owned) })
    }

    /// The snapshots. With `sizes`, also what deleting each would free, which takes longer.
    pub fn snapshots(&mut self, sizes: bool) -> Result<Vec<Snapshot>> {
        self.call(Operation::ListSnapshots { sizes: Some(sizes) })
    }

    /// Deletes a snapshot.
    pub fn delete_snapshot(&mut self, name: &str) -> Result<()> {
        self.call(Operation::DeleteSnapshot { name: name.to_owned() }).map(|Done {}| ())
    }

    /// Makes `path` what it was at `to`, in one revision.
    pub fn revert(&mut self, path: impl AsRef<Path>, to: &Point) -> Result<Outcome> {
        let path = self.name_to_change(path, LastLink::Keep)?;
        self.call(Operation::Revert { path, to: to.clone(), dry_run: None, touch: None, partial: None })
    }

    /// The same, with choices and a report.
    pub fn revert_with(&mut self, path: impl AsRef<Path>, to: &Point, options: UndoOptions) -> Result<Restoration> {
        let (dry_run, partial) = (options.dry_run.then_some(true), options.partial.then_some(true));
        let path = self.name_to_undo(path, options)?;
        self.call(Operation::Revert { path, to: to.clone(), dry_run, touch: options.touch, partial })
    }

    /// Brings back what `path` was `at` a point, in one revision that removes nothing. With a `target`, which must
    /// not exist, it goes there instead.
    ///
    /// Without a point, a deleted path comes back as it was before the deleting began, a file that is there gets its
    /// previous save, and a directory that is there gets back what was last deleted in it.
    pub fn restore(
        &mut self,
        path: impl AsRef<Path>,
        at: Option<&Point>,
        target: Option<&Path>,
        options: UndoOptions,
    ) -> Result<Restoration> {
        let (dry_run, partial) = (Some(options.dry_run), Some(options.partial));
        let path = if target.is_some() { self.name(path)? } else { self.name_to_undo(path, options)? };
        let target = target.map(|target| self.name_to_undo(target, options)).transpose()?;
        self.call(Operation::Restore { path, at: at.cloned(), target, dry_run, touch: options.touch, partial })
    }

    /// What was deleted at or beneath `path`, and is not there again; newest first. A tree counts as one.
    pub fn deleted(&mut self, path: impl AsRef<Path>, query: &DeletionQuery) -> Result<Vec<Deletion>> {
        let DeletionQuery { glob, since, is_shallow } = query.clone();
        self.call(Operation::Deleted { path: self.name(path)?, glob, since, shallow: Some(is_shallow) })
    }

    /// Writes what differs between `from` and `to` (or now) as one patch, for `patch -p1` in the directory `path`.
    pub fn patch(
        &mut self,
        path: impl AsRef<Path>,
        from: &Point,
        to: Option<&Point>,
        mut output: impl Write,
    ) -> Result<PatchReport> {
        let operation = Operation::Patch { path: self.name(path)?, from: from.clone(), to: to.cloned() };
        self.call_into(operation, Sink::Data(&mut output))
    }

    /// Makes `target` a copy of `source`, as it is or was `at` a point, that shares all its data.
    pub fn clone_path(
        &mut self,
        source: impl AsRef<Path>,
        target: impl AsRef<Path>,
        at: Option<&Point>,
    ) -> Result<Outcome> {
        let (source, target) = (self.name(source)?, self.name_to_change(target, LastLink::Keep)?);
        self.call(Operation::Clone { source, target, at: at.cloned() })
    }

    /// What [`wipe`](Self::wipe) would destroy.
    pub fn plan_wipe(&mut self, paths: &[impl AsRef<Path>]) -> Result<WipeReport> {
        self.call(Operation::Wipe { paths: self.names_to_wipe(paths)?, dry_run: Some(true) })
    }

    /// Removes the paths from every revision and snapshot, and destroys their keys. This cannot be undone.
    ///
    /// So it refuses a path that holds another mount, or that leads to its file only by name, as `missing/../f` does.
    pub fn wipe(&mut self, paths: &[impl AsRef<Path>]) -> Result<WipeReport> {
        paths.iter().try_for_each(|path| self.name_to_change(path, LastLink::Keep).map(drop))?;
        self.call(Operation::Wipe { paths: self.names_to_wipe(paths)?, dry_run: None })
    }

    /// Destroys the keys of all that history has dropped, and no file or version. The report names no paths.
    pub fn destroy_dropped_keys(&mut self) -> Result<WipeReport> {
        self.call(Operation::DestroyDroppedKeys {})
    }

    /// Makes `content` the file's content, in one revision. If reading it fails, nothing changes.
    pub fn put(&mut self, path: impl AsRef<Path>, mut content: impl Read) -> Result<Outcome> {
        self.call_with(Operation::Put { path: self.name_to_change(path, LastLink::Follow)?, text: None }, &mut content)
    }

    /// Starts a transaction on a directory.
    pub fn begin(&mut self, directory: impl AsRef<Path>) -> Result<Transaction> {
        let mut channel = self.start(Operation::Begin { path: self.name_to_change(directory, LastLink::Follow)? })?;
        let Begun { path, rev } = channel.finish(Sink::None, &mut self.progress)?;
        let path = self.host_path(&path);
        if path.starts_with(NOWHERE) {
            let message = "a transaction lies in the volume's root, which no mount here shows; mount the whole volume";
            return Err(Error::new(ErrorCode::Invalid, message));
        }
        Ok(Transaction { channel, path, base: rev })
    }

    /// A file's digest, in hex.
    pub fn hash(&mut self, path: impl AsRef<Path>, algorithm: Algorithm, at: Option<&Point>) -> Result<String> {
        let operation = Operation::Hash { path: self.file_name(path)?, algorithm: Some(algorithm), at: at.cloned() };
        self.call(operation).map(|Digest { digest }| digest)
    }

    /// Writes a file's content to `output`.
    pub fn cat(&mut self, path: impl AsRef<Path>, at: Option<&Point>, mut output: impl Write) -> Result<()> {
        let operation = Operation::Cat { path: self.file_name(path)?, zstd: None, at: at.cloned() };
        self.call_into(operation, Sink::Data(&mut output)).map(|Done {}| ())
    }

    /// Writes a file's content to `output` as a `.zst` stream, made from the stored frames.
    pub fn cat_zstd(&mut self, path: impl AsRef<Path>, at: Option<&Point>, mut output: impl Write) -> Result<()> {
        let operation = Operation::Cat { path: self.file_name(path)?, zstd: Some(true), at: at.cloned() };
        self.call_into(operation, Sink::Data(&mut output)).map(|Done {}| ())
    }

    /// Changes settings at and beneath `path`.
    pub fn set(&mut self, path: impl AsRef<Path>, settings: &SettingChanges) -> Result<()> {
        self.call(Operation::Set { path: self.name(path)?, settings: settings.clone() }).map(|Done {}| ())
    }

    /// Whether [`Self::set`] would drop history at once, because it is older than the new `keep`.
    pub fn would_drop_history(&mut self, path: impl AsRef<Path>, settings: &SettingChanges) -> Result<bool> {
        let operation = Operation::WouldDrop { path: self.name(path)?, settings: settings.clone() };
        self.call(operation).map(|WouldDrop { drops_history }| drops_history)
    }

    /// Up to `limit` paths at or beneath `path` that hold the most history, the largest first.
    pub fn history_holders(&mut self, path: impl AsRef<Path>, limit: usize) -> Result<Vec<HistoryHolder>> {
        let operation = Operation::HistoryHolders { path: self.name(path)?, limit: Some(limit) };
        self.call(operation).map(|Holders { holders }| holders)
    }

    /// How `path` is stored, and its settings.
    pub fn info(&mut self, path: impl AsRef<Path>) -> Result<Info> {
        self.call(Operation::Info { path: self.name(path)? })
    }

    /// Drops history from `before` a point, gives free space back and moves data between tiers.
    pub fn gc(&mut self, before: Option<&Point>) -> Result<Collected> {
        self.call(Operation::Gc { before: before.cloned() })
    }

    /// Rewrites scattered files at and beneath `path`.
    pub fn defrag(&mut self, path: impl AsRef<Path>) -> Result<Defragmented> {
        self.call(Operation::Defrag { path: self.name(path)? })
    }

    /// Shares equal data at and beneath `path`.
    pub fn dedup(&mut self, path: impl AsRef<Path>) -> Result<Deduplicated> {
        self.call(Operation::Dedup { path: self.name(path)? })
    }

    /// Checks and repairs every copy. Lost files are in the report, and are not an error.
    pub fn scrub(&mut self) -> Result<ScrubReport> {
        self.call(Operation::Scrub {})
    }

    /// Writes `path` at snapshot `to`, or its changes since snapshot `from`, as a stream that is **not encrypted**.
    pub fn send(&mut self, path: impl AsRef<Path>, to: &str, from: Option<&str>, mut output: impl Write) -> Result<()> {
        let operation = Operation::Send { path: self.name(path)?, to: to.to_owned(), from: from.map(str::to_owned) };
        self.call_into(operation, Sink::Data(&mut output)).map(|Done {}| ())
    }

    /// Applies a stream from [`send`](Self::send) to `path` in one revision, and returns the snapshot that it made.
    pub fn receive(&mut self, path: impl AsRef<Path>, mut stream: impl Read) -> Result<Snapshot> {
        self.call_with(Operation::Receive { path: self.name_to_change(path, LastLink::Keep)? }, &mut stream)
    }

    fn new(entry: MountEntry) -> Self {
        Self { entry, progress: Box::new(|_, _| true) }
    }

    fn start(&self, mut operation: Operation) -> Result<Channel> {
        // Left to the server, `10:30` would be in its zone.
        for point in operation.points() {
            point.resolve(|name| {
                let mut channel = self.start(Operation::ListSnapshots { sizes: None })?;
                let snapshots: Vec<Snapshot> = channel.finish(Sink::None, &mut |_, _| true)?;
                Ok(snapshots.iter().any(|snapshot| snapshot.name == name))
            })?;
        }
        let mut channel = Channel::open(&self.entry)?;
        channel.send(operation)?;
        Ok(channel)
    }

    fn call<T: DeserializeOwned>(&mut self, operation: Operation) -> Result<T> {
        self.call_into(operation, Sink::None)
    }

    fn call_into<T: DeserializeOwned>(&mut self, operation: Operation, sink: Sink) -> Result<T> {
        self.start(operation)?.finish(sink, &mut self.progress)
    }

    fn call_with<T: DeserializeOwned>(&mut self, operation: Operation, source: &mut dyn Read) -> Result<T> {
        let mut channel = self.start(operation)?;
        channel.upload(source, &mut self.progress)?;
        channel.finish(Sink::None, &mut self.progress)
    }

    fn name(&self, path: impl AsRef<Path>) -> Result<Name> {
        Ok(self.locate(path.as_ref(), LastLink::Keep)?.name())
    }

    fn file_name(&self, path: impl AsRef<Path>) -> Result<Name> {
        Ok(self.locate(path.as_ref(), LastLink::Follow)?.name())
    }

    fn name_to_change(&self, path: impl AsRef<Path>, last_link: LastLink) -> Result<Name> {
        let location = self.locate(path.as_ref(), last_link)?;
        location.require_writable(path.as_ref()).map(|()| location.name())
    }

    fn name_to_undo(&self, path: impl AsRef<Path>, options: UndoOptions) -> Result<Name> {
        if options.dry_run { self.name(path) } else { self.name_to_change(path, LastLink::Keep) }
    }

    fn names_to_wipe(&self, paths: &[impl AsRef<Path>]) -> Result<Vec<Name>> {
        let name = |path| {
            let location = self.locate(path, LastLink::Keep)?;
            location.starts(path).iter().try_for_each(|start| self.require_unmoved(start, true))?;
            location.require_certainty(path).map(|()| location.name())
        };
        paths.iter().map(AsRef::as_ref).map(name).collect()
    }

    /// A revert moves directories behind the kernel's back, which goes on naming those in use as before.
    fn require_unmoved(&self, start: &Start, must_be_found: bool) -> Result<()> {
        let asked = self.start(Operation::Inode { path: start.name.clone() });
        match asked.and_then(|mut channel| channel.finish(Sink::None, &mut |_, _| true)) {
            Ok(Inode { inode }) if inode == start.inode => Ok(()),
            // The server is too old to tell.
            Err(error) if error.code == ErrorCode::Malformed => Ok(()),
            // It may lie in the past, or in a transaction.
            Err(_) if !must_be_found => Ok(()),
            Err(error) if error.code != ErrorCode::NotFound => Err(error),
            _ => Err(Error::new(
                ErrorCode::Invalid,
                format!(
                    "{} is no longer at {} in its volume; name the path from the volume's own mount point",
                    start.what, start.name
                ),
            )),
        }
    }

    fn locate(&self, path: &Path, last_link: LastLink) -> Result<Location> {
        match Location::of(path, last_link) {
            Ok(location) if location.mount.device == self.entry.device => {
                location.starts(path).iter().try_for_each(|start| self.require_unmoved(start, false))?;
                Ok(location)
            }
            Err(error) if error.code != ErrorCode::NotMounted => Err(error),
            // The volume has been unmounted since.
            Err(error) if path.starts_with(&self.entry.point) => Err(error),
            _ => Err(Error::new(
                ErrorCode::OtherMount,
                format!(
                    "{} is outside the mount at {}, and one request cannot span two mounts; `cp -a` copies between them",
                    Escaped::path(path),
                    Escaped::path(&self.entry.point)
                ),
            )),
        }
    }
}

impl fmt::Debug for Mount {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Mount").field("point", &self.entry.point).finish_non_exhaustive()
    }
}
