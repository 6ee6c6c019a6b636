//! Adds to a plan the other saves of its documents, and the files that editors kept beside them.

use std::collections::{BTreeSet, HashSet};
use std::ops::Range;

use super::plan::Plan;
use crate::catalog::documents::{Line, Member};
use crate::catalog::editor_files::{belongs_to, has_random_suffix, is_beside, is_editor_file, prefixes};
use crate::catalog::keys::{Aspect, Table};
use crate::catalog::{LastName, Reader, parse_entry, paths};
use crate::ids::At;
use crate::observe::report;
use crate::state::State;
use crate::{Error, InodeId, Kind, Progress, Result, Revision};

pub(super) fn follow(state: &State, plan: &mut Plan, progress: Progress) -> Result<()> {
    let (mut line, mut living) = (Line::default(), HashSet::new());
    for file in plan.files.clone().into_iter().rev() {
        report(progress, 0, plan.victims.len() as u64)?;
        if state.read(At::Now, |reader| is_backup(reader, plan, file))? {
            continue;
        }
        let last = last_save(state, plan, file)?;
        // A document that lives on elsewhere loses only the saves that were at the paths.
        if living.contains(&last) || !state.read(At::Now, |reader| plan.takes(reader, last))? {
            plan.staying.add(state.read(At::Now, |reader| paths::path_of(reader, last))?);
            living.insert(file);
        } else {
            line.add(last);
        }
    }
    while let Some(member) = state.read(At::Now, |reader| line.next(reader))? {
        report(progress, 0, plan.victims.len() as u64)?;
        state.read(At::Now, |reader| take_save(reader, plan, member))?;
    }
    for (place, during) in std::mem::take(&mut plan.places) {
        report(progress, 0, plan.victims.len() as u64)?;
        state.read(At::Now, |reader| take_editor_files(reader, plan, &place, &during))?;
    }
    Ok(())
}

/// Whether a file that still has a name is a former save of a document that was not asked for. Then it goes alone.
fn is_backup(reader: Reader, plan: &Plan, file: InodeId) -> Result<bool> {
    Ok(!reader.links(file, 1)?.is_empty() && reader.next_save(file)?.is_some_and(|next| !plan.victims.contains(&next)))
}

/// Goes on from a file that has no name to its document's last save, or to a newer one that was at the paths too.
fn last_save(state: &State, plan: &Plan, file: InodeId) -> Result<InodeId> {
    let (mut last, mut seen) = (file, HashSet::from([file]));
    let is_named = state.read(At::Now, |reader| Ok::<_, Error>(!reader.links(file, 1)?.is_empty()))?;
    let is_settled = |last| is_named || (last > file && plan.files.contains(&last));
    while !is_settled(last)
        && let Some(next) = state.read(At::Now, |reader| reader.next_save(last))?.filter(|next| seen.insert(*next))
    {
        last = next;
    }
    Ok(last)
}

/// One that lives on, as a backup or a hard link, loses the names that it had until it was saved over.
fn take_save(reader: Reader, plan: &mut Plan, member: Member) -> Result<()> {
    let is_victim = plan.takes(reader, member.inode)?;
    if is_victim {
        plan.victims.insert(member.inode);
    } else {
        plan.staying.add(paths::path_of(reader, member.inode)?);
    }
    let mut replaced = None;
    for name in &member.names {
        replaced = replaced.max(reader.successor(name)?.map(|_| name.life.end));
    }
    // The saves around it that history has dropped may have had its names.
    let next = if replaced.is_none() { reader.next_save(member.inode)? } else { None };
    let until = next.map_or(Ok(Vec::new()), |next| reader.names(next))?.iter().map(|name| name.life.start).min();
    for name in member.names.into_iter().filter(|name| is_victim || Some(name.life.end) <= replaced) {
        if !is_victim {
            plan.stripped.extend(reader.entry_of(&name)?);
        }
        if !plan.victims.contains(&name.directory) && !is_editor_file(&name.name) {
            let start = if member.follows_gap { Revision(0) } else { name.life.start };
            let end = name.life.end.max(until.unwrap_or_default());
            let during = plan.places.entry((name.directory, name.name)).or_insert(start..end);
            *during = during.start.min(start)..during.end.max(end);
        }
    }
    Ok(())
}

/// Takes those that were deleted under such a name, and lists those that have one now.
fn take_editor_files(reader: Reader, plan: &mut Plan, place: &LastName, during: &Range<Revision>) -> Result<()> {
    let ((directory, document), mut found) = (place, BTreeSet::new());
    for prefix in prefixes(document) {
        for table in [Table::Past, Table::Live] {
            for entry in reader.stored_facts(table, &Aspect::Entry.of(*directory).raw(&prefix), None, usize::MAX)? {
                let (Some((_, name, inode)), (_, kind)) = (entry.naming()?, parse_entry(&entry.body)?) else {
                    continue;
                };
                if kind != Kind::Directory
                    && belongs_to(name, document)
                    && paths::overlap(&entry.life(), during).is_some()
                    && reader.last_link(inode)?.is_some_and(|link| link.died == entry.died)
                {
                    found.insert((inode, entry.died.is_none(), name.to_vec()));
                }
            }
        }
    }
    for (inode, is_live, name) in found {
        // One that ever had another kind of name is a document, or a save that goes only with its own.
        let mut is_editor_s = true;
        for own in reader.names(inode)? {
            is_editor_s &=
                is_beside(&own.name, document) && (!has_random_suffix(&own.name) || reader.is_brief(own.life)?);
        }
        if plan.victims.contains(&inode) || (is_editor_s && plan.takes(reader, inode)?) {
            plan.victims.insert(inode);
            plan.editor_files.add(paths::last_path(reader, inode)?);
        } else if is_live {
            let path = paths::path_of(reader, *directory)?.map(|directory| paths::join(&directory, &name));
            plan.staying.add(path.clone());
            plan.editor_files_left.add(path);
        }
    }
    Ok(())
}
