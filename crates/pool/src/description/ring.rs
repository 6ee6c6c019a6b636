//! The description's slots on one device.

use super::{Description, codec};
use crate::layout::{Header, SECTOR};
use crate::{Device, Error, Result};

const MAGIC: &[u8; 8] = b"CAMEDESC";
const HEAD_BYTES: usize = MAGIC.len() + blake3::OUT_LEN + size_of::<u32>();

/// What some of a device's slots hold, where they are intact and of the expected pool.
pub(crate) struct Slots(Vec<(Header, Option<Description>)>);

impl Slots {
    pub fn read(device: &dyn Device, pool: [u8; 16], headers: &[Header]) -> Result<Self> {
        let slots = headers.iter().map(|&header| {
            let Some(body) = read_body(device, header) else { return Ok((header, None)) };
            Ok((header, codec::decode(&body, device.path())?.filter(|found| found.pool == pool)))
        });
        slots.collect::<Result<_>>().map(Self)
    }

    pub fn newest(&self) -> Option<&Description> {
        self.0.iter().filter_map(|(_, slot)| slot.as_ref()).max_by_key(|description| description.sequence)
    }

    pub fn all_hold(&self, description: &Description) -> bool {
        let is_too_small = |header| slot_bytes(description).is_ok_and(|bytes| !fits(&bytes, header));
        self.0.iter().all(|(header, slot)| slot.as_ref().map_or_else(|| is_too_small(*header), |it| it == description))
    }

    /// The invalid or older front slot comes first, so that a torn write never costs the better one.
    pub fn write_order(&self) -> [Header; 2] {
        let sequence = |front| self.0.iter().find(|(header, _)| *header == front)?.1.as_ref().map(|it| it.sequence);
        let [first, second] = Header::FRONT;
        if sequence(second) < sequence(first) { [second, first] } else { [first, second] }
    }
}

fn read_body(device: &dyn Device, header: Header) -> Option<Vec<u8>> {
    let (slot, mut head) = (header.description_slot(), [0; HEAD_BYTES]);
    device.read(slot.start, &mut head).ok()?;
    let (checksum, len) = head.strip_prefix(MAGIC)?.split_at(blake3::OUT_LEN);
    let (start, len) = (slot.start + HEAD_BYTES as u64, u32::from_le_bytes(len.try_into().ok()?));
    if start + u64::from(len) > slot.end {
        return None;
    }
    let mut body = vec![0; len as usize];
    device.read(start, &mut body).ok()?;
    (blake3::hash(&body).as_bytes() == checksum).then_some(body)
}

/// The whole sectors to write at the start of a slot.
pub(crate) fn slot_bytes(description: &Description) -> Result<Vec<u8>> {
    let body = codec::encode(description);
    let len = (body.len() as u32).to_le_bytes();
    let mut slot = [&MAGIC[..], blake3::hash(&body).as_bytes(), &len, &body].concat();
    slot.resize(slot.len().next_multiple_of(SECTOR), 0);
    let is_valid = fits(&slot, Header::FRONT[0]) && description.sequence <= codec::MAX_SEQUENCE;
    if is_valid { Ok(slot) } else { Err(Error::DescriptionFull) }
}

/// A small device's far header may be too small for a large pool's description. It then holds none.
pub(crate) fn fitted(slot: &[u8], header: Header) -> &[u8] {
    if fits(slot, header) { slot } else { &[0; SECTOR] }
}

fn fits(slot: &[u8], header: Header) -> bool {
    header.description_slot().start + slot.len() as u64 <= header.description_slot().end
}
