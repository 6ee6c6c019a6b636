//! Finds the other names that a wipe takes, and the copies that it leaves, so that the user can be told.

use std::collections::{BTreeMap, BTreeSet};

use super::plan::Plan;
use crate::catalog::keys::{Aspect, Table, entry_key};
use crate::catalog::paths;
use crate::catalog::{ContentRange, Reader, parse_entry};
use crate::ids::At;
use crate::observe::report;
use crate::state::State;
use crate::state::scan;
use crate::{InodeId, Progress, Result};

const MAX_NAMES_EACH: usize = 1024;

pub(super) fn list(state: &State, plan: &mut Plan, progress: Progress) -> Result<()> {
    let (mut shared, mut is_all_in_extents) = (BTreeSet::new(), true);
    for victim in plan.victims.clone() {
        report(progress, 0, plan.victims.len() as u64)?;
        if !plan.going.is_full() {
            state.read(At::Now, |reader| list_names(reader, plan, victim))?;
        }
        let mut has_ranges = false;
        scan::ranges(state, victim, |fact| {
            has_ranges = true;
            match ContentRange::decode(&fact.key, &fact.body)?.extent() {
                Some(id) if state.read(At::Now, |reader| reader.share(id))?.is_some_and(|share| share.was_shared) => {
                    _ = shared.insert(id)
                }
                Some(_) => {}
                None => is_all_in_extents = false,
            }
            Ok(())
        })?;
        is_all_in_extents &= has_ranges;
    }
    let mut copies = BTreeSet::new();
    for extent in shared {
        copies.extend(state.read(At::Now, |reader| reader.sharers(extent))?);
    }
    if !is_all_in_extents {
        copies.extend(catalog_copies(state, &plan.victims)?);
    }
    for copy in copies.difference(&plan.victims) {
        if !plan.staying.is_full() {
            plan.staying.add(state.read(At::Now, |reader| paths::last_path(reader, *copy))?);
        }
    }
    Ok(())
}

/// Lists a victim's hard links and former names. Other files that had those names are not wiped.
fn list_names(reader: Reader, plan: &mut Plan, victim: InodeId) -> Result<()> {
    for table in [Table::Live, Table::Past] {
        for link in reader.stored_facts(table, &Aspect::Link.of(victim), None, MAX_NAMES_EACH)? {
            let Some((directory, name, _)) = link.naming()? else { continue };
            let path = paths::last_path_by(reader, &link)?;
            plan.present.add(path.clone().filter(|_| link.died.is_none()));
            plan.going.add(path);
            let others = reader.stored_facts(Table::Past, &entry_key(directory, name), None, 16)?;
            for other in others.iter().filter(|other| !plan.stripped.contains(other)) {
                let (inode, _) = parse_entry(&other.body)?;
                if !plan.victims.contains(&inode) {
                    plan.staying.add(paths::last_path(reader, inode)?);
                }
            }
        }
    }
    Ok(())
}

/// What is kept in the catalog is copied, not shared, so only the copy knows where it came from.
/// Returns what the victims were copied from, and all that stems from them, deleted or not.
fn catalog_copies(state: &State, victims: &BTreeSet<InodeId>) -> Result<BTreeSet<InodeId>> {
    let mut sources = BTreeSet::new();
    for (victim, table) in victims.iter().flat_map(|victim| [(victim, Table::Live), (victim, Table::Past)]) {
        scan::versions(state, table.key().raw(&Aspect::Attributes.of(*victim)), |version| {
            sources.extend(version.origin);
            Ok(())
        })?;
    }
    let (mut copies, mut open, mut scanned) = (BTreeSet::new(), Vec::from_iter(victims.iter().copied()), None);
    while let Some(origin) = open.pop() {
        let made = match (state.read(At::Now, |reader| reader.copies_of(origin))?, &mut scanned) {
            (Some(listed), _) => listed,
            (None, Some(scanned)) => BTreeMap::remove(scanned, &origin).unwrap_or_default(),
            (None, None) => scanned.insert(copies_by_origin(state)?).remove(&origin).unwrap_or_default(),
        };
        open.extend(made.into_iter().filter(|copy| copies.insert(*copy)));
    }
    Ok(&copies | &sources)
}

fn copies_by_origin(state: &State) -> Result<BTreeMap<InodeId, Vec<InodeId>>> {
    let mut copies = BTreeMap::<_, Vec<_>>::new();
    for table in [Table::Live, Table::Past] {
        scan::versions(state, table.key(), |version| {
            version.origin.into_iter().for_each(|origin| copies.entry(origin).or_default().push(version.id));
            Ok(())
        })?;
    }
    Ok(copies)
}
