//! A bundle as the pool sees it.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use cameleon_pool::{Claim, Device, DeviceLocks, HostSpace, ObjectDevice, ProcessLocks, Uploads};
use parking_lot::Mutex;

use crate::backlog::Backlog;
use crate::heads::{self, MAX_DEVICE_BYTES};
use crate::map::{MAX_SECTORS, Map};
use crate::object::is_fault;
use crate::read_ahead::ReadAhead;
use crate::runs::{SECTOR, bytes_of};
use crate::spool::{Change, Record, Spool};
use crate::warm_up::warm_up;
use crate::writer::Writer;

const SECTOR_BYTES: u64 = SECTOR as u64;

/// What went wrong where no caller could be told, or where the caller keeps no causes.
#[derive(Default)]
pub(crate) struct Mishaps {
    pub last_read: Mutex<Option<String>>,
    /// Where old keys may remain, as of closing.
    pub unreached: Mutex<Vec<String>>,
    pub closing: Mutex<Option<cameleon_pool::Error>>,
}

/// An open bundle. Dropping it closes it.
pub struct Bundle {
    name: PathBuf,
    map: Arc<Map>,
    backlog: Arc<Backlog>,
    read_ahead: Option<ReadAhead>,
    writer: Option<Writer>,
    /// No other process shares a writer's state, and a reader's never changes.
    locks: ProcessLocks,
    /// A new bundle has no old keys to destroy, or to warn of.
    has_held_roots: AtomicBool,
    pub(crate) mishaps: Arc<Mishaps>,
}

impl Bundle {
    pub(crate) fn new(name: &Path, map: Arc<Map>, backlog: Arc<Backlog>, writer: Option<Writer>) -> io::Result<Self> {
        let head = backlog.with_spool(|spool| Arc::clone(&spool.base));
        let (read_ahead, (locks, mishaps)) = (ReadAhead::new(Arc::clone(&map)), Default::default());
        let wanted = warm_up(&map, &head)?;
        read_ahead.iter().for_each(|read_ahead| read_ahead.request(wanted.iter().cloned()));
        let has_held_roots = AtomicBool::new(head.stamp().sequence > 0);
        Ok(Self { name: name.to_owned(), map, backlog, read_ahead, writer, locks, has_held_roots, mishaps })
    }

    /// Uploads the rest, and lets the next writer in. From then on it can only be read.
    pub fn close(&self) -> cameleon_pool::Result<()> {
        let closed = self.writer.as_ref().map_or(Ok(()), Writer::close);
        *self.mishaps.unreached.lock() = self.unreached();
        closed.map_err(|error| cameleon_pool::Error::Io { action: "close", path: self.name.clone(), error })
    }

    fn writer(&self) -> io::Result<&Writer> {
        self.writer.as_ref().ok_or_else(|| ErrorKind::ReadOnlyFilesystem.into())
    }

    /// Where old keys may remain, after the last purge.
    fn unreached(&self) -> Vec<String> {
        let beyond = match self.is_remote() {
            true => "the provider's replicas and backups, and any other copy",
            false => "a sync provider's trash and version history, and another machine's copy until it has synced",
        };
        let causes = match self.writer.as_ref().and_then(|writer| writer.purger.outcome()) {
            None => Vec::new(),
            Some(Ok(causes)) => causes.into_iter().chain([format!("{beyond}, are out of reach")]).collect(),
            Some(Err(cause)) => vec![format!("{cause}; a mount deletes them once it can")],
        };
        causes.iter().map(|cause| format!("old keys of {:?} may remain: {cause}", self.name)).collect()
    }

    /// Marks an error that says nothing about what a remote store holds.
    fn mark_outage(&self, error: io::Error) -> io::Error {
        if self.is_remote() && !is_fault(&error) { io::Error::new(ErrorKind::HostUnreachable, error) } else { error }
    }

    fn require_within(&self, offset: u64, len: usize) -> io::Result<()> {
        let is_within =
            offset.checked_add(len as u64).is_some_and(|end| end <= self.backlog.with_spool(Spool::device_bytes));
        if is_within { Ok(()) } else { Err(ErrorKind::UnexpectedEof.into()) }
    }

    fn read_sectors(&self, first: u64, into: &mut [u8]) -> io::Result<()> {
        let sectors = first..first + (into.len() / SECTOR) as u64;
        let (head, changes) = self.backlog.view(sectors.clone());
        changes.iter().try_for_each(|(run, change)| change.read(&mut into[bytes_of(&run, first)]))?;
        for gap in changes.gaps(sectors) {
            let found = self.map.locate(&head.state.tree, gap.clone())?;
            // The headers are read here and there, all the time.
            if gap.start * SECTOR_BYTES >= cameleon_pool::HEADER_BYTES && found.iter().len() > 0 {
                self.read_ahead.iter().for_each(|read_ahead| read_ahead.notice(&head.state.tree, &gap));
            }
            found.gaps(gap).iter().for_each(|zeros| into[bytes_of(zeros, first)].fill(0));
            for (run, stored) in found.iter() {
                self.map.objects.read(&stored.object, stored.offset(), &mut into[bytes_of(&run, first)])?;
            }
        }
        Ok(())
    }

    fn write_sectors(&self, offset: u64, bytes: &[u8], is_root: bool) -> io::Result<()> {
        if !offset.is_multiple_of(SECTOR_BYTES) || !bytes.len().is_multiple_of(SECTOR) {
            return Err(io::Error::new(ErrorKind::InvalidInput, "a bundle is written in whole sectors"));
        }
        self.require_within(offset, bytes.len())?;
        let step = if is_root { SECTOR } else { Spool::max_record_bytes() };
        let mut parts = (offset / SECTOR_BYTES..).step_by(step / SECTOR).zip(bytes.chunks(step));
        parts.try_for_each(|(sector, bytes)| self.writer()?.append(Record::Write { sector, bytes, is_root }))
    }
}

impl Device for Bundle {
    fn path(&self) -> &Path {
        &self.name
    }

    fn fingerprint(&self) -> (u64, u64) {
        let hash = blake3::hash(&self.map.objects.store.fingerprint());
        let word = |index: usize| u64::from_le_bytes(hash.as_bytes().as_chunks().0[index]);
        (word(0), word(1))
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.backlog.with_spool(Spool::device_bytes))
    }

    fn resize(&self, bytes: u64) -> io::Result<()> {
        if !(self.size()?..=MAX_DEVICE_BYTES).contains(&bytes) {
            return Err(io::Error::new(ErrorKind::InvalidInput, "a bundle can only grow, and to at most 256 TiB"));
        }
        self.writer()?.append(Record::Resize { bytes })
    }

    fn read(&self, offset: u64, into: &mut [u8]) -> io::Result<()> {
        self.require_within(offset, into.len())?;
        let (first, skipped) = (offset / SECTOR_BYTES, (offset % SECTOR_BYTES) as usize);
        let outcome = if skipped == 0 && into.len().is_multiple_of(SECTOR) {
            self.read_sectors(first, into)
        } else {
            let mut whole = vec![0; (skipped + into.len()).next_multiple_of(SECTOR)];
            self.read_sectors(first, &mut whole).map(|()| into.copy_from_slice(&whole[skipped..][..into.len()]))
        };
        outcome.map_err(|error| self.mark_outage(error)).inspect_err(|error| {
            let message = format!("cannot read {:?}: {error}", self.name);
            if self.mishaps.last_read.lock().replace(message.clone()).as_ref() != Some(&message) {
                tracing::warn!("{message}");
            }
        })
    }

    fn write(&self, offset: u64, parts: &[&[u8]]) -> io::Result<()> {
        let write = |offset, part: &&[u8]| self.write_sectors(offset, part, false).map(|()| offset + part.len() as u64);
        parts.iter().try_fold(offset, write).map(drop)
    }

    fn write_durably(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write(offset, &[bytes]).and_then(|()| self.flush())
    }

    fn flush(&self) -> io::Result<()> {
        self.writer.as_ref().map_or(Ok(()), Writer::flush)
    }

    fn write_back(&self) -> io::Result<()> {
        Ok(())
    }

    /// An object never changes, so no copy of one is ever stale.
    fn drop_cache(&self, _ranges: &[Range<u64>]) {}

    fn host_space(&self) -> Option<HostSpace> {
        let allocated_bytes = self.backlog.with_spool(|spool| spool.base.stored_sectors) * SECTOR_BYTES;
        let (host, spooled_bytes) = (self.map.objects.store.host_space()?, self.backlog.with_spool(Spool::bytes));
        Some(HostSpace { allocated_bytes, available_bytes: host.available_bytes.saturating_sub(spooled_bytes), ..host })
    }

    fn allocate(&self, _range: Range<u64>) -> io::Result<()> {
        if self.is_remote() { Ok(()) } else { Err(ErrorKind::Unsupported.into()) }
    }

    fn discard(&self, range: Range<u64>) {
        let (sector, end) = (range.start.div_ceil(SECTOR_BYTES), (range.end / SECTOR_BYTES).min(MAX_SECTORS));
        if let Some(writer) = &self.writer
            && let Some(sectors @ 1..) = end.checked_sub(sector)
            && let Err(error) = writer.append(Record::Discard { sector, sectors })
        {
            tracing::debug!(%error, "the store keeps the space of a freed segment");
        }
    }

    fn next_data(&self, offset: u64) -> Option<u64> {
        let first = (offset / SECTOR_BYTES).min(MAX_SECTORS);
        let (head, changes) = self.backlog.view(first..MAX_SECTORS);
        let written =
            changes.iter().find(|(_, change)| matches!(change, Change::Data { .. })).map(|(run, _)| run.start);
        let stored = self.map.next_stored(&head.state.tree, first).unwrap_or(Some(first));
        written.into_iter().chain(stored).min().map(|sector| offset.max(sector * SECTOR_BYTES))
    }

    fn makes_callers_wait(&self) -> bool {
        true
    }

    fn check_reachable(&self) -> io::Result<()> {
        self.writer.as_ref().map_or(Ok(()), Writer::check)
    }

    fn try_claim(&self, _writable: bool) -> io::Result<Option<Claim>> {
        Ok(Some(Box::new(())))
    }

    fn lock_owner(&self) -> io::Result<Box<dyn DeviceLocks>> {
        Ok(self.locks.new_owner())
    }

    fn as_objects(&self) -> Option<&dyn ObjectDevice> {
        Some(self)
    }
}

impl ObjectDevice for Bundle {
    fn is_remote(&self) -> bool {
        self.map.objects.store.remote().is_some()
    }

    fn write_root(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.has_held_roots.store(true, Ordering::Relaxed);
        self.write_sectors(offset, bytes, true)
    }

    fn upload(&self) -> io::Result<()> {
        self.writer.as_ref().map_or(Ok(()), Writer::upload)
    }

    fn uploads(&self) -> Uploads {
        let pending_bytes = self.backlog.with_spool(|spool| if spool.has_changes() { spool.bytes() } else { 0 });
        let failed_purge = || self.writer.as_ref()?.purger.outcome()?.err();
        let trouble =
            self.backlog.trouble().or_else(|| Some(format!("old keys are not deleted yet: {}", failed_purge()?)));
        let read_failure = self.mishaps.last_read.lock().clone();
        Uploads { pending_bytes, trouble, read_failure, unreached: self.unreached() }
    }

    fn condemn_root(&self, offset: u64) -> io::Result<()> {
        self.require_within(offset, SECTOR)?;
        self.writer()?.append(Record::Condemn { sector: offset / SECTOR_BYTES })
    }

    fn destroy_old_roots(&self) -> io::Result<()> {
        if self.has_held_roots.load(Ordering::Relaxed) { self.writer()?.purge() } else { self.writer()?.upload() }
    }

    fn drop_copies(&self) -> io::Result<()> {
        // Without the network, the copies are all that can be read.
        if let Some(Err(error)) = self.map.objects.store.remote().map(heads::load_swapped)
            && !is_fault(&error)
        {
            return Err(self.mark_outage(error));
        }
        self.map.drop_copies();
        *self.mishaps.last_read.lock() = None;
        Ok(())
    }
}

impl Drop for Bundle {
    fn drop(&mut self) {
        if let Err(error) = self.close() {
            tracing::error!("{error}");
            *self.mishaps.closing.lock() = Some(error);
        }
    }
}
