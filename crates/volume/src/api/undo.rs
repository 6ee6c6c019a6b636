//! The calls that find what is lost, bring it back, and say what that changed.

use crate::history::restore::{self, Source};
use crate::history::{deletions, revert};
use crate::{Deletion, DeletionQuery, Point, Restoration, Result, Touched, UndoOptions, Volume};

impl Volume {
    /// What was deleted at or beneath a path, and is not there again; newest first. A tree counts as one.
    pub fn deleted(&self, path: &[u8], query: DeletionQuery) -> Result<Vec<Deletion>> {
        deletions::deleted(&self.present().inner, path, query)
    }

    /// As [`Self::revert`], with choices and a report.
    pub fn revert_with(&self, path: &[u8], to: &Point, options: UndoOptions, touched: Touched) -> Result<Restoration> {
        revert::revert_with(&self.0.changes, &self.view(to)?.inner, path, options, touched)
    }

    /// Brings back what a path was `at` a point, in one new revision that removes nothing. With a `target`, which
    /// must not exist, it goes there instead.
    ///
    /// Without a point, a deleted path comes back as it was before the deleting began, a file that is there gets its
    /// previous save, and a directory that is there gets back what was last deleted in it.
    pub fn restore(
        &self,
        path: &[u8],
        at: Option<&Point>,
        target: Option<&[u8]>,
        options: UndoOptions,
        touched: Touched,
    ) -> Result<Restoration> {
        let source = match at {
            Some(point) => Source::at(self.view(point)?.inner, path)?,
            None => Source::latest(&self.present().inner, &self.0.committer, path)?,
        };
        restore::restore(&self.0.changes, source, target, options, touched)
    }
}
