//! Places in the pool's one address space.

use std::fmt;

const OFFSET_BITS: u32 = 48;

/// Names a device within its pool. A number is never used again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DeviceNumber(pub u16);

impl fmt::Display for DeviceNumber {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

/// One byte of the pool: the device number in the top 16 bits, the offset on it below.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address(pub u64);

impl Address {
    /// One more than the largest offset.
    pub const OFFSET_LIMIT: u64 = 1 << OFFSET_BITS;

    /// The byte at `offset` from the start of `device`.
    pub const fn new(device: DeviceNumber, offset: u64) -> Self {
        Self((device.0 as u64) << OFFSET_BITS | (offset % Self::OFFSET_LIMIT))
    }

    /// The device that holds this byte.
    pub const fn device(self) -> DeviceNumber {
        DeviceNumber((self.0 >> OFFSET_BITS) as u16)
    }

    /// The distance from the start of the device, header included.
    pub const fn offset(self) -> u64 {
        self.0 % Self::OFFSET_LIMIT
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{:#x}", self.device(), self.offset())
    }
}

/// Consecutive bytes on one device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Run {
    /// The first byte.
    pub start: Address,
    /// The length in bytes.
    pub len: u64,
}

impl Run {
    /// The first byte after the run.
    pub const fn end(&self) -> Address {
        Address(self.start.0.saturating_add(self.len))
    }
}
