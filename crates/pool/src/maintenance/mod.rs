//! Changes to a pool's devices. Each can be stopped at any point and run again.

mod grow;
mod upgrade;

use std::path::Path;
use std::sync::Arc;

use crate::description::{Departed, DeviceRecord, MAX_DEPARTED, Owner};
use crate::file::NewImages;
use crate::layout::{HEADER_BYTES, Header, MAX_DEVICES, MIB};
use crate::locks::{self, LockSet};
use crate::member::Member;
use crate::probe::{self, Content};
use crate::repair::{self, RootsFrozen};
use crate::state::{PoolState, PoolView};
use crate::{
    AddOptions, Address, Device, DeviceNumber, Error, FillState, LockKind, Progress, Result, format, header, noise,
    room, volume_table,
};
use crate::{kinds, objects};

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
        let mut lock = LockSet::claiming(&state.view().members, true, state.host.patience)?;
        if !locks::patiently(state.host.patience, || lock.try_lock(locks::MAINTENANCE, LockKind::Exclusive))? {
            return Err(Error::InUse("the pool".into()));
        }
        repair::headers_if_needed(state)?;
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
            view.members.iter().try_for_each(|member| objects::refuse_to_fill(&*member.device))?;
            require_room_to_fill(&view)?;
            let unfinished = guard.draft.devices.iter_mut().find(|record| record.filled < record.owners.len());
            let Some(record) = unfinished else {
                guard.draft.fill = FillState::Filled;
                return guard.commit();
            };
            let member = view.require_online(record.number)?;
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
        let device = kinds::prepare(path, options.size, options.force, &mut made)?;
        let outcome = self.add_device(device.clone(), options, progress);
        // Once it has an identity, a description that names it may have reached some device.
        if probe::identify(&*device, false).is_ok() {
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
        if description.fill != FillState::Unfilled {
            objects::refuse_to_fill(&*device)?;
        }
        let lock = locks::whole_device(&*device, self.state.host.patience)?;
        let former = match probe::examine(&*device) {
            Ok(Content::Member(identity)) if identity.pool == description.pool => Some(identity),
            _ => None,
        };
        let was_interrupted = former.is_some_and(|identity| identity.number.0 == description.next_device);
        if !options.force && !was_interrupted {
            format::check_vacant(&*device)?;
        }
        let bytes = device.size().map_err(Error::io("measure", device.path()))?;
        let (segments, far) = format::lay_out(&*device, bytes, description, 0)?;
        let is_filled = description.fill == FillState::Filled;
        room::require_in_all(&*device, if is_filled { far.bytes().end } else { HEADER_BYTES + Header::MAX_BYTES })?;
        let far = Some(far).filter(|_| description.has_far_headers());
        let member = Member::new(format::next_identity(description, entropy), device)?;
        let mut record = DeviceRecord::new(&member.identity, member.path(), options.tier, segments, far);
        header::clear(&member, &record, entropy)?;
        if is_filled {
            noise::fill_new_space(&member, description.geometry.bytes_of(0..segments), entropy, progress)?;
            record.filled = segments;
        }
        header::mark_member(&member, &record, description.version);
        member.check()?;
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
        grow::grow(self.state, device, size, progress)
    }

    /// Brings the pool to the newest format. Returns `false` if it was in that already.
    ///
    /// No volume may be open for writing. An image may get up to 2 MiB longer, and a block device may lose
    /// its last free segments. In a filled pool those may be a hidden volume's: they are taken only if
    /// `hidden_are_open` says that every hidden volume, if there is any, is open for reading and so locks its own.
    ///
    /// A hidden volume gets its root into the new headers when it is next opened for writing.
    pub fn upgrade(&self, hidden_are_open: bool) -> Result<bool> {
        upgrade::upgrade(self.state, hidden_are_open)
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
        let RootsFrozen(no_root_writers) = RootsFrozen::wait_for(self.state)?;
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
        let erased = view
            .online_member(device)
            .filter(|member| header::overwrite_roots(member, &record.far_headers, entropy).is_ok());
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
        erased.map_or(Ok(false), |member| header::mark_erased(member, &record.far_headers).map(|()| true))
    }

    /// Overwrites the rings of a device that left unerased and has turned up again.
    pub fn erase_departed(&self, path: &Path) -> Result<()> {
        self.erase_departed_device(kinds::open(path, true)?)
    }

    /// [`Self::erase_departed`] on any kind of device.
    #[doc(hidden)]
    pub fn erase_departed_device(&self, device: Arc<dyn Device>) -> Result<()> {
        let identity = probe::identify(&*device, false)?;
        if !self.state.view().description.departed.iter().any(|gone| gone.id == identity.device) {
            return Err(Error::NoSuchDevice(format!("that left as {:?}", device.path())));
        }
        let _lock = locks::whole_device(&*device, self.state.host.patience)?;
        let member = Member::new(identity, device)?;
        let far = probe::far_headers_to_erase(&*member.device);
        header::overwrite_roots(&member, &far, &*self.state.host.entropy)?;
        self.state.update(|description, _| {
            description.departed.retain(|gone| gone.id != identity.device);
            Ok(())
        })?;
        header::mark_erased(&member, &far)
    }
}

fn require_room_to_fill(view: &PoolView) -> Result<()> {
    let images = view.images(&view.description);
    let all: Vec<_> = images.values().copied().collect();
    for (&device, image) in &images {
        let (spare, needed) = (image.grantable_bytes(&all), image.free_bytes);
        if spare < needed {
            return Err(Error::HostFull { path: view.require_online(device)?.path().to_owned(), spare, needed });
        }
    }
    Ok(())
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
