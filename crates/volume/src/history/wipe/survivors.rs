//! Finds the other names that a wipe takes, and the copies that it leaves, so that the user can be told.

use std::collections::BTreeSet;

use super::plan::Plan;
use crate::catalog::keys::{Aspect, KeyParts, Table, entry_key};
use crate::catalog::{ContentRange, Fact, Reader, parse_entry};
use crate::engine::Engine;
use crate::history::paths;
use crate::ids::At;
use crate::observe::report;
use crate::upkeep::scan;
use crate::{InodeId, Progress, Result};

const MAX_NAMES_EACH: usize = 1024;

pub(super) fn list(engine: &Engine, plan: &mut Plan, progress: Progress) -> Result<()> {
    let (mut shared, mut has_inline) = (BTreeSet::new(), false);
    for victim in plan.victims.clone() {
        report(progress, 0, plan.victims.len() as u64)?;
        if !plan.going.is_full() {
            engine.read(At::Now, |reader| list_names(reader, plan, victim))?;
        }
        scan::ranges(engine, victim, |fact| {
            match ContentRange::decode(&fact.key, &fact.body)?.extent() {
                Some(id)
                    if engine
                        .read(At::Now, |reader| reader.share(id))?
                        .is_some_and(|share| share.was_shared) =>
                {
                    _ = shared.insert(id)
                }
                Some(_) => {}
                None => has_inline = true,
            }
            Ok(())
        })?;
    }
    let mut copies = BTreeSet::new();
    for extent in shared {
        copies.extend(engine.read(At::Now, |reader| reader.sharers(extent))?);
    }
    if has_inline {
        copies.extend(inline_copies(engine, &plan.victims)?);
    }
    for copy in copies.difference(&plan.victims) {
        if !plan.staying.is_full() {
            plan.staying.add(engine.read(At::Now, |reader| paths::last_path(reader, *copy))?);
        }
    }
    Ok(())
}

/// Lists a victim's hard links and former names. Other files that had those names are not wiped.
fn list_names(reader: Reader, plan: &mut Plan, victim: InodeId) -> Result<()> {
    for table in [Table::Live, Table::Past] {
        for link in reader.stored_facts(table, &Aspect::Link.of(victim), None, MAX_NAMES_EACH)? {
            let Some((directory, name, _)) = link.naming()? else { continue };
            plan.going.add(paths::last_path_by(reader, &link)?);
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

/// Bytes inside an inode are copied, not shared, so only the copy knows where they came from.
fn inline_copies(engine: &Engine, victims: &BTreeSet<InodeId>) -> Result<BTreeSet<InodeId>> {
    let mut copies = BTreeSet::new();
    let sources = engine.read(At::Now, |reader| {
        victims
            .iter()
            .filter_map(|victim| reader.try_inode(*victim).map(|inode| inode?.origin).transpose())
            .collect::<Result<Vec<_>>>()
    })?;
    scan::table(engine, Table::Live, |key, value| {
        if let (id, Aspect::Attributes) = KeyParts(&key[1..]).subject()? {
            let fact = Fact::decode(key, value)?;
            let origin = crate::catalog::Inode::decode(id, fact.born, &fact.body)?.origin;
            copies.extend(
                origin
                    .filter(|origin| victims.contains(origin) || copies.contains(origin))
                    .map(|_| id),
            );
        }
        Ok(())
    })?;
    copies.extend(sources);
    Ok(copies)
}
