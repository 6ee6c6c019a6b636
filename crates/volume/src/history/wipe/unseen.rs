//! Erases what snapshots hold of inodes that were in no directory when they were taken.
//!
//! A clone is built before the revision that attaches it, and a deleted file can be written while
//! it is open. A snapshot of such a moment pins their facts, although no path leads to them. Once
//! history has let go of them they are copies that nobody could be told of, or could wipe.

use crate::catalog::keys::Table;
use crate::catalog::{Fact, Reader};
use crate::engine::Engine;
use crate::history::paths;
use crate::ids::At;
use crate::upkeep::scan;
use crate::{InodeId, Result, Revision};

pub(super) fn erase(engine: &Engine) -> Result<()> {
    let horizon = engine.summary().horizon;
    if engine.catalog.read().snapshots.within(Revision(0)..horizon).is_empty() {
        return Ok(());
    }
    // Names go last, since the others are judged by them.
    for takes_names in [false, true] {
        scan::table(engine, Table::Past, |key, value| {
            let fact = Fact::decode(key, value)?;
            let is_candidate = fact.is_pinned && fact.life().end <= horizon && fact.naming()?.is_some() == takes_names;
            if !is_candidate || engine.read(At::Now, |reader| is_seen(engine, reader, &fact))? {
                return Ok(());
            }
            engine.step(|edit| {
                let stored = edit.stored_fact(&fact.key, fact.died)?;
                stored.map_or(Ok(()), |fact| edit.erase_with_twin(&fact))
            })
        })?;
    }
    Ok(())
}

fn is_seen(engine: &Engine, reader: Reader, fact: &Fact) -> Result<bool> {
    let snapshots = reader.catalog.snapshots.within(fact.life()).iter().rev();
    let views = engine.views.revisions().into_iter().filter(|view| fact.life().contains(view));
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
