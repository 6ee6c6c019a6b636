//! A checkpoint: pages, then the manifest, a flush, and then the root.
//!
//! All of it goes to space that is free in the old checkpoint and its journal, so until the first
//! root slot is written a crash finds those whole. The journal's region is used again, and released
//! space is freed, only once every slot holds the new root.

use std::sync::atomic::Ordering;

use cameleon_pool::DeviceNumber;

use super::journal::Journal;
use super::manifest::{Balance, Manifest};
use super::root::{Ring, Root};
use super::writer::{Cut, Writer};
use crate::engine::Engine;
use crate::store::{Batch, BlobRef, Place, runs_of};
use crate::tree::Frozen;
use crate::{Error, MAX_ROOT_BYTES, Result};

fn stored_bytes(blob: &BlobRef) -> u64 {
    blob.places.iter().map(Place::len).sum()
}

impl Writer {
    pub fn checkpoint(&mut self, engine: &Engine) -> Result<()> {
        self.or_halt(engine, |writer| {
            let mut sequence = writer.write_checkpoint(engine)?;
            // A device that failed or joined meanwhile is not yet in the root as such.
            while writer.has_new_membership(engine) {
                sequence = writer.write_checkpoint(engine)?;
            }
            [writer.written_sequence, writer.flushed_sequence, writer.checkpointed_sequence] = [sequence; 3];
            // It gives emptied segments back, which can take the host far longer than this took.
            engine.signals.keeper.raise();
            Ok(())
        })
    }

    fn write_checkpoint(&mut self, engine: &Engine) -> Result<u64> {
        engine.allocator.lock().follow(engine.store.lease.devices());
        engine.allocator.lock().review_journal(&self.journal.places);
        engine.top_up(false)?;
        let (mut cut, mut catalog) = {
            let mut catalog = engine.catalog.write();
            (Cut::take(engine, &mut catalog)?, catalog.tree.freeze())
        };
        self.write_data(engine, &mut cut)?;
        self.unlogged.clear();
        let mut extents = engine.extents.write().tree.freeze();
        let tops = self.write_pages(engine, &mut catalog, &mut extents)?;
        let root = self.write_manifest(engine, &cut, tops)?;
        self.flush(engine)?;
        self.write_root(engine, &root, &[])?;
        self.journal = Journal::begin(std::mem::take(&mut self.journal.places), root.journal_key);
        self.is_unvouched = false;
        engine.reclaims.fetch_add(1, Ordering::SeqCst);
        engine.allocator.lock().reclaim();
        Ok(cut.sequence)
    }

    /// Returns the top page of each tree.
    fn write_pages(&mut self, engine: &Engine, catalog: &mut Frozen, extents: &mut Frozen) -> Result<[BlobRef; 2]> {
        let mut batch = Batch::new(&engine.store, &engine.allocator);
        let mut write_tree = |tree: &mut Frozen| {
            let mut bytes = 0;
            let top = tree.write(&mut |page, lifetime| {
                self.next_blob += 1;
                batch.write_blob(self.next_blob, page, lifetime).inspect(|blob| bytes += stored_bytes(blob))
            });
            top.map(|top| (top, bytes))
        };
        let ((catalog_top, catalog_bytes), (extents_top, _)) = (write_tree(catalog)?, write_tree(extents)?);
        self.note(engine, batch.finish())?;
        engine.catalog.write().tree.adopt(&engine.store, catalog);
        engine.extents.write().tree.adopt(&engine.store, extents);
        let mut allocator = engine.allocator.lock();
        let replaced_bytes = catalog.released.iter().map(|blob| stored_bytes(blob)).sum();
        allocator.catalog_bytes = allocator.catalog_bytes.saturating_add(catalog_bytes).saturating_sub(replaced_bytes);
        allocator.release(catalog.released.iter().chain(&extents.released).flat_map(|blob| runs_of(&blob.places)));
        Ok([catalog_top, extents_top])
    }

    /// Returns the root that names it.
    fn write_manifest(&mut self, engine: &Engine, cut: &Cut, [catalog, extents]: [BlobRef; 2]) -> Result<Root> {
        self.follow_membership(engine);
        let mut allocator = engine.allocator.lock();
        if allocator.has_doubled_up {
            self.balance = self.balance.max(Balance::Uneven);
        }
        allocator.lacks_copies = self.balance == Balance::Doubtful;
        allocator.release(self.manifest.iter().flat_map(|blob| runs_of(&blob.places)));
        if let Some(places) = allocator.place_journal(&self.journal.places) {
            self.journal.places = places;
        }
        let manifest = Manifest {
            summary: cut.summary,
            catalog,
            extents,
            journal: self.journal.places.clone(),
            page_bytes: self.page_bytes,
            catalog_bytes: allocator.catalog_bytes,
            next_blob: self.next_blob + 1,
            balance: self.balance,
            used: allocator.used_runs(),
            torn: self.torn.clone(),
        };
        drop(allocator);
        if !manifest.journal.iter().any(|place| engine.store.is_online(place)) {
            return Err(Error::NoSpace);
        }
        let mut batch = Batch::new(&engine.store, &engine.allocator);
        self.manifest = manifest.write(&mut batch)?;
        self.next_blob += self.manifest.len() as u64;
        self.note(engine, batch.finish())?;
        let (generation, members) = (self.generation, self.members.clone());
        Ok(Root { generation, members, manifest: self.manifest[0].clone(), journal_key: engine.store.fresh_key() })
    }

    fn follow_membership(&mut self, engine: &Engine) {
        let (devices, online) = (engine.store.lease.devices(), Self::online(engine));
        let is_degraded = online.len() < devices.len();
        if is_degraded {
            self.balance = Balance::Doubtful;
        } else if self.generation > 0 && self.rooted() != online {
            self.balance = self.balance.max(Balance::Uneven);
        }
        engine
            .signals
            .is_balance_due
            .fetch_or(self.balance != Balance::Settled && self.rooted() != online, Ordering::Relaxed);
        // An absent device may hold the next generation, from a root write that was cut short.
        self.generation += if is_degraded { 2 } else { 1 };
        self.members.retain(|number, _| devices.iter().any(|device| device.number == *number));
        self.members.extend(online.into_iter().map(|device| (device, self.generation)));
    }

    /// Counts the bad root slots and copies of the manifest, which the next checkpoint replaces.
    pub fn count_bad_anchors(&self, engine: &Engine) -> u64 {
        let store = &engine.store;
        // A device that has just joined has never held the root.
        let is_due = |device: &&DeviceNumber| self.members.contains_key(device);
        let slots =
            Ring::read(&store.lease, &*store.sealer).map_or(0, |ring| ring.behind.iter().filter(is_due).count());
        let copies =
            self.manifest.iter().flat_map(|blob| store.verify_blob(blob).bad).filter(|place| store.is_online(place));
        (slots + copies.count()) as u64
    }

    pub(super) fn write_root(&mut self, engine: &Engine, root: &Root, current: &[(DeviceNumber, u8)]) -> Result<()> {
        let (store, bytes) = (&engine.store, root.encode());
        if bytes.len() > MAX_ROOT_BYTES {
            return Err(Error::NoSpace);
        }
        let faults = store.lease.write_root(current, &mut || store.sealer.seal_root(&bytes, &**store.lease.entropy()));
        self.outlive(engine, &faults)
    }
}
