//! Sealed storage: reads and writes blobs and extents, from whichever copy is good.
//!
//! Every blob and extent gets a fresh key each time it is written. Under that key, the nonce is
//! the number of the copy and of the frame, so no pair repeats and no two copies look alike.

mod batch;
mod blob;
mod cache;
mod compress;
mod extent;
mod frames;
mod heat;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

pub(crate) use batch::{Batch, Written};
pub(crate) use blob::{BlobRef, MAX_BLOB_BYTES};
pub(crate) use cache::Cache;
use cameleon_pool::{Address, DeviceNumber, DeviceState, Lease};
pub(crate) use compress::zstd_frame;
pub(crate) use extent::{BLOCK_BYTES, Extent, FRAME_BYTES, MAX_EXTENT_BYTES, Spans, sealed_len};
pub(crate) use frames::{Frames, Soundness, Span};
use parking_lot::Mutex;
use zeroize::Zeroizing;

use crate::signal::Signal;
use crate::space::Place;
use crate::{Error, ExtentId, Key, Result, Sealer, TAG_BYTES};

/// More bad copies than this wait for the next read of them, or for a scrub.
const MAX_SUSPECTS: usize = 10_000;

/// What a sealed frame is part of. It is bound into the frame, with the volume's identity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Subject {
    Blob(u64),
    Extent(ExtentId),
}

pub(crate) struct Store {
    pub lease: Arc<Lease>,
    pub sealer: Arc<dyn Sealer>,
    identity: [u8; 16],
    pub cache: Cache,
    pub heat: heat::Heat,
    /// How often a file has been read from the devices.
    pub reads: AtomicU64,
    /// What a read found a bad copy of.
    suspects: Mutex<BTreeSet<Subject>>,
    pub bad_copy_found: Arc<Signal>,
    /// Then a read starts with a device that is online, since a failing one may be slow.
    pub has_failed_device: AtomicBool,
    /// A read or the last scrub found something that no copy holds.
    pub has_lost_data: AtomicBool,
}

/// Seals or opens the frames of one copy.
struct CopySeal<'a> {
    sealer: &'a dyn Sealer,
    key: &'a Key,
    context: [u8; 25],
    copy: u8,
}

impl CopySeal<'_> {
    fn nonce(&self, frame: u32) -> [u8; 24] {
        let mut nonce = [0; 24];
        nonce[16] = self.copy;
        nonce[20..].copy_from_slice(&frame.to_le_bytes());
        nonce
    }

    fn append(&self, frame: u32, plain: &[u8], out: &mut Vec<u8>) {
        let start = out.len();
        out.extend_from_slice(plain);
        let tag = self.sealer.seal(self.key, &self.nonce(frame), &self.context, &mut out[start..]);
        out.extend_from_slice(&tag);
    }

    fn open<'b>(&self, frame: u32, sealed: &'b mut [u8]) -> Option<&'b [u8]> {
        let (body, tag) = sealed.split_last_chunk_mut::<TAG_BYTES>()?;
        self.sealer.open(self.key, &self.nonce(frame), &self.context, body, tag).then_some(body)
    }
}

impl Store {
    pub fn new(lease: Lease, sealer: Arc<dyn Sealer>, cache_bytes: u64) -> Self {
        let (identity, cache, lease) = (lease.identity(), Cache::new(cache_bytes), Arc::new(lease));
        let (heat, reads, suspects, bad_copy_found, has_failed_device, has_lost_data) = Default::default();
        Self { lease, sealer, identity, cache, heat, reads, suspects, bad_copy_found, has_failed_device, has_lost_data }
    }

    pub fn online_devices(&self) -> BTreeSet<DeviceNumber> {
        let devices = self.lease.devices().into_iter();
        devices.filter(|device| device.state == DeviceState::Online).map(|device| device.number).collect()
    }

    /// Whether every device is online.
    pub fn is_whole(&self) -> bool {
        self.lease.devices().iter().all(|device| device.state == DeviceState::Online)
    }

    pub fn fresh_key(&self) -> Key {
        Key::fresh(&**self.lease.entropy())
    }

    fn copy_seal<'a>(&'a self, key: &'a Key, subject: Subject, copy: usize) -> CopySeal<'a> {
        let (kind, id) = match subject {
            Subject::Blob(id) => (b'B', id),
            Subject::Extent(id) => (b'E', id.0),
        };
        let mut context = [kind; 25];
        context[..16].copy_from_slice(&self.identity);
        context[17..].copy_from_slice(&id.to_le_bytes());
        CopySeal { sealer: &*self.sealer, key, context, copy: copy as u8 }
    }

    /// Fills `into` from `offset` within a place.
    fn read_place(&self, place: &Place, mut offset: u64, mut into: &mut [u8]) -> Option<()> {
        for run in &place.runs {
            if offset < run.len && !into.is_empty() {
                let (part, rest) = into.split_at_mut(into.len().min((run.len - offset) as usize));
                self.lease.read(Address(run.start.0 + offset), part).ok()?;
                into = rest;
            }
            offset = offset.saturating_sub(run.len);
        }
        into.is_empty().then_some(())
    }

    /// Tries each copy in turn, starting at one that depends on `spread` so that all get read.
    fn any_copy<T>(
        &self,
        subject: Subject,
        places: &[Place],
        spread: u64,
        mut read: impl FnMut(usize) -> Option<T>,
    ) -> Option<T> {
        let spread = if self.has_failed_device.load(Ordering::Relaxed) {
            places.iter().position(|place| self.is_online(place)).unwrap_or(0) as u64
        } else {
            spread
        };
        let spread = self.lease.first_local(places.iter().map(|place| place.device)).unwrap_or(spread);
        let order = (0..places.len()).map(|step| ((spread % places.len() as u64) as usize + step) % places.len());
        let (failures, found) = order.clone().enumerate().find_map(|(tried, copy)| Some((tried, read(copy)?)))?;
        order.take(failures).for_each(|copy| self.suspect(subject, &places[copy]));
        Some(found)
    }

    pub fn is_online(&self, place: &Place) -> bool {
        self.online_devices().contains(&place.device)
    }

    fn suspect(&self, subject: Subject, place: &Place) {
        let mut suspects = self.suspects.lock();
        if self.is_online(place) && suspects.len() < MAX_SUSPECTS && suspects.insert(subject) {
            self.lease.note_bad_copy(place.device);
            self.bad_copy_found.raise();
        }
    }

    pub fn take_suspects(&self) -> BTreeSet<Subject> {
        std::mem::take(&mut self.suspects.lock())
    }

    pub fn acquit(&self, repaired: &BTreeSet<Subject>) {
        self.suspects.lock().retain(|suspect| !repaired.contains(suspect));
    }

    fn open_blob_copy(&self, blob: &BlobRef, copy: usize) -> Option<Zeroizing<Vec<u8>>> {
        let mut bytes = Zeroizing::new(vec![0; blob.sealed_bytes as usize]);
        self.read_place(&blob.places[copy], 0, &mut bytes)?;
        let len = self.copy_seal(&blob.key, Subject::Blob(blob.id), copy).open(0, &mut bytes)?.len();
        bytes.truncate(len);
        Some(bytes)
    }

    pub fn read_blob(&self, blob: &BlobRef) -> Result<Zeroizing<Vec<u8>>> {
        let packed = self.any_copy(Subject::Blob(blob.id), &blob.places, 0, |copy| self.open_blob_copy(blob, copy));
        blob::unpack(&packed.ok_or_else(|| Error::Damaged(format!("metadata page {}", blob.id)))?)
    }

    /// Reads every copy from the devices.
    pub fn verify_blob(&self, blob: &BlobRef) -> Soundness {
        let is_bad = |copy: &usize| self.open_blob_copy(blob, *copy).is_none();
        let bad: Vec<_> = (0..blob.places.len()).filter(is_bad).map(|copy| blob.places[copy].clone()).collect();
        Soundness { is_readable: bad.len() < blob.places.len(), is_refuted: false, bad }
    }

    pub fn frames<'a>(&'a self, extent: &'a Extent) -> Frames<'a> {
        Frames { store: self, extent, span: None }
    }
}
