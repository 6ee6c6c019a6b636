//! This process's knowledge of the description, and the only way to change it.
//!
//! Every change reads the description afresh under the lock, and is on every working device
//! before it returns. Readers use an immutable [`PoolView`] and never wait for a device.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard, RwLock};

use crate::description::ring::{self, Slots};
use crate::description::{Description, DeviceRecord, absent_name};
use crate::layout::Header;
use crate::locks::DescriptionLock;
use crate::member::Member;
use crate::room::Image;
use crate::{DeviceNumber, DeviceState, Error, Host, LockKind, Result, probe};

/// A description written without some device skips ahead by this much, so that it outranks any
/// unfinished update which reached only that device.
const DEGRADED_SEQUENCE_STEP: u64 = 1 << 16;

/// The description and the open devices at one moment.
pub(crate) struct PoolView {
    pub description: Description,
    /// In order of their numbers.
    pub members: Vec<Arc<Member>>,
    /// For each device of the description, in its order.
    pub free_segments: Vec<usize>,
}

impl PoolView {
    fn new(description: Description, mut members: Vec<Arc<Member>>) -> Arc<Self> {
        members.retain(|member| description.record_of(&member.identity).is_some());
        members.sort_by_key(|member| member.number());
        for member in &members {
            member.require_bytes(
                description.device(member.number()).map_or(0, |record| description.required_bytes(record)),
            );
        }
        let free_segments = description.devices.iter().map(DeviceRecord::free_segments).collect();
        Arc::new(Self { description, members, free_segments })
    }

    pub fn member(&self, number: DeviceNumber) -> Option<&Arc<Member>> {
        self.members.iter().find(|member| member.number() == number)
    }

    pub fn online(&self) -> impl Iterator<Item = &Arc<Member>> {
        self.members.iter().filter(|member| member.is_online())
    }

    pub fn online_member(&self, number: DeviceNumber) -> Option<&Arc<Member>> {
        self.member(number).filter(|member| member.is_online())
    }

    pub fn require_online(&self, number: DeviceNumber) -> Result<&Arc<Member>> {
        self.online_member(number).ok_or_else(|| Error::NoSuchDevice(format!("{number} at hand")))
    }

    pub fn online_records(&self) -> impl Iterator<Item = (&Arc<Member>, &DeviceRecord)> {
        self.online().filter_map(|member| Some((member, self.description.device(member.number())?)))
    }

    pub fn state(&self, number: DeviceNumber) -> DeviceState {
        match self.member(number) {
            Some(member) if member.is_online() => DeviceState::Online,
            Some(_) => DeviceState::Failed,
            None => DeviceState::Missing,
        }
    }

    pub fn path<'a>(&'a self, record: &'a DeviceRecord) -> &'a std::path::Path {
        self.member(record.number).map_or(&record.hint, |member| member.path())
    }

    /// Measures an online device that takes its room from a host. `description` may be a draft.
    pub fn image(&self, description: &Description, number: DeviceNumber) -> Option<Image> {
        let (space, record) = (self.online_member(number)?.device.host_space()?, description.device(number)?);
        let (free, segment_bytes) = (record.free_segments() as u64, description.geometry.segment_bytes);
        let header_bytes: u64 = record.headers().map(|header| header.bytes().end - header.offset()).sum();
        let used_bytes = header_bytes + (record.owners.len() as u64 - free) * segment_bytes;
        Some(Image { space, used_bytes, free_bytes: free * segment_bytes })
    }

    pub fn images(&self, description: &Description) -> BTreeMap<DeviceNumber, Image> {
        self.online().filter_map(|member| Some((member.number(), self.image(description, member.number())?))).collect()
    }

    fn absent_records(&self) -> impl Iterator<Item = &DeviceRecord> {
        self.description.devices.iter().filter(|record| self.online_member(record.number).is_none())
    }

    pub fn absent(&self) -> BTreeSet<DeviceNumber> {
        self.absent_records().map(|record| record.number).collect()
    }

    pub fn absent_names(&self) -> Vec<String> {
        self.absent_records().map(|record| absent_name(record.number, &record.hint)).collect()
    }

    pub fn require_whole(&self) -> Result<()> {
        let absent = self.absent_names();
        if absent.is_empty() { Ok(()) } else { Err(Error::Degraded(absent)) }
    }

    pub fn require_any(&self) -> Result<()> {
        if self.online().next().is_some() {
            return Ok(());
        }
        let causes = self.members.iter().filter_map(|member| member.check().err());
        Err(Error::AllDevicesFailed(causes.map(|cause| cause.to_string()).collect::<Vec<_>>().join("; ")))
    }
}

pub(crate) struct PoolState {
    pub host: Host,
    pub writable: bool,
    view: RwLock<Arc<PoolView>>,
    /// Orders this process's threads, which share one owner of the description lock.
    turn: Mutex<()>,
    /// Devices numbered from here on joined after the pool was opened, and are looked for at their
    /// hints. Earlier ones that were not named were left out on purpose.
    first_newcomer: u16,
}

impl PoolState {
    pub fn new(description: Description, members: Vec<Arc<Member>>, host: Host, writable: bool) -> Self {
        let first_newcomer = description.next_device;
        let view = RwLock::new(PoolView::new(description, members));
        Self { host, writable, view, turn: Mutex::new(()), first_newcomer }
    }

    pub fn view(&self) -> Arc<PoolView> {
        self.view.read().clone()
    }

    /// The description as it is now, kept so until the guard is dropped.
    pub fn inspect(&self) -> Result<DescriptionGuard<'_>> {
        self.begin(LockKind::Shared)
    }

    /// The same, with the right to [`DescriptionGuard::commit`].
    pub fn edit(&self) -> Result<DescriptionGuard<'_>> {
        if self.writable { self.begin(LockKind::Exclusive) } else { Err(Error::ReadOnly) }
    }

    /// Applies `change`, and writes the description if that altered it.
    pub fn update<T>(&self, change: impl FnOnce(&mut Description, &PoolView) -> Result<T>) -> Result<T> {
        let mut guard = self.edit()?;
        let outcome = change(&mut guard.draft, &guard.view)?;
        guard.commit()?;
        Ok(outcome)
    }

    fn begin(&self, kind: LockKind) -> Result<DescriptionGuard<'_>> {
        let turn = self.turn.lock();
        let known = self.view();
        let lock = DescriptionLock::take(known.online(), kind)?;
        let read = |member: &Member| {
            let (device, pool) = (&*member.device, known.description.pool);
            let front = Slots::read(device, pool, &Header::FRONT)?;
            match known.description.device(member.number()) {
                Some(record) if front.newest().is_none() => Slots::read(device, pool, &record.far_headers),
                _ => Ok(front),
            }
        };
        let mut slots = BTreeMap::new();
        for member in known.online() {
            slots.insert(member.number(), read(member)?);
        }
        let newest = slots.values().filter_map(Slots::newest).max_by_key(|found| found.sequence);
        let description =
            newest.filter(|found| found.sequence > known.description.sequence).unwrap_or(&known.description).clone();
        let mut members = known.members.clone();
        for record in &description.devices {
            if record.number.0 >= self.first_newcomer && known.member(record.number).is_none() {
                match self.find_newcomer(&description, record) {
                    Ok(member) => {
                        slots.insert(member.number(), read(&member)?);
                        members.push(member);
                    }
                    Err(error) => tracing::warn!(%error, "cannot open a device that has joined"),
                }
            }
        }
        let view = PoolView::new(description.clone(), members);
        *self.view.write() = view.clone();
        Ok(DescriptionGuard { state: self, view, draft: description, slots, _lock: lock, _turn: turn })
    }

    fn find_newcomer(&self, description: &Description, record: &DeviceRecord) -> Result<Arc<Member>> {
        let device = (self.host.finder)(&record.hint, self.writable)?;
        let identity = probe::identify(&*device, false)?;
        if description.record_of(&identity) != Some(record) {
            return Err(Error::NotAMember(record.hint.clone()));
        }
        description.check_length(&*device, record)?;
        Member::new(identity, device)
    }
}

/// A turn at the description, under its lock.
pub(crate) struct DescriptionGuard<'a> {
    state: &'a PoolState,
    pub view: Arc<PoolView>,
    /// What [`Self::commit`] will write.
    pub draft: Description,
    slots: BTreeMap<DeviceNumber, Slots>,
    _lock: DescriptionLock,
    _turn: MutexGuard<'a, ()>,
}

impl DescriptionGuard<'_> {
    pub fn commit(self) -> Result<()> {
        if self.draft == self.view.description { Ok(()) } else { self.write() }
    }

    /// Commits a draft that lists one more device.
    pub fn commit_with(mut self, newcomer: Arc<Member>) -> Result<()> {
        let members = self.view.members.iter().cloned().chain([newcomer]).collect();
        self.view = PoolView::new(self.draft.clone(), members);
        self.write()
    }

    /// Writes the draft, whether it has changed or not.
    pub fn write(mut self) -> Result<()> {
        let is_online = |record: &DeviceRecord| self.view.online_member(record.number).is_some();
        let is_whole = self.draft.devices.iter().all(is_online) && self.view.description.devices.iter().all(is_online);
        self.draft.sequence += if is_whole { 1 } else { DEGRADED_SEQUENCE_STEP };
        for record in self.draft.devices.iter_mut().filter(|record| is_online(record)) {
            record.seen = self.draft.sequence;
        }
        let bytes = ring::slot_bytes(&self.draft)?;
        // A device that is leaving gets this one too, and so knows that it has left. It comes last:
        // if it alone knew, the pool would open neither with it nor without.
        let mut members: Vec<_> = self.view.online().collect();
        members.sort_by_key(|member| self.draft.device(member.number()).is_none());
        for round in 0..Header::FRONT.len() {
            for member in &members {
                let front = self.slots.get(&member.number()).map_or(Header::FRONT, Slots::write_order)[round];
                let record = self.draft.device(member.number()).or(self.view.description.device(member.number()));
                let far = record.filter(|_| round == 1).map_or(&[][..], |record| &record.far_headers);
                for &header in [front].iter().chain(far) {
                    member.write_durably(header.description_slot().start, ring::fitted(&bytes, header));
                }
            }
        }
        let view = PoolView::new(self.draft, self.view.members.clone());
        view.require_any()?;
        *self.state.view.write() = view;
        Ok(())
    }
}
