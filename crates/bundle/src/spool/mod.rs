//! The changes that the store does not have yet, over the head that it has.
//!
//! A head takes in whole epochs. So it holds all the writes up to some moment and none after, as if the device
//! had been flushed just then.

pub(crate) mod base;
mod epoch;

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(crate) use epoch::{Change, Record};
use epoch::{Checksum, Epoch};
use rustix::fs::MemfdFlags;

use crate::heads::{Head, Purge};
use crate::map::MAX_SECTORS;
use crate::name::hex;
use crate::runs::Runs;

const MAX_EPOCH_BYTES: u64 = 16 << 20;
/// Each epoch is an open file.
const MAX_EPOCHS: u64 = 256;

/// The changes for one head.
pub(crate) struct Batch {
    pub changes: Runs<Change>,
    pub new_size: Option<u64>,
    /// The slots that are condemned after it, and whether it makes a purge due.
    pub purge: Purge,
    pub next_epoch: u64,
}

/// What a flush has to sync, which it does without the spool's lock.
pub(crate) struct Unsynced {
    files: Vec<(u64, u64, Arc<File>)>,
    /// Set if it has a new file.
    directory: Option<PathBuf>,
}

impl Unsynced {
    pub fn sync(&self) -> io::Result<()> {
        self.files.iter().try_for_each(|(_, _, file)| file.sync_data())?;
        self.directory.as_deref().map_or(Ok(()), crate::store::sync_directory)
    }
}

pub(crate) struct Spool {
    pub base: Arc<Head>,
    /// Without one it is kept in memory.
    directory: Option<PathBuf>,
    limit_bytes: u64,
    epochs: VecDeque<Epoch>,
    /// Whether the last epoch takes more.
    is_open: bool,
    pub next_epoch: u64,
    checksum: Checksum,
}

impl Spool {
    pub fn new(base: Head, directory: Option<PathBuf>, limit_bytes: u64, next_epoch: u64) -> Self {
        let (base, epochs) = (Arc::new(base), VecDeque::new());
        Self { base, directory, limit_bytes, epochs, is_open: false, next_epoch, checksum: rand::random() }
    }

    /// Takes up what an earlier process has left. Writes nothing.
    pub fn recover(&mut self) -> io::Result<()> {
        while let Some(path) = self.path(self.next_epoch) {
            let file = match File::open(path) {
                Err(error) if error.kind() == ErrorKind::NotFound => break,
                file => file?,
            };
            let before = self.epochs.back().map(|epoch| epoch.checksum);
            let Some(epoch) = Epoch::recover(self.next_epoch, file, before)? else { break };
            (self.checksum, self.next_epoch) = (epoch.checksum, self.next_epoch + 1);
            self.epochs.push_back(epoch);
        }
        Ok(())
    }

    /// Deletes the epochs that recovery did not take: those that were uploaded, and those after a torn one.
    pub fn remove_strays(&self) -> io::Result<()> {
        let Some(directory) = &self.directory else { return Ok(()) };
        for entry in fs::read_dir(directory)? {
            let entry = entry?;
            let number = entry.file_name().to_str().and_then(hex);
            if number.is_some_and(|number| self.epochs.iter().all(|epoch| epoch.number != number)) {
                fs::remove_file(entry.path())?;
            }
        }
        Ok(())
    }

    /// Whether a spool's directory has any epoch, readable or not.
    pub fn has_epochs(directory: &Path) -> io::Result<bool> {
        let entries = fs::read_dir(directory)?.collect::<io::Result<Vec<_>>>()?;
        Ok(entries.iter().any(|entry| entry.file_name().to_str().and_then(hex).is_some()))
    }

    pub fn directory(&self) -> Option<&Path> {
        self.directory.as_deref()
    }

    pub fn device_bytes(&self) -> u64 {
        self.epochs.iter().rev().find_map(|epoch| epoch.new_size).unwrap_or(self.base.device_bytes)
    }

    pub fn bytes(&self) -> u64 {
        self.epochs.iter().map(|epoch| epoch.len).sum()
    }

    pub fn has_changes(&self) -> bool {
        self.epochs.iter().any(|epoch| !epoch.is_empty())
    }

    /// The first epoch that is not in the store.
    pub fn first_epoch(&self) -> u64 {
        self.epochs.front().map_or(self.next_epoch, |epoch| epoch.number)
    }

    pub fn has_closed_epoch(&self) -> bool {
        self.epochs.len() > usize::from(self.is_open)
    }

    pub fn has_room_for(&self, record: &Record) -> bool {
        let fits = self.bytes() + record.data().len() as u64 <= self.limit_bytes;
        self.epochs.is_empty() || (fits && (self.is_open || (self.epochs.len() as u64) < 2 * MAX_EPOCHS))
    }

    pub fn max_record_bytes() -> usize {
        epoch::MAX_RECORD_BYTES
    }

    pub fn append(&mut self, record: Record) -> io::Result<()> {
        if !self.is_open {
            let file = match self.path(self.next_epoch) {
                Some(path) => File::options().read(true).write(true).create(true).truncate(true).open(path)?,
                None => rustix::fs::memfd_create("spool", MemfdFlags::CLOEXEC)?.into(),
            };
            self.epochs.push_back(Epoch::begin(self.next_epoch, file, self.checksum)?);
            (self.next_epoch, self.is_open) = (self.next_epoch + 1, true);
        }
        let full_bytes = MAX_EPOCH_BYTES.min(self.limit_bytes / 4).max(self.limit_bytes / MAX_EPOCHS);
        if let Some(epoch) = self.epochs.back_mut() {
            epoch.append(record)?;
            (self.checksum, self.is_open) = (epoch.checksum, epoch.len < full_bytes);
        }
        Ok(())
    }

    /// Ends the open epoch, so that it can be uploaded.
    pub fn cut(&mut self) {
        self.is_open = false;
    }

    pub fn changes(&self, sectors: Range<u64>) -> Runs<Change> {
        let mut changes = Runs::default();
        self.epochs.iter().for_each(|epoch| epoch.overlay(sectors.clone(), &mut changes));
        changes
    }

    pub fn unsynced(&self) -> Unsynced {
        let epochs = || self.epochs.iter().filter(|epoch| epoch.synced_len < epoch.len);
        Unsynced {
            files: epochs().map(|epoch| (epoch.number, epoch.len, Arc::clone(&epoch.file))).collect(),
            directory: self.directory.clone().filter(|_| epochs().any(|epoch| epoch.synced_len == 0)),
        }
    }

    pub fn mark_synced(&mut self, synced: &Unsynced) {
        for (number, len, _) in &synced.files {
            let epoch = self.epochs.iter_mut().find(|epoch| epoch.number == *number);
            epoch.into_iter().for_each(|epoch| epoch.synced_len = epoch.synced_len.max(*len));
        }
    }

    /// The first closed epochs, as far as they fit in `bytes`, and at least one.
    pub fn batch(&self, bytes: u64) -> Option<Batch> {
        self.batch_from(self.first_epoch(), &self.base.purge, bytes)
    }

    /// The closed epochs after a batch that is being uploaded, up to the size of one that is full.
    pub fn sequel(&self, batch: &Batch) -> Option<Batch> {
        self.batch_from(batch.next_epoch, &batch.purge, MAX_EPOCH_BYTES)
    }

    fn batch_from(&self, first: u64, before: &Purge, bytes: u64) -> Option<Batch> {
        let purge = Purge { is_due: false, ..before.clone() };
        let (mut batch, mut taken) = (Batch { changes: Runs::default(), new_size: None, purge, next_epoch: 0 }, 0);
        let closed = self.epochs.iter().take(self.epochs.len() - usize::from(self.is_open));
        for epoch in closed.filter(|epoch| epoch.number >= first) {
            if taken > 0 && taken + epoch.len > bytes {
                break;
            }
            epoch.overlay(0..MAX_SECTORS, &mut batch.changes);
            batch.purge.note_changes(|sector| epoch.changes.within(sector..sector + 1).next().is_some());
            batch.purge.extend(&epoch.purge);
            (batch.new_size, batch.next_epoch) = (epoch.new_size.or(batch.new_size), epoch.number + 1);
            taken += epoch.len;
        }
        (taken > 0).then_some(batch)
    }

    /// Goes on from a head that the store has. Returns the files that it makes needless, which are still open.
    /// Unless it `is_stored` as the base too, they keep their names: the older base leads to the rest through them.
    pub fn advance(&mut self, head: Arc<Head>, is_stored: bool) -> Vec<Arc<File>> {
        let (next_epoch, mut files) = (head.holder.map_or(0, |holder| holder.next_epoch), Vec::new());
        while let Some(epoch) = self.epochs.pop_front_if(|epoch| epoch.number < next_epoch) {
            // One that stays is removed when the bundle is closed, or next opened.
            let _ = self.path(epoch.number).filter(|_| is_stored).map(fs::remove_file);
            files.push(epoch.file);
        }
        self.base = head;
        files
    }

    fn path(&self, epoch: u64) -> Option<PathBuf> {
        Some(self.directory.as_ref()?.join(format!("{epoch:x}")))
    }
}
