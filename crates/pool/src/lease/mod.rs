//! One volume's access to the pool.

mod backing;
mod grants;
mod opening;
mod outages;
mod roots;
mod segment_io;

use std::collections::BTreeSet;
use std::fmt;
use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Once};

use self::grants::Grants;
pub use self::opening::SpareRing;
pub use self::outages::OutageWatch;
pub use self::roots::RootSlot;
use self::roots::read_ring;
use self::segment_io::SegmentIo;
use crate::description::{MAX_PUBLIC_BYTES, VolumeRecord};
use crate::device::Uploads;
use crate::layout::Ring;
use crate::locks::LockSet;
use crate::member::flush_all;
use crate::objects;
use crate::state::PoolState;
use crate::{Address, DeviceFault, DeviceNumber, DeviceState, Entropy, Error, Pool, Result, Run, Tier, volume_table};

/// A member of the pool, as one volume sees it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeviceInfo {
    /// Its number in the pool.
    pub number: DeviceNumber,
    /// Where it is, or was last seen.
    pub path: PathBuf,
    /// Its tier.
    pub tier: Tier,
    /// Whether it can be used.
    pub state: DeviceState,
    /// The size of all its segments.
    pub capacity_bytes: u64,
    /// The size of the segments that this lease could still be granted. For an image, no more than
    /// its share of what the host can spare.
    pub ungranted_bytes: u64,
    /// The most that may still be written into granted segments. `u64::MAX` unless that takes room
    /// on a host, because it copies on write or has not allocated them all.
    pub writable_bytes: u64,
    /// Whether it is being removed, and so grants nothing.
    pub leaving: bool,
}

/// Keeps a hidden volume's ring and segments from being written by anyone, until dropped.
pub struct Shield {
    _locks: LockSet,
}

/// One volume's access to the pool. Holds that volume's lock until dropped.
pub struct Lease {
    pool: Arc<Pool>,
    ring: Ring,
    identity: [u8; 16],
    writable: bool,
    io: SegmentIo,
    grants: Grants,
    shields: Vec<Shield>,
    /// The host's cache of the volume's own segments is dropped before they are first used, unless it is trusted.
    own_cache: Once,
}

impl Lease {
    fn new(pool: Arc<Pool>, ring: Ring, identity: [u8; 16], writable: bool, locks: LockSet) -> Result<Self> {
        let grants = Grants::new(ring, writable, locks);
        let (io, shields) = (SegmentIo::default(), Vec::new());
        let lease = Self { pool, ring, identity, writable, io, grants, shields, own_cache: Once::new() };
        lease.drop_host_cache(None);
        lease.refresh()?;
        Ok(lease)
    }

    /// The pool that this is a lease on.
    pub fn pool(&self) -> &Arc<Pool> {
        &self.pool
    }

    /// The volume's id, to be bound into all that it seals.
    pub fn identity(&self) -> [u8; 16] {
        self.identity
    }

    /// Whether the volume may be changed.
    pub fn is_writable(&self) -> bool {
        self.writable
    }

    /// The public bytes that a listed volume was created with.
    pub fn public(&self) -> Vec<u8> {
        let view = self.state().view();
        view.description.volume(self.ring).map(|volume| volume.public.clone()).unwrap_or_default()
    }

    /// The pool's source of randomness.
    pub fn entropy(&self) -> &Arc<dyn Entropy> {
        self.pool.entropy()
    }

    /// The size of every segment: a power of two, to which their addresses are aligned.
    pub fn segment_bytes(&self) -> u64 {
        self.state().view().description.geometry.segment_bytes
    }

    /// The format that the pool is kept in, as of the last [`Self::refresh`].
    pub fn format_version(&self) -> u32 {
        self.state().view().description.version
    }

    /// Makes the next reads of every online device come from the medium, not from the host's cache.
    ///
    /// A writable lease flushes first. A device that fails is reported by the next write or flush.
    pub fn drop_cache(&self) {
        if self.writable {
            flush_all(self.state().view().online());
        }
        self.drop_host_cache(Some(self.ring));
        for member in self.state().view().online() {
            if let Some(Err(error)) = member.device.as_objects().map(|objects| objects.drop_copies()) {
                self.io.outages.note(member.path(), &error);
            }
        }
    }

    /// For whoever would take a failed read for lost data.
    pub fn watch_outages(&self) -> OutageWatch<'_> {
        self.io.outages.watch()
    }

    /// Whether [`Self::trust_cache`] could spare a later lease anything.
    pub fn has_own_cache(&self) -> bool {
        self.ring.is_listed() && self.state().view().members.iter().all(|member| member.device.as_objects().is_none())
    }

    /// Keeps the host's cache of the volume's segments. Call it before any is read, and only if every write to
    /// them is known to have been flushed.
    pub fn trust_cache(&self) {
        self.own_cache.call_once(|| {});
    }

    /// Returns once the stores of all bundles have every finished write.
    pub fn upload(&self) -> Result<()> {
        self.state().view().online().try_for_each(|member| objects::upload(member))
    }

    /// How each bundle stands with its store, from memory.
    pub fn uploads(&self) -> Vec<(PathBuf, Uploads)> {
        objects::uploads(&self.state().view())
    }

    /// Has bundles delete their old roots once this volume's next root is written, even if a crash comes between.
    pub fn condemn_roots(&self) {
        objects::condemn_roots(&self.state().view(), self.ring);
    }

    /// Deletes the roots that bundles keep after they were overwritten. Only then are their keys destroyed.
    pub fn destroy_old_roots(&self) -> Result<()> {
        self.require_writable()?;
        self.state().view().online().try_for_each(|member| objects::destroy_old_roots(member))
    }

    /// In a pool that has a remote device, which of these is the first that can be read without the network.
    pub fn first_local(&self, mut devices: impl Iterator<Item = DeviceNumber>) -> Option<u64> {
        let view = self.state().view();
        view.members.iter().find(|member| member.is_remote())?;
        let is_local = |device| view.online_member(device).is_some_and(|member| !member.is_remote());
        devices.position(is_local).map(|index| index as u64)
    }

    /// Every member of the pool, from memory. The hosts' room is as of the last refresh, claim, grant or giving back.
    pub fn devices(&self) -> Vec<DeviceInfo> {
        let view = self.state().view();
        let segment_bytes = view.description.geometry.segment_bytes;
        let records = view.description.devices.iter().zip(&view.free_segments);
        let devices = records.map(|(record, free)| {
            let state = view.state(record.number);
            let grants = state == DeviceState::Online && !record.leaving;
            let ungranted = if grants { free.saturating_sub(self.grants.hidden_segments(record.number)) } else { 0 };
            let room = self.grants.host_room(record.number);
            DeviceInfo {
                number: record.number,
                path: view.path(record).to_owned(),
                tier: record.tier,
                state,
                capacity_bytes: record.owners.len() as u64 * segment_bytes,
                ungranted_bytes: (ungranted as u64).min(room.grantable_bytes / segment_bytes) * segment_bytes,
                writable_bytes: room.writable_bytes,
                leaving: record.leaving,
            }
        });
        devices.collect()
    }

    /// The name under which the volume is listed. A hidden one has none.
    pub fn volume_name(&self) -> Option<String> {
        let view = self.state().view();
        view.description.volume(self.ring).map(|volume| volume.name.clone())
    }

    /// The devices that left the pool without having their rings overwritten.
    pub fn departed_unerased(&self) -> Vec<String> {
        self.state().view().description.departed_names()
    }

    /// Takes note of what other processes have changed: grants, growth, devices added and removed, and
    /// the room on the hosts.
    pub fn refresh(&self) -> Result<()> {
        let guard = self.state().inspect()?;
        if self.writable {
            guard.view.online().for_each(|member| member.verify());
        }
        self.grants.refresh(&guard)
    }

    /// Reads from the segments of a device that is at hand, at any alignment.
    pub fn read(&self, at: Address, into: &mut [u8]) -> io::Result<()> {
        self.settle_cache();
        self.io.read(&self.state().view(), at, into)
    }

    /// Writes whole sectors, to all devices at once, skipping those that are not online.
    ///
    /// A device that fails is dropped. It is reported once, to whichever call on this lease
    /// returns first, so concurrent callers must also look at [`Self::devices`].
    pub fn write(&self, writes: &[(Address, &[u8])]) -> Vec<DeviceFault> {
        if !self.writable {
            return read_only_faults(writes.iter().map(|(at, _)| at.device()));
        }
        self.settle_cache();
        self.io.write(&self.state().view(), writes)
    }

    /// Readies whole sectors that hold nothing, so that flushing small writes to them is quick.
    pub fn prime(&self, run: Run) {
        if self.writable {
            self.settle_cache();
            self.io.prime(&self.state().view(), run);
        }
    }

    /// Makes all finished writes durable. A flush that fails is never tried again.
    pub fn flush(&self) -> Vec<DeviceFault> {
        let view = self.state().view();
        if self.writable {
            flush_all(view.online());
        }
        self.io.new_faults(&view)
    }

    /// Counts a read that gave the wrong bytes, for the pool's status.
    pub fn note_bad_copy(&self, device: DeviceNumber) {
        self.io.count(device, |errors| errors.bad_copies += 1);
    }

    /// Every slot of the volume's root ring on every online device.
    pub fn read_root_slots(&self) -> Vec<RootSlot> {
        read_ring(&self.state().view(), self.ring)
    }

    /// Overwrites every slot on every online device, each with its own `seal()`, in two rounds with a
    /// flush after each. The first round spares the slots in `current`, where a device has just one.
    pub fn write_root(&self, current: &[(DeviceNumber, u8)], seal: &mut dyn FnMut() -> Vec<u8>) -> Vec<DeviceFault> {
        if !self.writable {
            return read_only_faults(self.state().view().online().map(|member| member.number()));
        }
        let view = roots::write_ring(self.state(), self.ring, current, seal);
        self.io.new_faults(&view)
    }

    /// Asserts, at mount, that the segments starting at `in_use` are this volume's.
    ///
    /// Returns all that are, unused grants too. A read-only lease writes nothing, and accepts
    /// segments that another volume has taken, so that the rest can be saved.
    pub fn claim(&self, in_use: &[Address]) -> Result<Vec<Run>> {
        self.grants.claim(self.state(), in_use)
    }

    /// Durably takes up to the given number of segments on each device, one run each.
    ///
    /// They are allocated on the host. If it cannot spare them all, fewer are granted.
    pub fn grant(&self, wants: &[(DeviceNumber, u64)]) -> Result<Vec<Run>> {
        self.require_writable()?;
        self.save_error_counts()?;
        self.grants.grant(self.state(), wants)
    }

    /// Returns segments to the pool, and their space to the host if the pool is unfilled.
    pub fn give_back(&self, segments: &[Run]) -> Result<()> {
        self.require_writable()?;
        self.save_error_counts()?;
        self.settle_cache();
        self.grants.give_back(self.state(), segments)
    }

    /// A shield over what this read-only lease has claimed, which can outlive the lease.
    pub fn shield(&self) -> Result<Shield> {
        Ok(Shield { _locks: self.grants.share_locks(&self.state().view())? })
    }

    /// Holds another volume's shield for as long as this lease lasts.
    pub fn keep(&mut self, shield: Shield) {
        self.shields.push(shield);
    }

    /// Records that the volume has caught up all the devices that are online now.
    pub fn mark_synced(&self) -> Result<()> {
        let absent = self.state().view().absent();
        self.amend_record(|volume| volume.stale = absent)
    }

    /// Records that what this volume writes does not look random, so that a filled pool covers
    /// it with noise when it is given back.
    pub fn declare_clear_text(&self) -> Result<()> {
        self.amend_record(|volume| volume.clear_text = true)
    }

    /// Durably replaces a listed volume's public bytes.
    pub fn set_public(&self, public: &[u8]) -> Result<()> {
        if public.len() > MAX_PUBLIC_BYTES {
            return Err(Error::DescriptionFull);
        }
        self.amend_record(|volume| volume.public = public.to_vec())
    }

    /// Lists a new volume. Call it once the first root is written.
    pub fn publish(&self) -> Result<()> {
        self.require_writable()?;
        if self.ring.is_listed() { volume_table::set_published(self.state(), self.ring, true) } else { Ok(()) }
    }

    /// Overwrites every slot of the volume's root ring, and frees its segments.
    ///
    /// Refuses on a degraded pool. Returns the departed devices that may still hold its keys.
    pub fn destroy(self) -> Result<Vec<String>> {
        self.require_writable()?;
        self.refresh()?;
        self.pool.require_whole()?;
        self.remove(&BTreeSet::new())
    }

    /// [`Self::destroy`] on the devices at hand. Those that are away keep its keys, and are returned too.
    pub fn destroy_at_hand(self) -> Result<Vec<String>> {
        self.require_writable()?;
        self.refresh()?;
        self.remove(&self.state().view().absent())
    }

    fn remove(&self, away: &BTreeSet<DeviceNumber>) -> Result<Vec<String>> {
        self.settle_cache();
        if self.ring.is_listed() {
            volume_table::set_published(self.state(), self.ring, false)?;
        }
        let mut unerased = if away.is_empty() { Vec::new() } else { self.state().view().absent_names() };
        volume_table::remove(self.state(), self.ring, away)?;
        unerased.extend(self.departed_unerased());
        Ok(unerased)
    }

    fn state(&self) -> &PoolState {
        &self.pool.state
    }

    fn settle_cache(&self) {
        self.own_cache.call_once(|| self.drop_host_cache(Some(self.ring)));
    }

    /// Listed volumes keep their part of it, but for the one in `ring`.
    fn drop_host_cache(&self, ring: Option<Ring>) {
        let view = self.state().view();
        for record in &view.description.devices {
            if let Some(member) = view.online_member(record.number) {
                member.drop_cache(&view.description.bytes_open_to(ring, record));
            }
        }
    }

    fn require_writable(&self) -> Result<()> {
        if self.writable { Ok(()) } else { Err(Error::ReadOnly) }
    }

    fn amend_record(&self, amend: impl FnOnce(&mut VolumeRecord)) -> Result<()> {
        self.require_writable()?;
        if !self.ring.is_listed() {
            return Ok(());
        }
        self.state().update(|description, _| {
            if let Some(volume) = description.volume_mut(self.ring) {
                amend(volume);
            }
            Ok(())
        })
    }

    fn save_error_counts(&self) -> Result<()> {
        let counts = self.io.take_counts();
        if counts.is_empty() || !self.writable || !self.ring.is_listed() {
            return Ok(());
        }
        self.state().update(|description, _| {
            for record in &mut description.devices {
                record.errors.add(counts.get(&record.number).copied().unwrap_or_default());
            }
            Ok(())
        })
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if let Err(error) = self.save_error_counts() {
            tracing::warn!(%error, "cannot record the devices' error counts");
        }
    }
}

impl fmt::Debug for Lease {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Lease").field("writable", &self.writable).finish_non_exhaustive()
    }
}

fn read_only_faults(devices: impl Iterator<Item = DeviceNumber>) -> Vec<DeviceFault> {
    devices.map(|device| DeviceFault { device, error: io::ErrorKind::ReadOnlyFilesystem.into() }).collect()
}
