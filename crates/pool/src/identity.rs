//! The identity slots: which pool a device belongs to.

use std::io;
use std::ops::Range;
use std::path::Path;

use crate::address::DeviceNumber;
use crate::device::Device;
use crate::error::{Error, Result};
use crate::layout::{FORMAT_VERSION, Header, SECTOR};

const MAGIC: &[u8; 8] = b"CAMELEON";
// All fields lie in the first 512 bytes, so a torn write leaves the old value or the new.
const VERSION: Range<usize> = 8..12;
const FEATURES: Range<usize> = 12..20;
const CHECKSUM: Range<usize> = 20..52;
const IS_MEMBER: usize = 52;
const POOL: Range<usize> = 53..69;
const DEVICE: Range<usize> = 69..85;
const NUMBER: Range<usize> = 85..87;
const FAR_OFFSET: Range<usize> = 87..95;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Identity {
    pub pool: [u8; 16],
    pub device: [u8; 16],
    pub number: DeviceNumber,
}

/// The bytes of one identity slot, which may be anything.
#[derive(PartialEq, Eq)]
pub(crate) struct IdentitySlot([u8; SECTOR]);

impl IdentitySlot {
    /// For `header` on a member of a pool in format `version`.
    pub fn member(identity: &Identity, version: u32, header: Header) -> Self {
        let mut slot = [0; SECTOR];
        slot[IS_MEMBER] = 1;
        slot[POOL].copy_from_slice(&identity.pool);
        slot[NUMBER].copy_from_slice(&identity.number.0.to_le_bytes());
        if header.is_far() {
            slot[FAR_OFFSET].copy_from_slice(&header.offset().to_le_bytes());
        }
        Self::finish(slot, version, identity)
    }

    /// In format 1, so that every release may take the device.
    pub fn erased(identity: &Identity) -> Self {
        Self::finish([0; SECTOR], 1, identity)
    }

    fn finish(mut slot: [u8; SECTOR], version: u32, identity: &Identity) -> Self {
        slot[..MAGIC.len()].copy_from_slice(MAGIC);
        slot[VERSION].copy_from_slice(&version.to_le_bytes());
        slot[DEVICE].copy_from_slice(&identity.device);
        let checksum = checksum(&slot);
        slot[CHECKSUM].copy_from_slice(checksum.as_bytes());
        Self(slot)
    }

    /// What lies past the end of the device reads as zeros.
    pub fn read(device: &dyn Device, header: Header) -> io::Result<Self> {
        let mut bytes = [0; SECTOR];
        let len = device.size()?.saturating_sub(header.offset()).min(SECTOR as u64);
        device.read(header.offset(), &mut bytes[..len as usize]).map(|()| Self(bytes))
    }

    pub fn is_in(&self, device: &dyn Device, header: Header) -> bool {
        Self::read(device, header).is_ok_and(|found| found == *self)
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn has_magic(&self) -> bool {
        self.0.starts_with(MAGIC)
    }

    pub fn is_intact(&self) -> bool {
        self.has_magic() && checksum(&self.0).as_bytes() == &self.0[CHECKSUM]
    }

    pub fn check_format(&self, path: &Path) -> Result<()> {
        check_format(u32::from_le_bytes(self.field(VERSION)).into(), u64::from_le_bytes(self.field(FEATURES)), path)
    }

    /// `None` if the device is erased.
    pub fn identity(&self) -> Option<Identity> {
        let number = DeviceNumber(u16::from_le_bytes(self.field(NUMBER)));
        (self.0[IS_MEMBER] == 1).then(|| Identity { pool: self.field(POOL), device: self.device_id(), number })
    }

    pub fn device_id(&self) -> [u8; 16] {
        self.field(DEVICE)
    }

    /// A far header names its own place, so that a disk is not taken for its last partition.
    pub fn belongs_in(&self, far: Header) -> bool {
        u64::from_le_bytes(self.field(FAR_OFFSET)) == far.offset()
    }

    fn field<const N: usize>(&self, range: Range<usize>) -> [u8; N] {
        std::array::from_fn(|index| self.0[range.start + index])
    }
}

fn checksum(slot: &[u8; SECTOR]) -> blake3::Hash {
    blake3::Hasher::new().update(&slot[..CHECKSUM.start]).update(&slot[CHECKSUM.end..]).finalize()
}

/// Refuses a version or required feature that this program does not know.
pub(crate) fn check_format(version: u64, features: u64, path: &Path) -> Result<()> {
    if version > FORMAT_VERSION.into() {
        Err(Error::NewerFormat { path: path.to_owned(), version })
    } else if features != 0 {
        Err(Error::UnknownFeature { path: path.to_owned(), feature: features.trailing_zeros() })
    } else {
        Ok(())
    }
}
