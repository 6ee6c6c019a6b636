//! Writes pending data and journal records, and decides what a failed device means.
//!
//! A commit's data and its record share one flush. That is safe because recovery reads the data of
//! every record that no later sector vouches for, and stops at the first whose data is not whole.

use std::collections::{BTreeMap, BTreeSet};
use std::io::ErrorKind;

use cameleon_pool::{Address, DeviceFault, DeviceNumber, DeviceState};
use zeroize::Zeroizing;

use super::journal::{ExtentChange, Journal, Record};
use super::manifest::Balance;
use crate::catalog::{Catalog, Outgoing, Summary};
use crate::engine::{Backlog, Engine};
use crate::store::{Batch, BlobRef, Place, Spans, Written, runs_of};
use crate::{Error, ExtentId, Result};

/// Bounds what recovery has to read.
const MAX_UNFLUSHED_BYTES: u64 = 1 << 30;
const PRIMED_BYTES: u64 = 512 << 10;
const SMALL_COMMITS_IN_A_RUN: u64 = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Durability {
    /// Out of memory, and in order, but not yet safe from a power cut.
    Written,
    Flushed,
}

pub(crate) struct Writer {
    pub(super) journal: Journal,
    pub(super) generation: u64,
    pub(super) members: BTreeMap<DeviceNumber, u64>,
    pub(super) manifest: Vec<BlobRef>,
    pub(super) next_blob: u64,
    pub(super) page_bytes: usize,
    pub(super) balance: Balance,
    /// Changes to the extent map that the next record must carry.
    pub(super) unlogged: Vec<ExtentChange>,
    /// Extents that nothing shows, whose page of the map could not be read.
    undropped: Vec<ExtentId>,
    pub(super) unflushed: Unflushed,
    small_commits: u64,
    /// The last record holds changes, and no later one says that it was flushed.
    pub(super) is_unvouched: bool,
    pub(super) written_sequence: u64,
    pub(super) flushed_sequence: u64,
    pub(super) checkpointed_sequence: u64,
    pub written_bytes: u64,
    /// Extents of the last commits before a crash of which only some copies were written.
    pub torn: BTreeSet<ExtentId>,
    /// Synced commits were given up when the volume was opened.
    pub has_lost_commits: bool,
}

#[derive(Default)]
pub(super) struct Unflushed {
    bytes: u64,
    /// Each set of devices that something was written to.
    homes: BTreeSet<Vec<DeviceNumber>>,
    /// Where each copy of the last extent ends.
    data_ends: Vec<Address>,
}

/// The changes that one commit or checkpoint takes from the catalog.
pub(super) struct Cut {
    pub summary: Summary,
    pub sequence: u64,
    log: Vec<u8>,
    outgoing: Vec<Outgoing>,
    dropped: Vec<ExtentId>,
}

impl Cut {
    /// An edit that failed half way has halted the volume before it let go of the catalog.
    pub fn take(engine: &Engine, catalog: &mut Catalog) -> Result<Self> {
        engine.health.require_writable()?;
        let (outgoing, dropped) = catalog.pending.freeze();
        Ok(Self {
            summary: catalog.summary,
            sequence: catalog.sequence,
            log: std::mem::take(&mut catalog.log),
            outgoing,
            dropped,
        })
    }
}

impl Writer {
    pub(super) fn new(journal: Journal, page_bytes: usize) -> Self {
        Self {
            journal,
            generation: 0,
            members: BTreeMap::new(),
            manifest: Vec::new(),
            next_blob: 0,
            page_bytes,
            balance: Balance::Settled,
            unlogged: Vec::new(),
            undropped: Vec::new(),
            unflushed: Unflushed::default(),
            small_commits: 0,
            is_unvouched: false,
            written_sequence: 0,
            flushed_sequence: 0,
            checkpointed_sequence: 0,
            written_bytes: 0,
            torn: BTreeSet::new(),
            has_lost_commits: false,
        }
    }

    pub fn has_flushed(&self, sequence: u64) -> bool {
        self.flushed_sequence >= sequence
    }

    pub fn has_checkpointed(&self, sequence: u64) -> bool {
        self.checkpointed_sequence >= sequence
    }

    pub fn manifest(&self) -> &[BlobRef] {
        &self.manifest
    }

    pub fn journal_places(&self) -> &[Place] {
        &self.journal.places
    }

    /// The part of the journal's region that holds no record.
    pub fn idle_journal_bytes(&self) -> u64 {
        self.journal.places.iter().map(Place::len).sum::<u64>().saturating_sub(self.journal.filled_bytes)
    }

    /// If copies are to be restored, whether the existing ones must be read too.
    pub fn unbalanced(&self) -> Option<bool> {
        (self.balance != Balance::Settled).then_some(self.balance == Balance::Doubtful)
    }

    pub fn mark_balanced(&mut self) {
        self.balance = Balance::Settled;
    }

    /// After a failure here memory and devices disagree, so nothing more may be written.
    pub(super) fn or_halt<T>(&mut self, engine: &Engine, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        engine.health.require_writable()?;
        work(self).map_err(|error| engine.health.halt(&error.to_string()))
    }

    pub fn work_off(&mut self, engine: &Engine, backlog: Backlog) -> Result<()> {
        if backlog.needs_checkpoint(&engine.limits) {
            self.checkpoint(engine)
        } else {
            self.commit(engine, Durability::Written)
        }
    }

    /// Until a later record vouches for the last commit, damage to it would pass for a crash, and it would be dropped.
    pub fn vouch(&mut self, engine: &Engine) -> Result<()> {
        if self.is_unvouched { self.write_record(engine, Durability::Flushed, true) } else { Ok(()) }
    }

    pub fn commit(&mut self, engine: &Engine, durability: Durability) -> Result<()> {
        self.write_record(engine, durability, false)
    }

    fn write_record(&mut self, engine: &Engine, durability: Durability, even_if_empty: bool) -> Result<()> {
        self.or_halt(engine, |writer| {
            let mut cut = Cut::take(engine, &mut engine.catalog.write())?;
            writer.write_data(engine, &mut cut)?;
            let has_changes = cut.sequence > writer.written_sequence || !writer.unlogged.is_empty();
            if has_changes || even_if_empty {
                writer.is_unvouched = has_changes || writer.unflushed.bytes > 0;
                let record =
                    Record { summary: cut.summary, log: &cut.log, extents: std::mem::take(&mut writer.unlogged) }
                        .encode();
                if !writer.journal.takes(record.len()) {
                    return writer.checkpoint(engine);
                }
                let (faults, bytes) = writer.journal.append(&engine.store, &record);
                writer.note(engine, Written { faults, homes: [writer.journal.devices()].into(), bytes })?;
                writer.written_sequence = cut.sequence;
            }
            if writer.unflushed.bytes > if durability == Durability::Flushed { 0 } else { MAX_UNFLUSHED_BYTES } {
                writer.prime(engine);
                writer.flush(engine)?;
                writer.journal.mark_flushed();
                // The root must say that a device has dropped out before anything counts as synced without it.
                if writer.has_new_membership(engine) {
                    return writer.checkpoint(engine);
                }
                writer.flushed_sequence = cut.sequence;
            }
            Ok(())
        })
    }

    pub(super) fn write_data(&mut self, engine: &Engine, cut: &mut Cut) -> Result<()> {
        let ids: Vec<_> = cut.outgoing.iter().map(|extent| extent.id).collect();
        if !ids.is_empty() {
            self.place(engine, cut.outgoing.drain(..).map(|extent| (Spans::whole(extent.data.len() as u32), extent)))?;
            for ids in ids.chunks(256) {
                let mut catalog = engine.catalog.write();
                ids.iter().for_each(|id| catalog.pending.forget(*id));
            }
        }
        for id in cut.dropped.drain(..) {
            match self.change_extent(engine, (id, Zeroizing::default())) {
                // A file can be deleted even if the page that holds its keys is lost.
                Err(error @ Error::Damaged(_)) => {
                    tracing::warn!(%error, "cannot release an extent");
                    self.undropped.push(id);
                }
                outcome => outcome?,
            }
        }
        Ok(())
    }

    /// Fails for as long as the key of some deleted extent cannot be dropped.
    pub fn retry_drops(&mut self, engine: &Engine) -> Result<()> {
        while let Some(&id) = self.undropped.last() {
            self.change_extent(engine, (id, Zeroizing::default()))?;
            self.undropped.pop();
        }
        Ok(())
    }

    /// Seals and writes extents, and enters them in the map. The next commit makes that durable.
    pub fn place(&mut self, engine: &Engine, extents: impl Iterator<Item = (Spans, Outgoing)>) -> Result<()> {
        self.or_halt(engine, |writer| {
            let mut batch = Batch::new(&engine.store, &engine.allocator);
            let placed = extents.map(|(spans, Outgoing { id, data, policy, room })| {
                let extent = batch.write_extent(id, &data, spans, policy, room)?;
                writer.unflushed.data_ends = runs_of(&extent.places).map(|run| run.end()).collect();
                Ok((id, extent.entry()))
            });
            let placed: Vec<_> = placed.collect::<Result<_>>()?;
            writer.note(engine, batch.finish())?;
            placed.into_iter().try_for_each(|change| writer.change_extent(engine, change))
        })
    }

    fn change_extent(&mut self, engine: &Engine, change: ExtentChange) -> Result<()> {
        let entry = Some(change.1.as_slice()).filter(|entry| !entry.is_empty());
        let old = engine.extents.write().update(&engine.store, change.0, entry)?;
        old.into_iter().for_each(|old| engine.allocator.lock().release(runs_of(&old.places)));
        self.unlogged.push(change);
        Ok(())
    }

    pub(super) fn note(&mut self, engine: &Engine, mut written: Written) -> Result<()> {
        self.written_bytes += written.bytes;
        self.unflushed.bytes += written.bytes;
        self.unflushed.homes.append(&mut written.homes);
        if written.faults.is_empty() { Ok(()) } else { self.outlive(engine, &written.faults) }
    }

    /// Small commits tend to come in runs, as from a database. The space for the next ones is readied.
    fn prime(&mut self, engine: &Engine) {
        let is_small = self.unflushed.bytes < PRIMED_BYTES / 4;
        self.small_commits = if is_small { self.small_commits + 1 } else { 0 };
        if self.small_commits > SMALL_COMMITS_IN_A_RUN {
            let free_after = |end: &Address| engine.allocator.lock().free_after(*end, PRIMED_BYTES);
            let data = self.unflushed.data_ends.iter().filter_map(free_after);
            data.chain(self.journal.ahead(PRIMED_BYTES)).for_each(|run| engine.store.lease.prime(run));
        }
    }

    pub(super) fn flush(&mut self, engine: &Engine) -> Result<()> {
        self.outlive(engine, &engine.store.lease.flush())?;
        self.unflushed = Unflushed::default();
        Ok(())
    }

    pub(super) fn online(engine: &Engine) -> BTreeSet<DeviceNumber> {
        let devices = engine.store.lease.devices().into_iter();
        devices.filter(|device| device.state == DeviceState::Online).map(|device| device.number).collect()
    }

    /// The devices that took part in the last root.
    pub(super) fn rooted(&self) -> BTreeSet<DeviceNumber> {
        self.members.iter().filter(|(_, last)| **last == self.generation).map(|(device, _)| *device).collect()
    }

    pub(super) fn has_new_membership(&self, engine: &Engine) -> bool {
        self.rooted() != Self::online(engine)
    }

    /// Goes on without the devices that have failed, if every byte has a copy on another.
    pub(super) fn outlive(&mut self, engine: &Engine, faults: &[DeviceFault]) -> Result<()> {
        let devices = engine.store.lease.devices();
        let with_state = |state| devices.iter().filter(move |device| device.state == state);
        let Some(failed) = with_state(DeviceState::Failed).next() else { return Ok(()) };
        engine.store.has_failed_device.store(true, std::sync::atomic::Ordering::Relaxed);
        let is_online = |number: &DeviceNumber| with_state(DeviceState::Online).any(|device| device.number == *number);
        let absent = devices.len() - with_state(DeviceState::Online).count();
        // A full host disk is no fault of the device, and the others are likely to share it.
        let is_host_full =
            faults.iter().any(|fault| matches!(fault.error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded));
        let is_covered = absent < engine.summary().settings.data_copies().into()
            && self.unflushed.homes.iter().all(|home| home.iter().any(is_online));
        if is_host_full || !is_covered {
            let fault = faults.iter().find(|fault| fault.device == failed.number);
            let cause = fault.map(|fault| format!(" ({})", fault.error)).unwrap_or_default();
            return Err(engine.health.halt(&format!("writing to {:?} failed{cause}", failed.path)));
        }
        for fault in faults {
            tracing::error!(device = %fault.device, error = %fault.error, "a device has failed; going on with the other copies");
        }
        engine.allocator.lock().follow(devices);
        Ok(())
    }
}
