//! A private clone of a directory, which can take the directory's place in one revision.

use std::sync::Arc;

use super::tree_copy::{Purpose, Scope, TreeCopy};
use super::{clone, revert, snapshots};
use crate::catalog::paths;
use crate::changes::Changes;
use crate::ids::At;
use crate::space::Floor;
use crate::state::{Hold, State, StateView, walk};
use crate::{ChangeKind, Error, InodeId, Outcome, Progress, Result, Revision, Touched};

/// Dropping it rolls it back.
pub struct Transaction {
    changes: Arc<Changes>,
    top: Hold,
    path: Vec<u8>,
    original: InodeId,
    base: Revision,
}

impl Transaction {
    pub(crate) fn begin(changes: &Arc<Changes>, present: &StateView, path: &[u8], progress: Progress) -> Result<Self> {
        let frozen = present.frozen();
        let original = frozen.with(|reader| paths::resolve_path(reader, path))?.require_directory()?.id;
        let top = clone::build(changes, &frozen, original, Purpose::Begin, progress)?;
        Ok(Self { changes: Arc::clone(changes), top, path: path.to_vec(), original, base: frozen.revision() })
    }

    /// The private directory. The volume's ordinary calls work on it and on all beneath it.
    pub fn root(&self) -> InodeId {
        self.top.inode
    }

    /// The revision that was cloned.
    pub fn base(&self) -> Revision {
        self.base
    }

    /// Makes the directory equal to the clone. Fails with [`Error::Conflict`] if it has changed meanwhile.
    pub fn commit(self, touched: Touched) -> Result<Outcome> {
        self.finish(None, touched)
    }

    /// The same, and takes a snapshot of the result, also across a crash.
    pub fn commit_as_snapshot(self, name: &str, id: [u8; 16], touched: Touched) -> Result<Outcome> {
        self.finish(Some((name, id)), touched)
    }

    /// The directory's parent and name, if all in it is as it was cloned.
    fn unchanged_place(&self, state: &State) -> Result<Option<(InodeId, Vec<u8>)>> {
        let (directory, place) = state.read(At::Now, |reader| -> Result<_> {
            reader.try_inode(self.top.inode)?.ok_or(Error::TransactionAborted)?;
            let directory = paths::existing(paths::resolve_path(reader, &self.path))?;
            let directory = directory.filter(|directory| directory.id == self.original).ok_or(Error::Conflict)?;
            Ok((directory, reader.links(directory.id, 1)?.pop()))
        })?;
        if state.summary().revision > self.base {
            walk(state, directory, |inode| if inode.born > self.base { Err(Error::Conflict) } else { Ok(()) })?;
        }
        Ok(place)
    }

    fn finish(self, snapshot: Option<(&str, [u8; 16])>, touched: Touched) -> Result<Outcome> {
        self.changes.publish(Floor::Naming, touched, |stage| {
            let top = self.unchanged_place(&self.top.state)?;
            let purpose = Purpose::Commit(Scope { base: stage.base, top: top.clone() });
            let mut copy = TreeCopy::new(At::Now, purpose);
            let subject = revert::copy_to(stage, &mut copy, top, Some(self.top.inode))?;
            stage.require_mutable(&copy.touches)?;
            stage.publish(|edit| {
                edit.begin_revision(ChangeKind::Transaction, &edit.inode(subject)?)?;
                snapshot.map(|(name, id)| snapshots::take(edit, name, id)).transpose()
            })?;
            Ok(copy.touches)
        })
    }
}
