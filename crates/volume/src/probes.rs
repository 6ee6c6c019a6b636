//! Inner parts, laid open for micro-benchmarks. None of this is stable.

use std::ops::Range;

use crate::space::{FreeMap, Lane, Packing};
use crate::upkeep::scan;
use crate::{Error, ExtentId, Result, Settings, Volume};

/// One device's free map, and one lane that takes from it at the default grain.
pub struct FreeSpace {
    free: FreeMap,
    lane: Lane,
}

impl FreeSpace {
    pub fn new(bytes: u64) -> Self {
        let (mut free, settings) = (FreeMap::default(), Settings::default());
        free.release(0..bytes);
        Self { free, lane: Lane::new(Packing::Whole, settings.grain_bytes, settings.acceptable_waste_bytes) }
    }

    pub fn allocate(&mut self, len: u64) -> Option<Vec<Range<u64>>> {
        self.lane.allocate(&mut self.free, len, None)
    }

    pub fn release(&mut self, run: Range<u64>) {
        self.free.release(run);
    }

    pub fn end_batch(&mut self) {
        self.lane.close(&mut self.free, true);
    }

    pub fn free_runs(&self) -> u64 {
        self.free.run_count()
    }
}

pub fn extent_ids(volume: &Volume) -> Result<Vec<ExtentId>> {
    let mut ids = Vec::new();
    scan::extents(volume.engine(), |extent| {
        ids.push(extent.id);
        Ok(())
    })?;
    Ok(ids)
}

pub fn look_up_extent(volume: &Volume, id: ExtentId) -> Result<()> {
    volume.engine().extent(id)?.map(drop).ok_or(Error::Stale)
}

/// Stores an extent's entry again, unchanged.
pub fn rewrite_extent(volume: &Volume, id: ExtentId) -> Result<()> {
    let engine = volume.engine();
    let _writer = engine.writer.lock();
    let extent = engine.extent(id)?.ok_or(Error::Stale)?;
    engine.extents.write().touch(&engine.store, &extent)
}
