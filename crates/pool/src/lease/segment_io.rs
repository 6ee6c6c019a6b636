//! A volume's reads and writes, and the count of what went wrong with them.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};

use parking_lot::Mutex;

use super::outages::Outages;
use crate::layout::{SECTOR, SECTOR_BYTES};
use crate::member::{Member, in_parallel};
use crate::state::PoolView;
use crate::{Address, DeviceFault, DeviceNumber, ErrorCounts, Run};

/// Below this, starting a thread costs more than the copy that it would take over.
const PARALLEL_BYTES: usize = 128 << 10;

type Write<'a> = (Address, &'a [u8]);

#[derive(Default)]
pub(super) struct SegmentIo {
    reported: Mutex<BTreeSet<DeviceNumber>>,
    unsaved_counts: Mutex<BTreeMap<DeviceNumber, ErrorCounts>>,
    pub outages: Outages,
}

impl SegmentIo {
    pub fn read(&self, view: &PoolView, at: Address, into: &mut [u8]) -> io::Result<()> {
        // A device that failed a write may still read, and what is read is authenticated.
        let Some(member) = view.member(at.device()) else {
            return Err(io::Error::new(ErrorKind::NotFound, format!("device {} is missing", at.device())));
        };
        if !is_within_segments(view, at, into.len()) {
            return Err(io::Error::new(ErrorKind::InvalidInput, format!("{at:?} is outside the segments")));
        }
        let outcome = member.device.read(at.offset(), into);
        outcome.inspect_err(|error| {
            if !self.outages.note(member.path(), error) {
                self.count(at.device(), |errors| errors.reads += 1);
            }
        })
    }

    pub fn write(&self, view: &PoolView, writes: &[Write]) -> Vec<DeviceFault> {
        let mut writes = writes.to_vec();
        writes.sort_by_key(|(at, _)| *at);
        let mut jobs = Vec::new();
        for batch in writes.chunk_by(|first, second| first.0.device() == second.0.device()) {
            let Some(member) = view.online_member(batch[0].0.device()) else { continue };
            match batch.iter().find(|(at, bytes)| !is_well_placed(view, *at, bytes.len())) {
                // Dropping the device keeps anyone from counting on the copy that was refused.
                Some((at, _)) => member
                    .attempt(|_| Err(io::Error::new(ErrorKind::InvalidInput, format!("misplaced write at {at:?}")))),
                None => jobs.push((member, batch)),
            }
        }
        if writes.iter().map(|(_, bytes)| bytes.len()).sum::<usize>() >= PARALLEL_BYTES {
            in_parallel(&jobs, |member, batch| write_joined(member, batch));
        } else {
            jobs.iter().for_each(|(member, batch)| write_joined(member, batch));
        }
        self.new_faults(view)
    }

    pub fn prime(&self, view: &PoolView, Run { start, len }: Run) {
        if let Some(member) = view.online_member(start.device())
            && is_well_placed(view, start, len as usize)
        {
            member.device.prime(start.offset()..start.offset() + len);
        }
    }

    /// The dropped devices that this lease has not been told of yet.
    pub fn new_faults(&self, view: &PoolView) -> Vec<DeviceFault> {
        let mut faults = Vec::new();
        for member in &view.members {
            if let Some(error) = member.failure()
                && self.reported.lock().insert(member.number())
            {
                self.count(member.number(), |errors| errors.writes += 1);
                faults.push(DeviceFault { device: member.number(), error });
            }
        }
        faults
    }

    pub fn count(&self, device: DeviceNumber, add: impl FnOnce(&mut ErrorCounts)) {
        add(self.unsaved_counts.lock().entry(device).or_default());
    }

    pub fn take_counts(&self) -> BTreeMap<DeviceNumber, ErrorCounts> {
        std::mem::take(&mut self.unsaved_counts.lock())
    }
}

fn is_within_segments(view: &PoolView, at: Address, len: usize) -> bool {
    view.description.device(at.device()).is_some_and(|record| {
        let segments = view.description.geometry.bytes_of(0..record.owners.len());
        segments.start <= at.offset() && at.offset() + len as u64 <= segments.end
    })
}

fn is_well_placed(view: &PoolView, at: Address, len: usize) -> bool {
    at.offset().is_multiple_of(SECTOR_BYTES) && len.is_multiple_of(SECTOR) && is_within_segments(view, at, len)
}

fn write_joined(member: &Member, sorted: &[Write]) {
    for neighbours in sorted.chunk_by(|(at, bytes), (next, _)| at.0 + bytes.len() as u64 == next.0) {
        let parts: Vec<_> = neighbours.iter().map(|(_, bytes)| *bytes).collect();
        member.write(neighbours[0].0.offset(), &parts);
    }
}
