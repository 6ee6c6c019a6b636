//! Opens a volume from its root and journal, or makes a new one. Neither scans it.

use std::collections::BTreeSet;
use std::sync::Arc;

use cameleon_pool::{Address, DeviceInfo, DeviceState, Lease, Run};
use zeroize::Zeroizing;

use super::Committer;
use super::journal::{Journal, Record};
use super::manifest::{Balance, Manifest};
use super::root::Ring;
use super::writer::Writer;
use crate::catalog::{Calendar, Catalog, ExtentMap, Summary};
use crate::freshness::{Found, Freshness, Rollback};
use crate::limits::{Limits, scale_of};
use crate::space::{Floor, FreeSpace, runs, runs_of};
use crate::state::{Section, State, UsedList};
use crate::store::Store;
use crate::tree::Tree;
use crate::{ChangeKind, Error, ExtentId, Kind, Options, Owner, Result, Settings};

/// What a checkpoint and its journal describe.
struct Recovered {
    catalog: Catalog,
    extents: ExtentMap,
    /// Besides what the sections list.
    used: Vec<Run>,
    sections: Vec<Section>,
    /// The journal's extents.
    placed: Vec<Run>,
    released: Vec<Run>,
}

/// An image counts for no more than its host has room for.
fn limits_for(lease: &Lease, owned: &[Run], page_bytes: Option<usize>, options: &Options) -> Limits {
    let room = |device: DeviceInfo| {
        let owned = owned.iter().filter(|segment| segment.start.device() == device.number).map(|segment| segment.len);
        let is_open = device.state == DeviceState::Online && !device.leaving;
        if is_open { owned.sum::<u64>() + device.ungranted_bytes } else { device.capacity_bytes }
    };
    Limits::new(scale_of(lease.devices().into_iter().map(room)), page_bytes, options)
}

/// The start of each segment that `used` touches, on the devices that are still in the pool.
fn segments_of(lease: &Lease, used: &[Run]) -> Result<Vec<Address>> {
    let (devices, segment_bytes, mut starts) = (lease.devices(), lease.segment_bytes(), BTreeSet::new());
    for run in used {
        let Some(device) = devices.iter().find(|device| device.number == run.start.device()) else { continue };
        if run.len > device.capacity_bytes {
            return Err(Error::Malformed("free map"));
        }
        let indices = run.start.0 / segment_bytes..run.end().0.div_ceil(segment_bytes);
        starts.extend(indices.map(|index| Address(index * segment_bytes)));
    }
    Ok(starts.into_iter().collect())
}

/// Writes an empty volume. The pool does not list it yet.
pub(crate) fn format(
    store: Arc<Store>,
    mut settings: Settings,
    owner: Owner,
    options: &Options,
) -> Result<(Arc<State>, Arc<Committer>)> {
    settings.validate()?;
    let devices = store.lease.devices().iter().filter(|device| !device.leaving).count();
    let wanted = *settings.copies.get_or_insert(if devices > 1 { 2 } else { 1 });
    if usize::from(wanted) > devices {
        return Err(Error::TooFewDevices { wanted, devices });
    }
    let tree = || Tree::new(None, limits_for(&store.lease, &[], None, options).page_bytes);
    let (catalog, extents) =
        (Catalog::new(tree(), Summary::new(settings), 0), ExtentMap::new(Arc::clone(&store), tree()));
    let (used, sections, placed, released) = Default::default();
    let state = Recovered { catalog, extents, used, sections, placed, released }.into_state(store, options)?;
    state.top_up()?;
    state.edit(Some(Floor::Naming), |edit| {
        edit.catalog.calendar = Calendar::starting_at(edit.now);
        let mut root = edit.new_inode(Kind::Directory);
        edit.begin_revision(ChangeKind::Create, &root)?;
        (root.mode, root.owner, root.names, root.content_revision) = (0o755, owner, 1, edit.born());
        edit.save(root);
        edit.summary().is_indexed = edit.parts.store.lease.format_version() >= 2;
        Ok(())
    })?;
    let committer = Committer::new(&state, Writer::default(), false, Found::default());
    committer.checkpoint().map(|()| (state, committer))
}

/// Finds the last commit. With a writable lease, it also makes all root slots equal.
pub(crate) fn recover(store: Arc<Store>, options: &Options) -> Result<(Arc<State>, Arc<Committer>)> {
    let ring = Ring::read(&store.lease, &*store.sealer)?;
    if ring.is_closed {
        store.lease.trust_cache();
    }
    let (manifest, parts) = Manifest::read(&store, &ring.newest.manifest)?;
    let tree = |top| Tree::new(Some(top), manifest.page_bytes);
    let anchors = parts.iter().chain(manifest.sections.iter().map(|section| &section.blob));
    let mut recovered = Recovered {
        catalog: Catalog::new(tree(manifest.catalog), manifest.summary, manifest.catalog_bytes),
        extents: ExtentMap::new(Arc::clone(&store), tree(manifest.extents)),
        used: manifest.used.into_iter().chain(anchors.flat_map(|blob| runs_of(&blob.places))).collect(),
        sections: manifest.sections,
        placed: Vec::new(),
        released: Vec::new(),
    };
    let mut writer = Writer::default();
    (writer.journal, writer.torn) = (Journal::found(manifest.journal, ring.newest.journal_key.clone()), manifest.torn);
    (writer.generation, writer.members) = (ring.newest.generation, ring.newest.members.clone());
    (writer.next_blob, writer.manifest, writer.balance) =
        (manifest.next_blob.max(ring.newest.manifest.id), parts, manifest.balance);
    let checkpoint = Freshness::new(ring.newest.generation, recovered.catalog.summary.revision);
    let outages = store.lease.watch_outages();
    let has_lost_commits = recovered.replay(&store, &mut writer)?;
    has_lost_commits.then(|| outages.check()).transpose()?;
    let present = Freshness::new(checkpoint.generation, recovered.catalog.summary.revision);
    let rollback = options.seen.filter(|seen| present.is_behind(*seen)).map(|seen| Rollback { found: present, seen });
    if let Some(rollback) = rollback.filter(|_| options.refuse_rollback) {
        return Err(Error::RolledBack(rollback));
    }
    if has_lost_commits && !options.accept_journal_loss {
        return Err(Error::JournalDamaged(recovered.catalog.summary.revision));
    }
    recovered.catalog.load(&store, options.clock.now())?;
    let state = recovered.into_state(store, options)?;
    // An older root must be gone before any space that it refers to is written, and a closed one before any is.
    if state.store.lease.is_writable() && (ring.is_closed || !ring.behind.is_empty()) {
        writer.write_root(&state, &ring.newest, &ring.current)?;
    }
    let was_away = |device| writer.members.get(device).is_some_and(|last| *last < writer.generation);
    if state.store.online_devices().iter().any(was_away) {
        writer.balance = Balance::Doubtful;
    }
    // The last slots are written only once the first are flushed.
    let found = Found { checkpoint: ring.behind.is_empty().then_some(checkpoint), rollback };
    let committer = Committer::new(&state, writer, has_lost_commits, found);
    Ok((state, committer))
}

impl Recovered {
    fn into_state(self, store: Arc<Store>, options: &Options) -> Result<Arc<State>> {
        let (lease, unlisted) = (Arc::clone(&store.lease), runs::join([&self.used[..], &self.placed].concat()).0);
        let used =
            runs::join(self.sections.iter().flat_map(|section| &section.segments).chain(&unlisted).copied().collect())
                .0;
        let segments = lease.claim(&segments_of(&lease, &used)?)?;
        let limits = limits_for(&lease, &segments, Some(self.catalog.tree.page_bytes()), options);
        let space = FreeSpace::new(lease, limits, self.catalog.summary.settings, segments, &used);
        space.note_change(self.placed);
        space.release(self.released);
        let used_list = UsedList::new(&space, self.sections, unlisted);
        let state =
            State::new(store, (space, used_list), self.catalog, self.extents, limits, Arc::clone(&options.clock));
        // A bundle may be out of reach later, and a host's limits bear on all of the free space.
        if !state.store.lease.uploads().is_empty() && state.store.lease.is_writable() {
            state.read_free_map()?;
        } else if state.space.depends_on_host() {
            drop(state.read_free_map());
        }
        Ok(Arc::new(state))
    }

    /// Returns whether commits that had been synced may be lost.
    fn replay(&mut self, store: &Store, writer: &mut Writer) -> Result<bool> {
        // A device that was away at the checkpoint has none of this journal, however well its region reads.
        let mut places = writer.journal.places.clone();
        places.retain(|place| writer.rooted().contains(&place.device));
        let is_in_reach = places.iter().any(|place| store.is_online(place));
        let contents = writer.journal.read(store, &places);
        let records: Vec<_> = contents.records.into_iter().map(Zeroizing::new).collect();
        for (index, record) in records.iter().enumerate() {
            let record = Record::decode(record)?;
            if index >= contents.vouched {
                let Some(torn) = whole_or_torn(store, &record)? else { break };
                writer.torn.extend(torn);
            }
            self.catalog.replay(store, record.redo, record.summary)?;
            self.placed.extend(record.placed()?.iter().flat_map(|extent| runs_of(&extent.places)));
            for (id, entry) in &record.extents {
                self.released.extend(self.extents.update(*id, entry)?.iter().flat_map(|old| runs_of(&old.places)));
            }
        }
        Ok(records.len() < contents.vouched || contents.is_unreadable || !is_in_reach)
    }
}

/// Unless a crash cut a record's data short, the extents of which some copy is bad. Data that a device cannot
/// read, or that lies on an absent one, proves no crash, and its commit may have been synced.
fn whole_or_torn(store: &Store, record: &Record) -> Result<Option<Vec<ExtentId>>> {
    let mut torn = Vec::new();
    for extent in record.placed()? {
        let soundness = store.frames(&extent).verify();
        if soundness.is_refuted {
            return Ok(None);
        }
        torn.extend(
            (soundness.is_readable && soundness.bad.iter().any(|place| store.is_online(place))).then_some(extent.id),
        );
    }
    Ok(Some(torn))
}
