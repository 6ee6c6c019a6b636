//! The segments that a volume holds.
//!
//! A listed volume's are named in the description, and come from the front of each device. A
//! hidden volume's are only locked, and come from the back. Either kind is granted a segment only
//! under the description lock, and only if it is both free and unlocked.

use std::collections::{BTreeMap, BTreeSet};

use parking_lot::Mutex;

use super::backing::{HostAllocations, HostRoom};
use crate::description::{Description, DeviceRecord, Owner, Segment};
use crate::layout::Ring;
use crate::locks::{self, LockSet};
use crate::state::{DescriptionGuard, PoolState, PoolView};
use crate::{Address, DeviceNumber, Error, LockKind, Result, Run, volume_table};

pub(super) struct Grants {
    ring: Ring,
    writable: bool,
    /// Changed only under the description lock.
    held: Mutex<Held>,
    /// How many of each device's free segments hidden volumes had at the last refresh.
    hidden_segments: Mutex<BTreeMap<DeviceNumber, usize>>,
    allocations: HostAllocations,
}

struct Held {
    locks: LockSet,
    /// This volume's segments, if it is hidden.
    unlisted: BTreeSet<Segment>,
}

impl Held {
    /// The free segments of a device that this or another hidden volume has.
    fn hidden_segments(&self, description: &Description, record: &DeviceRecord) -> Result<BTreeSet<usize>> {
        let geometry = description.geometry;
        let own = self.unlisted.range((record.number, 0)..(record.number, record.owners.len()));
        let mut segments: BTreeSet<_> = own.map(|&(_, segment)| segment).collect();
        if let Some(holder) = self.locks.on(record.number) {
            for bytes in holder.held_by_others(geometry.bytes_of(0..record.owners.len()))? {
                segments.extend(geometry.segments_before(bytes.start)..=geometry.segments_before(bytes.end - 1));
            }
        }
        segments.retain(|&segment| record.owners[segment] == Owner::FREE);
        Ok(segments)
    }

    /// A device that is not at hand has no locks, and nobody here can be granted its segments.
    fn try_lock(&self, description: &Description, (device, segment): Segment, kind: LockKind) -> Result<bool> {
        let bytes = description.geometry.bytes_of(segment..segment + 1);
        self.locks.on(device).map_or(Ok(true), |holder| holder.try_lock(bytes, kind))
    }
}

impl Grants {
    pub fn new(ring: Ring, writable: bool, locks: LockSet) -> Self {
        let held = Mutex::new(Held { locks, unlisted: BTreeSet::new() });
        Self { ring, writable, held, hidden_segments: Mutex::default(), allocations: HostAllocations::default() }
    }

    pub fn hidden_segments(&self, device: DeviceNumber) -> usize {
        self.hidden_segments.lock().get(&device).copied().unwrap_or(0)
    }

    pub fn host_room(&self, device: DeviceNumber) -> HostRoom {
        self.allocations.room(device)
    }

    /// Follows the pool's membership, counts the segments that hidden volumes have, and measures the hosts.
    pub fn refresh(&self, guard: &DescriptionGuard) -> Result<()> {
        let view = &guard.view;
        self.allocations.back_holes(view, &guard.draft);
        self.allocations.measure(view, &guard.draft);
        let mut held = self.held.lock();
        held.locks.follow(&view.members)?;
        let mut counts = BTreeMap::new();
        for record in &view.description.devices {
            counts.insert(record.number, held.hidden_segments(&view.description, record)?.len());
        }
        *self.hidden_segments.lock() = counts;
        Ok(())
    }

    /// The locks of a read-only lease again, under a new owner.
    pub fn share_locks(&self, view: &PoolView) -> Result<LockSet> {
        let mut copy = Held { locks: LockSet::over(&view.members)?, unlisted: BTreeSet::new() };
        if !copy.locks.try_lock(locks::volume(self.ring), LockKind::Shared)? {
            return Err(Error::InUse("the hidden volume".into()));
        }
        for &segment in &self.held.lock().unlisted {
            copy.try_lock(&view.description, segment, LockKind::Shared)?;
        }
        Ok(copy.locks)
    }

    pub fn claim(&self, state: &PoolState, in_use: &[Address]) -> Result<Vec<Run>> {
        let mut guard = self.begin(state)?;
        let mut mine = BTreeSet::new();
        // Segments on a device that has left are nobody's.
        for &start in in_use.iter().filter(|start| guard.view.description.device(start.device()).is_some()) {
            let segment = (start.device(), guard.draft.segment_at(start)?);
            if !self.take(&mut guard.draft, segment)? && self.writable {
                return Err(Error::SegmentTaken(start.device()));
            }
            mine.insert(segment);
        }
        for record in &guard.draft.devices {
            mine.extend(record.segments_of(self.ring).map(|segment| (record.number, segment)));
        }
        mine.extend(&self.held.lock().unlisted);
        if self.writable {
            self.allocations.adopt(&mine);
        }
        self.finish(guard, mine)
    }

    pub fn grant(&self, state: &PoolState, wants: &[(DeviceNumber, u64)]) -> Result<Vec<Run>> {
        let mut guard = self.begin(state)?;
        self.allocations.measure(&guard.view, &guard.draft);
        let mut granted = Vec::new();
        for &(device, count) in wants {
            let record = guard.draft.device(device);
            let Some(record) = record.filter(|record| !record.leaving && guard.view.online_member(device).is_some())
            else {
                continue;
            };
            let hidden_segments = self.held.lock().hidden_segments(&guard.draft, record)?;
            let free = (0..record.owners.len())
                .filter(|segment| record.owners[*segment] == Owner::FREE && !hidden_segments.contains(segment));
            let count = count.min(self.host_room(device).grantable_bytes / guard.draft.geometry.segment_bytes);
            let count = usize::try_from(count).unwrap_or(usize::MAX);
            let chosen: Vec<_> =
                if self.ring.is_listed() { free.take(count).collect() } else { free.rev().take(count).collect() };
            for segment in chosen {
                if !self.allocations.back_new(&guard.view, (device, segment)) {
                    break;
                }
                if self.take(&mut guard.draft, (device, segment))? {
                    granted.push((device, segment));
                }
            }
        }
        self.finish(guard, granted)
    }

    pub fn give_back(&self, state: &PoolState, runs: &[Run]) -> Result<()> {
        let view = state.inspect()?.view;
        let segments = self.own_segments_in(&view.description, runs)?;
        segments.iter().for_each(|&segment| self.allocations.forget(segment));
        if self.ring.is_listed() {
            // Before taking the lock, so that other volumes do not wait for it.
            volume_table::blank_segments(state, &view, self.ring, &segments);
        }
        let mut guard = self.begin(state)?;
        if self.ring.is_listed() && volume_table::fill_has_moved(&view, &guard.view) {
            volume_table::blank_segments(state, &guard.view, self.ring, &segments);
        }
        for (device, segment) in segments {
            let mut held = self.held.lock();
            if held.unlisted.remove(&(device, segment)) {
                if let Some(holder) = held.locks.on(device) {
                    holder.unlock(view.description.geometry.bytes_of(segment..segment + 1));
                }
            } else if self.ring.is_listed() {
                guard.draft.device_mut(device)?.owners[segment] = Owner::FREE;
            }
        }
        self.finish(guard, []).map(drop)
    }

    /// Leaves out what is not this volume's, so that giving back twice harms nobody.
    fn own_segments_in(&self, description: &Description, runs: &[Run]) -> Result<Vec<Segment>> {
        let segment_bytes = description.geometry.segment_bytes;
        let mut segments = Vec::new();
        for run in runs {
            let Some(record) = description.device(run.start.device()) else { continue };
            for index in 0..run.len / segment_bytes {
                let segment = description.segment_at(Address(run.start.0 + index * segment_bytes))?;
                if !self.ring.is_listed() || record.owners[segment].ring() == Some(self.ring) {
                    segments.push((record.number, segment));
                }
            }
        }
        Ok(segments)
    }

    /// Makes a segment this volume's, unless it is another's.
    fn take(&self, draft: &mut Description, (device, segment): Segment) -> Result<bool> {
        if let Some(owner) = draft.device_mut(device)?.owners[segment].ring() {
            return Ok(owner == self.ring);
        }
        let mut held = self.held.lock();
        if self.ring.is_listed() {
            let bytes = draft.geometry.bytes_of(segment..segment + 1);
            if let Some(holder) = held.locks.on(device)
                && !holder.held_by_others(bytes)?.is_empty()
            {
                return Ok(false);
            }
            draft.device_mut(device)?.owners[segment] = Owner::of(self.ring);
            return Ok(true);
        }
        let kind = if self.writable { LockKind::Exclusive } else { LockKind::Shared };
        let locked = held.try_lock(draft, (device, segment), kind)?;
        held.unlisted.extend(locked.then_some((device, segment)));
        Ok(locked)
    }

    fn changes_description(&self) -> bool {
        self.writable && self.ring.is_listed()
    }

    fn begin<'a>(&self, state: &'a PoolState) -> Result<DescriptionGuard<'a>> {
        let guard = if self.changes_description() { state.edit()? } else { state.inspect()? };
        self.held.lock().locks.follow(&guard.view.members)?;
        Ok(guard)
    }

    fn finish(&self, guard: DescriptionGuard, segments: impl IntoIterator<Item = Segment>) -> Result<Vec<Run>> {
        let geometry = guard.draft.geometry;
        self.refresh(&guard)?;
        if self.changes_description() {
            guard.commit()?;
        }
        let run = |(device, segment)| Run {
            start: Address::new(device, geometry.offset_of(segment)),
            len: geometry.segment_bytes,
        };
        Ok(segments.into_iter().map(run).collect())
    }
}
