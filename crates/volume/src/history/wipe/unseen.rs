//! Erases what snapshots hold of inodes that were in no directory when they were taken.
//!
//! A clone is built before the revision that attaches it, and a deleted file can be written while
//! it is open. A snapshot of such a moment pins their facts, although no path leads to them. Once
//! history has let go of them they are copies that nobody could be told of, or could wipe.

use std::collections::BTreeSet;

use crate::catalog::keys::{RecordKey, Table};
use crate::catalog::paths;
use crate::catalog::{Fact, Reader};
use crate::changes::Editor;
use crate::ids::At;
use crate::state::State;
use crate::state::scan;
use crate::{InodeId, Result, Revision};

pub(super) fn erase(editor: &Editor) -> Result<()> {
    let (state, horizon) = (&*editor.state, editor.state.summary().horizon);
    let prefixes = state.read(At::Now, |reader| suspects(reader, horizon))?;
    // Names go last, since the others are judged by them.
    for (takes_names, prefix) in [false, true].into_iter().flat_map(|names| prefixes.iter().map(move |it| (names, it)))
    {
        scan::records(state, *prefix, |key, value| {
            let fact = Fact::decode(key, value)?;
            let is_candidate = fact.is_pinned && fact.life().end <= horizon && fact.naming()?.is_some() == takes_names;
            if !is_candidate || state.read(At::Now, |reader| is_seen(state, reader, &fact))? {
                return Ok(());
            }
            editor.step(None, |edit| {
                let stored = edit.stored_fact(&fact.key, fact.died)?;
                stored.map_or(Ok(()), |fact| edit.erase_with_twin(&fact))
            })
        })?;
    }
    Ok(())
}

/// Where such facts can be.
fn suspects(reader: Reader, horizon: Revision) -> Result<Vec<RecordKey>> {
    let mut inodes = BTreeSet::new();
    for snapshot in reader.catalog.snapshots.within(Revision(0)..horizon) {
        let Some(unattached) = reader.unattached_at(snapshot)? else { return Ok(vec![Table::Past.key()]) };
        inodes.extend(unattached);
    }
    Ok(inodes.into_iter().map(|inode| Table::Past.key().number(inode.0)).collect())
}

fn is_seen(state: &State, reader: Reader, fact: &Fact) -> Result<bool> {
    let snapshots = reader.catalog.snapshots.within(fact.life()).iter().rev();
    let views = state.viewed_revisions().into_iter().filter(|view| fact.life().contains(view));
    let inode = match fact.naming()? {
        Some((directory, ..)) => directory,
        None => fact.subject()?.0,
    };
    for revision in snapshots.map(|snapshot| snapshot.revision).chain(views) {
        if is_attached(reader.at(At::Past(revision)), inode)? {
            return Ok(true);
        }
    }
    Ok(false)
}

/// What lost its link to an earlier wipe still counts it, and can be followed back from its present name.
fn is_attached(reader: Reader, inode: InodeId) -> Result<bool> {
    let mut top = inode;
    paths::climb(reader, inode, |directory, _| {
        top = directory;
        false
    })?;
    Ok(reader.try_inode(top)?.is_some_and(|top| top.names > 0))
}
