//! Changes to a pool's devices. Each can be stopped at any point and run again.

use std::path::Path;
use std::sync::Arc;

use crate::description::{Departed, DeviceRecord, MAX_DEPARTED, Owner};
use crate::file::NewImages;
use crate::identity::{self, Content};
use crate::layout::{HEADER_BYTES, MAX_DEVICES, MIB};
use crate::locks::{self, LockSet};
use crate::member::Member;
use crate::state::{PoolState, PoolView};
use crate::{
    AddOptions, Address, Device, DeviceNumber, Error, FileDevice, FillState, LockKind, Progress, Result, format, noise,
    volume_table,
};

/// The most that a fill writes while it keeps mounted volumes from being granted segments.
const FILL_STEP_BYTES: u64 = 128 * MIB;

/// The right to change a pool's devices, which one process has at a time. Volumes stay mounted.
pub struct Maintenance<'a> {
    state: &'a PoolState,
    _lock: LockSet,
}

impl<'a> Maintenance<'a> {
    pub(crate) fn begin(state: &'a PoolState) -> Result<Self> {
        if !state.writable {
            return Err(Error::ReadOnly);
        }
        let mut lock = LockSet::over(&state.view().members)?;
        if !locks::patiently(state.host.patience, || lock.try_lock(locks::MAINTENANCE, LockKind::Exclusive))? {
            return Err(Error::InUse("the pool".into()));
        }
        state.inspect()?;
        Ok(Self { state, _lock: lock })
    }

    /// Writes noise over all free segments, going on where an earlier fill stopped.
    pub fn fill(&self, progress: Progress) -> Result<()> {
        loop {
            let mut guard = self.state.edit()?;
            let view = guard.view.clone();
            let geometry = view.description.geometry;
            let absent = view.absent_names();
            if view.description.fill == FillState::Filled {
                return Err(Error::AlreadyFilled);
            } else if !absent.is_empty() {
                return Err(Error::Missing(absent));
            }
            let unfinished = guard.draft.devices.iter_mut().find(|record| record.filled < record.owners.len());
            let Some(record) = unfinished else {
                guard.draft.fill = FillState::Filled;
                return guard.commit();
            };
            let member = online(&view, record.number)?;
            let step = (FILL_STEP_BYTES / geometry.segment_bytes).min(record.owners.len().div_ceil(4) as u64);
            let end = record.owners.len().min(record.filled + step as usize);
            for segment in record.filled..end {
                match &mut record.owners[segment] {
                    &mut Owner::FREE => {
                        noise::write(member, geometry.bytes_of(segment..segment + 1), &*self.state.host.entropy);
                    }
                    owner => *owner = owner.skipped_by_fill(),
                }
            }
            member.flush();
            member.check()?;
            record.filled = end;
            guard.draft.fill = FillState::Filling;
            let done: usize = guard.draft.devices.iter().map(|record| record.filled).sum();
            let total = guard.draft.total_segments();
            guard.commit()?;
            if !progress(done as u64 * geometry.segment_bytes, total as u64 * geometry.segment_bytes) {
                return Err(Error::Cancelled);
            }
        }
    }

    /// Adds the image or block device at `path`, unless it is a member already.
    pub fn add(&self, path: &Path, options: AddOptions, progress: Progress) -> Result<DeviceNumber> {
        let mut made = NewImages::default();
        let device = Arc::new(FileDevice::prepare(path, options.size, &mut made)?);
        let outcome = self.add_device(device.clone(), options, progress);
        // Once it has an identity, a description that names it may have reached some device.
        if identity::read(&*device).is_ok() {
            made.keep();
        }
        outcome
    }

    /// Adds an open device. In a filled pool it is filled first.
    #[doc(hidden)]
    pub fn add_device(&self, device: Arc<dyn Device>, options: AddOptions, progress: Progress) -> Result<DeviceNumber> {
        let view = self.state.view();
        let (description, entropy) = (&view.description, &*self.state.host.entropy);
        if let Some(member) = view.members.iter().find(|member| member.device.fingerprint() == device.fingerprint()) {
            return Ok(member.number());
        }
        if description.devices.len() >= MAX_DEVICES || description.next_device == u16::MAX {
            return Err(Error::TooManyDevices);
        }
        let lock = locks::whole_device(&*device, self.state.host.patience)?;
        let former = match identity::examine(&*device) {
            Ok(Content::Member(identity)) if identity.pool == description.pool => Some(identity),
            _ => None,
        };
        let was_interrupted = former.is_some_and(|identity| identity.number.0 == description.next_device);
        if !options.force && !was_interrupted {
            format::check_vacant(&*device)?;
        }
        let bytes = device.size().map_err(Error::io("measure", device.path()))?;
        let segments = format::count_segments(&*device, bytes, description, 0)?;
        let member = Member::new(format::next_identity(description, entropy), device)?;
        let mut record = DeviceRecord::new(&member.identity, member.path(), options.tier, segments);
        format::clear(&member, entropy)?;
        if description.fill == FillState::Filled {
            noise::fill_new_space(&member, description.geometry.bytes_of(0..segments), entropy, progress)?;
            record.filled = segments;
        }
        format::mark_member(&member, description.version)?;
        drop(lock);
        let mut guard = self.state.edit()?;
        guard.draft.devices.push(record);
        guard.draft.next_device += 1;
        guard.draft.departed.retain(|gone| former.is_none_or(|identity| identity.device != gone.id));
        guard.commit_with(member.clone())?;
        member.check().map(|()| member.number())
    }

    /// Extends an image to `size`, and takes up all of the device. Returns the bytes gained.
    pub fn grow(&self, device: DeviceNumber, size: Option<u64>, progress: Progress) -> Result<u64> {
        let view = self.state.view();
        let (description, member) = (&view.description, online(&view, device)?);
        let known = description.device(device).map_or(0, |record| record.owners.len());
        let bytes = member.device.size().map_err(Error::io("measure", member.path()))?;
        let wanted = size.unwrap_or(bytes);
        if wanted < bytes {
            return Err(Error::CannotShrink { path: member.path().to_owned(), bytes });
        }
        let segments = format::count_segments(&*member.device, wanted, description, known)?.max(known);
        if wanted > bytes {
            member.device.resize(wanted).map_err(Error::io("resize", member.path()))?;
        }
        // The new length must be durable before a description relies on it.
        member.attempt(|device| device.flush());
        member.check()?;
        let gained = description.geometry.bytes_of(known..segments);
        let is_filled = description.fill == FillState::Filled;
        if is_filled {
            noise::fill_new_space(member, gained.clone(), &*self.state.host.entropy, progress)?;
        }
        self.state.update(|description, _| {
            let record = description.device_mut(device)?;
            record.owners.resize(segments, Owner::FREE);
            if is_filled {
                record.filled = segments;
            }
            Ok(gained.end - gained.start)
        })
    }

    /// Stops grants on a device, so that volumes can move off it.
    pub fn mark_leaving(&self, device: DeviceNumber) -> Result<()> {
        self.state.update(|description, view| {
            description.device_mut(device)?.leaving = true;
            let stays = |record: &DeviceRecord| !record.leaving && view.online_member(record.number).is_some();
            if description.devices.iter().any(stays) { Ok(()) } else { Err(Error::LastDevice) }
        })
    }

    /// Calls a removal off.
    pub fn unmark_leaving(&self, device: DeviceNumber) -> Result<()> {
        self.state.update(|description, _| description.device_mut(device).map(|record| record.leaving = false))
    }

    /// Takes out a device on which no listed volume has segments or its only root.
    ///
    /// Returns whether its rings were overwritten. If not, it is recorded as departed unerased.
    pub fn finish_removal(&self, device: DeviceNumber) -> Result<bool> {
        volume_table::remove_unpublished(self.state)?;
        let no_root_writers = LockSet::over(&self.state.view().members)?;
        no_root_writers.lock(locks::ROOT_WRITERS, LockKind::Exclusive)?;
        let mut guard = self.state.edit()?;
        let view = guard.view.clone();
        let record = guard.draft.device_mut(device)?.clone();
        check_unneeded(&view, &record)?;
        if let Some(holder) = no_root_writers.on(device)
            && !holder.held_by_others(HEADER_BYTES..Address::OFFSET_LIMIT)?.is_empty()
        {
            return Err(Error::InUse(format!("{:?}", view.path(&record))));
        }
        let entropy = &*self.state.host.entropy;
        let erased = view.online_member(device).filter(|member| format::overwrite_roots(member, entropy).is_ok());
        let draft = &mut guard.draft;
        draft.devices.retain(|other| other.number != device);
        for volume in &mut draft.volumes {
            volume.rooted.remove(&device);
            volume.stale.remove(&device);
        }
        if erased.is_none() {
            draft.departed.push(Departed { number: device, id: record.id, hint: record.hint });
            draft.departed.drain(..draft.departed.len().saturating_sub(MAX_DEPARTED));
        }
        guard.commit()?;
        erased.map_or(Ok(false), |member| format::mark_erased(member).map(|()| true))
    }

    /// Overwrites the rings of a device that left unerased and has turned up again.
    pub fn erase_departed(&self, path: &Path) -> Result<()> {
        self.erase_departed_device(Arc::new(FileDevice::open(path, true)?))
    }

    /// [`Self::erase_departed`] on any kind of device.
    #[doc(hidden)]
    pub fn erase_departed_device(&self, device: Arc<dyn Device>) -> Result<()> {
        let identity = identity::read(&*device)?;
        if !self.state.view().description.departed.iter().any(|gone| gone.id == identity.device) {
            return Err(Error::NoSuchDevice(format!("that left as {:?}", device.path())));
        }
        let _lock = locks::whole_device(&*device, self.state.host.patience)?;
        let member = Member::new(identity, device)?;
        format::overwrite_roots(&member, &*self.state.host.entropy)?;
        self.state.update(|description, _| {
            description.departed.retain(|gone| gone.id != identity.device);
            Ok(())
        })?;
        format::mark_erased(&member)
    }
}

fn online(view: &PoolView, device: DeviceNumber) -> Result<&Arc<Member>> {
    view.online_member(device).ok_or_else(|| Error::NoSuchDevice(format!("{device} at hand")))
}

fn check_unneeded(view: &PoolView, record: &DeviceRecord) -> Result<()> {
    let stays = |number: DeviceNumber| number != record.number && view.online_member(number).is_some();
    if !view.members.iter().any(|member| stays(member.number())) {
        return Err(Error::LastDevice);
    }
    let needing = view.description.volumes.iter().filter(|volume| {
        volume.published
            && (record.segments_of(volume.ring).next().is_some() || !volume.rooted.iter().any(|&number| stays(number)))
    });
    let names: Vec<_> = needing.map(|volume| volume.name.clone()).collect();
    if names.is_empty() { Ok(()) } else { Err(Error::StillNeeded(names)) }
}
