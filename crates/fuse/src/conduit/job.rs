//! One request at work: which function runs it, and what they all need.

use cameleon_conduit::wire::{self, Operation, Reply};
use cameleon_conduit::{ErrorCode, Escaped, LogQuery, Name, Point};
use cameleon_volume::{InodeId, View, Volume};
use serde::Serialize;

use super::changes::{self, OpenTransaction};
use super::failure::Failure;
use super::input::Input;
use super::pipe::Pipe;
use super::{Services, content, health, history, log, settings, undo, upkeep, versions};
use crate::process::Caller;
use crate::tree::{Tree, stored_point};

pub(super) type Result<T> = std::result::Result<T, Failure>;

pub(super) struct Job<'a> {
    pub services: &'a Services,
    pub pipe: &'a Pipe,
    /// Who opened the conduit.
    pub caller: Caller,
    /// Where it was opened.
    pub directory: InodeId,
    pub reports_progress: bool,
}

impl<'a> Job<'a> {
    /// Returns the line that holds the result.
    pub fn run(
        &self,
        operation: Operation,
        input: &mut Input,
        transaction: &mut Option<OpenTransaction<'a>>,
    ) -> Result<Vec<u8>> {
        let outages = self.volume().lease().watch_outages();
        self.dispatch(operation, input, transaction).map_err(|failure| match outages.check() {
            Err(outage) if failure.0.code == ErrorCode::Damaged => cameleon_volume::Error::from(outage).into(),
            _ => failure,
        })
    }

    fn dispatch(
        &self,
        operation: Operation,
        input: &mut Input,
        transaction: &mut Option<OpenTransaction<'a>>,
    ) -> Result<Vec<u8>> {
        use Operation::*;
        let on = |flag: Option<bool>| flag.unwrap_or(false);
        match operation {
            Status {} => line(Ok(upkeep::status(self))),
            Health {} => line(Ok(health::health(self.volume()))),
            WatchExit { socket, greeting } => line(self.services.exit.add(&socket, &greeting)),
            Sync {} => line(upkeep::sync(self)),
            Stats {} => line(upkeep::stats(self.volume())),
            Set { path, settings } => line(settings::set(self, &path, &settings)),
            WouldDrop { path, settings } => line(settings::would_drop(self, &path, &settings)),
            Info { path } => line(settings::info(self, &path)),
            HistoryHolders { path, limit } => line(settings::history_holders(self, &path, limit)),
            Inode { path } => line(upkeep::inode(self, &path)),
            Gc { before } => line(upkeep::gc(self, before)),
            Defrag { path } => line(upkeep::defrag(self, &path)),
            Dedup { path } => line(upkeep::dedup(self, &path)),
            Scrub {} => line(upkeep::scrub(self)),

            Rev { at } => line(history::revision(self, at)),
            Log { path, all, limit, since, until, exclude, skip_steps } => {
                let mut query = LogQuery::default();
                (query.all, query.limit, query.since, query.until) = (on(all), limit, since, until);
                (query.exclude, query.skip_steps) = (exclude.unwrap_or_default(), on(skip_steps));
                line(log::log(self, &path, query))
            }
            Versions { path, limit } => line(versions::versions(self, &path, limit)),
            Diff { path, from, to } => line(history::diff(self, &path, from, to)),
            Snapshot { name } => line(history::snapshot(self, name)),
            ListSnapshots { sizes } => line(history::snapshots(self, on(sizes))),
            DeleteSnapshot { name } => line(history::delete_snapshot(self, &name)),

            Deleted { path, glob, since, shallow } => line(undo::deleted(self, &path, glob, since, on(shallow))),
            Revert { path, to, dry_run, touch, partial } => {
                line(undo::revert(self, &path, to, undo::options(dry_run, touch, partial)))
            }
            Restore { path, at, target, dry_run, touch, partial } => {
                line(undo::restore(self, &path, at, target, undo::options(dry_run, touch, partial)))
            }

            Clone { source, target, at } => line(changes::clone(self, &source, &target, at)),
            Wipe { paths, dry_run } => line(changes::wipe(self, &paths, on(dry_run))),
            DestroyDroppedKeys {} => line(changes::destroy_dropped_keys(self)),
            Put { path, text } => line(changes::put(self, &path, text, input)),
            Receive { path } => line(changes::receive(self, &path, input)),
            Begin { path } => line(changes::begin(self, &path, transaction)),
            Commit {} => line(changes::commit(self, transaction)),
            Rollback {} => line(changes::roll_back(transaction)),

            Hash { path, algorithm, at } => line(content::hash(self, &path, algorithm, at)),
            Cat { path, zstd, at } => line(content::cat(self, &path, on(zstd), at)),
            Patch { path, from, to } => line(content::patch(self, &path, from, to)),
            Send { path, to, from } => line(content::send(self, &path, &to, from.as_deref())),
        }
    }

    pub fn volume(&self) -> &'a Volume {
        &self.services.tree.volume
    }

    pub fn progress(&self) -> impl FnMut(u64, u64) -> bool {
        |done, total| self.pipe.progress(done, total)
    }

    /// A point that stays where it is while the volume moves on.
    pub fn point(&self, point: Point) -> cameleon_volume::Point {
        let newest = || cameleon_volume::Point::Revision(self.volume().revision());
        stored_point(point).unwrap_or_else(newest)
    }

    pub fn view(&self, point: Option<Point>) -> Result<View> {
        Ok(self.volume().view(&self.point(point.unwrap_or(Point::Now)))?)
    }

    /// The volume's form of a path, which must not lead through one of the server's own names.
    pub fn path(&self, name: &Name) -> Result<Vec<u8>> {
        let path = self.any_path(name)?;
        let mut end = 0;
        for (depth, component) in path.split(|&byte| byte == b'/').enumerate() {
            end += component.len() + usize::from(depth > 0);
            if Tree::is_reserved(depth == 0, component) && self.volume().present().resolve(&path[..end]).is_err() {
                let message = format!(
                    "{} belongs to the mount and has no history; name a live path (and a point \
                     for its past), outside any transaction",
                    Escaped(&path[..end])
                );
                return Err(Failure::new(ErrorCode::Invalid, message));
            }
        }
        Ok(path)
    }

    /// Makes a path relative to the volume's root, without `.` and `..`.
    pub fn any_path(&self, Name(path): &Name) -> Result<Vec<u8>> {
        let invalid = |message| Failure::new(ErrorCode::Invalid, message);
        // An empty path is more likely an unset variable than a wish to change everything.
        if path.is_empty() || path.contains(&0) {
            return Err(invalid("a path cannot be empty or hold NUL; write . for this directory"));
        }
        let start = match path.first() {
            Some(b'/') => Vec::new(),
            _ => self
                .volume()
                .present()
                .path_of(self.directory)
                .map_err(|_| invalid("the conduit's directory is deleted or in a transaction; start with /"))?,
        };
        let mut components = Vec::new();
        for component in [&start, path].into_iter().flat_map(|part| part.split(|&it| it == b'/')) {
            match component {
                b"" | b"." => {}
                b".." => _ = components.pop().ok_or_else(|| invalid("the path leaves the volume"))?,
                _ => components.push(component),
            }
        }
        Ok(components.join(&b'/'))
    }
}

fn line(result: Result<impl Serialize>) -> Result<Vec<u8>> {
    Ok(wire::line(&Reply::Result(result?)))
}
