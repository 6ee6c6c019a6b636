//! Where things lie on a device, and the format's limits.
//!
//! A device has two headers at its front, and from format 2 on a third at its far end. A ring has one
//! slot in each.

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
/// The bytes at the start of each device that hold its front headers.
pub const HEADER_BYTES: u64 = 2 * Header::MAX_BYTES;
/// The smallest device.
pub(crate) const MIN_DEVICE_BYTES: u64 = 4 * MIB;

pub(crate) const FORMAT_VERSION: u32 = 2;
/// More than any device holds.
pub(crate) const WHOLE_DEVICE: Range<u64> = 0..1 << 48;
pub(crate) const MIB: u64 = 1 << 20;
pub(crate) const SECTOR: usize = SECTOR_BYTES as usize;
pub(crate) const ROOT_RINGS: u64 = (MAX_LISTED_VOLUMES + SPARE_RINGS) as u64;
pub(crate) const MIN_SEGMENT_BYTES: u64 = 64 << 10;
pub(crate) const MAX_SEGMENT_BYTES: u64 = 128 * MIB;
/// Bounds the memory that a description can ask for: a byte per segment.
pub(crate) const MAX_POOL_SEGMENTS: u64 = 1 << 24;

const ROOT_SLOTS_BYTES: u64 = ROOT_RINGS * SECTOR_BYTES;
/// Up to this size, a device has a far header with less room for the description.
const SMALL_DEVICE_BYTES: u64 = 16 * MIB;
const SMALL_HEADER_BYTES: u64 = 320 << 10;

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
}

/// One copy of a device's identity, description and roots. It starts with the identity, and ends at a
/// whole mebibyte.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Header(u64);

impl Header {
    pub const MAX_BYTES: u64 = MIB;
    pub const FRONT: [Self; 2] = [Self(0), Self(Self::MAX_BYTES)];

    /// The far header of a device of this size.
    pub fn far_for(device_bytes: u64) -> Option<Self> {
        let end = device_bytes - device_bytes % MIB;
        let len = if end <= SMALL_DEVICE_BYTES { SMALL_HEADER_BYTES } else { Self::MAX_BYTES };
        (MIN_DEVICE_BYTES..WHOLE_DEVICE.end).contains(&end).then(|| Self(end - len))
    }

    /// `None` unless a device of some size has its far header there.
    pub fn far_at(offset: u64) -> Option<Self> {
        Self::far_for(offset.checked_add(MIB)?).filter(|header| header.0 == offset)
    }

    /// A size at which a device has its far header at `offset` or later.
    pub fn device_bytes_for(offset: u64) -> u64 {
        let small = (offset + SMALL_HEADER_BYTES).next_multiple_of(MIB).max(MIN_DEVICE_BYTES);
        if small <= SMALL_DEVICE_BYTES { small } else { offset.next_multiple_of(MIB) + Self::MAX_BYTES }
    }

    pub fn is_far(self) -> bool {
        self.0 >= HEADER_BYTES
    }

    pub fn offset(self) -> u64 {
        self.0
    }

    pub fn bytes(self) -> Range<u64> {
        self.0..(self.0 + 1).next_multiple_of(MIB)
    }

    /// A far header has its roots first, since other formats put labels in a disk's last sectors.
    pub fn root_slots(self) -> Range<u64> {
        let start = if self.is_far() { self.0 + SECTOR_BYTES } else { self.bytes().end - ROOT_SLOTS_BYTES };
        start..start + ROOT_SLOTS_BYTES
    }

    pub fn root_slot(self, ring: Ring) -> u64 {
        self.root_slots().start + u64::from(ring.0) * SECTOR_BYTES
    }

    pub fn description_slot(self) -> Range<u64> {
        let roots = self.root_slots();
        if self.is_far() { roots.end..self.bytes().end } else { self.0 + SECTOR_BYTES..roots.start }
    }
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
    fn a_far_header_fits_past_any_offset_and_is_known_by_its_own() {
        for offset in (HEADER_BYTES..20 * MIB).step_by(MIN_SEGMENT_BYTES as usize) {
            let far = Header::far_for(Header::device_bytes_for(offset)).unwrap();
            assert!(far.offset() >= offset);
            assert_eq!(Header::far_at(far.offset()), Some(far));
            assert_eq!(Header::far_at(far.offset() + SECTOR_BYTES), None);
        }
    }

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
