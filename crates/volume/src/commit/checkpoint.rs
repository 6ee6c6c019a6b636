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
use crate::space::{Lifetime, Place, runs_of};
use crate::state::State;
use crate::store::{Batch, BlobRef};
use crate::tree::{Frozen, Tree};
use crate::{Error, MAX_ROOT_BYTES, Result};

fn stored_bytes(blob: &BlobRef) -> u64 {
    blob.places.iter().map(Place::len).sum()
}

impl Writer {
    pub fn checkpoint(&mut self, state: &State) -> Result<()> {
        self.checkpoint_as(state, false)
    }

    /// The last checkpoint. It tells the next mount that the host's cache holds nothing that the medium lacks.
    pub fn close(&mut self, state: &State) -> Result<()> {
        let lease = &state.store.lease;
        self.checkpoint_as(state, lease.format_version() >= 2 && lease.has_own_cache()).map(|()| state.health.close())
    }

    fn checkpoint_as(&mut self, state: &State, is_closed: bool) -> Result<()> {
        self.or_halt(state, |writer| {
            let mut sequence = writer.write_checkpoint(state, is_closed)?;
            // A device that failed or joined meanwhile is not yet in the root as such.
            while writer.rooted() != state.store.online_devices() {
                sequence = writer.write_checkpoint(state, false)?;
            }
            [writer.written_sequence, writer.flushed_sequence, writer.checkpointed_sequence] = [sequence; 3];
            // It gives emptied segments back, which can take the host far longer than this took.
            state.signals.cleaner.raise();
            Ok(())
        })
    }

    fn write_checkpoint(&mut self, state: &State, is_closed: bool) -> Result<u64> {
        // A device may have been found lost with nothing written. That is the cause to give, if it cannot go on.
        if !self.rooted().is_subset(&state.store.online_devices()) {
            self.flush(state)?;
        }
        state.space.follow_pool();
        state.space.review_journal(&self.journal.places);
        state.top_up()?;
        let (mut cut, mut catalog) =
            state.with_catalog(|catalog| Cut::take(state, catalog).map(|cut| (cut, catalog.tree.freeze())))?;
        self.write_data(state, &mut cut)?;
        self.unlogged.clear();
        let mut extents = state.extents.with_tree(Tree::freeze);
        let tops = self.write_pages(state, &mut catalog, &mut extents)?;
        let mut root = Root { is_closed, ..self.write_manifest(state, &cut, tops)? };
        self.flush(state)?;
        root.leave_out_all_but(&state.store.online_devices());
        self.write_root(state, &root, &[])?;
        self.journal = Journal::begin(std::mem::take(&mut self.journal.places), root.journal_key);
        self.is_unvouched = false;
        state.space.reclaim();
        Ok(cut.sequence)
    }

    /// Returns the top page of each tree.
    fn write_pages(&mut self, state: &State, catalog: &mut Frozen, extents: &mut Frozen) -> Result<[BlobRef; 2]> {
        let mut batch = Batch::new(&state.store, &state.space);
        let mut write_tree = |tree: &mut Frozen| {
            let mut bytes = 0;
            let top = tree.write(&mut |page, lifetime| {
                self.next_blob += 1;
                batch.write_blob(self.next_blob, page, lifetime).inspect(|blob| bytes += stored_bytes(blob))
            });
            top.map(|top| (top, bytes))
        };
        let ((catalog_top, added_bytes), (extents_top, _)) = (write_tree(catalog)?, write_tree(extents)?);
        self.note(state, batch.finish())?;
        let replaced_bytes = catalog.released.iter().map(|blob| stored_bytes(blob)).sum();
        state.with_catalog(|present| {
            present.tree.adopt(&state.store, catalog);
            present.stored_bytes = present.stored_bytes.saturating_add(added_bytes).saturating_sub(replaced_bytes);
        });
        state.extents.with_tree(|tree| tree.adopt(&state.store, extents));
        state.space.release(catalog.released.iter().chain(&extents.released).flat_map(|blob| runs_of(&blob.places)));
        state.backlog();
        Ok([catalog_top, extents_top])
    }

    /// Returns the root that names it.
    fn write_manifest(&mut self, state: &State, cut: &Cut, [catalog, extents]: [BlobRef; 2]) -> Result<Root> {
        self.follow_membership(state);
        state.space.set_catching_up(self.balance == Balance::Doubtful);
        state.space.release_unlisted(self.manifest.iter().flat_map(|blob| runs_of(&blob.places)));
        if let Some(places) = state.space.place_journal(&self.journal.places) {
            self.journal.places = places;
        }
        if !self.journal.places.iter().any(|place| state.store.is_online(place)) {
            return Err(Error::NoSpace);
        }
        let mut batch = Batch::new(&state.store, &state.space);
        let section_runs = if state.store.lease.format_version() < 2 { usize::MAX } else { state.limits.section_runs };
        let (sections, used) = state.used_list.renew(&state.store, &state.space, section_runs, &mut |section| {
            self.next_blob += 1;
            batch.write_blob(self.next_blob, section, Lifetime::Short)
        })?;
        let manifest = Manifest {
            summary: cut.summary,
            catalog,
            extents,
            journal: self.journal.places.clone(),
            page_bytes: state.limits.page_bytes,
            catalog_bytes: state.with_catalog(|catalog| catalog.stored_bytes),
            next_blob: self.next_blob + 1,
            balance: self.balance,
            used,
            sections,
            torn: self.torn.clone(),
        };
        self.manifest = manifest.write(&mut batch)?;
        // No list names what has just been placed.
        state.space.take_changed_segments();
        self.next_blob += self.manifest.len() as u64;
        self.note(state, batch.finish())?;
        let (generation, members) = (self.generation, self.members.clone());
        let (manifest, journal_key) = (self.manifest[0].clone(), state.store.fresh_key());
        Ok(Root { generation, members, manifest, journal_key, is_closed: false })
    }

    fn follow_membership(&mut self, state: &State) {
        let (devices, online) = (state.store.lease.devices(), state.store.online_devices());
        let (is_degraded, has_changed) = (online.len() < devices.len(), self.generation > 0 && self.rooted() != online);
        if is_degraded {
            self.balance = Balance::Doubtful;
        } else if has_changed || state.space.has_doubled_up() {
            self.balance = self.balance.max(Balance::Uneven);
        }
        state.signals.have_devices_changed.fetch_or(has_changed, Ordering::Relaxed);
        // An absent device may hold the next generation, from a root write that was cut short.
        self.generation += if is_degraded { 2 } else { 1 };
        self.members.retain(|number, _| devices.iter().any(|device| device.number == *number));
        self.members.extend(online.into_iter().map(|device| (device, self.generation)));
    }

    /// Counts the bad root slots and copies of the manifest and its sections, which the next checkpoint replaces.
    pub fn count_bad_anchors(&self, state: &State) -> u64 {
        let store = &state.store;
        // A device that has just joined has never held the root.
        let is_due = |device: &&DeviceNumber| self.members.contains_key(device);
        let slots =
            Ring::read(&store.lease, &*store.sealer).map_or(0, |ring| ring.behind.iter().filter(is_due).count());
        let bad_copies = |blob: &BlobRef| {
            let count = store.verify_blob(blob).bad.iter().filter(|place| store.is_online(place)).count();
            if count > 0 {
                state.used_list.move_if(|section| section.id == blob.id);
            }
            count
        };
        (slots + self.manifest.iter().chain(&state.used_list.blobs()).map(bad_copies).sum::<usize>()) as u64
    }

    pub(super) fn write_root(&mut self, state: &State, root: &Root, current: &[(DeviceNumber, u8)]) -> Result<()> {
        let (store, bytes) = (&state.store, root.encode());
        if bytes.len() > MAX_ROOT_BYTES {
            return Err(Error::NoSpace);
        }
        let faults = store.lease.write_root(current, &mut || store.sealer.seal_root(&bytes, &**store.lease.entropy()));
        self.survive(state, &faults)
    }
}
