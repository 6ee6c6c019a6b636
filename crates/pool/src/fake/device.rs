//! A device in memory, with faults on demand.

use std::collections::BTreeSet;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;

use super::host::{FakeHost, HostKind};
use super::image::{FailedWriteback, Image, Sector};
use super::power::Power;
use crate::layout::{SECTOR, SECTOR_BYTES};
use crate::process_locks::ProcessLocks;
use crate::{Claim, Device, DeviceLocks, HostSpace};

/// How a device misbehaves. The default is not at all.
#[derive(Clone, Debug, Default)]
pub struct Faults {
    /// Every read fails.
    pub fail_reads: bool,
    /// Every write fails.
    pub fail_writes: bool,
    /// Every flush fails, and what it should have written stays pending.
    pub fail_flushes: bool,
    /// Every flush fails, and what it should have written stays in the cache alone.
    pub fail_writeback: Option<FailedWriteback>,
    /// Writes report success and change nothing.
    pub lose_writes: bool,
    /// Reads of these sectors fail, until they are written again.
    pub unreadable_sectors: Vec<u64>,
}

/// What a device has been asked to do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// The bytes of all reads.
    pub bytes_read: u64,
    /// The number of reads.
    pub reads: u64,
    /// The bytes of all writes.
    pub bytes_written: u64,
    /// The number of writes.
    pub writes: u64,
    /// The number of flushes of the whole device.
    pub flushes: u64,
}

/// A sparse device in memory. Clones are handles on the same device.
#[derive(Clone)]
pub struct FakeDevice(Arc<Shared>);

struct Shared {
    path: PathBuf,
    state: Mutex<State>,
    locks: ProcessLocks,
    /// Held while bytes are moved at limited speed. It has the offset at which the last ones ended.
    bus: Mutex<u64>,
}

#[derive(Default)]
struct State {
    bytes: u64,
    has_fixed_size: bool,
    image: Image,
    /// Writes to this device and to those it was copied from.
    age: u64,
    history: Option<Vec<(u64, Sector)>>,
    power: Power,
    faults: Faults,
    counters: Counters,
    bytes_per_second: Option<u64>,
    seek_time: Duration,
    host: Option<FakeHost>,
    /// The sectors that take room on a host, once the device has been stored on one.
    allocated: Option<BTreeSet<u64>>,
}

impl State {
    fn allocate(&mut self, sectors: Range<u64>) -> io::Result<()> {
        let Some(allocated) = &mut self.allocated else { return Ok(()) };
        let bytes = (sectors.end - sectors.start - allocated.range(sectors.clone()).count() as u64) * SECTOR_BYTES;
        if let Some(host) = &self.host {
            host.require(bytes)?;
            host.take(bytes);
        }
        allocated.extend(sectors);
        Ok(())
    }

    fn fail_writeback(&mut self, sectors: Range<u64>) -> io::Result<()> {
        let has_failed = self.faults.fail_writeback.is_some_and(|fault| self.image.fail_writeback(sectors, fault));
        refuse_if(has_failed, "the writeback failed")
    }
}

impl FakeDevice {
    /// A device of `bytes` zeros.
    pub fn new(bytes: u64) -> Self {
        static DEVICES: AtomicU64 = AtomicU64::new(0);
        let path = format!("/fake/{:08}", DEVICES.fetch_add(1, Ordering::Relaxed));
        Self::with(path.into(), State { bytes, ..State::default() })
    }

    fn with(path: PathBuf, state: State) -> Self {
        Self(Arc::new(Shared { path, state: Mutex::new(state), locks: ProcessLocks::default(), bus: Mutex::new(0) }))
    }

    fn copy(&self, image: impl FnOnce(&Image) -> Image) -> Self {
        let state = self.0.state.lock();
        let (image, history) = (image(&state.image), state.history.clone());
        Self::with(
            self.0.path.clone(),
            State {
                bytes: state.bytes,
                has_fixed_size: state.has_fixed_size,
                image,
                age: state.age,
                history,
                allocated: state.allocated.clone(),
                ..State::default()
            },
        )
    }

    /// A separate, healthy device as a killed process would leave this one: nothing is lost, and
    /// what was unflushed still is.
    pub fn fork(&self) -> Self {
        self.copy(Image::clone)
    }

    /// A separate, healthy device as a power cut now might leave this one: what was not flushed
    /// is dropped, reordered or torn at 512 bytes, as `seed` decides.
    pub fn after_power_cut(&self, seed: u64) -> Self {
        self.copy(|image| image.after_power_cut(seed))
    }

    /// Makes the device a sparse image on `host`. If it was never on one, only its sectors that are not
    /// zeros take room. A copy of the device remembers what took room, and is on no host until told.
    pub fn store_on(&self, host: &FakeHost) {
        let mut state = self.0.state.lock();
        let allocated = state.allocated.take().unwrap_or_else(|| state.image.used(0..u64::MAX).into_iter().collect());
        host.take(allocated.len() as u64 * SECTOR_BYTES);
        (state.allocated, state.host) = (Some(allocated), Some(host.clone()));
    }

    /// Makes the device refuse to be resized, as a block device does.
    pub fn fix_size(&self) {
        self.0.state.lock().has_fixed_size = true;
    }

    /// Replaces the device's faults.
    pub fn set_faults(&self, faults: Faults) {
        self.0.state.lock().faults = faults;
    }

    /// Makes reads and writes take time.
    pub fn set_bandwidth(&self, bytes_per_second: u64) {
        self.0.state.lock().bytes_per_second = Some(bytes_per_second);
    }

    /// With a bandwidth, a transfer that does not go on from the last takes this much more, or what passing over the gap would.
    pub fn set_seek_time(&self, time: Duration) {
        self.0.state.lock().seek_time = time;
    }

    /// What the device has done since it was made or copied.
    pub fn counters(&self) -> Counters {
        self.0.state.lock().counters
    }

    /// The sector at byte offset `index * SECTOR_BYTES`, whatever the faults.
    pub fn sector(&self, index: u64) -> [u8; SECTOR] {
        *self.0.state.lock().image.sector(index)
    }

    /// Durably replaces a sector, behind the pool's back.
    pub fn set_sector(&self, index: u64, content: &[u8; SECTOR]) {
        self.0.state.lock().image.set_durably(index, Arc::new(*content));
    }

    /// Silently flips one bit of the byte at `offset`.
    pub fn rot(&self, offset: u64) {
        let mut sector = self.sector(offset / SECTOR_BYTES);
        sector[(offset % SECTOR_BYTES) as usize] ^= 1;
        self.set_sector(offset / SECTOR_BYTES, &sector);
    }

    /// The indexes of the sectors that are not all zeros, in order.
    pub fn used_sectors(&self) -> Vec<u64> {
        self.0.state.lock().image.used(0..u64::MAX)
    }

    /// Starts to keep every version of every sector that is written.
    pub fn record_history(&self) {
        self.0.state.lock().history.get_or_insert_default();
    }

    /// The sectors written since [`Self::record_history`], with their indexes, oldest first.
    pub fn history(&self) -> Vec<(u64, Sector)> {
        self.0.state.lock().history.clone().unwrap_or_default()
    }

    pub(super) fn age(&self) -> u64 {
        self.0.state.lock().age
    }

    fn power(&self) -> Power {
        self.0.state.lock().power.clone()
    }

    fn transfer(&self, offset: u64, bytes: usize) {
        let state = self.0.state.lock();
        let (Some(speed), seek_time) = (state.bytes_per_second, state.seek_time) else { return };
        drop(state);
        let time_for = |bytes: u64| Duration::from_secs_f64(bytes as f64 / speed.max(1) as f64);
        let mut head = self.0.bus.lock();
        let gap = offset.checked_sub(std::mem::replace(&mut head, offset + bytes as u64));
        std::thread::sleep(time_for(bytes as u64) + gap.map_or(seek_time, time_for).min(seek_time));
    }

    fn begin_flush(&self, sectors: Range<u64>) -> io::Result<Power> {
        let power = self.power();
        power.step()?;
        let mut state = self.0.state.lock();
        refuse_if(state.faults.fail_flushes, "the flush failed")?;
        state.fail_writeback(sectors)?;
        Ok(power)
    }
}

impl Power {
    /// Plugs the devices into a new switch.
    pub fn over(devices: &[FakeDevice]) -> Self {
        let power = Self::default();
        devices.iter().for_each(|device| device.0.state.lock().power = power.clone());
        power
    }
}

fn refuse_if(condition: bool, why: &'static str) -> io::Result<()> {
    if condition { Err(io::Error::other(why)) } else { Ok(()) }
}

fn sectors_of(offset: u64, len: usize) -> Range<u64> {
    offset / SECTOR_BYTES..(offset + len as u64).div_ceil(SECTOR_BYTES)
}

impl Device for FakeDevice {
    fn path(&self) -> &Path {
        &self.0.path
    }

    fn fingerprint(&self) -> (u64, u64) {
        (u64::MAX, Arc::as_ptr(&self.0).addr() as u64)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.0.state.lock().bytes)
    }

    fn resize(&self, bytes: u64) -> io::Result<()> {
        self.power().check()?;
        let mut state = self.0.state.lock();
        refuse_if(state.has_fixed_size, "it is a block device")?;
        state.bytes = bytes;
        Ok(())
    }

    fn read(&self, offset: u64, into: &mut [u8]) -> io::Result<()> {
        self.power().check()?;
        self.transfer(offset, into.len());
        let mut state = self.0.state.lock();
        let sectors = sectors_of(offset, into.len());
        let is_unreadable = state.faults.unreadable_sectors.iter().any(|index| sectors.contains(index));
        refuse_if(state.faults.fail_reads || is_unreadable, "the read failed")?;
        refuse_if(offset + into.len() as u64 > state.bytes, "read past the end")?;
        state.counters.reads += 1;
        state.counters.bytes_read += into.len() as u64;
        state.image.read(offset, into);
        Ok(())
    }

    fn write(&self, offset: u64, parts: &[&[u8]]) -> io::Result<()> {
        let power = self.power();
        power.check()?;
        let len = parts.iter().map(|part| part.len()).sum();
        let is_whole = parts.iter().all(|part| part.len().is_multiple_of(SECTOR));
        refuse_if(!is_whole || !offset.is_multiple_of(SECTOR_BYTES), "write of part of a sector")?;
        self.transfer(offset, len);
        let mut state = self.0.state.lock();
        refuse_if(state.faults.fail_writes, "the write failed")?;
        refuse_if(offset + len as u64 > state.bytes, "write past the end")?;
        if let Some(host) = state.host.as_ref().filter(|host| host.kind() == HostKind::CopyOnWrite) {
            host.require(len as u64)?;
        }
        state.allocate(sectors_of(offset, len))?;
        state.age += 1;
        state.counters.writes += 1;
        state.counters.bytes_written += len as u64;
        if !state.faults.lose_writes {
            let sectors = sectors_of(offset, len);
            state.faults.unreadable_sectors.retain(|index| !sectors.contains(index));
            for (index, content) in sectors.zip(parts.iter().flat_map(|part| part.as_chunks().0)) {
                let sector = Arc::new(*content);
                if let Some(history) = &mut state.history {
                    history.push((index, sector.clone()));
                }
                state.image.write(index, sector);
            }
        }
        drop(state);
        power.step()
    }

    fn write_durably(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write(offset, &[bytes])?;
        self.begin_flush(sectors_of(offset, bytes.len()))?;
        self.0.state.lock().image.flush(sectors_of(offset, bytes.len()));
        Ok(())
    }

    fn flush(&self) -> io::Result<()> {
        let is_honoured = self.begin_flush(0..u64::MAX)?.honours_flush();
        let mut state = self.0.state.lock();
        state.counters.flushes += 1;
        if is_honoured {
            state.image.flush(0..u64::MAX);
        }
        Ok(())
    }

    /// What is pending stays so, for a later power cut to lose.
    fn write_back(&self) -> io::Result<()> {
        self.0.state.lock().fail_writeback(0..u64::MAX)
    }

    fn drop_cache(&self, ranges: &[Range<u64>]) {
        let mut state = self.0.state.lock();
        ranges.iter().for_each(|range| state.image.drop_cache(range.start / SECTOR_BYTES..range.end / SECTOR_BYTES));
    }

    fn host_space(&self) -> Option<HostSpace> {
        let state = self.0.state.lock();
        Some(state.host.as_ref()?.space(state.allocated.as_ref()?.len() as u64 * SECTOR_BYTES))
    }

    fn allocate(&self, range: Range<u64>) -> io::Result<()> {
        let mut state = self.0.state.lock();
        match state.host.as_ref().map(FakeHost::kind) {
            Some(HostKind::WithoutFallocate) => Err(io::ErrorKind::Unsupported.into()),
            _ => state.allocate(range.start / SECTOR_BYTES..range.end / SECTOR_BYTES),
        }
    }

    fn discard(&self, range: Range<u64>) {
        if self.power().is_cut() {
            return;
        }
        let zeros = Arc::new([0; SECTOR]);
        let mut state = self.0.state.lock();
        let sectors = range.start / SECTOR_BYTES..range.end / SECTOR_BYTES;
        let freed =
            state.allocated.as_mut().map_or(0, |allocated| allocated.extract_if(sectors.clone(), |_| true).count());
        if let Some(host) = &state.host {
            host.release(freed as u64 * SECTOR_BYTES);
        }
        state.image.drop_cache(sectors.clone());
        for index in state.image.used(sectors) {
            state.image.write(index, zeros.clone());
        }
    }

    fn next_data(&self, offset: u64) -> Option<u64> {
        self.0.state.lock().image.first_written(offset / SECTOR_BYTES).map(|index| offset.max(index * SECTOR_BYTES))
    }

    /// Without threads, a seed replays the order of all steps.
    fn makes_callers_wait(&self) -> bool {
        self.0.state.lock().bytes_per_second.is_some()
    }

    fn check_reachable(&self) -> io::Result<()> {
        Ok(())
    }

    fn try_claim(&self, _writable: bool) -> io::Result<Option<Claim>> {
        Ok(Some(Box::new(())))
    }

    fn lock_owner(&self) -> io::Result<Box<dyn DeviceLocks>> {
        Ok(self.0.locks.new_owner())
    }
}
