//! Keeps a volume's segments allocated on the hosts of its images.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::address::DeviceNumber;
use crate::description::{Description, FillState, Segment};
use crate::room::{self, Backing, Image};
use crate::state::PoolView;

/// How long a refusal is believed. After that the quota may have room again.
const REFUSAL_LIFETIME: Duration = Duration::from_secs(60);

/// What a device's host has for a volume.
#[derive(Clone, Copy)]
pub(super) struct HostRoom {
    pub grantable_bytes: u64,
    pub writable_bytes: u64,
}

impl HostRoom {
    const UNLIMITED: Self = Self { grantable_bytes: u64::MAX, writable_bytes: u64::MAX };
}

#[derive(Default)]
pub(super) struct HostAllocations {
    /// The volume's segments that may have holes.
    unbacked: Mutex<BTreeSet<Segment>>,
    /// A quota may refuse room that the host seems to have: how much each such image had taken, and when.
    refusals: Mutex<BTreeMap<DeviceNumber, (u64, Instant)>>,
    measured: Mutex<BTreeMap<DeviceNumber, HostRoom>>,
}

impl HostAllocations {
    /// As last measured.
    pub fn room(&self, device: DeviceNumber) -> HostRoom {
        self.measured.lock().get(&device).copied().unwrap_or(HostRoom::UNLIMITED)
    }

    pub fn measure(&self, view: &PoolView, description: &Description) {
        let mut images = view.images(description);
        for (device, (limit_bytes, _)) in
            self.refusals.lock().iter().filter(|(_, (_, at))| at.elapsed() < REFUSAL_LIFETIME)
        {
            images.entry(*device).and_modify(|image| image.limit_to(*limit_bytes));
        }
        let all: Vec<Image> = images.values().copied().collect();
        let unbacked = self.unbacked.lock();
        let rooms = images.iter().map(|(&device, image)| {
            let has_holes = unbacked.range((device, 0)..(device, usize::MAX)).next().is_some();
            let needs_room = has_holes || !image.space.overwrites_in_place;
            let writable_bytes = if needs_room { image.writable_bytes(&all) } else { u64::MAX };
            (device, HostRoom { grantable_bytes: image.grantable_bytes(&all), writable_bytes })
        });
        *self.measured.lock() = rooms.collect();
    }

    /// Allocates a segment that is being granted. Returns `false` if the host refuses.
    pub fn back_new(&self, view: &PoolView, (device, segment): Segment) -> bool {
        let Some(member) = view.online_member(device) else { return false };
        // Noise must never be discarded. What holes a fill has left are found with the older ones.
        if view.description.fill != FillState::Unfilled {
            self.unbacked.lock().insert((device, segment));
            return true;
        }
        let bytes = view.description.geometry.bytes_of(segment..segment + 1);
        let backing = room::back(&*member.device, bytes.clone());
        match backing {
            Backing::Allocated => {}
            Backing::Unsupported => _ = self.unbacked.lock().insert((device, segment)),
            Backing::Refused => {
                // The host keeps the part that it could allocate.
                member.device.discard(bytes);
                let refusal = member.device.host_space().map(|space| (device, (space.allocated_bytes, Instant::now())));
                self.refusals.lock().extend(refusal);
            }
        }
        backing != Backing::Refused
    }

    /// Takes note of segments that were granted earlier, perhaps in an image that was copied since.
    pub fn adopt(&self, segments: &BTreeSet<Segment>) {
        self.unbacked.lock().extend(segments);
    }

    pub fn forget(&self, segment: Segment) {
        self.unbacked.lock().remove(&segment);
    }

    /// Allocates the holes in the volume's segments, as far as the hosts keep their margins.
    pub fn back_holes(&self, view: &PoolView, description: &Description) {
        let mut unbacked = self.unbacked.lock();
        let segments: Vec<_> = unbacked.iter().copied().collect();
        // In reverse, so that the stack yields the front of each device first.
        let mut runs: Vec<_> = segments.chunk_by(|one, next| (one.0, one.1 + 1) == *next).rev().collect();
        let mut given_up = BTreeSet::new();
        while let Some(run) = runs.pop() {
            let (device, first) = run[0];
            let Some(member) = view.online_member(device).filter(|_| !given_up.contains(&device)) else { continue };
            let bytes = description.geometry.bytes_of(first..first + run.len());
            let backing = match view.image(description, device) {
                None => Backing::Allocated,
                Some(image)
                    if image.unbacked_bytes().min(bytes.end - bytes.start) > room::spare_bytes(&image.space) =>
                {
                    Backing::Refused
                }
                Some(image) => match room::back(&*member.device, bytes) {
                    // A full XFS refuses even what it has allocated already.
                    Backing::Refused if image.unbacked_bytes() == 0 => Backing::Allocated,
                    backing => backing,
                },
            };
            match backing {
                Backing::Allocated => run.iter().for_each(|segment| _ = unbacked.remove(segment)),
                Backing::Refused if run.len() > 1 => runs.extend(run.chunks(run.len().div_ceil(2)).rev()),
                Backing::Refused | Backing::Unsupported => _ = given_up.insert(device),
            }
        }
    }
}
