//! Clones a file or tree: built with no name while other changes go on, then attached in one revision.

use super::tree_copy::{Purpose, TreeCopy};
use crate::catalog::{Edit, Inode, links, paths};
use crate::changes::Changes;
use crate::files::names;
use crate::observe::report;
use crate::space::Floor;
use crate::state::{Hold, StateView};
use crate::{ChangeKind, Error, InodeId, Outcome, Progress, Result, Touch, Touched};

/// Fails if a wipe has reaped the unnamed tree at `top`.
pub(super) fn unnamed_top(edit: &Edit, top: InodeId) -> Result<Inode> {
    edit.try_inode(top)?.ok_or(Error::TransactionAborted)
}

/// A copy of `source` that has no name. The reaper takes it once the hold is dropped.
pub(super) fn build(
    changes: &Changes,
    frozen: &StateView,
    source: InodeId,
    purpose: Purpose,
    progress: Progress,
) -> Result<Hold> {
    let mut copy = TreeCopy::new(frozen.at(), purpose);
    let (mut top, mut has_more): (Option<Hold>, _) = (None, true);
    while has_more {
        report(progress, copy.visited, 0)?;
        has_more = changes.shared().step(Some(Floor::Naming), |edit| {
            match &top {
                Some(top) => drop(unnamed_top(edit, top.inode)?),
                None => top = Some(Hold::new(&frozen.state, copy.counterpart(edit, source, None)?)),
            }
            copy.advance(edit)
        })?;
    }
    top.ok_or(Error::TransactionAborted)
}

/// `frozen` is where the source is read.
pub fn clone(
    changes: &Changes,
    frozen: &StateView,
    source: &[u8],
    target: &[u8],
    touched: Touched,
    progress: Progress,
) -> Result<Outcome> {
    let target = paths::split(target)?;
    let (name, above) = target.split_last().ok_or(Error::Exists)?;
    let source = frozen.with(|reader| paths::follow(reader, &paths::split(source)?))?;
    let vacancy = |edit: &mut Edit| names::vacancy(edit, paths::resolve(edit.reader(), above)?.id, name);
    changes.change(Floor::Naming, vacancy)?;
    let top = build(changes, frozen, source.id, Purpose::Clone, progress)?;
    let (directory, revision) = changes.change(Floor::Naming, |edit| {
        let (inode, directory) = (unnamed_top(edit, top.inode)?, vacancy(edit)?.id);
        edit.begin_revision(ChangeKind::Clone, &inode)?;
        edit.save(Inode { is_scratch: false, ..inode });
        links::mark_modified(edit, directory)?;
        links::attach(edit, directory, name, inode.id).map(|_| (directory, edit.born()))
    })?;
    touched(Touch::Name(directory, name));
    touched(Touch::Inode(directory));
    Ok(Outcome { revision, undo: revision.previous() })
}
