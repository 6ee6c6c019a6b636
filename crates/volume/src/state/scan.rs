//! Passes over the metadata, in batches, holding no lock while the caller works.

use super::{State, TreeName};
use crate::catalog::Fact;
use crate::catalog::keys::{Aspect, KeyParts, RecordKey, Table};
use crate::ids::At;
use crate::store::Extent;
use crate::tree::PageEntry;
use crate::{ExtentId, InodeId, Result, Revision};

const BATCH: usize = 512;

fn records(state: &State, prefix: RecordKey, mut visit: impl FnMut(&[u8], &[u8]) -> Result<()>) -> Result<()> {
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
pub fn ranges(state: &State, inode: InodeId, mut visit: impl FnMut(Fact) -> Result<()>) -> Result<()> {
    [Table::Live, Table::Past].into_iter().try_for_each(|table| {
        records(state, table.key().raw(&Aspect::Range.of(inode)), |key, value| visit(Fact::decode(key, value)?))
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
