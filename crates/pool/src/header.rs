//! Writes and destroys the headers of one device. A failure drops the member.

use std::ops::Range;

use crate::description::{Description, DeviceRecord};
use crate::entropy::Entropy;
use crate::error::Result;
use crate::identity::IdentitySlot;
use crate::layout::{HEADER_BYTES, Header, ROOT_SLOT_BYTES, Ring, SECTOR};
use crate::member::Member;
use crate::{noise, objects, probe, room};

/// The least that a torn write leaves whole.
const ATOMIC_BYTES: usize = 512;
/// Among 4096 random bytes, fewer different values never occur in practice.
const MIN_VALUES_IN_NOISE: usize = 240;

/// Leaves a device with no description and no identity, and with noise in the root slots of the headers
/// that `record` gives it. Whatever headers it had are destroyed.
pub(crate) fn clear(member: &Member, record: &DeviceRecord, entropy: &dyn Entropy) -> Result<()> {
    // First, since only the front records where they are.
    probe::far_headers_to_erase(&*member.device).into_iter().for_each(|header| zero(member, header));
    mark_erased(member, &[])?;
    member.attempt(|device| device.size().map(|bytes| device.discard(HEADER_BYTES..bytes)));
    record.far_headers.iter().for_each(|&header| zero(member, header));
    overwrite_roots(member, &record.far_headers, entropy)
}

/// Durably replaces every root on a device with noise.
pub(crate) fn overwrite_roots(member: &Member, far: &[Header], entropy: &dyn Entropy) -> Result<()> {
    for header in Header::FRONT.iter().chain(far) {
        noise::write(member, on_device(member, header.root_slots()), entropy);
    }
    member.flush();
    member.check()?;
    objects::destroy_old_roots(member)
}

/// Marks a device as erased, and blanks its descriptions and far headers. Writing the slots in full also
/// makes the host allocate them, so that they can be rewritten when it is full.
pub(crate) fn mark_erased(member: &Member, far: &[Header]) -> Result<()> {
    Header::FRONT.into_iter().for_each(|header| put_identity(member, header, &IdentitySlot::erased(&member.identity)));
    far.iter().for_each(|&header| zero(member, header));
    Header::FRONT.into_iter().for_each(|header| write_zeros(member, header.description_slot()));
    member.flush();
    member.check()
}

/// Gives each header its identity. From then on it may be relied on, so this comes last.
pub(crate) fn mark_member(member: &Member, record: &DeviceRecord, version: u32) {
    for header in record.headers() {
        put_identity(member, header, &IdentitySlot::member(&member.identity, version, header));
    }
}

pub(crate) fn has_identity(member: &Member, header: Header, version: u32) -> bool {
    IdentitySlot::member(&member.identity, version, header).is_in(&*member.device, header)
}

/// Durably blanks a far header, its identity first.
pub(crate) fn zero(member: &Member, far: Header) {
    let bytes = on_device(member, far.bytes());
    room::back(&*member.device, bytes.clone());
    member.write_durably(far.offset(), &[0; SECTOR]);
    write_zeros(member, bytes);
    member.flush();
}

/// Durably fills the root slots that were lost, or never written. It needs no key, and spares
/// whatever may be a root.
///
/// A listed volume gets a copy of another of its slots. Every other ring gets noise, without which
/// the next root of a hidden volume would stand out.
pub(crate) fn restock_roots(member: &Member, description: &Description, record: &DeviceRecord, entropy: &dyn Entropy) {
    let read = |offset: u64| {
        let mut slot = vec![0; ROOT_SLOT_BYTES];
        member.device.read(offset, &mut slot).ok().map(|()| slot)
    };
    let is_blank = |bytes: &Vec<u8>| bytes.iter().all(|&byte| byte == 0);
    let has_front = Header::FRONT.iter().all(|&header| read(header.offset()).is_some_and(|slot| !is_blank(&slot)));
    for header in record.headers() {
        // An earlier attempt may have left a torn copy in it.
        let is_new = has_front && read(header.offset()).is_some_and(|slot| is_blank(&slot));
        for ring in Ring::listed().chain(Ring::spare()) {
            let offset = header.root_slot(ring);
            let Some(slot) = read(offset) else { continue };
            if description.volume(ring).is_none() {
                if !looks_random(&slot) {
                    noise::write(member, offset..offset + ROOT_SLOT_BYTES as u64, entropy);
                }
            } else if (is_new || is_blank(&slot))
                && let Some(copy) =
                    record.headers().filter_map(|from| read(from.root_slot(ring))).find(|it| !is_blank(it))
            {
                member.write_root(offset, &copy);
            }
        }
    }
    member.flush();
}

/// Durably copies the root slots of one header to another. One that cannot be read stays as it is there.
pub(crate) fn copy_roots(member: &Member, from: Header, to: Header) {
    let mut slot = [0; ROOT_SLOT_BYTES];
    for ring in Ring::listed().chain(Ring::spare()) {
        if member.device.read(from.root_slot(ring), &mut slot).is_ok() {
            member.write_root(to.root_slot(ring), &slot);
        }
    }
    member.flush();
}

fn looks_random(slot: &[u8]) -> bool {
    let mut is_seen = [false; 256];
    slot.iter().for_each(|&byte| is_seen[usize::from(byte)] = true);
    is_seen.iter().filter(|&&seen| seen).count() >= MIN_VALUES_IN_NOISE
        && slot.chunks(ATOMIC_BYTES).all(|part| part.iter().any(|&byte| byte != 0))
}

fn put_identity(member: &Member, header: Header, slot: &IdentitySlot) {
    if !slot.is_in(&*member.device, header) {
        member.write_durably(header.offset(), slot.as_bytes());
    }
}

fn write_zeros(member: &Member, bytes: Range<u64>) {
    member.write(bytes.start, &[&vec![0; (bytes.end - bytes.start) as usize]]);
}

/// A far header that is being erased may have been cut short.
fn on_device(member: &Member, bytes: Range<u64>) -> Range<u64> {
    let size = member.device.size().unwrap_or(u64::MAX);
    bytes.start..bytes.end.min(size.checked_next_multiple_of(SECTOR as u64).unwrap_or(size)).max(bytes.start)
}
