//! Passes over the metadata, in batches, holding no lock while the caller works.

use crate::catalog::Fact;
use crate::catalog::keys::{Aspect, Key, Table};
use crate::engine::Engine;
use crate::ids::At;
use crate::store::Extent;
use crate::tree::PageEntry;
use crate::{ExtentId, InodeId, Result};

const BATCH: usize = 512;

fn records(engine: &Engine, prefix: Key, mut visit: impl FnMut(&[u8], &[u8]) -> Result<()>) -> Result<()> {
    let mut from = prefix;
    loop {
        engine.go_on()?;
        let batch = engine.read(At::Now, |reader| {
            reader.records(&prefix, &from, BATCH, |key, value| Ok((key.to_vec(), value.to_vec())))
        })?;
        batch.iter().try_for_each(|(key, value)| visit(key, value))?;
        let Some((last, _)) = batch.get(BATCH - 1) else { return Ok(()) };
        from = Key::default().raw(last).successor();
    }
}

pub fn table(engine: &Engine, table: Table, visit: impl FnMut(&[u8], &[u8]) -> Result<()>) -> Result<()> {
    records(engine, table.key(), visit)
}

/// An inode's ranges: the live ones, then the ended ones.
pub fn ranges(engine: &Engine, inode: InodeId, mut visit: impl FnMut(Fact) -> Result<()>) -> Result<()> {
    [Table::Live, Table::Past].into_iter().try_for_each(|table| {
        records(engine, table.key().raw(&Aspect::Range.of(inode)), |key, value| visit(Fact::decode(key, value)?))
    })
}

/// The extent map. Pages that cannot be read are passed over.
pub fn extents(engine: &Engine, mut visit: impl FnMut(Extent) -> Result<()>) -> Result<()> {
    let mut from = Some(ExtentId(0));
    while let Some(start) = from {
        engine.go_on()?;
        let batch;
        (batch, from) = engine.extents.read().list(&engine.store, start, BATCH);
        batch.into_iter().try_for_each(&mut visit)?;
    }
    Ok(())
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TreeName {
    Catalog,
    Extents,
}

/// A stored page of either tree.
#[derive(Clone)]
pub struct Page {
    pub tree: TreeName,
    pub entry: PageEntry,
}

pub fn pages(engine: &Engine, mut visit: impl FnMut(Page) -> Result<()>) -> Result<()> {
    for tree in [TreeName::Catalog, TreeName::Extents] {
        let mut from = Some(Vec::new());
        while let Some(start) = from {
            engine.go_on()?;
            let entries;
            (entries, from) = match tree {
                TreeName::Catalog => engine.catalog.read().tree.survey(&engine.store, &start),
                TreeName::Extents => engine.extents.read().tree.survey(&engine.store, &start),
            };
            entries.into_iter().try_for_each(|entry| visit(Page { tree, entry }))?;
        }
    }
    Ok(())
}
