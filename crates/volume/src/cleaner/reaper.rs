//! Ends the facts of inodes that have no name and are not held, so that an unlink costs the same for any file.

use std::collections::BTreeSet;

use super::Cleaner;
use crate::catalog::keys::{Aspect, KeyParts, Table};
use crate::catalog::{Edit, Inode, Stamp, links, preallocation};
use crate::ids::At;
use crate::observe::Touches;
use crate::space::Floor;
use crate::state::State;
use crate::{Error, InodeId, Result};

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
            while !stack.is_empty() {
                state.health.go_on()?;
                let is_short = must_wait(state)?;
                if is_short && scratch == Scratch::Spare {
                    return Ok(());
                }
                let before = stack.clone();
                match self.step(|edit| reap_some(edit, &mut stack, scratch, is_short, aborted)) {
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
    stack: &mut Vec<InodeId>,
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
        // Its last change was the loss of its last name, or a write after that.
        edit.store_inodes()?;
        edit.set_stamp(if is_scratch { Stamp::Quiet } else { Stamp::At(inode.born) })?;
        if !end_facts(edit, inode)? {
            stack.push(id);
        }
    }
    Ok(())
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
