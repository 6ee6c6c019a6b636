//! The bounds on buffers and reserves, which follow the size of the devices.

use cameleon_pool::DeviceInfo;

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    /// The most of the trees that one checkpoint may have to write. The reserves are multiples of it.
    pub dirty_bytes: u64,
    /// Changes wait for a checkpoint once this much is dirty: no more than that, and less with a small cache.
    pub dirty_memory_bytes: u64,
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
}

impl Limits {
    /// Metadata needs two devices if there are two, so the second largest sets the scale.
    pub fn for_devices(devices: &[DeviceInfo], cache_bytes: u64) -> Self {
        let mut sizes: Vec<_> = devices.iter().map(|device| device.capacity_bytes).collect();
        sizes.sort_unstable_by_key(|size| std::cmp::Reverse(*size));
        let capacity = sizes.get(1).or(sizes.first()).copied().unwrap_or(0);
        let dirty_bytes = (capacity / 160).clamp(64 * KIB, 32 * MIB);
        let page_bytes = if capacity < 128 * MIB { 4 * KIB } else { 16 * KIB };
        Self {
            dirty_bytes,
            dirty_memory_bytes: dirty_bytes.min(8 * MIB + cache_bytes / 12),
            step_bytes: (dirty_bytes / 4).min(256 * KIB),
            step_extents: (dirty_bytes / (4 * page_bytes)).min(256) as usize,
            pending_bytes: (capacity / 4).min(32 * MIB),
            journal_bytes: 1 << (capacity / 128).clamp(256 * KIB, 8 * MIB).ilog2(),
            page_bytes: page_bytes as usize,
            extent_bytes: 1 << dirty_bytes.min(MIB).ilog2(),
        }
    }
}
