//! The calls that look at, keep, restore and destroy the past.

use crate::history::{clone, log, revert, snapshots, wipe};
use crate::space::Class;
use crate::{
    LogEntry, Outcome, Owner, Point, Progress, Put, Result, Revision, Snapshot, Touched, Transaction, View, Volume,
    WipeReport,
};

impl Volume {
    /// Reads the volume as it was. The revision stays whole until the view is dropped, but for wipes.
    pub fn view(&self, point: &Point) -> Result<View> {
        self.present().at_point(point)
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
        log::log(self.engine(), path, all, limit, visit)
    }

    /// Keeps the newest revision under a name, which follows the rules for file names.
    pub fn snapshot(&self, name: &str) -> Result<Snapshot> {
        let mut id = [0; 16];
        self.lease().entropy().fill(&mut id);
        let snapshot = self.engine().change(Class::Freeing, |edit| snapshots::take(edit, name, id))?;
        self.engine().commit().map(|()| snapshot)
    }

    /// All snapshots, oldest first.
    pub fn snapshots(&self) -> Vec<Snapshot> {
        self.engine().catalog.read().snapshots.all().to_vec()
    }

    /// Deletes a snapshot. Its revision stays readable for as long as history reaches back to it.
    pub fn delete_snapshot(&self, name: &str) -> Result<()> {
        let gate = self.engine().gate.read();
        self.engine().step(|edit| snapshots::delete(edit, name))?;
        drop(gate);
        self.engine().commit()?;
        crate::upkeep::catch_up(self.engine())
    }

    /// Each snapshot, with the stored bytes that deleting it would make reclaimable.
    pub fn snapshot_sizes(&self) -> Result<Vec<(Snapshot, u64)>> {
        self.settle()?;
        let sized = |snapshot| snapshots::exclusive_bytes(self.engine(), &snapshot).map(|bytes| (snapshot, bytes));
        self.snapshots().into_iter().map(sized).collect()
    }

    /// Makes a path what it was, in one new revision. If nothing had the path then, it is removed.
    pub fn revert(&self, path: &[u8], to: &Point, touched: Touched) -> Result<Outcome> {
        revert::revert(self.present(), path, to, touched)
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
        let frozen = at.map_or_else(|| Ok(self.present().frozen()), |point| self.view(point))?;
        clone::clone(&frozen, source, target, touched, progress)
    }

    /// Begins a transaction on a directory.
    pub fn begin(&self, path: &[u8], progress: Progress) -> Result<Transaction> {
        Transaction::begin(self.present(), path, progress)
    }

    /// Begins to gather new content for a file. `owner` and `mode` apply if it has to be made.
    pub fn begin_put(&self, path: &[u8], owner: Owner, mode: u16) -> Result<Put> {
        Put::begin(self.engine(), path, owner, mode)
    }

    /// Destroys paths and their whole past, and ends all transactions. It can be cancelled only while it plans.
    pub fn wipe(&self, paths: &[&[u8]], dry_run: bool, touched: Touched, progress: Progress) -> Result<WipeReport> {
        wipe::wipe(self.engine(), paths, dry_run, touched, progress)
    }

    /// The revision that the last wipe made, or zero. Snapshots from before it may have lost names.
    #[doc(hidden)]
    pub fn last_wipe(&self) -> Revision {
        self.engine().summary().last_wipe
    }
}
