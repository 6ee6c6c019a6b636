//! What the stored list of used space learns from the allocator, and tells it.

use cameleon_pool::{DeviceNumber, Run};

use super::allocator::FreeSpace;
use super::device::DeviceSpace;
use super::free_map::Vacancy;
use super::runs::{between, join, subtract};

impl FreeSpace {
    /// All that is neither free nor released, but for what lies in `covered`.
    pub fn used_runs_outside(&self, covered: &[Run]) -> Vec<Run> {
        let (allocator, mut owned, mut unused) = (self.allocator.lock(), Vec::new(), Vec::new());
        for device in &allocator.devices {
            let segments = device.segments.iter().map(|start| between(*start, start + allocator.segment_bytes));
            for run in subtract(&join(segments.collect()).0, covered) {
                unused.extend(device.free.within(run.start.0..run.end().0).map(|run| between(run.start, run.end)));
                owned.push(run);
            }
            unused.extend(&device.released);
        }
        drop(allocator);
        subtract(&join(owned).0, &join(unused).0)
    }

    pub fn note_change(&self, runs: impl IntoIterator<Item = Run>) {
        self.allocator.lock().for_each_run(runs, DeviceSpace::note_change);
    }

    /// The segments whose use has changed since this was last asked, joined.
    pub fn take_changed_segments(&self) -> Vec<Run> {
        let mut allocator = self.allocator.lock();
        let segment_bytes = allocator.segment_bytes;
        let starts = allocator.devices.iter_mut().flat_map(|device| std::mem::take(&mut device.changed));
        join(starts.map(|start| between(start, start + segment_bytes)).collect()).0
    }

    /// Releases what the list never names, which changes no segment's part of it.
    pub fn release_unlisted(&self, runs: impl IntoIterator<Item = Run>) {
        self.allocator.lock().for_each_run(runs, DeviceSpace::release);
    }

    /// Counts on free space that has yet to be read.
    pub fn expect(&self, device: DeviceNumber, vacancy: Vacancy) {
        if let Some(device) = self.allocator.lock().device(device) {
            device.unread = device.unread.combine(vacancy, u64::saturating_add);
        }
    }

    /// Takes the runs that were read in place of what was `expected`.
    pub fn discover(&self, device: DeviceNumber, expected: Vacancy, free: Vec<Run>) {
        if let Some(device) = self.allocator.lock().device(device) {
            device.unread = device.unread.combine(expected, u64::saturating_sub);
            free.into_iter().for_each(|run| _ = device.set_free(run));
            device.has_refused &= expected.usable_bytes == 0;
        }
    }
}
