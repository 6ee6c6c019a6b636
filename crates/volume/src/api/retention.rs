//! The calls about what history keeps, and what the volume does by itself.

use crate::catalog::Edit;
use crate::catalog::keys::Note;
use crate::catalog::paths;
use crate::cleaner::retention::restart_expiry;
use crate::ids::At;
use crate::jobs::{schedule, usage};
use crate::{Error, HistoryHolder, Housekeeping, InodeId, Keep, Result, ScrubStatus, Snapshot, Timestamp, Volume};

impl Volume {
    /// A new choice answers the warning that history went early.
    fn choose(&self, choose: impl FnOnce(&mut Edit) -> Result<()>) -> Result<()> {
        self.0.changes.shared().step(None, |edit| {
            choose(edit)?;
            edit.put(&Note::DroppedEarly.of(InodeId::ROOT), None).map(drop)
        })?;
        self.0.committer.commit()
    }

    /// Sets how long history is kept, wherever no directory has a choice of its own.
    pub fn set_keep(&self, keep: Keep) -> Result<()> {
        self.set_keep_of(b"", Some(keep))
    }

    /// Sets how long the history of all in a directory is kept, or with `None` has it follow the directory above.
    /// It makes no revision. What has outlived the new time is dropped at once.
    pub fn set_keep_of(&self, path: &[u8], keep: Option<Keep>) -> Result<()> {
        self.choose(|edit| {
            match (paths::resolve_path(edit.reader(), path)?.require_directory()?.id, keep) {
                (InodeId::ROOT, Some(keep)) => edit.summary().settings.keep = keep,
                (InodeId::ROOT, None) => {
                    return Err(Error::Invalid("the top directory has none above it to inherit from"));
                }
                (_, Some(_)) if self.lease().format_version() < 2 => {
                    return Err(Error::NeedsUpgrade("a directory's own keep"));
                }
                (directory, keep) => edit.set_keep(directory, keep)?,
            }
            restart_expiry(edit)
        })?;
        self.0.cleaner.expire()
    }

    /// How long a path's history is kept, and whether that is its own choice.
    pub fn keep_of(&self, path: &[u8]) -> Result<(Keep, bool)> {
        self.state().read(At::Now, |reader| {
            let (id, mut keeps) = (paths::resolve_path(reader, path)?.id, reader.keeps()?);
            Ok((keeps.of(reader, id)?, keeps.chosen.contains_key(&id)))
        })
    }

    /// Whether [`Self::set_keep_of`] would drop any history now.
    pub fn would_drop_history(&self, path: &[u8], keep: Option<Keep>) -> Result<bool> {
        let directory = self.state().read(At::Now, |reader| paths::resolve_path(reader, path)?.require_directory())?;
        self.0.cleaner.would_expire(directory.id, keep)
    }

    /// What it does by itself.
    pub fn housekeeping(&self) -> Result<Housekeeping> {
        self.state().read(At::Now, |reader| reader.housekeeping())
    }

    /// Sets that. A snapshot that is due is taken at once, and the background sees to the rest.
    pub fn set_housekeeping(&self, housekeeping: Housekeeping) -> Result<()> {
        housekeeping.validate()?;
        self.choose(|edit| edit.put(&Note::Housekeeping.of(InodeId::ROOT), Some(&housekeeping.encode())).map(drop))?;
        self.0.upkeep.follow_schedule()
    }

    /// The snapshots that the schedule took, and will thin; oldest first.
    pub fn scheduled_snapshots(&self) -> Result<Vec<Snapshot>> {
        self.state().read(At::Now, schedule::scheduled)
    }

    /// What scrubbing has found.
    pub fn scrub_status(&self) -> Result<ScrubStatus> {
        self.state().read(At::Now, ScrubStatus::read)
    }

    /// The time that history reaches back to. Paths that hold much of it, or keep it less long, may have gaps since.
    pub fn history_since(&self) -> Result<Timestamp> {
        self.state().read(At::Now, |reader| reader.time_of(reader.catalog.summary.horizon))
    }

    /// Up to `limit` paths at or beneath `path` that hold the most history, the largest first.
    pub fn history_holders(&self, path: &[u8], limit: usize) -> Result<Vec<HistoryHolder>> {
        self.settle()?;
        let top = self.state().read(At::Now, |reader| paths::resolve_path(reader, path))?;
        usage::holders(self.state(), top, path, limit)
    }
}
