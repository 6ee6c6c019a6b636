//! Brings back what a path was, without being told when, and removes nothing.

use super::deletions::{self, DeletionQuery, Loss, Place};
use super::differences::top;
use super::log::{self, LogQuery};
use super::restoration::{Item, Restoration, Rules, UndoOptions, change_back};
use super::revert::bring_back;
use super::saves;
use crate::catalog::{Inode, paths};
use crate::changes::Changes;
use crate::commit::Committer;
use crate::ids::At;
use crate::state::StateView;
use crate::{Change, Error, Point, Result, Revision, Touched};

/// The revision to take from, and what.
pub struct Source {
    past: StateView,
    /// What stood for the path.
    top: Item,
    /// If only some things in a directory are to come back, those.
    parts: Option<Vec<Item>>,
    /// For [`Restoration::earlier`].
    earlier: Option<Revision>,
}

impl Source {
    pub fn at(past: StateView, path: &[u8]) -> Result<Self> {
        let names = paths::split(path)?;
        let inode = top(&past, &names)?.ok_or(Error::NothingToRestore("it did not exist at that point"))?;
        Ok(Self { past, top: Item::in_place(names.join(&b'/'), Some(inode)), parts: None, earlier: None })
    }

    /// What a path was before its last mishap.
    pub fn latest(present: &StateView, committer: &Committer, path: &[u8]) -> Result<Self> {
        let (frozen, names) = (present.frozen(), paths::split(path)?);
        let (place, path) = (Place::at(&frozen, &names)?, names.join(&b'/'));
        let view = |revision: Option<Revision>, otherwise: Error| {
            frozen.at_point(&Point::Revision(revision.ok_or(otherwise)?))
        };
        match (place.present.map(|id| frozen.with(|reader| reader.inode(id))).transpose()?, place.last) {
            (Some(directory), _) if directory.is_directory() => {
                let lost = deletions::topmost(&frozen, &path, DeletionQuery::default())?;
                let losses = Vec::from_iter(lost.iter().map(|(_, loss)| loss.clone()));
                let revision = deletions::before_deleting(&frozen, losses.clone())?;
                let past = view(revision, Error::NothingToRestore(NOTHING_DELETED))?;
                let earlier = deletions::earlier_start(&frozen, losses, past.revision());
                let held = lost.into_iter().filter(|(_, loss)| (loss.born..loss.died).contains(&past.revision()));
                let mut parts = Vec::from_iter(held.map(|(path, loss)| Item::in_place(path, Some(loss.inode))));
                parts.sort_by(|first, second| first.path.cmp(&second.path));
                let is_as_old = past.with(|reader| Ok(reader.try_inode(directory.id)?.is_some()))?;
                let inode = if is_as_old { Some(directory.id) } else { top(&past, &names)? };
                Ok(Self { past, top: Item::in_place(path, inode), parts: Some(parts), earlier })
            }
            (Some(file), _) => Self::previous_save(&frozen, committer, path, file),
            (None, Some(loss)) => {
                let past = view(deletions::last_whole(&frozen, &loss)?, Error::NotFound)?;
                let former_path = former_path(&past, &loss)?;
                let top = Item { path, former_path, source: Some(loss.inode) };
                let earlier = deletions::earlier_start(&frozen, vec![loss], past.revision());
                Ok(Self { past, top, parts: None, earlier })
            }
            // It went with a directory that was renamed, as one is into a trash.
            (None, None) => {
                let holders = frozen.with(|reader| paths::holders(reader, &names))?;
                let last =
                    holders.iter().map(|holder| holder.tenure.end.min(frozen.revision().next()).previous()).max();
                Self::at(view(last, frozen.with(|reader| log::absence(reader, &names))?)?, &path)
            }
        }
    }

    /// The last save with other content than the file has now. Failing that, the last snapshot with such.
    fn previous_save(frozen: &StateView, committer: &Committer, path: Vec<u8>, file: Inode) -> Result<Self> {
        let saves = saves::earlier(&frozen.state, committer, &path, MAX_EQUAL_SAVES)?;
        let snapshots = frozen.with(|reader| Ok(reader.catalog.snapshots.all().to_vec()))?;
        let saves = saves.into_iter().map(|save| (save.revision, Some(save.inode)));
        for (revision, inode) in saves.chain(snapshots.into_iter().rev().map(|snapshot| (snapshot.revision, None))) {
            let past = frozen.at_point(&Point::Revision(revision))?;
            let Some(inode) = (if inode.is_some() { inode } else { top(&past, &paths::split(&path)?)? }) else {
                continue;
            };
            let then = past.with(|reader| reader.inode(inode))?;
            if then.is_directory()
                || change_back([frozen, &past], [Some(file), Some(then)], false)? != Some(Change::Modified)
            {
                continue;
            }
            // Older saves are dropped first, unless a snapshot holds them. Then a later one may lie in a gap.
            if past.with(|reader| reader.version_from(inode, revision))?.is_some_and(|version| version.is_pinned) {
                let since = LogQuery { since: Some(revision), ..LogQuery::default() };
                if let Some((whole_since, time)) = log::log(&frozen.state, committer, &path, &since, &mut |_| true)? {
                    return Err(Error::Dropped { whole_since, time });
                }
            }
            return Ok(Self { past, top: Item::in_place(path, Some(inode)), parts: None, earlier: None });
        }
        Err(Error::NothingToRestore("history has no earlier save of it"))
    }
}

/// So many saves that changed nothing are passed over.
const MAX_EQUAL_SAVES: usize = 100;
const NOTHING_DELETED: &str = "nothing in that directory is deleted; name a file in it, or a point to go back to";

fn former_path(past: &StateView, loss: &Loss) -> Result<Vec<u8>> {
    Ok(paths::join(&past.with(|reader| paths::path_of(reader, loss.directory))?.ok_or(Error::NotFound)?, &loss.name))
}

/// With a `target`, the path itself stays as it is.
pub fn restore(
    changes: &Changes,
    Source { past, top, parts, earlier }: Source,
    target: Option<&[u8]>,
    options: UndoOptions,
    touched: Touched,
) -> Result<Restoration> {
    let items = || match target {
        None => Ok(parts.clone().unwrap_or_else(|| vec![top.clone()])),
        Some(target) => {
            let names = paths::split(target)?;
            let (name, above) = names.split_last().ok_or(Error::Exists)?;
            let occupant = past.state.read(At::Now, |reader| {
                paths::existing(paths::lookup(reader, paths::resolve(reader, above)?.require_directory()?.id, name))
            })?;
            let source = Some(top.source.ok_or(Error::NotFound)?);
            occupant.map_or(Ok(vec![Item::in_place(names.join(&b'/'), source)]), |_| Err(Error::Exists))
        }
    };
    let rules = Rules { removes: false, renews_times: options.touch.unwrap_or(true), skips_gaps: options.partial };
    let done = bring_back(changes, &past, &top.path, &items, rules, (!options.dry_run).then_some(touched))?;
    Ok(Restoration { earlier, ..done })
}
