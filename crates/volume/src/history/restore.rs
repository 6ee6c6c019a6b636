//! Brings back what a path was, without being told when, and removes nothing.

use super::deletions::{self, DeletionQuery, Loss, Place};
use super::differences::top;
use super::restoration::{Item, Restoration, Rules, UndoOptions};
use super::revert::bring_back;
use crate::catalog::paths;
use crate::changes::Changes;
use crate::ids::At;
use crate::state::StateView;
use crate::{Error, InodeId, Point, Result, Revision, Touched};

/// The revision to take from, and what.
pub struct Source {
    past: StateView,
    /// What stood for the path.
    top: Item,
    /// If only some things in a directory are to come back, those.
    parts: Option<Vec<Item>>,
}

impl Source {
    pub fn at(past: StateView, path: &[u8]) -> Result<Self> {
        let names = paths::split(path)?;
        let inode = top(&past, &names)?.ok_or(Error::NothingToRestore("it did not exist at that point"))?;
        Ok(Self { past, top: Item::in_place(names.join(&b'/'), Some(inode)), parts: None })
    }

    /// What a path was before its last mishap. `previous_save` is asked if it is a file that is still there.
    pub fn latest(
        present: &StateView,
        path: &[u8],
        previous_save: impl FnOnce() -> Result<Option<(Revision, InodeId)>>,
    ) -> Result<Self> {
        let (frozen, names) = (present.frozen(), paths::split(path)?);
        let (place, path) = (Place::at(&frozen, &names)?, names.join(&b'/'));
        let view = |revision: Option<Revision>, otherwise: Error| {
            frozen.at_point(&Point::Revision(revision.ok_or(otherwise)?))
        };
        match (place.present.map(|id| frozen.with(|reader| reader.inode(id))).transpose()?, place.last) {
            (Some(directory), _) if directory.is_directory() => {
                let lost = deletions::topmost(&frozen, &path, DeletionQuery::default())?;
                let revision = deletions::before_deleting(&frozen, lost.iter().map(|(_, loss)| loss.clone()))?;
                let past = view(revision, Error::NothingToRestore(NOTHING_DELETED))?;
                let held = lost.into_iter().filter(|(_, loss)| (loss.born..loss.died).contains(&past.revision()));
                let mut parts = Vec::from_iter(held.map(|(path, loss)| Item::in_place(path, Some(loss.inode))));
                parts.sort_by(|first, second| first.path.cmp(&second.path));
                let is_as_old = past.with(|reader| Ok(reader.try_inode(directory.id)?.is_some()))?;
                let inode = if is_as_old { Some(directory.id) } else { top(&past, &names)? };
                Ok(Self { past, top: Item::in_place(path, inode), parts: Some(parts) })
            }
            (Some(_), _) => {
                let (revision, inode) = previous_save()?.unzip();
                let past = view(revision, Error::NothingToRestore("history has no earlier save of it"))?;
                Ok(Self { past, top: Item::in_place(path, inode), parts: None })
            }
            (None, Some(loss)) => {
                let past = view(deletions::last_whole(&frozen, &loss)?, Error::NotFound)?;
                let former_path = former_path(&past, &loss)?;
                Ok(Self { past, top: Item { path, former_path, source: Some(loss.inode) }, parts: None })
            }
            // It went with a directory that was renamed, as one is into a trash.
            (None, None) => {
                let holders = frozen.with(|reader| paths::holders(reader, &names))?;
                let last =
                    holders.iter().map(|holder| holder.tenure.end.min(frozen.revision().next()).previous()).max();
                Self::at(view(last, Error::NotFound)?, &path)
            }
        }
    }
}

const NOTHING_DELETED: &str = "nothing in that directory is deleted; name a file in it, or a point to go back to";

fn former_path(past: &StateView, loss: &Loss) -> Result<Vec<u8>> {
    Ok(paths::join(&past.with(|reader| paths::path_of(reader, loss.directory))?.ok_or(Error::NotFound)?, &loss.name))
}

/// With a `target`, the path itself stays as it is.
pub fn restore(
    changes: &Changes,
    Source { past, top, parts }: Source,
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
    bring_back(changes, &past, &top.path, &items, rules, (!options.dry_run).then_some(touched))
}
