//! The bounds on buffers and steps, which follow the room that the volume has when it is opened.

use crate::Options;

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;
/// The reserve is six units for each copy of the metadata, so this keeps it below a tenth of a device.
const UNITS_PER_DEVICE: u64 = 160;
/// Scattered writes dirty the same pages again and again, so while there is room, checkpoints are this far apart.
const DIRTY_DIVISOR: u64 = 16;
const MOST_UNIT_BYTES: u64 = 32 * MIB;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    /// The unit of the reserve on a volume that holds little.
    least_unit_bytes: u64,
    /// Changes wait for a checkpoint once this much is dirty, however much room there is.
    pub dirty_bytes: u64,
    /// One step of long work dirties no more.
    pub step_bytes: u64,
    /// Nor does it touch more extents. Each may be on a page of its own, in three tables.
    pub step_extents: usize,
    /// Writers wait for a commit once this much data is pending.
    pub pending_bytes: u64,
    /// Each copy of the journal.
    pub journal_bytes: u64,
    pub page_bytes: usize,
    /// The most data in a new extent: a power of two that the cleaner's reserve can hold.
    pub extent_bytes: u64,
    /// So many used runs make a section of their list.
    pub section_runs: usize,
}

/// Metadata needs two devices if there are two, so the second largest sets the scale.
pub(crate) fn scale_of(sizes: impl Iterator<Item = u64>) -> u64 {
    let (largest, second) = sizes
        .fold((None, None), |(largest, second), size| (largest.max(Some(size)), second.max(largest.min(Some(size)))));
    second.or(largest).unwrap_or(0)
}

impl Limits {
    /// A volume that exists keeps the size of its pages.
    pub fn new(scale_bytes: u64, page_bytes: Option<usize>, options: &Options) -> Self {
        let page_bytes = page_bytes.map_or(if scale_bytes < 128 * MIB { 4 * KIB } else { 16 * KIB }, |len| len as u64);
        let least_unit_bytes = (scale_bytes / UNITS_PER_DEVICE).max(16 * page_bytes).clamp(64 * KIB, MIB);
        Self {
            least_unit_bytes,
            dirty_bytes: (scale_bytes / DIRTY_DIVISOR)
                .clamp(least_unit_bytes, MOST_UNIT_BYTES)
                .min(8 * MIB + options.cache_bytes / 12),
            step_bytes: least_unit_bytes / 4,
            step_extents: (least_unit_bytes / (4 * page_bytes).max(1)).clamp(4, 256) as usize,
            pending_bytes: (scale_bytes / 4).clamp(least_unit_bytes, 32 * MIB),
            journal_bytes: 1 << (scale_bytes / 128).clamp(256 * KIB, 8 * MIB).ilog2(),
            page_bytes: page_bytes as usize,
            extent_bytes: 1 << least_unit_bytes.ilog2(),
            section_runs: options.section_runs.max(1),
        }
    }

    /// What a checkpoint can always write. It grows with what the volume has taken, so an empty image stays small.
    pub fn unit_bytes(&self, owned_bytes: u64) -> u64 {
        (owned_bytes / UNITS_PER_DEVICE).clamp(self.least_unit_bytes, MOST_UNIT_BYTES)
    }
}
