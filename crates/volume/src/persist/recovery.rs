//! Opens a volume from its root and journal, or makes a new one. Neither scans it.

use std::collections::BTreeSet;
use std::sync::Arc;

use cameleon_pool::{Address, DeviceState, Lease, Run};
use zeroize::Zeroizing;

use super::journal::{Journal, Record};
use super::manifest::{Balance, Manifest};
use super::root::Ring;
use super::writer::Writer;
use crate::catalog::{Calendar, Catalog, Summary};
use crate::engine::{Engine, Health, Signals};
use crate::limits::Limits;
use crate::space::{Allocator, runs};
use crate::store::{ExtentMap, Place, Store, runs_of};
use crate::tree::Tree;
use crate::upkeep::{Claim, Heat, Mover, Order};
use crate::{ChangeKind, Error, ExtentId, Kind, Options, Owner, Result, Sealer, Settings};

/// The state that a checkpoint and its journal describe.
struct State {
    catalog: Catalog,
    extents: ExtentMap,
    writer: Writer,
    used: Vec<Run>,
    released: Vec<Run>,
}

fn new_store(lease: Lease, sealer: Arc<dyn Sealer>, options: &Options) -> (Store, Signals) {
    let signals = Signals::default();
    (Store::new(lease, sealer, options.cache_bytes, Arc::clone(&signals.keeper)), signals)
}

fn assemble(store: Store, signals: Signals, options: Options, state: State) -> Result<Engine> {
    let State { catalog, extents, writer, used, released } = state;
    let (lease, used) = (&store.lease, runs::join(used).0);
    let segments = lease.claim(&segments_of(lease, &used)?)?;
    let limits = Limits::for_devices(&lease.devices(), options.cache_bytes);
    let mut allocator = Allocator::new(lease.devices(), lease.segment_bytes(), limits, catalog.summary);
    allocator.add_segments(segments, &used);
    allocator.release(released.into_iter());
    Ok(Engine {
        gate: ().into(),
        relief: Default::default(),
        writer: writer.into(),
        catalog: catalog.into(),
        extents: extents.into(),
        allocator: allocator.into(),
        grants: Default::default(),
        health: Health::new(lease.is_writable()),
        holds: Default::default(),
        views: Default::default(),
        refreshed: Default::default(),
        heat: Heat::default(),
        clock_watch: Default::default(),
        digests: Default::default(),
        read_ahead: Default::default(),
        reclaims: 0.into(),
        rescued_at: 0.into(),
        store,
        signals,
        limits,
        options,
    })
}

/// The start of each segment that `used` touches, on the devices that are still in the pool.
fn segments_of(lease: &Lease, used: &[Run]) -> Result<Vec<Address>> {
    let (devices, segment_bytes) = (lease.devices(), lease.segment_bytes());
    let mut starts = BTreeSet::new();
    for run in used {
        let Some(device) = devices.iter().find(|device| device.number == run.start.device()) else {
            continue;
        };
        if run.len > device.capacity_bytes {
            return Err(Error::Malformed("free map"));
        }
        let indices = run.start.0 / segment_bytes..run.end().0.div_ceil(segment_bytes);
        starts.extend(indices.map(|index| Address(index * segment_bytes)));
    }
    Ok(starts.into_iter().collect())
}

pub(crate) fn format(
    lease: Lease,
    sealer: Arc<dyn Sealer>,
    mut settings: Settings,
    owner: Owner,
    options: Options,
) -> Result<Engine> {
    settings.validate()?;
    let devices = lease.devices();
    let count = devices.iter().filter(|device| !device.leaving).count();
    let wanted = *settings.copies.get_or_insert(if count > 1 { 2 } else { 1 });
    if usize::from(wanted) > count {
        return Err(Error::TooFewDevices { wanted, devices: count });
    }
    let (store, signals) = new_store(lease, sealer, &options);
    let page_bytes = Limits::for_devices(&devices, options.cache_bytes).page_bytes;
    let state = State {
        catalog: Catalog::new(Tree::new(None, page_bytes), Summary::new(settings)),
        extents: ExtentMap { tree: Tree::new(None, page_bytes) },
        writer: Writer::new(Journal::found(Vec::new(), store.fresh_key()), page_bytes),
        used: Vec::new(),
        released: Vec::new(),
    };
    let engine = assemble(store, signals, options, state)?;
    engine.top_up(false)?;
    engine.edit(Some(crate::space::Class::Growth), |edit| {
        edit.catalog.calendar = Calendar::starting_at(edit.now);
        let mut root = edit.new_inode(Kind::Directory);
        edit.begin_revision(ChangeKind::Create, &root)?;
        (root.mode, root.owner, root.names, root.content_revision) = (0o755, owner, 1, edit.born());
        edit.save(root);
        Ok(())
    })?;
    engine.checkpoint()?;
    engine.store.lease.publish()?;
    Ok(engine)
}

pub(crate) fn open(lease: Lease, sealer: Arc<dyn Sealer>, options: Options) -> Result<Engine> {
    let ring = Ring::read(&lease, &*sealer)?;
    let (store, signals) = new_store(lease, sealer, &options);
    let (manifest, parts) = Manifest::read(&store, &ring.newest.manifest)?;
    let Manifest { summary, catalog, extents, journal, page_bytes, catalog_bytes, next_blob, balance, mut used, torn } =
        manifest;
    used.extend(parts.iter().flat_map(|part| runs_of(&part.places)));
    let mut writer = Writer::new(Journal::found(journal, ring.newest.journal_key.clone()), page_bytes);
    writer.torn = torn;
    (writer.generation, writer.members) = (ring.newest.generation, ring.newest.members.clone());
    (writer.next_blob, writer.manifest, writer.balance) = (next_blob.max(ring.newest.manifest.id), parts, balance);
    let catalog = Catalog::new(Tree::new(Some(catalog), page_bytes), summary);
    let extents = ExtentMap { tree: Tree::new(Some(extents), page_bytes) };
    let mut state = State { catalog, extents, writer, used, released: Vec::new() };
    state.replay(&store, options.accept_journal_loss)?;
    state.catalog.load(&store, options.clock.now())?;
    let engine = assemble(store, signals, options, state)?;
    engine.allocator.lock().catalog_bytes = catalog_bytes;
    if engine.store.lease.is_writable() {
        begin_writing(&engine, &ring)?;
    }
    Ok(engine)
}

fn begin_writing(engine: &Engine, ring: &Ring) -> Result<()> {
    // An older root must be gone before any space that it refers to is written.
    if !ring.behind.is_empty() {
        let mut writer = engine.writer.lock();
        writer.write_root(engine, &ring.newest, &ring.current)?;
        if Writer::online(engine)
            .iter()
            .any(|device| writer.members.get(device).is_some_and(|last| *last < writer.generation))
        {
            writer.balance = Balance::Doubtful;
        }
    }
    engine.top_up(false)?;
    let torn = engine.writer.lock().torn.clone();
    match Mover::new(engine, Claim::Reserve).run(torn.into_iter().map(Order::plain)) {
        Ok(_) => {}
        // Upkeep may drop history for them, which a mount must not wait for.
        Err(Error::NoSpace) => engine.writer.lock().balance = Balance::Doubtful,
        Err(error) => return Err(error),
    }
    engine.writer.lock().torn.clear();
    engine.checkpoint()
}

impl State {
    fn replay(&mut self, store: &Store, accept_loss: bool) -> Result<()> {
        let contents = self.writer.journal.read(store);
        let records: Vec<_> = contents.records.into_iter().map(Zeroizing::new).collect();
        for (index, record) in records.iter().enumerate() {
            let record = Record::decode(record)?;
            if index >= contents.vouched {
                let Some(torn) = whole_or_torn(store, &record)? else { break };
                self.writer.torn.extend(torn);
            }
            self.apply(store, &record)?;
        }
        // A device that was away at the checkpoint has none of this journal.
        let rooted = self.writer.rooted();
        let is_in_reach =
            self.writer.journal.places.iter().any(|place| store.is_online(place) && rooted.contains(&place.device));
        self.writer.has_lost_commits = records.len() < contents.vouched || !is_in_reach;
        if self.writer.has_lost_commits && !accept_loss {
            return Err(Error::JournalDamaged(self.catalog.summary.revision));
        }
        Ok(())
    }

    fn apply(&mut self, store: &Store, record: &Record) -> Result<()> {
        self.catalog.replay(store, record.log, record.summary)?;
        self.used.extend(record.placed()?.iter().flat_map(|extent| runs_of(&extent.places)));
        for (id, entry) in &record.extents {
            let old = self.extents.update(store, *id, Some(entry.as_slice()).filter(|entry| !entry.is_empty()))?;
            self.released.extend(old.iter().flat_map(|old| runs_of(&old.places)));
        }
        Ok(())
    }
}

/// If all of a record's data can be read, the extents of which some copy cannot.
fn whole_or_torn(store: &Store, record: &Record) -> Result<Option<Vec<ExtentId>>> {
    let devices = store.lease.devices();
    let is_online = |place: &Place| {
        devices.iter().any(|device| device.number == place.device && device.state == DeviceState::Online)
    };
    let mut torn = Vec::new();
    // Data that is only on an absent device cannot be judged, and its commit may have been synced.
    for extent in record.placed()?.into_iter().filter(|extent| extent.places.iter().any(is_online)) {
        let soundness = store.frames(&extent).verify();
        if !soundness.is_readable {
            return Ok(None);
        }
        torn.extend(soundness.bad.iter().any(is_online).then_some(extent.id));
    }
    Ok(Some(torn))
}
