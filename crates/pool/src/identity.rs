//! The identity ring: which pool a device belongs to, and what else a device may hold.

use std::io;
use std::ops::Range;
use std::path::Path;

use crate::layout::{FORMAT_VERSION, HEADER_BYTES, MIB, SECTOR, SLOTS, identity_offset};
use crate::{Device, DeviceNumber, Error, Result};

const MAGIC: &[u8; 8] = b"CAMELEON";
// All fields lie in the first 512 bytes, so a torn write leaves the old value or the new.
const VERSION: Range<usize> = 8..12;
const FEATURES: Range<usize> = 12..20;
const CHECKSUM: Range<usize> = 20..52;
const IS_MEMBER: usize = 52;
const POOL: Range<usize> = 53..69;
const DEVICE: Range<usize> = 69..85;
const NUMBER: Range<usize> = 85..87;

/// How much of a device is read to decide that it is blank, beside its last mebibyte.
const BLANK_SEARCH_MIB: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Identity {
    pub pool: [u8; 16],
    pub device: [u8; 16],
    pub number: DeviceNumber,
}

/// What a device was found to hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Content {
    Zeros,
    /// With the id that it had.
    Erased([u8; 16]),
    Member(Identity),
    DamagedMember,
    Other,
}

/// Whether a device is in its pool, or bears the mark of one that was erased.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Membership {
    /// Of a pool in this format.
    Member(u32),
    Erased,
}

fn encode(identity: &Identity, membership: Membership) -> [u8; SECTOR] {
    let mut slot = [0; SECTOR];
    slot[..MAGIC.len()].copy_from_slice(MAGIC);
    // Every release may take an erased device.
    let version = if let Membership::Member(version) = membership { version } else { 1 };
    slot[VERSION].copy_from_slice(&version.to_le_bytes());
    slot[DEVICE].copy_from_slice(&identity.device);
    if membership != Membership::Erased {
        slot[IS_MEMBER] = 1;
        slot[POOL].copy_from_slice(&identity.pool);
        slot[NUMBER].copy_from_slice(&identity.number.0.to_le_bytes());
    }
    let checksum = checksum(&slot);
    slot[CHECKSUM].copy_from_slice(checksum.as_bytes());
    slot
}

fn checksum(slot: &[u8; SECTOR]) -> blake3::Hash {
    blake3::Hasher::new().update(&slot[..CHECKSUM.start]).update(&slot[CHECKSUM.end..]).finalize()
}

fn field<const N: usize>(slot: &[u8; SECTOR], range: Range<usize>) -> [u8; N] {
    std::array::from_fn(|index| slot[range.start + index])
}

fn is_intact(slot: &[u8; SECTOR]) -> bool {
    slot.starts_with(MAGIC) && checksum(slot).as_bytes() == &slot[CHECKSUM]
}

fn check_slot_format(slot: &[u8; SECTOR], path: &Path) -> Result<()> {
    let version = u32::from_le_bytes(field(slot, VERSION));
    check_format(version.into(), u64::from_le_bytes(field(slot, FEATURES)), path)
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

/// What lies past the end of the device reads as zeros.
fn read_slot(device: &dyn Device, slot: u8) -> io::Result<[u8; SECTOR]> {
    let mut bytes = [0; SECTOR];
    let len = device.size()?.saturating_sub(identity_offset(slot)).min(SECTOR as u64);
    device.read(identity_offset(slot), &mut bytes[..len as usize]).map(|()| bytes)
}

pub(crate) fn examine(device: &dyn Device) -> Result<Content> {
    let path = device.path();
    let size = device.size().map_err(Error::io("measure", path))?;
    let slots: Vec<_> = SLOTS.iter().filter_map(|&slot| read_slot(device, slot).ok()).collect();
    let intact: Vec<_> = slots.iter().filter(|slot| is_intact(slot)).collect();
    intact.iter().try_for_each(|slot| check_slot_format(slot, path))?;
    if let Some(slot) = intact.iter().find(|slot| slot[IS_MEMBER] == 1) {
        let number = DeviceNumber(u16::from_le_bytes(field(slot, NUMBER)));
        return Ok(Content::Member(Identity { pool: field(slot, POOL), device: field(slot, DEVICE), number }));
    }
    // Only the first slot's mark counts: another filesystem may well leave the second standing.
    if let Some(slot) = read_slot(device, 0).ok().filter(is_intact) {
        return Ok(Content::Erased(field(&slot, DEVICE)));
    }
    if let Some(slot) = slots.iter().find(|slot| slot.starts_with(MAGIC) && !is_intact(slot)) {
        // A later version may compute its checksum differently.
        check_slot_format(slot, path)?;
        return Ok(Content::DamagedMember);
    }
    let is_blank = is_blank(device, size).map_err(Error::io("read", path))?;
    Ok(if is_blank { Content::Zeros } else { Content::Other })
}

fn is_blank(device: &dyn Device, size: u64) -> io::Result<bool> {
    let zeros = vec![0; MIB as usize];
    let mut buffer = zeros.clone();
    let mut is_zero_at = |offset: u64| {
        let len = MIB.min(size - offset) as usize;
        device.read(offset, &mut buffer[..len]).map(|()| buffer[..len] == zeros[..len])
    };
    let mut offset = 0;
    for _ in 0..BLANK_SEARCH_MIB {
        let Some(data) = device.next_data(offset).filter(|&data| data < size) else { break };
        if !is_zero_at(data)? {
            return Ok(false);
        }
        offset = data + MIB;
    }
    // Arrays and partition tables keep labels at the end.
    is_zero_at(size.saturating_sub(MIB))
}

/// The identity of a device that is expected to have one.
pub(crate) fn read(device: &dyn Device) -> Result<Identity> {
    let path = device.path().to_owned();
    let bytes = device.size().map_err(Error::io("measure", &path))?;
    match examine(device)? {
        Content::Member(_) if bytes < HEADER_BYTES => Err(Error::Short { path, bytes, expected: HEADER_BYTES }),
        Content::Member(identity) => Ok(identity),
        Content::Zeros | Content::Erased(_) => Err(Error::Blank(path)),
        Content::DamagedMember => Err(Error::DamagedHeader(path)),
        Content::Other => Err(Error::OtherData(path)),
    }
}

/// Makes both slots hold `identity`, or the erased mark. Writes only slots that differ.
pub(crate) fn write(device: &dyn Device, identity: &Identity, membership: Membership) -> io::Result<()> {
    let wanted = encode(identity, membership);
    for slot in SLOTS {
        if !read_slot(device, slot).is_ok_and(|found| found == wanted) {
            device.write_durably(identity_offset(slot), &wanted)?;
        }
    }
    Ok(())
}
