//! The calls that look at, keep, restore and destroy the past.

use crate::history::{clone, log, revert, saves, snapshots, wipe};
use crate::ids::At;
use crate::jobs::schedule;
use crate::observe::Touches;
use crate::space::Floor;
use crate::{
    Error, LogEntry, LogQuery, Outcome, Owner, Point, Progress, Put, Result, Revision, Save, Snapshot, Timestamp,
    Touched, Transaction, View, Volume, WipeReport,
};

impl Volume {
    /// Reads the volume as it was. All that its paths lead to stays until the view is dropped, but for wipes.
    pub fn view(&self, point: &Point) -> Result<View> {
        Ok(View { inner: self.present().inner.at_point(point)?, ..self.present().clone() })
    }

    /// Up to `limit` changes at or beneath a path, newest first: the save points, or `all`.
    pub fn log(&self, path: &[u8], all: bool, limit: usize) -> Result<Vec<LogEntry>> {
        let mut entries = Vec::new();
        self.visit_log(path, all, limit, &mut |entry| {
            entries.push(entry);
            true
        })?;
        Ok(entries)
    }

    /// The same, one by one, for a history of any length. Returning false cancels.
    pub fn visit_log(
        &self,
        path: &[u8],
        all: bool,
        limit: usize,
        visit: &mut dyn FnMut(LogEntry) -> bool,
    ) -> Result<()> {
        let (query, mut is_wanted) = (LogQuery { all, limit: Some(limit), ..LogQuery::default() }, true);
        self.search_log(path, &query, &mut |entry| {
            is_wanted = visit(entry);
            is_wanted
        })?;
        if is_wanted { Ok(()) } else { Err(Error::Cancelled) }
    }

    /// The same for any query, until `visit` returns false. If versions are missing from what it went through,
    /// returns the revision from which none is, and its time.
    pub fn search_log(
        &self,
        path: &[u8],
        query: &LogQuery,
        visit: &mut dyn FnMut(LogEntry) -> bool,
    ) -> Result<Option<(Revision, Timestamp)>> {
        log::log(self.state(), &self.0.committer, path, query, visit)
    }

    /// Up to `limit` contents that the document at a path had before its present one, newest first.
    pub fn earlier_saves(&self, path: &[u8], limit: usize) -> Result<Vec<Save>> {
        saves::earlier(self.state(), &self.0.committer, path, limit)
    }

    /// Keeps the newest revision under a name, which follows the rules for file names.
    pub fn snapshot(&self, name: &str) -> Result<Snapshot> {
        let mut id = [0; 16];
        self.lease().entropy().fill(&mut id);
        let snapshot = self.0.changes.change(Floor::Deleting, |edit| snapshots::take(edit, name, id))?;
        self.0.committer.commit().map(|()| snapshot)
    }

    /// All snapshots, oldest first.
    pub fn snapshots(&self) -> Vec<Snapshot> {
        self.state().read(At::Now, |reader| reader.catalog.snapshots.all().to_vec())
    }

    /// Deletes a snapshot. Its revision stays readable for as long as history reaches back to it.
    pub fn delete_snapshot(&self, name: &str) -> Result<()> {
        self.0.changes.shared().step(None, |edit| schedule::delete(edit, name))?;
        self.0.committer.commit()?;
        self.0.cleaner.catch_up()
    }

    /// Each snapshot, with the stored bytes that deleting it would make reclaimable.
    pub fn snapshot_sizes(&self) -> Result<Vec<(Snapshot, u64)>> {
        self.settle()?;
        let sized = |snapshot| snapshots::exclusive_bytes(self.state(), &snapshot).map(|bytes| (snapshot, bytes));
        self.snapshots().into_iter().map(sized).collect()
    }

    /// Makes a path what it was, in one new revision. If nothing had the path then, it is removed.
    pub fn revert(&self, path: &[u8], to: &Point, touched: Touched) -> Result<Outcome> {
        revert::revert(&self.0.changes, &self.view(to)?.inner, path, touched)
    }

    /// Copies a file or tree, from now or from a point, sharing all its data.
    pub fn clone_path(
        &self,
        source: &[u8],
        target: &[u8],
        at: Option<&Point>,
        touched: Touched,
        progress: Progress,
    ) -> Result<Outcome> {
        let present = &self.present().inner;
        let frozen = at.map_or_else(|| Ok(present.frozen()), |point| present.at_point(point))?;
        let outcome = clone::clone(&self.0.changes, &frozen, source, target, touched, progress)?;
        self.0.committer.commit().map(|()| outcome)
    }

    /// Begins a transaction on a directory.
    pub fn begin(&self, path: &[u8], progress: Progress) -> Result<Transaction> {
        Transaction::begin(&self.0.changes, &self.present().inner, path, progress)
    }

    /// Begins to gather new content for a file. `owner` and `mode` apply if it has to be made.
    pub fn begin_put(&self, path: &[u8], owner: Owner, mode: u16) -> Result<Put> {
        Put::begin(self.state(), &self.0.changes, path, owner, mode)
    }

    /// Destroys paths and their whole past, and ends all transactions. It can be cancelled only while it plans.
    pub fn wipe(&self, paths: &[&[u8]], dry_run: bool, touched: Touched, progress: Progress) -> Result<WipeReport> {
        if dry_run {
            return wipe::dry_run(self.state(), paths, progress);
        }
        let mut touches = Touches::default();
        let outcome = self.eraser(&self.0.changes.exclusive()).wipe(paths, &mut touches, progress);
        self.0.digests.clear();
        touches.deliver(touched);
        matches!(outcome, Ok(_) | Err(crate::Error::NotFound)).then(|| self.lease().destroy_old_roots()).transpose()?;
        outcome
    }

    /// Destroys the keys of all that history has dropped, and ends a wipe that failed halfway. It begins none.
    pub fn destroy_dropped_keys(&self, touched: Touched) -> Result<()> {
        if !self.state().store.sealer.encrypts() {
            return Err(crate::Error::NotEncrypted);
        }
        let mut touches = Touches::default();
        let outcome = self.eraser(&self.0.changes.exclusive()).destroy_dropped_keys(&mut touches);
        self.0.digests.clear();
        touches.deliver(touched);
        outcome.and_then(|()| Ok(self.lease().destroy_old_roots()?))
    }

    /// The revision that the last wipe made, or zero. Snapshots from before it may have lost names.
    #[doc(hidden)]
    pub fn last_wipe(&self) -> Revision {
        self.state().summary().last_wipe
    }
}
