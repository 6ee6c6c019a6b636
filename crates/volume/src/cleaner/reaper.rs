//! Ends the facts of inodes that have no name and are not held, so that an unlink costs the same for any file.

use std::collections::BTreeSet;

use super::Cleaner;
use crate::catalog::keys::{Aspect, KeyParts, RecordKey, Table};
use crate::catalog::{Edit, Fact, Inode, Reader, Stamp, links, preallocation};
use crate::ids::At;
use crate::observe::Touches;
use crate::space::Floor;
use crate::state::State;
use crate::{Error, InodeId, Result, Revision};

/// What happens to private and unfinished clones that are still held.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scratch<'a> {
    Spare,
    /// For a wipe of these inodes. No other may be left unreaped: it could hold a copy that nothing lists.
    Abort(&'a BTreeSet<InodeId>),
}

impl Cleaner {
    /// What it aborts may be cached above the volume, and goes into `aborted`.
    pub fn reap(&self, scratch: Scratch, aborted: &mut Touches) -> Result<()> {
        let (state, table, mut from) = (&*self.state, Table::Orphans.key(), 0);
        loop {
            let orphans = state.read(At::Now, |reader| {
                reader.records(&table, &table.number(from), 256, |key, _| KeyParts::after(&table, key).inode())
            })?;
            let Some(last) = orphans.last() else { return Ok(()) };
            from = last.0.saturating_add(1);
            let mut stack: Vec<_> =
                orphans.into_iter().rev().filter(|id| scratch != Scratch::Spare || !state.holds.has(*id)).collect();
            let mut passed = None;
            while !stack.is_empty() {
                state.health.go_on()?;
                let is_short = must_wait(state)?;
                if is_short && scratch == Scratch::Spare {
                    return Ok(());
                }
                let before = stack.clone();
                match self.step(|edit| reap_some(edit, (&mut stack, &mut passed), scratch, is_short, aborted)) {
                    Err(error @ Error::Damaged(_)) if scratch == Scratch::Spare => {
                        tracing::warn!(%error, "cannot release a deleted file");
                        stack = before[..before.len() - 1].to_vec();
                    }
                    outcome => outcome?,
                }
            }
            if from == u64::MAX {
                return Ok(());
            }
        }
    }
}

/// An ended fact takes more room than a live one, so on a full volume history must go first.
fn must_wait(state: &State) -> Result<bool> {
    state.top_up()?;
    let keeps_facts = state.read(At::Now, |reader| {
        reader.catalog.summary.horizon < reader.catalog.summary.revision || !reader.catalog.snapshots.all().is_empty()
    });
    Ok(keeps_facts && !state.space.budget().has_floor(Floor::Cleaning))
}

fn reap_some(
    edit: &mut Edit,
    (stack, passed): (&mut Vec<InodeId>, &mut Option<Fact>),
    scratch: Scratch,
    is_short: bool,
    aborted: &mut Touches,
) -> Result<()> {
    while !edit.is_full()
        && let Some(id) = stack.pop()
    {
        let Some(inode) = edit.try_inode(id)?.filter(|inode| inode.names == 0) else { continue };
        let is_scratch = inode.is_scratch || inode.is_private();
        let is_staged = inode.born > edit.summary().revision;
        let is_aborted = is_scratch && scratch != Scratch::Spare;
        if is_staged || (edit.parts.holds.has(id) && !is_aborted) {
            continue;
        }
        match scratch {
            _ if is_aborted => aborted.inode(id),
            Scratch::Abort(victims) if is_short && victims.contains(&id) => continue,
            Scratch::Abort(_) if is_short => return Err(Error::NoSpace),
            _ => {}
        }
        if inode.is_directory()
            && let Some(entry) = edit.reader().entries(id, None, 1)?.pop()
        {
            if is_aborted {
                aborted.name(id, &entry.name);
            }
            edit.set_stamp(Stamp::Quiet)?;
            let child = links::detach(edit, id, &entry.name, entry.inode)?;
            edit.save(Inode { is_scratch: child.names == 0, ..child });
            stack.extend([id, child.id]);
            continue;
        }
        edit.store_inodes()?;
        let end = if is_scratch { None } else { Some(end_of_life(edit.reader(), &inode)?) };
        edit.set_stamp(end.map_or(Stamp::Quiet, Stamp::At))?;
        let is_past_cut =
            end.filter(|end| *end < inode.born).map_or(Ok(true), |end| cut_past(edit, id, end, passed))?;
        if !is_past_cut {
            // Only reading may have been done, which fills no step.
            stack.push(id);
            break;
        } else if !end_facts(edit, inode)? {
            stack.push(id);
        }
    }
    Ok(())
}

/// A wipe finds a file by its names, so what was written after the last one went must not outlast that.
/// A directory can be read at revisions in which a wipe left it no name, and takes no entries once it is deleted.
fn end_of_life(reader: Reader, inode: &Inode) -> Result<Revision> {
    if inode.is_directory() {
        return Ok(inode.born);
    }
    let links = reader.stored_facts(Table::Past, &Aspect::Link.of(inode.id), None, usize::MAX)?;
    Ok(links.iter().filter_map(|link| link.died).max().unwrap_or_default())
}

/// Has the next few of an inode's ended facts die by `end`. Returns whether all do.
fn cut_past(edit: &mut Edit, id: InodeId, end: Revision, passed: &mut Option<Fact>) -> Result<bool> {
    let (prefix, limit) = (RecordKey::default().number(id.0), edit.ranges_per_step());
    let after = passed.take().filter(|fact| fact.key.starts_with(&prefix));
    let mut facts = edit.reader().stored_facts(Table::Past, &prefix, after.as_ref(), limit)?;
    facts.iter().filter(|fact| fact.life().end > end).try_for_each(|fact| edit.end_sooner(fact, end))?;
    let is_done = facts.len() < limit;
    *passed = facts.pop().or(after);
    Ok(is_done)
}

/// Returns whether the inode is gone. Its attributes go last, since they list it as an orphan.
fn end_facts(edit: &mut Edit, mut inode: Inode) -> Result<bool> {
    let (prefix, limit) = (Table::Live.key().number(inode.id.0), edit.ranges_per_step());
    let from = Table::Live.key().raw(&Aspect::Link.of(inode.id));
    let keys = edit.reader().records(&prefix, &from, limit, |key, _| Ok(key[1..].to_vec()))?;
    keys.iter().try_for_each(|key| edit.set_fact(key, None))?;
    if keys.len() == limit {
        return Ok(false);
    }
    preallocation::drop_notes(edit, &mut inode)?;
    edit.set_fact(&Aspect::Attributes.of(inode.id), None).map(|()| true)
}
