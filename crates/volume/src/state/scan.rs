//! Passes over the metadata, in batches, holding no lock while the caller works.

use std::collections::BTreeSet;

use super::{State, TreeName, walk};
use crate::catalog::keys::{Aspect, KeyParts, RecordKey, Table};
use crate::catalog::{ContentRange, Fact, Inode};
use crate::ids::At;
use crate::store::Extent;
use crate::tree::PageEntry;
use crate::{ExtentId, InodeId, Result, Revision};

const BATCH: usize = 512;

pub fn records(state: &State, prefix: RecordKey, mut visit: impl FnMut(&[u8], &[u8]) -> Result<()>) -> Result<()> {
    let mut from = prefix;
    loop {
        state.health.go_on()?;
        let batch = state.read(At::Now, |reader| {
            reader.records(&prefix, &from, BATCH, |key, value| Ok((key.to_vec(), value.to_vec())))
        })?;
        batch.iter().try_for_each(|(key, value)| visit(key, value))?;
        let Some((last, _)) = batch.get(BATCH - 1) else { return Ok(()) };
        from = RecordKey::default().raw(last).successor();
    }
}

pub fn table(state: &State, table: Table, visit: impl FnMut(&[u8], &[u8]) -> Result<()>) -> Result<()> {
    records(state, table.key(), visit)
}

/// An inode's ranges: the live ones, then the ended ones.
pub fn ranges(state: &State, inode: InodeId, visit: impl FnMut(Fact) -> Result<()>) -> Result<()> {
    ranges_in(state, &[Table::Live, Table::Past], inode, visit)
}

fn ranges_in(state: &State, tables: &[Table], inode: InodeId, mut visit: impl FnMut(Fact) -> Result<()>) -> Result<()> {
    tables.iter().try_for_each(|table| {
        records(state, table.key().raw(&Aspect::Range.of(inode)), |key, value| visit(Fact::decode(key, value)?))
    })
}

/// The attributes among the facts whose stored keys start with `prefix`.
pub fn versions(state: &State, prefix: RecordKey, mut visit: impl FnMut(Inode) -> Result<()>) -> Result<()> {
    records(state, prefix, |key, value| match KeyParts(&key[1..]).subject()? {
        (id, Aspect::Attributes) => {
            Fact::decode(key, value).and_then(|fact| visit(Inode::decode(id, fact.born, &fact.body)?))
        }
        _ => Ok(()),
    })
}

/// Visits each extent of a file once, in the file's order. Returns how many bytes are inline.
pub fn extents_of(
    state: &State,
    inode: InodeId,
    with_history: bool,
    mut visit: impl FnMut(Extent) -> Result<()>,
) -> Result<u64> {
    let (mut seen, mut inline_bytes) = (BTreeSet::<ExtentId>::new(), 0);
    let tables = if with_history { &[Table::Live, Table::Past][..] } else { &[Table::Live] };
    ranges_in(state, tables, inode, |fact| {
        let range = ContentRange::decode(&fact.key, &fact.body)?;
        match range.extent() {
            Some(id) if seen.insert(id) => state.extents.get(id)?.map_or(Ok(()), &mut visit)?,
            Some(_) => {}
            None => inline_bytes += range.len(),
        }
        Ok(())
    })?;
    Ok(inline_bytes)
}

/// Visits each extent of the present files in a tree once.
pub fn extents_beneath(state: &State, top: Inode, mut visit: impl FnMut(Extent) -> Result<()>) -> Result<()> {
    let mut seen = BTreeSet::new();
    walk(state, top, |inode| {
        let visit = |extent: Extent| if seen.insert(extent.id) { visit(extent) } else { Ok(()) };
        if inode.data_bytes > 0 { extents_of(state, inode.id, false, visit).map(drop) } else { Ok(()) }
    })
}

/// Calls `visit` with the key of each fact that died from `from` to `to`, and its death.
pub fn deaths(
    state: &State,
    from: Revision,
    to: Revision,
    mut visit: impl FnMut(&[u8], Revision) -> Result<()>,
) -> Result<()> {
    let table = Table::Ended.key();
    let mut next = table.number(from.0);
    loop {
        let keys = state.read(At::Now, |reader| reader.records(&table, &next, 256, |key, _| Ok(key.to_vec())))?;
        let Some(last) = keys.last() else { return Ok(()) };
        next = table.raw(&last[1..]).successor();
        for key in &keys {
            let mut parts = KeyParts::after(&table, key);
            match Revision(parts.number()?) {
                died if died <= to => visit(parts.0, died)?,
                _ => return Ok(()),
            }
        }
    }
}

/// The extent map. Pages that cannot be read are passed over.
pub fn extents(state: &State, mut visit: impl FnMut(Extent) -> Result<()>) -> Result<()> {
    let mut from = Some(ExtentId(0));
    while let Some(start) = from {
        state.health.go_on()?;
        let batch;
        (batch, from) = state.extents.list(start, BATCH);
        batch.into_iter().try_for_each(&mut visit)?;
    }
    Ok(())
}

/// A stored page of either tree.
#[derive(Clone)]
pub struct Page {
    pub tree: TreeName,
    pub entry: PageEntry,
}

pub fn pages(state: &State, mut visit: impl FnMut(Page) -> Result<()>) -> Result<()> {
    for tree in [TreeName::Catalog, TreeName::Extents] {
        let mut from = Some(Vec::new());
        while let Some(start) = from {
            state.health.go_on()?;
            let entries;
            (entries, from) = state.read_tree(tree, |tree| tree.survey(&state.store, &start));
            entries.into_iter().try_for_each(|entry| visit(Page { tree, entry }))?;
        }
    }
    Ok(())
}
