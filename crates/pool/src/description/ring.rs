//! The description's two slots on one device.

use super::{Description, codec};
use crate::layout::{DESCRIPTION_SLOT_BYTES, SECTOR, SLOTS, description_offset};
use crate::{Device, Error, Result};

const MAGIC: &[u8; 8] = b"CAMEDESC";
const HEAD_BYTES: usize = MAGIC.len() + blake3::OUT_LEN + size_of::<u32>();

/// What one device's slots hold, where they are intact and of the expected pool.
pub(crate) struct Slots([Option<Description>; 2]);

impl Slots {
    pub fn read(device: &dyn Device, pool: [u8; 16]) -> Result<Self> {
        let [first, second] = SLOTS.map(|slot| -> Result<_> {
            let Some(body) = read_body(device, slot) else { return Ok(None) };
            Ok(codec::decode(&body, device.path())?.filter(|found| found.pool == pool))
        });
        Ok(Self([first?, second?]))
    }

    pub fn newest(&self) -> Option<&Description> {
        self.0.iter().flatten().max_by_key(|description| description.sequence)
    }

    pub fn both_hold(&self, description: &Description) -> bool {
        self.0.iter().all(|slot| slot.as_ref() == Some(description))
    }

    /// The invalid or older slot comes first, so that a torn write never costs the better one.
    pub fn write_order(&self) -> [u8; 2] {
        let [first, second] = self.0.each_ref().map(|slot| slot.as_ref().map(|found| found.sequence));
        if second < first { [1, 0] } else { [0, 1] }
    }
}

fn read_body(device: &dyn Device, slot: u8) -> Option<Vec<u8>> {
    let mut head = [0; HEAD_BYTES];
    device.read(description_offset(slot), &mut head).ok()?;
    let (checksum, len) = head.strip_prefix(MAGIC)?.split_at(blake3::OUT_LEN);
    let len = u32::from_le_bytes(len.try_into().ok()?) as usize;
    if len > DESCRIPTION_SLOT_BYTES - HEAD_BYTES {
        return None;
    }
    let mut body = vec![0; len];
    device.read(description_offset(slot) + HEAD_BYTES as u64, &mut body).ok()?;
    (blake3::hash(&body).as_bytes() == checksum).then_some(body)
}

/// The whole sectors to write at the start of a slot.
pub(crate) fn slot_bytes(description: &Description) -> Result<Vec<u8>> {
    let body = codec::encode(description);
    if body.len() > DESCRIPTION_SLOT_BYTES - HEAD_BYTES || description.sequence > codec::MAX_SEQUENCE {
        return Err(Error::DescriptionFull);
    }
    let len = (body.len() as u32).to_le_bytes();
    let mut slot = [&MAGIC[..], blake3::hash(&body).as_bytes(), &len, &body].concat();
    slot.resize(slot.len().next_multiple_of(SECTOR), 0);
    Ok(slot)
}
