//! Where things lie on a device, and the format's limits.
//!
//! The header is two halves of the same shape. A ring has one slot in each.

use std::ops::Range;

/// The unit of every write.
pub const SECTOR_BYTES: u64 = 4096;
/// The size of one slot of a root ring.
pub const ROOT_SLOT_BYTES: usize = 4096;
/// The most devices in one pool.
pub const MAX_DEVICES: usize = 32;
/// The most listed volumes in one pool.
pub const MAX_LISTED_VOLUMES: usize = 32;
/// How many root rings hold either noise or a hidden volume.
pub const SPARE_RINGS: usize = 32;
/// The longest volume name.
pub const MAX_NAME_BYTES: usize = 255;
/// The bytes at the start of each device that hold its rings.
pub const HEADER_BYTES: u64 = 2 * HALF_BYTES;
/// The smallest device.
pub(crate) const MIN_DEVICE_BYTES: u64 = 4 * MIB;

pub(crate) const FORMAT_VERSION: u32 = 2;
/// More than any device holds.
pub(crate) const WHOLE_DEVICE: Range<u64> = 0..1 << 48;
pub(crate) const MIB: u64 = 1 << 20;
pub(crate) const SECTOR: usize = SECTOR_BYTES as usize;
pub(crate) const SLOTS: [u8; 2] = [0, 1];
pub(crate) const ROOT_RINGS: u64 = (MAX_LISTED_VOLUMES + SPARE_RINGS) as u64;
pub(crate) const DESCRIPTION_SLOT_BYTES: usize = (ROOTS_OFFSET - SECTOR_BYTES) as usize;
pub(crate) const MIN_SEGMENT_BYTES: u64 = 64 << 10;
pub(crate) const MAX_SEGMENT_BYTES: u64 = 128 * MIB;
/// Bounds the memory that a description can ask for: a byte per segment.
pub(crate) const MAX_POOL_SEGMENTS: u64 = 1 << 24;

const HALF_BYTES: u64 = MIB;
const ROOTS_OFFSET: u64 = HALF_BYTES - ROOT_RINGS * SECTOR_BYTES;

/// One of the root rings: the listed volumes' come first, then the spare ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ring(pub u8);

impl Ring {
    pub fn listed() -> impl Iterator<Item = Self> {
        (0..MAX_LISTED_VOLUMES as u8).map(Self)
    }

    pub fn spare() -> impl Iterator<Item = Self> {
        (MAX_LISTED_VOLUMES as u8..ROOT_RINGS as u8).map(Self)
    }

    pub fn is_listed(self) -> bool {
        usize::from(self.0) < MAX_LISTED_VOLUMES
    }

    pub fn slot_offset(self, slot: u8) -> u64 {
        root_slots(slot).start + u64::from(self.0) * SECTOR_BYTES
    }
}

pub(crate) fn identity_offset(slot: u8) -> u64 {
    u64::from(slot) * HALF_BYTES
}

pub(crate) fn description_offset(slot: u8) -> u64 {
    identity_offset(slot) + SECTOR_BYTES
}

/// The given slot of every root ring.
pub(crate) fn root_slots(slot: u8) -> Range<u64> {
    identity_offset(slot) + ROOTS_OFFSET..identity_offset(slot) + HALF_BYTES
}

/// How a pool cuts its devices. Segments are counted from the first one past the header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Geometry {
    pub segment_bytes: u64,
}

impl Geometry {
    /// Gives the smallest device about 128 segments or more, so that rounding costs it little,
    /// and passes 16 MiB only to keep the description of a very large device short.
    pub fn for_devices(smallest_bytes: u64, largest_bytes: u64) -> Self {
        let wanted = (largest_bytes / 16_384).max(16 * MIB).min(smallest_bytes / 128);
        Self { segment_bytes: 1 << wanted.clamp(MIN_SEGMENT_BYTES, MAX_SEGMENT_BYTES).ilog2() }
    }

    /// Smaller segments for an image whose host has less room than it, as far as their number allows.
    pub fn within(self, host_bytes: u64, largest_bytes: u64) -> Self {
        let wanted = (host_bytes / 128).max(largest_bytes >> 18).max(MIN_SEGMENT_BYTES);
        Self { segment_bytes: self.segment_bytes.min(1 << wanted.ilog2()) }
    }

    pub fn offset_of(self, segment: usize) -> u64 {
        HEADER_BYTES.max(self.segment_bytes) + segment as u64 * self.segment_bytes
    }

    pub fn bytes_of(self, segments: Range<usize>) -> Range<u64> {
        self.offset_of(segments.start)..self.offset_of(segments.end)
    }

    /// How many whole segments end at or before `offset`.
    pub fn segments_before(self, offset: u64) -> usize {
        (offset.saturating_sub(self.offset_of(0)) / self.segment_bytes) as usize
    }

    pub fn segment_starting_at(self, offset: u64) -> Option<usize> {
        Some(self.segments_before(offset)).filter(|&segment| self.offset_of(segment) == offset)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn segments_suit_the_device() {
        for (device_mib, segment_kib) in
            [(8, 64), (64, 512), (512, 4096), (4096, 16_384), (1 << 20, 65_536), (1 << 24, 131_072)]
        {
            let geometry = Geometry::for_devices(device_mib * MIB, device_mib * MIB);
            assert_eq!(geometry.segment_bytes, segment_kib << 10);
            assert!(geometry.segments_before(device_mib * MIB) >= 96);
            assert_eq!(geometry.offset_of(0) % geometry.segment_bytes, 0);
        }
    }
}
