//! Inner parts, laid open for micro-benchmarks. None of this is stable.

use std::ops::Range;

use crate::space::{FreeMap, Packer, Packing};
use crate::state::scan;
use crate::{Error, ExtentId, Result, Settings, Volume};

/// One device's free map, and one packer that takes from it at the default grain.
pub struct FreeSpace {
    free: FreeMap,
    packer: Packer,
}

impl FreeSpace {
    pub fn new(bytes: u64) -> Self {
        let (mut free, settings) = (FreeMap::default(), Settings::default());
        free.release(0..bytes);
        Self { free, packer: Packer::new(Packing::Whole, settings.grain_bytes, settings.acceptable_waste_bytes) }
    }

    pub fn allocate(&mut self, len: u64) -> Option<Vec<Range<u64>>> {
        self.packer.allocate(&mut self.free, len, None)
    }

    pub fn release(&mut self, run: Range<u64>) {
        self.free.release(run);
    }

    pub fn end_batch(&mut self) {
        self.packer.close(&mut self.free, true);
    }

    pub fn free_runs(&self) -> u64 {
        self.free.run_count()
    }
}

pub fn extent_ids(volume: &Volume) -> Result<Vec<ExtentId>> {
    let mut ids = Vec::new();
    scan::extents(volume.state(), |extent| {
        ids.push(extent.id);
        Ok(())
    })?;
    Ok(ids)
}

pub fn look_up_extent(volume: &Volume, id: ExtentId) -> Result<()> {
    volume.state().extents.get(id)?.map(drop).ok_or(Error::Stale)
}

/// Stores an extent's entry again, unchanged.
pub fn rewrite_extent(volume: &Volume, id: ExtentId) -> Result<()> {
    let extents = &volume.state().extents;
    volume.0.committer.with_writer(|_| extents.touch(&extents.get(id)?.ok_or(Error::Stale)?))
}
