//! Before the horizon, a snapshot keeps only what a path leads to.
//!
//! A clone is built before the revision that attaches it, a deleted file can be written while it is open, and a
//! wipe takes names from what it spares. A snapshot of such a moment pins facts that it does not show. Left behind
//! by history, they would be copies that nobody could be told of, or could wipe.

use std::collections::HashMap;

use super::keys::Table;
use super::{Edit, Fact, OpenViews, Reader, paths};
use crate::ids::At;
use crate::{InodeId, Result, Revision};

const FACTS_PER_STEP: usize = 256;

/// What keeps a pinned fact.
#[derive(Clone, Copy)]
pub enum Keeper {
    /// History, or the last snapshot of its life. When that lets go, its death is among those that are reviewed.
    Nearest,
    /// Only snapshots up to the one at this revision.
    EarlierSnapshot(Revision),
    View,
    Nothing,
}

/// Remembers which directories the root leads to. A wipe changes that, so it lasts for one edit.
#[derive(Default)]
pub struct Sight(HashMap<(Revision, InodeId), bool>);

impl Sight {
    pub fn keeper(&mut self, reader: Reader, views: &OpenViews, fact: &Fact) -> Result<Keeper> {
        let snapshots = reader.catalog.snapshots.within(fact.life());
        if snapshots.is_empty() || fact.life().end > reader.catalog.summary.horizon {
            return Ok(Keeper::Nearest);
        }
        // A name is seen in its directory.
        let inode = fact.naming()?.map_or(fact.subject()?.0, |(directory, ..)| directory);
        for (later, snapshot) in snapshots.iter().rev().enumerate() {
            if self.sees(reader, snapshot.revision, inode)? {
                return Ok(if later == 0 { Keeper::Nearest } else { Keeper::EarlierSnapshot(snapshot.revision) });
            }
        }
        for view in views.all().into_iter().filter(|view| fact.life().contains(&view.revision)) {
            if view.subject == Some(inode) || self.sees(reader, view.revision, inode)? {
                return Ok(Keeper::View);
            }
        }
        Ok(Keeper::Nothing)
    }

    fn sees(&mut self, reader: Reader, revision: Revision, inode: InodeId) -> Result<bool> {
        let then = reader.at(At::Past(revision));
        if let Some(known) = self.0.get(&(revision, inode)) {
            return Ok(*known);
        }
        // The first name nearly always does, and a file can have thousands.
        for limit in [1, usize::MAX] {
            for (directory, _) in then.links(inode, limit)? {
                if self.is_rooted(then, revision, directory)? {
                    return Ok(true);
                }
            }
        }
        Ok(inode == InodeId::ROOT)
    }

    fn is_rooted(&mut self, then: Reader, revision: Revision, directory: InodeId) -> Result<bool> {
        let known = |id| if id == InodeId::ROOT { Some(true) } else { self.0.get(&(revision, id)).copied() };
        let (mut verdict, mut passed) = (known(directory), vec![directory]);
        if verdict.is_none() {
            paths::climb(then, directory, |above, _| {
                passed.push(above);
                verdict = known(above);
                verdict.is_some()
            })?;
        }
        let is_rooted = verdict == Some(true);
        self.0.extend(passed.into_iter().map(|id| ((revision, id), is_rooted)));
        Ok(is_rooted)
    }
}

impl Edit<'_> {
    /// Erases an ended fact if nothing needs it any more. Otherwise it will be judged again when its keeper goes.
    pub fn judge_by(&mut self, fact: &Fact, keeper: Keeper) -> Result<()> {
        let died = fact.life().end;
        match keeper {
            Keeper::Nearest => return self.judge_again(fact),
            Keeper::Nothing => return self.erase_with_twin(fact),
            Keeper::EarlierSnapshot(revision) => self.extend_reach(revision, died)?,
            Keeper::View => self.hold_back(died),
        }
        Ok(())
    }

    /// Judges the next few of the pinned facts that start with `prefix`. Returns the last that it passed, if any.
    pub fn judge_pinned(&mut self, prefix: &[u8], after: Option<&Fact>) -> Result<Option<Fact>> {
        let (mut sight, mut last) = (Sight::default(), None);
        for fact in self.reader().stored_facts(Table::Past, prefix, after, FACTS_PER_STEP)? {
            // It may have gone with its twin.
            if fact.is_pinned && self.stored_fact(&fact.key, fact.died)?.is_some() {
                let keeper = sight.keeper(self.reader(), self.parts.views, &fact)?;
                self.judge_by(&fact, keeper)?;
            }
            last = Some(fact);
            if self.is_full() {
                break;
            }
        }
        Ok(last)
    }
}
