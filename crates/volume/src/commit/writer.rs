//! Writes pending data and journal records, and decides what a failed device means.
//!
//! A commit's data and its record share one flush. That is safe because recovery reads the data of
//! every record that no later sector vouches for, and stops at the first whose data is not whole.

use std::collections::{BTreeMap, BTreeSet};
use std::io::ErrorKind;
use std::sync::atomic::Ordering;

use cameleon_pool::{Address, DeviceFault, DeviceNumber, DeviceState};
use zeroize::Zeroizing;

use super::journal::{ExtentChange, Journal, Record};
use super::manifest::Balance;
use crate::catalog::{Catalog, Outgoing, Summary};
use crate::space::{Place, runs_of};
use crate::state::{Backlog, State};
use crate::store::{Batch, BlobRef, Spans, Written};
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

#[derive(Default)]
pub(crate) struct Writer {
    pub journal: Journal,
    pub(super) generation: u64,
    pub(super) members: BTreeMap<DeviceNumber, u64>,
    pub manifest: Vec<BlobRef>,
    pub(super) next_blob: u64,
    pub balance: Balance,
    /// Changes to the extent map that the next record must carry.
    pub(super) unlogged: Vec<ExtentChange>,
    /// Extents that nothing shows, whose page of the map could not be read.
    undropped: Vec<ExtentId>,
    unflushed: Unflushed,
    small_commits: u64,
    /// The last record holds changes, and no later one says that it was flushed.
    pub(super) is_unvouched: bool,
    pub(super) written_sequence: u64,
    pub(super) flushed_sequence: u64,
    pub(super) checkpointed_sequence: u64,
    pub written_bytes: u64,
    /// Extents of the last commits before a crash of which only some copies were written.
    pub torn: BTreeSet<ExtentId>,
}

#[derive(Default)]
struct Unflushed {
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
    redo: Vec<u8>,
    outgoing: Vec<Outgoing>,
    dropped: Vec<ExtentId>,
}

impl Cut {
    /// An edit that failed half way has halted the volume before it let go of the catalog.
    pub fn take(state: &State, catalog: &mut Catalog) -> Result<Self> {
        state.health.require_writable()?;
        let ((outgoing, dropped), redo) = (catalog.pending.freeze(), std::mem::take(&mut catalog.redo));
        Ok(Self { summary: catalog.summary, sequence: catalog.sequence, redo, outgoing, dropped })
    }
}

impl Writer {
    /// The part of the journal's region that holds no record.
    pub fn idle_journal_bytes(&self) -> u64 {
        self.journal.places.iter().map(Place::len).sum::<u64>().saturating_sub(self.journal.filled_bytes)
    }

    /// After a failure here memory and devices disagree, so nothing more may be written.
    pub(super) fn or_halt<T>(&mut self, state: &State, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        state.health.require_writable()?;
        work(self).map_err(|error| state.health.halt(&error.to_string()))
    }

    pub(super) fn work_off(&mut self, state: &State, backlog: Backlog) -> Result<()> {
        if backlog.needs_checkpoint { self.checkpoint(state) } else { self.commit(state, Durability::Written) }
    }

    pub fn commit(&mut self, state: &State, durability: Durability) -> Result<()> {
        self.or_halt(state, |writer| writer.write_record(state, durability, false))
    }

    /// A commit that writes a record even without changes, if the one before needs it. Until a later record
    /// vouches for a commit, damage to that would pass for a crash, and it would be dropped without a word.
    pub fn vouch(&mut self, state: &State) -> Result<()> {
        self.or_halt(state, |writer| writer.write_record(state, Durability::Flushed, writer.is_unvouched))
    }

    fn write_record(&mut self, state: &State, durability: Durability, even_if_empty: bool) -> Result<()> {
        let mut cut = state.with_catalog(|catalog| Cut::take(state, catalog))?;
        self.write_data(state, &mut cut)?;
        let has_changes = cut.sequence > self.written_sequence || !self.unlogged.is_empty();
        if has_changes || even_if_empty {
            let record =
                Record { summary: cut.summary, redo: &cut.redo, extents: std::mem::take(&mut self.unlogged) }.encode();
            if !self.journal.takes(record.len()) {
                return self.checkpoint(state);
            }
            (self.is_unvouched, self.written_sequence) = (has_changes || self.unflushed.bytes > 0, cut.sequence);
            let written = self.journal.append(&state.store, &record);
            self.note(state, written)?;
        }
        if self.unflushed.bytes > if durability == Durability::Flushed { 0 } else { MAX_UNFLUSHED_BYTES } {
            self.prime(state);
            self.flush(state)?;
            self.journal.mark_flushed();
            // The root must say that a device has dropped out before anything counts as synced without it.
            if self.rooted() != state.store.online_devices() {
                return self.checkpoint(state);
            }
            self.flushed_sequence = cut.sequence;
        }
        Ok(())
    }

    pub(super) fn write_data(&mut self, state: &State, cut: &mut Cut) -> Result<()> {
        let ids: Vec<_> = cut.outgoing.iter().map(|extent| extent.id).collect();
        if !ids.is_empty() {
            self.place(state, cut.outgoing.drain(..).map(|extent| (Spans::whole(extent.data.len() as u32), extent)))?;
            // A few at a time, so that readers get their turn.
            for ids in ids.chunks(256) {
                state.with_catalog(|catalog| ids.iter().for_each(|id| catalog.pending.forget(*id)));
            }
        }
        for id in cut.dropped.drain(..) {
            match self.change_extent(state, (id, Zeroizing::default())) {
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
    pub fn retry_drops(&mut self, state: &State) -> Result<()> {
        while let Some(&id) = self.undropped.last() {
            self.change_extent(state, (id, Zeroizing::default()))?;
            self.undropped.pop();
        }
        Ok(())
    }

    /// Seals and writes extents, and enters them in the map. The next commit makes that durable.
    pub fn place(&mut self, state: &State, extents: impl Iterator<Item = (Spans, Outgoing)>) -> Result<()> {
        self.or_halt(state, |writer| {
            let mut batch = Batch::new(&state.store, &state.space);
            let placed = extents.map(|(spans, Outgoing { id, data, policy, room })| {
                let extent = batch.write_extent(id, &data, spans, policy, room)?;
                writer.unflushed.data_ends = runs_of(&extent.places).map(|run| run.end()).collect();
                Ok((id, extent.entry()))
            });
            let placed: Vec<_> = placed.collect::<Result<_>>()?;
            writer.note(state, batch.finish())?;
            if state.space.depends_on_host() {
                state.space.refresh();
            }
            placed.into_iter().try_for_each(|change| writer.change_extent(state, change))
        })
    }

    fn change_extent(&mut self, state: &State, change: ExtentChange) -> Result<()> {
        state
            .extents
            .update(change.0, &change.1)?
            .into_iter()
            .for_each(|old| state.space.release(runs_of(&old.places)));
        self.unlogged.push(change);
        Ok(())
    }

    pub(super) fn note(&mut self, state: &State, mut written: Written) -> Result<()> {
        self.written_bytes += written.bytes;
        self.unflushed.bytes += written.bytes;
        self.unflushed.homes.append(&mut written.homes);
        if written.faults.is_empty() { Ok(()) } else { self.survive(state, &written.faults) }
    }

    /// Small commits tend to come in runs, as from a database. The space for the next ones is readied.
    fn prime(&mut self, state: &State) {
        let is_small = self.unflushed.bytes < PRIMED_BYTES / 4;
        self.small_commits = if is_small { self.small_commits + 1 } else { 0 };
        if self.small_commits > SMALL_COMMITS_IN_A_RUN {
            let data = self.unflushed.data_ends.iter().filter_map(|end| state.space.free_after(*end, PRIMED_BYTES));
            data.chain(self.journal.ahead(PRIMED_BYTES)).for_each(|run| state.store.lease.prime(run));
        }
    }

    pub(super) fn flush(&mut self, state: &State) -> Result<()> {
        self.survive(state, &state.store.lease.flush())?;
        self.unflushed = Unflushed::default();
        Ok(())
    }

    /// The devices that took part in the last root.
    pub(super) fn rooted(&self) -> BTreeSet<DeviceNumber> {
        self.members.iter().filter(|(_, last)| **last == self.generation).map(|(device, _)| *device).collect()
    }

    /// Goes on without the devices that have failed, if every byte has a copy on another.
    pub(super) fn survive(&mut self, state: &State, faults: &[DeviceFault]) -> Result<()> {
        let devices = state.store.lease.devices();
        let Some(failed) = devices.iter().find(|device| device.state == DeviceState::Failed) else { return Ok(()) };
        state.store.has_failed_device.store(true, Ordering::Relaxed);
        let online = state.store.online_devices();
        // A full host disk is no fault of the device, and the others are likely to share it.
        let is_host_full =
            faults.iter().any(|fault| matches!(fault.error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded));
        let is_covered = devices.len() - online.len() < state.summary().settings.data_copies().into()
            && self.unflushed.homes.iter().all(|home| home.iter().any(|device| online.contains(device)));
        if is_host_full || !is_covered {
            let fault = faults.iter().find(|fault| fault.device == failed.number);
            let cause = fault.map(|fault| format!(" ({})", fault.error)).unwrap_or_default();
            return Err(state.health.halt(&format!("writing to {:?} failed{cause}", failed.path)));
        }
        for fault in faults {
            tracing::error!(device = %fault.device, error = %fault.error, "a device has failed; going on with the other copies");
        }
        state.space.follow_pool();
        Ok(())
    }
}
