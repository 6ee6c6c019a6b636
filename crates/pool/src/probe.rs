//! Finds out what a device holds: a pool, nothing, or something of someone else's.

use std::collections::BTreeSet;
use std::io;
use std::slice;

use crate::description::Description;
use crate::description::ring::Slots;
use crate::device::Device;
use crate::error::{Error, Result};
use crate::identity::{Identity, IdentitySlot};
use crate::layout::{HEADER_BYTES, Header, MIB};

/// How much of a device is read to decide that it is blank, beside its last mebibyte.
const BLANK_SEARCH_MIB: usize = 64;
/// A far header is sought in each of this many mebibytes at the end of a device.
const FAR_SEARCH_MIB: u64 = 64;
/// It is also sought at up to this many round sizes, which the device may once have had.
const FAR_SEARCH_SIZES: u64 = 512;

/// How others mark the start of a disk as theirs: the name, the offset and the bytes.
const SIGNATURES: [(&str, u64, &[u8]); 13] = [
    ("an ext2, ext3 or ext4 filesystem", 1080, b"\x53\xef"),
    ("an XFS filesystem", 0, b"XFSB"),
    ("a btrfs filesystem", 65_600, b"_BHRfS_M"),
    ("an F2FS filesystem", 1024, b"\x10\x20\xf5\xf2"),
    ("an EROFS filesystem", 1024, b"\xe2\xe1\xf5\xe0"),
    ("a bcachefs filesystem", 4120, b"\xc6\x85\x73\xf6"),
    ("a SquashFS filesystem", 0, b"hsqs"),
    ("an ISO 9660 filesystem", 32_769, b"CD001"),
    ("a LUKS container", 0, b"LUKS\xba\xbe"),
    ("an LVM volume", 512, b"LABELONE"),
    ("part of a RAID array", 4096, b"\xfc\x4e\x2b\xa9"),
    ("swap space", 4086, b"SWAPSPACE2"),
    ("a partition table, or a FAT or NTFS filesystem", 510, b"\x55\xaa"),
];

/// What a device was found to hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Content {
    Zeros,
    /// With the id that it had.
    Erased([u8; 16]),
    Member(Identity),
    /// A member on which someone has made something else. Repairing it would destroy that.
    Reformatted(Identity, &'static str),
    DamagedMember,
    Other,
}

pub(crate) fn examine(device: &dyn Device) -> Result<Content> {
    let path = device.path();
    let size = device.size().map_err(Error::io("measure", path))?;
    let slots = Header::FRONT.map(|header| IdentitySlot::read(device, header).ok());
    let intact = || slots.iter().flatten().filter(|slot| slot.is_intact());
    intact().try_for_each(|slot| slot.check_format(path))?;
    let mut identity = intact().find_map(IdentitySlot::identity);
    // Only the first slot's word is final: another filesystem may well leave the others standing.
    if let Some(first) = slots[0].as_ref().filter(|slot| slot.is_intact()) {
        return Ok(identity.map_or(Content::Erased(first.device_id()), Content::Member));
    }
    let damaged = slots.iter().flatten().find(|slot| slot.has_magic() && !slot.is_intact());
    if intact().next().is_none() {
        // A later version may compute its checksum differently.
        damaged.map_or(Ok(()), |slot| slot.check_format(path))?;
        if let Some((_, far)) = find_far_headers(device).first() {
            far.check_format(path)?;
            identity = far.identity();
        }
    }
    if let Some(identity) = identity {
        return Ok(signature(device).map_or(Content::Member(identity), |found| Content::Reformatted(identity, found)));
    }
    if damaged.is_some() {
        return Ok(Content::DamagedMember);
    }
    let is_blank = is_blank(device, size).map_err(Error::io("read", path))?;
    Ok(if is_blank { Content::Zeros } else { Content::Other })
}

/// The identity of a device that is expected to have one. To `salvage`, a reformatted one will do.
pub(crate) fn identify(device: &dyn Device, salvage: bool) -> Result<Identity> {
    let path = device.path().to_owned();
    let bytes = device.size().map_err(Error::io("measure", &path))?;
    match examine(device)? {
        Content::Member(_) if bytes < HEADER_BYTES => Err(Error::Short { path, bytes, expected: HEADER_BYTES }),
        Content::Member(identity) => Ok(identity),
        Content::Reformatted(identity, _) if salvage => Ok(identity),
        Content::Reformatted(_, found) => Err(Error::Reformatted { path, found }),
        Content::Zeros | Content::Erased(_) => Err(Error::Blank(path)),
        Content::DamagedMember => Err(Error::DamagedHeader(path)),
        Content::Other => Err(Error::OtherData(path)),
    }
}

/// The newest description in any of a member's headers.
pub(crate) fn description(device: &dyn Device, identity: &Identity) -> Result<Option<Description>> {
    let front = Slots::read(device, identity.pool, &Header::FRONT)?.newest().cloned();
    let far = match &front {
        Some(front) => front.record_of(identity).map(|record| record.far_headers.clone()).unwrap_or_default(),
        None => {
            let own = find_far_headers(device).into_iter().filter(|(_, slot)| slot.identity() == Some(*identity));
            own.map(|(header, _)| header).collect()
        }
    };
    far.iter().for_each(|header| device.drop_cache(slice::from_ref(&header.bytes())));
    let far = Slots::read(device, identity.pool, &far)?.newest().cloned();
    Ok(far.into_iter().chain(front).max_by_key(|found| found.sequence))
}

/// Every far header that may hold keys: those that are recorded, and those that can be found, even damaged.
pub(crate) fn far_headers_to_erase(device: &dyn Device) -> Vec<Header> {
    let mut headers: BTreeSet<_> =
        far_slots(device).filter(|(_, slot)| slot.has_magic()).map(|(header, _)| header).collect();
    if let Ok(identity) = identify(device, true)
        && let Ok(Some(description)) = description(device, &identity)
        && let Some(record) = description.record_of(&identity)
    {
        headers.extend(&record.far_headers);
    }
    let size = device.size().unwrap_or(0);
    headers.into_iter().filter(|header| header.offset() < size).collect()
}

/// The intact far headers, nearest first: one beyond another is left over from a larger, earlier pool.
fn find_far_headers(device: &dyn Device) -> Vec<(Header, IdentitySlot)> {
    far_slots(device).filter(|(header, slot)| slot.is_intact() && slot.belongs_in(*header)).collect()
}

/// The likely places of a far header. The device may have been enlarged, and reading all of it would take hours.
fn far_slots(device: &dyn Device) -> impl Iterator<Item = (Header, IdentitySlot)> {
    let size_mib = device.size().unwrap_or(0).div_ceil(MIB);
    let last = |end_mib: u64| end_mib.saturating_sub(FAR_SEARCH_MIB)..=end_mib;
    let stride_mib = size_mib.div_ceil(FAR_SEARCH_SIZES).next_power_of_two();
    let round = (0..=size_mib).step_by(stride_mib as usize);
    let ends = round.chain(last(size_mib)).chain(last(end_of_data_mib(device, size_mib)));
    let places: BTreeSet<_> = ends.filter_map(|end_mib| Header::far_for(end_mib * MIB)).collect();
    places.into_iter().filter_map(|header| Some((header, IdentitySlot::read(device, header).ok()?)))
}

/// Where a sparse image has nothing but a hole left.
fn end_of_data_mib(device: &dyn Device, size_mib: u64) -> u64 {
    let (mut low, mut high) = (0, size_mib);
    while low < high {
        let middle = low.midpoint(high);
        match device.next_data(middle * MIB) {
            Some(_) => low = middle + 1,
            None => high = middle,
        }
    }
    high
}

fn signature(device: &dyn Device) -> Option<&'static str> {
    let is_there = |offset: u64, magic: &[u8]| {
        let mut found = vec![0; magic.len()];
        device.read(offset, &mut found).is_ok() && found == magic
    };
    SIGNATURES.iter().find(|(_, offset, magic)| is_there(*offset, magic)).map(|(name, ..)| *name)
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
