//! What a revert or a restore is asked to do, and what that will change.

use std::collections::HashMap;

use super::differences::{Sides, compare, require_whole, walk};
use crate::catalog::paths::{self, MAX_LISTED};
use crate::catalog::{Inode, Reader};
use crate::state::StateView;
use crate::{Change, Difference, Error, InodeId, Kind, Outcome, Result, Revision, Timestamp};

/// How to revert or restore.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct UndoOptions {
    /// Only report.
    pub dry_run: bool,
    /// Give what changes the present modification time. Unless this says otherwise, a restore does and a revert does not.
    pub touch: Option<bool>,
    /// Leave as it is what history no longer has, where that would fail with [`Error::Dropped`].
    pub partial: bool,
}

impl UndoOptions {
    /// Sets [`Self::dry_run`].
    #[must_use]
    pub fn with_dry_run(self, dry_run: bool) -> Self {
        Self { dry_run, ..self }
    }

    /// Sets [`Self::touch`].
    #[must_use]
    pub fn with_touch(self, touch: impl Into<Option<bool>>) -> Self {
        Self { touch: touch.into(), ..self }
    }

    /// Sets [`Self::partial`].
    #[must_use]
    pub fn with_partial(self, partial: bool) -> Self {
        Self { partial, ..self }
    }
}

/// What a revert or a restore did, or would do. Each list ends after 10,000 paths.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Restoration {
    /// The revision that it made, unless it was a dry run.
    pub outcome: Option<Outcome>,
    /// The revision that it took from.
    pub from: Revision,
    /// When that was made.
    pub time: Timestamp,
    /// How many paths it brought back.
    pub added: u64,
    /// How many it gave other content or attributes.
    pub changed: u64,
    /// How many it removed.
    pub removed: u64,
    /// All three kinds, in the order of the tree.
    pub changes: Vec<Difference>,
    /// The files that history no longer has, and the directories of which it may lack names.
    pub dropped: Vec<Vec<u8>>,
    /// What a restore left alone, because a directory and something else would have had to change places.
    pub blocked: Vec<Vec<u8>>,
    /// If more of the tree was deleted just before a change in it, and so is left out: the revision before that.
    pub earlier: Option<Revision>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Rules {
    pub removes: bool,
    pub renews_times: bool,
    pub skips_gaps: bool,
}

impl Rules {
    pub const EXACT: Self = Self { removes: true, renews_times: false, skips_gaps: false };

    pub fn is_blocked(&self, occupant: &Inode, source: &Inode) -> bool {
        !self.removes && occupant.is_directory() != source.is_directory()
    }
}

/// One path that is to become what an inode was.
#[derive(Clone)]
pub(super) struct Item {
    pub path: Vec<u8>,
    /// The path that leads to the source in the past.
    pub former_path: Vec<u8>,
    pub source: Option<InodeId>,
}

impl Item {
    pub fn in_place(path: Vec<u8>, source: Option<InodeId>) -> Self {
        Self { former_path: path.clone(), path, source }
    }
}

/// The plan for a copy that goes by names alone.
pub(super) struct Overlay {
    pub rules: Rules,
    /// The present inodes that differ from what had their name.
    pub changes: HashMap<InodeId, Change>,
}

impl Overlay {
    /// Whether `occupant` can become `source`. Its other names must go on showing what they show.
    pub fn can_keep(&self, occupant: &Inode, source: &Inode) -> bool {
        let can_change = matches!(occupant.kind, Kind::Directory) || (occupant.kind, occupant.names) == (Kind::File, 1);
        occupant.kind == source.kind && (can_change || !self.changes.contains_key(&occupant.id))
    }
}

/// When a revision that can be viewed was made. From before the horizon, only a snapshot's time is left.
pub(super) fn time_of(reader: Reader, revision: Revision) -> Result<Timestamp> {
    match reader.catalog.snapshots.within(revision..revision.next()).first() {
        Some(snapshot) if revision < reader.catalog.summary.horizon => Ok(snapshot.time),
        _ => reader.time_of(revision),
    }
}

/// Going back is how a damaged file is mended, so one that cannot be read counts as modified.
pub(super) fn change_back(views: [&StateView; 2], sides: Sides, minds_times: bool) -> Result<Option<Change>> {
    match compare(views, sides, minds_times) {
        Err(Error::Damaged(_)) => Ok(Some(Change::Modified)),
        change => change,
    }
}

fn list<T>(list: &mut Vec<T>, item: impl IntoIterator<Item = T>) {
    list.extend(item.into_iter().take(MAX_LISTED.saturating_sub(list.len())));
}

impl Restoration {
    pub(super) fn plan(past: &StateView, items: &[Item], rules: Rules) -> Result<(Self, Overlay)> {
        let (present, from) = (StateView::present(past.state.clone()).frozen(), past.revision());
        let mut report = Self { from, time: past.with(|reader| time_of(reader, from))?, ..Self::default() };
        let (views, mut overlay) = ([&present, past], Overlay { rules, changes: HashMap::new() });
        for Item { path, source, .. } in items {
            let occupant = present.with(|reader| paths::existing(paths::resolve_path(reader, path)))?;
            let tops = [occupant.map(|inode| inode.id), *source];
            walk(views, path.clone(), tops, &mut |path, sides| report.note(views, path, sides, &mut overlay))?;
        }
        Ok((report, overlay))
    }

    /// Returns whether anything beneath the path can change.
    fn note(
        &mut self,
        views: [&StateView; 2],
        path: &[u8],
        sides: Result<Sides>,
        overlay: &mut Overlay,
    ) -> Result<bool> {
        let rules = overlay.rules;
        let sides = match sides {
            Err(Error::Dropped { .. }) if rules.skips_gaps => {
                list(&mut self.dropped, [path.to_vec()]);
                return Ok(false);
            }
            sides if rules.skips_gaps => sides?,
            sides => require_whole(views, sides?)?,
        };
        match sides {
            [_, None] if !rules.removes => return Ok(false),
            [Some(occupant), Some(source)] if rules.is_blocked(&occupant, &source) => {
                list(&mut self.blocked, [path.to_vec()]);
                return Ok(false);
            }
            [occupant, Some(source)] if source.is_partial => {
                list(&mut self.dropped, [path.to_vec()]);
                if occupant.is_some_and(|occupant| occupant.is_directory()) {
                    return Ok(true);
                }
            }
            _ => {}
        }
        let Some(change) = change_back(views, sides, !rules.renews_times)? else { return Ok(true) };
        *match change {
            Change::Added => &mut self.added,
            Change::Removed => &mut self.removed,
            Change::Modified | Change::Attributes => &mut self.changed,
        } += 1;
        overlay.changes.extend(sides[0].filter(|_| rules != Rules::EXACT).map(|occupant| (occupant.id, change)));
        list(&mut self.changes, Difference::new(path, change, sides));
        Ok(true)
    }
}
