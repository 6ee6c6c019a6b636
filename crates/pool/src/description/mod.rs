//! The pool's public description: devices, listed volumes and who owns which segment.

mod codec;
pub(crate) mod ring;

use std::collections::BTreeSet;
use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::identity::Identity;
use crate::layout::{Geometry, Header, MAX_NAME_BYTES, Ring, WHOLE_DEVICE};
use crate::{Address, Device, DeviceNumber, Error, Result};

pub(crate) const MAX_HINT_BYTES: usize = 1024;
pub(crate) const MAX_PUBLIC_BYTES: usize = 1024;
pub(crate) const MAX_DEPARTED: usize = 64;

/// A device, and the index of a segment on it.
pub(crate) type Segment = (DeviceNumber, usize);

/// How quick a device is, as its owner declared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Tier {
    /// Takes new data and metadata.
    #[default]
    Fast,
    /// Takes cold data and history.
    Slow,
}

/// Whether the free space holds noise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FillState {
    /// No: freed segments go back to the host.
    Unfilled,
    /// A fill has begun and can be resumed.
    Filling,
    /// Yes: the pool may hold hidden volumes.
    Filled,
}

/// What has gone wrong on one device since it joined.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ErrorCounts {
    /// Reads that the device refused.
    pub reads: u64,
    /// Writes and flushes that it refused.
    pub writes: u64,
    /// Reads that gave the wrong bytes.
    pub bad_copies: u64,
}

impl ErrorCounts {
    pub(crate) fn add(&mut self, more: Self) {
        self.reads = self.reads.saturating_add(more.reads);
        self.writes = self.writes.saturating_add(more.writes);
        self.bad_copies = self.bad_copies.saturating_add(more.bad_copies);
    }
}

/// Who holds a segment: nobody listed, or the volume in some ring.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Owner(u8);

impl Owner {
    pub const FREE: Self = Self(0);
    const SKIPPED_BY_FILL: u8 = 0x80;

    pub fn of(ring: Ring) -> Self {
        Self(ring.0 + 1)
    }

    pub fn ring(self) -> Option<Ring> {
        (self.0 & !Self::SKIPPED_BY_FILL).checked_sub(1).map(Ring)
    }

    /// The same owner, of a segment that must get its noise when it is given back.
    pub fn skipped_by_fill(self) -> Self {
        Self(self.0 | Self::SKIPPED_BY_FILL)
    }

    pub fn was_skipped_by_fill(self) -> bool {
        self.0 & Self::SKIPPED_BY_FILL != 0
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct DeviceRecord {
    pub number: DeviceNumber,
    pub id: [u8; 16],
    /// Where it was last seen. Never trusted: the identity found there decides.
    pub hint: PathBuf,
    pub tier: Tier,
    pub leaving: bool,
    /// The sequence number of the last description that was meant for this device too.
    pub seen: u64,
    pub errors: ErrorCounts,
    /// How many segments, from the front, a fill has dealt with.
    pub filled: usize,
    pub owners: Vec<Owner>,
    /// None in format 1. Otherwise one, or the old and the new while it is being moved.
    pub far_headers: Vec<Header>,
}

impl DeviceRecord {
    pub fn new(identity: &Identity, path: &Path, tier: Tier, segments: usize, far: Option<Header>) -> Self {
        Self {
            number: identity.number,
            id: identity.device,
            hint: hint_for(path),
            tier,
            leaving: false,
            seen: 0,
            errors: ErrorCounts::default(),
            filled: 0,
            owners: vec![Owner::FREE; segments],
            far_headers: far.into_iter().collect(),
        }
    }

    pub fn headers(&self) -> impl Iterator<Item = Header> {
        Header::FRONT.into_iter().chain(self.far_headers.iter().copied())
    }

    pub fn segments_of(&self, ring: Ring) -> impl Iterator<Item = usize> {
        (0..self.owners.len()).filter(move |&segment| self.owners[segment].ring() == Some(ring))
    }

    pub fn free_segments(&self) -> usize {
        self.owners.iter().filter(|&&owner| owner == Owner::FREE).count()
    }
}

pub(crate) fn hint_for(path: &Path) -> PathBuf {
    if path.as_os_str().len() <= MAX_HINT_BYTES { path.to_owned() } else { PathBuf::new() }
}

/// How messages name a device that is not at hand.
pub(crate) fn absent_name(number: DeviceNumber, hint: &Path) -> String {
    format!("device {number} (last seen as {hint:?})")
}

/// Refuses a name that no volume can have.
pub fn check_volume_name(name: &str) -> Result<()> {
    let is_plain = !name.contains(|letter: char| letter == '/' || letter.is_control());
    if is_plain && (1..=MAX_NAME_BYTES).contains(&name.len()) { Ok(()) } else { Err(Error::BadName) }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct VolumeRecord {
    pub ring: Ring,
    pub id: [u8; 16],
    pub name: String,
    /// False while the volume is being created or destroyed.
    pub published: bool,
    /// What it writes does not look like noise.
    pub clear_text: bool,
    pub public: Vec<u8>,
    /// The devices that received its latest root.
    pub rooted: BTreeSet<DeviceNumber>,
    /// The devices that it has not caught up.
    pub stale: BTreeSet<DeviceNumber>,
}

/// A device that left with its rings, and so its keys, intact.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Departed {
    pub number: DeviceNumber,
    pub id: [u8; 16],
    pub hint: PathBuf,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Description {
    /// The format that the pool is kept in.
    pub version: u32,
    pub pool: [u8; 16],
    /// Zero until the pool's creation has finished.
    pub sequence: u64,
    pub salt: [u8; 16],
    pub geometry: Geometry,
    pub fill: FillState,
    pub next_device: u16,
    /// In order of their numbers.
    pub devices: Vec<DeviceRecord>,
    pub volumes: Vec<VolumeRecord>,
    pub departed: Vec<Departed>,
}

impl Description {
    pub fn device(&self, number: DeviceNumber) -> Option<&DeviceRecord> {
        self.devices.iter().find(|record| record.number == number)
    }

    pub fn device_mut(&mut self, number: DeviceNumber) -> Result<&mut DeviceRecord> {
        let found = self.devices.iter_mut().find(|record| record.number == number);
        found.ok_or_else(|| Error::NoSuchDevice(number.to_string()))
    }

    pub fn record_of(&self, identity: &Identity) -> Option<&DeviceRecord> {
        self.device(identity.number).filter(|record| identity.pool == self.pool && record.id == identity.device)
    }

    pub fn published(&self, name: &str) -> Option<&VolumeRecord> {
        self.volumes.iter().find(|volume| volume.published && volume.name == name)
    }

    pub fn volume(&self, ring: Ring) -> Option<&VolumeRecord> {
        self.volumes.iter().find(|volume| volume.ring == ring)
    }

    pub fn volume_mut(&mut self, ring: Ring) -> Option<&mut VolumeRecord> {
        self.volumes.iter_mut().find(|volume| volume.ring == ring)
    }

    /// The index on its device of the segment that starts at `start`.
    pub fn segment_at(&self, start: Address) -> Result<usize> {
        let segments = self.device(start.device()).map_or(0, |record| record.owners.len());
        let segment = self.geometry.segment_starting_at(start.offset());
        segment.filter(|&segment| segment < segments).ok_or(Error::NoSuchSegment(start.device()))
    }

    /// All of a device but the segments of listed volumes other than the one in `ring`.
    pub fn bytes_open_to(&self, ring: Option<Ring>, record: &DeviceRecord) -> Vec<Range<u64>> {
        let (mut ranges, mut start, mut segment) = (Vec::new(), 0, 0);
        for run in record.owners.chunk_by(Owner::eq) {
            let bytes = self.geometry.bytes_of(segment..segment + run.len());
            segment += run.len();
            if run[0].ring().is_some_and(|owner| Some(owner) != ring) {
                ranges.push(start..bytes.start);
                start = bytes.end;
            }
        }
        ranges.push(start..WHOLE_DEVICE.end);
        ranges.retain(|range| !range.is_empty());
        ranges
    }

    pub fn has_far_headers(&self) -> bool {
        self.version >= 2
    }

    /// How long a device has to be.
    pub fn required_bytes(&self, record: &DeviceRecord) -> u64 {
        record.far_headers.last().map_or(self.geometry.offset_of(record.owners.len()), |far| far.bytes().end)
    }

    pub fn check_length(&self, device: &dyn Device, record: &DeviceRecord) -> Result<()> {
        let (bytes, expected) =
            (device.size().map_err(Error::io("measure", device.path()))?, self.required_bytes(record));
        if bytes < expected { Err(Error::Short { path: device.path().to_owned(), bytes, expected }) } else { Ok(()) }
    }

    pub fn total_segments(&self) -> usize {
        self.devices.iter().map(|record| record.owners.len()).sum()
    }

    pub fn departed_names(&self) -> Vec<String> {
        self.departed.iter().map(|gone| absent_name(gone.number, &gone.hint)).collect()
    }
}
