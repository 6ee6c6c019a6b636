//! Makes a path what it was, in one new revision.

use super::tree_copy::{Purpose, Scope, TreeCopy};
use crate::catalog::paths::{self, existing};
use crate::catalog::{Edit, Inode, links};
use crate::changes::{Changes, Stage};
use crate::files::{names, xattr};
use crate::ids::At;
use crate::observe::Touches;
use crate::space::Floor;
use crate::state::StateView;
use crate::{ChangeKind, Error, InodeId, Kind, NewInode, Outcome, Owner, Result, Touched};

pub fn revert(changes: &Changes, past: &StateView, path: &[u8], touched: Touched) -> Result<Outcome> {
    let names = paths::split(path)?;
    // It must work on a volume that a runaway program has filled. What it replaces becomes history, which can go.
    changes.publish(Floor::Deleting, touched, |stage| {
        let source = past.with(|reader| existing(paths::follow(reader, &names)))?.map(|inode| inode.id);
        if source.is_none() && past.state.read(At::Now, |reader| existing(paths::resolve(reader, &names)))?.is_none() {
            return Err(Error::NotFound);
        }
        let mut touches = Touches::default();
        let top = match names.last() {
            Some(name) => {
                Some((stage.step(|edit| revive_directories(edit, past.at(), &names, &mut touches))?, name.to_vec()))
            }
            None => None,
        };
        let mut copy = TreeCopy::new(past.at(), Purpose::Revert(Scope { base: stage.base, top: top.clone() }));
        copy.touches = touches;
        let subject = replace(stage, &mut copy, top, source)?;
        stage.publish(|edit| edit.begin_revision(ChangeKind::Revert, &edit.inode(subject)?))?;
        Ok(copy.touches)
    })
}

/// Has `mirror` put the counterpart of `source` at `top`. Returns the inode that the revision is about.
pub(super) fn replace(
    stage: &Stage,
    copy: &mut TreeCopy,
    top: Option<(InodeId, Vec<u8>)>,
    source: Option<InodeId>,
) -> Result<InodeId> {
    let subject = stage.step(|edit| match (&top, source) {
        (Some((directory, name)), _) => {
            let occupant = edit.reader().entry(*directory, name)?;
            let placed = copy.place(edit, (*directory, name), source, occupant)?;
            if placed != occupant {
                links::mark_modified(edit, *directory)?;
            }
            Ok(placed.or(occupant).unwrap_or(*directory))
        }
        (None, source) => copy.counterpart(edit, source.ok_or(Error::NotFound)?, Some(InodeId::ROOT)),
    })?;
    while stage.step(|edit| copy.advance(edit))? {}
    stage.require_mutable(&copy.touches).map(|()| subject)
}

/// The directory that holds `path`. Those on the way that are gone are made again, empty, as they were above its source.
fn revive_directories(edit: &mut Edit, past: At, path: &[&[u8]], touches: &mut Touches) -> Result<InodeId> {
    let mut directory = InodeId::ROOT;
    for (depth, name) in path[..path.len() - 1].iter().enumerate() {
        if let Some(child) = edit.reader().entry(directory, name)? {
            directory = edit.inode(child)?.require_directory()?.id;
            continue;
        }
        let (parent, then) = (edit.inode(directory)?, edit.reader().at(past));
        let (anchor, skipped) = paths::anchor(then, path)?;
        let former = paths::descend(then, anchor, path.get(skipped..=depth).unwrap_or_default())?;
        let made = names::make(edit, &parent, &NewInode::new(Kind::Directory, 0, Owner::default()), None)?;
        let mut revived = Inode { mode: former.mode, owner: former.owner, policy: former.policy, ..made };
        for name in edit
            .reader()
            .xattr_names(made.id, None, usize::MAX)?
            .into_iter()
            .chain(edit.reader().at(past).xattr_names(former.id, None, usize::MAX)?)
        {
            let value = edit.reader().at(past).xattr(former.id, &name)?;
            xattr::store(edit, &mut revived, &name, value.as_deref())?;
        }
        edit.save(revived);
        links::mark_modified(edit, directory)?;
        touches.name(directory, name);
        directory = links::attach(edit, directory, name, made.id)?.id;
    }
    Ok(directory)
}
