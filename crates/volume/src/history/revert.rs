//! Makes a path what it was, in one new revision.

use super::differences::top;
use super::restoration::{Item, Restoration, Rules, UndoOptions};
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

/// It must work on a volume that a runaway program has filled. What it replaces becomes history, which can go.
const FLOOR: Floor = Floor::Deleting;

pub fn revert(changes: &Changes, past: &StateView, path: &[u8], touched: Touched) -> Result<Outcome> {
    changes.publish(FLOOR, touched, |stage| {
        let item = item_at(past, path)?;
        publish(stage, path, copy_back(stage, past, &item)?)
    })
}

pub fn revert_with(
    changes: &Changes,
    past: &StateView,
    path: &[u8],
    options: UndoOptions,
    touched: Touched,
) -> Result<Restoration> {
    let rules = Rules { removes: true, renews_times: options.touch.unwrap_or(false), skips_gaps: options.partial };
    bring_back(changes, past, path, &|| Ok(vec![item_at(past, path)?]), rules, (!options.dry_run).then_some(touched))
}

fn item_at(past: &StateView, path: &[u8]) -> Result<Item> {
    let names = paths::split(path)?;
    let source = top(past, &names)?;
    if source.is_none() {
        past.state.read(At::Now, |reader| existing(paths::resolve(reader, &names)))?.ok_or(Error::NotFound)?;
    }
    Ok(Item::in_place(names.join(&b'/'), source))
}

/// Brings back `items`, which lie at or beneath `path`. They are asked for once other changes wait.
/// With nobody to tell what it `touched`, it only reports.
pub(super) fn bring_back(
    changes: &Changes,
    past: &StateView,
    path: &[u8],
    items: &dyn Fn() -> Result<Vec<Item>>,
    rules: Rules,
    touched: Option<Touched>,
) -> Result<Restoration> {
    let Some(touched) = touched else { return Ok(Restoration::plan(past, &items()?, rules)?.0) };
    let mut report = Restoration::default();
    let outcome = changes.publish(FLOOR, touched, |stage| {
        let items = items()?;
        let (planned, overlay) = Restoration::plan(past, &items, rules)?;
        report = planned;
        if let ([item], Rules::EXACT) = (&items[..], rules) {
            return publish(stage, path, copy_back(stage, past, item)?);
        }
        let (mut copy, mut subject) = (TreeCopy::new(past.at(), Purpose::Overlay(overlay)), None);
        for item in &items {
            let top = stage.step(|edit| revive_directories(edit, past.at(), item, &mut copy.touches))?;
            subject = Some(copy_to(stage, &mut copy, top, item.source)?).filter(|_| items.len() == 1);
        }
        publish(stage, path, (copy.touches, subject))
    })?;
    Ok(Restoration { outcome: Some(outcome), ..report })
}

/// Gives each inode its old names back. Returns what that touched, and the inode that the revision is about.
fn copy_back(stage: &Stage, past: &StateView, item: &Item) -> Result<(Touches, Option<InodeId>)> {
    let mut touches = Touches::default();
    let top = stage.step(|edit| revive_directories(edit, past.at(), item, &mut touches))?;
    let mut copy = TreeCopy::new(past.at(), Purpose::Revert(Scope { base: stage.base, top: top.clone() }));
    copy.touches = touches;
    let subject = copy_to(stage, &mut copy, top, item.source)?;
    Ok((copy.touches, Some(subject)))
}

fn publish(stage: &Stage, path: &[u8], (touches, subject): (Touches, Option<InodeId>)) -> Result<Touches> {
    stage.require_mutable(&touches)?;
    stage.publish(|edit| {
        let subject = subject.map_or_else(|| paths::resolve_path(edit.reader(), path), |id| edit.inode(id))?;
        edit.begin_revision(ChangeKind::Revert, &subject)
    })?;
    Ok(touches)
}

/// Has `copy` put the counterpart of `source` at `top`. Returns the inode that the revision is about.
pub(super) fn copy_to(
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
    Ok(subject)
}

/// An item's directory and name, unless it is the root.
/// Directories on the way that are gone are made again, empty, as they were above its source.
fn revive_directories(
    edit: &mut Edit,
    past: At,
    item: &Item,
    touches: &mut Touches,
) -> Result<Option<(InodeId, Vec<u8>)>> {
    let (path, former_path) = (paths::split(&item.path)?, paths::split(&item.former_path)?);
    let Some((last, above)) = path.split_last() else { return Ok(None) };
    let mut directory = InodeId::ROOT;
    for (depth, name) in above.iter().enumerate() {
        if let Some(child) = edit.reader().entry(directory, name)? {
            directory = edit.inode(child)?.require_directory()?.id;
            continue;
        }
        let (parent, then) = (edit.inode(directory)?, edit.reader().at(past));
        let (anchor, skipped) = paths::anchor(then, &former_path)?;
        let end = former_path.len().saturating_sub(above.len() - depth);
        let former = paths::descend(then, anchor, former_path.get(skipped..end).unwrap_or_default())?;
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
    Ok(Some((directory, last.to_vec())))
}
