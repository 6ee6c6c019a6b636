//! Clones a file or tree: built with no name while other changes go on, then attached in one revision.

use std::sync::Arc;

use super::mirror::{Mirror, Purpose};
use super::{Outcome, paths};
use crate::catalog::{Edit, Inode};
use crate::engine::Hold;
use crate::files::names;
use crate::observe::report;
use crate::space::Class;
use crate::{ChangeKind, Error, InodeId, Progress, Result, Touch, Touched, View};

/// Fails if a wipe has reaped the unnamed tree at `top`.
pub(super) fn unnamed_top(edit: &Edit, top: InodeId) -> Result<Inode> {
    edit.try_inode(top)?.ok_or(Error::TransactionAborted)
}

/// A copy of `source` that has no name. The reaper takes it once the hold is dropped.
pub(super) fn build(frozen: &View, source: InodeId, purpose: Purpose, progress: Progress) -> Result<Hold> {
    let engine: &Arc<_> = frozen.engine();
    let mut mirror = Mirror::new(frozen.at(), purpose);
    let (mut top, mut has_more): (Option<Hold>, _) = (None, true);
    while has_more {
        report(progress, mirror.visited, 0)?;
        let _gate = engine.gate.read();
        engine.make_room(Class::Growth)?;
        has_more = engine.step(|edit| {
            match &top {
                Some(top) => drop(unnamed_top(edit, top.inode)?),
                None => top = Some(Hold::new(engine, mirror.counterpart(edit, source, None)?)),
            }
            mirror.advance(edit)
        })?;
    }
    top.ok_or(Error::TransactionAborted)
}

/// `frozen` is where the source is read.
pub fn clone(frozen: &View, source: &[u8], target: &[u8], touched: Touched, progress: Progress) -> Result<Outcome> {
    let (engine, target) = (frozen.engine(), paths::split(target)?);
    let (name, above) = target.split_last().ok_or(Error::Exists)?;
    let source = frozen.with(|reader| paths::follow(reader, &paths::split(source)?))?;
    let vacancy = |edit: &mut Edit| names::vacancy(edit, paths::resolve(edit.reader(), above)?.id, name);
    engine.change(Class::Growth, vacancy)?;
    let top = build(frozen, source.id, Purpose::Clone, progress)?;
    let (directory, revision) = engine.change(Class::Growth, |edit| {
        let (inode, directory) = (unnamed_top(edit, top.inode)?, vacancy(edit)?.id);
        edit.begin_revision(ChangeKind::Clone, &inode)?;
        edit.save(Inode { is_scratch: false, ..inode });
        names::mark_modified(edit, directory)?;
        names::attach(edit, directory, name, inode.id).map(|_| (directory, edit.born()))
    })?;
    touched(Touch::Name(directory, name));
    touched(Touch::Inode(directory));
    engine.commit().map(|()| Outcome { revision, undo: revision.previous() })
}
