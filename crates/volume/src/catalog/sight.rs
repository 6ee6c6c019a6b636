//! Before the horizon, a snapshot keeps only what it shows.
//!
//! A clone is built before the revision that attaches it, a deleted file can be written while it is open, and a
//! wipe takes names from files that it spares. A snapshot of such a moment pins facts that no name leads to. Left
//! behind by history, they would be copies that nobody could be told of, or could wipe.

use std::collections::HashMap;

use super::keys::{Table, victim_key};
use super::{Edit, Fact, Inode, OpenViews, Reader, paths};
use crate::ids::At;
use crate::{Error, InodeId, Result, Revision};

const FACTS_PER_STEP: usize = 256;

/// What keeps an ended fact.
#[derive(Clone, Copy)]
enum Keeper {
    /// History or the last snapshot of its life, if anything. When that lets go, its death is reviewed.
    Nearest,
    /// Only snapshots up to the one at this revision.
    EarlierSnapshot(Revision),
    View,
    Nothing,
}

/// Remembers which inodes a revision shows. A wipe changes that, so it lasts for one edit.
#[derive(Default)]
pub struct Sight(HashMap<(Revision, InodeId), bool>);

impl Sight {
    fn keeper(&mut self, reader: Reader, views: &OpenViews, fact: &Fact) -> Result<Keeper> {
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

    fn known(&self, revision: Revision, inode: InodeId) -> Option<bool> {
        if inode == InodeId::ROOT { Some(true) } else { self.0.get(&(revision, inode)).copied() }
    }

    fn sees(&mut self, reader: Reader, revision: Revision, inode: InodeId) -> Result<bool> {
        if let Some(known) = self.known(revision, inode) {
            return Ok(known);
        }
        let then = reader.at(At::Past(revision));
        // The first name nearly always does, and a file can have thousands.
        let mut is_seen = match then.links(inode, 1)?.pop() {
            Some((directory, _)) => self.sees_directory(then, revision, directory)?,
            None => is_cut_off(then, inode)?,
        };
        for (directory, _) in if is_seen { Vec::new() } else { then.links(inode, usize::MAX)? } {
            is_seen = is_seen || self.sees_directory(then, revision, directory)?;
        }
        self.0.insert((revision, inode), is_seen);
        Ok(is_seen)
    }

    fn sees_directory(&mut self, then: Reader, revision: Revision, directory: InodeId) -> Result<bool> {
        let (mut verdict, mut passed, mut top) = (self.known(revision, directory), vec![directory], directory);
        if verdict.is_none() {
            paths::climb(then, directory, |above, _| {
                (verdict, top) = (self.known(revision, above), above);
                passed.push(above);
                verdict.is_some()
            })?;
        }
        let is_seen = verdict.map_or_else(|| is_cut_off(then, top), Ok)?;
        self.0.extend(passed.into_iter().map(|id| ((revision, id), is_seen)));
        Ok(is_seen)
    }
}

/// Whether an inode without a link is a directory that a wipe took it from, or is taking apart.
/// What lay beneath can still be read through the directories that exist today.
fn is_cut_off(then: Reader, top: InodeId) -> Result<bool> {
    Ok(then.try_inode(top)?.is_some_and(|top| top.is_directory() && top.names > 0)
        || (then.catalog.summary.is_wiping && then.record(&victim_key(top), |_| Ok(()))?.is_some()))
}

impl Edit<'_> {
    /// Erases an ended fact if nothing needs it any more. Otherwise it will be judged again when its keeper goes.
    pub fn review_fact(&mut self, sight: &mut Sight, key: &[u8], died: Revision) -> Result<()> {
        match self.with_keeper(sight, key, died) {
            Err(error @ Error::Damaged(_)) => {
                tracing::warn!(%error, "cannot drop some history");
                // The page may be readable again when a wipe has to know.
                self.summary().is_indexed &= self.catalog.snapshots.within(Revision(0)..died).is_empty();
                Ok(())
            }
            // Damage that the dropping itself meets must undo the edit.
            found => found?.map_or(Ok(()), |(fact, keeper)| self.judge_by(&fact, keeper)),
        }
    }

    /// The same for the next few of the pinned facts that start with `prefix`, but damage is an error.
    /// Returns the last fact that it passed, if there was any.
    pub fn review_pinned(&mut self, prefix: &[u8], after: Option<&Fact>) -> Result<Option<Fact>> {
        let (mut sight, mut last) = (Sight::default(), None);
        for fact in self.reader().stored_facts(Table::Past, prefix, after, FACTS_PER_STEP)? {
            if fact.is_pinned
                && let Some((fact, keeper)) = self.with_keeper(&mut sight, &fact.key, fact.life().end)?
            {
                self.judge_by(&fact, keeper)?;
            }
            last = Some(fact);
            if self.is_full() {
                break;
            }
        }
        Ok(last)
    }

    fn with_keeper(&self, sight: &mut Sight, key: &[u8], died: Revision) -> Result<Option<(Fact, Keeper)>> {
        let Some(fact) = self.stored_fact(key, Some(died))? else { return Ok(None) };
        sight.keeper(self.reader(), self.parts.views, &fact).map(|keeper| Some((fact, keeper)))
    }

    fn judge_by(&mut self, fact: &Fact, keeper: Keeper) -> Result<()> {
        match keeper {
            Keeper::Nearest => self.judge_again(fact)?,
            Keeper::EarlierSnapshot(revision) => self.extend_reach(revision, fact.life().end)?,
            Keeper::View => self.hold_back(fact.life().end),
            Keeper::Nothing => self.erase_versions_named_by(fact).and_then(|()| self.erase_with_twin(fact))?,
        }
        Ok(())
    }

    /// A directory's versions go before its name, or it would pass for one that a wipe has cut off.
    fn erase_versions_named_by(&mut self, name: &Fact) -> Result<()> {
        let Some((.., child)) = name.naming()? else { return Ok(()) };
        for snapshot in self.catalog.snapshots.within(name.life()).to_vec() {
            if let Some(version) = self.reader().version_from(child, snapshot.revision)?
                && name.born <= version.born
                && version.life().end <= name.life().end
                && Inode::decode(child, version.born, &version.body)?.is_directory()
            {
                self.erase_fact(&version)?;
            }
        }
        Ok(())
    }
}
