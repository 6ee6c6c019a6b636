//! Puts copies right: those that a read found bad, or all of them in one pass.

use std::collections::BTreeSet;

use cameleon_pool::DeviceState;

use super::mover::MAX_QUEUED_ORDERS;
use super::scan::{self, Page};
use super::{Claim, Mover, Order, pressure};
use crate::catalog::Reader;
use crate::engine::Engine;
use crate::history::paths;
use crate::ids::At;
use crate::observe::report;
use crate::space::Class;
use crate::store::{Extent, Place, Soundness, Subject};
use crate::{Error, ExtentId, Progress, Result};

const MAX_LISTED: usize = 10_000;

/// What a scrub found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ScrubReport {
    /// How much was read.
    pub checked_bytes: u64,
    /// How many bad copies were written again.
    pub repaired: u64,
    /// How many pieces of data or metadata still lack a good copy, for want of space.
    pub unrepaired: u64,
    /// The files with data that no copy holds, now or in their history; at most 10,000.
    pub lost: Vec<Vec<u8>>,
    /// How many pieces of metadata no copy holds.
    pub lost_metadata: u64,
}

/// The paths of the files that show an extent.
pub fn add_paths_of(reader: Reader, extent: ExtentId, paths: &mut BTreeSet<Vec<u8>>) {
    for inode in reader.sharers(extent).unwrap_or_default().into_iter().take(MAX_LISTED.saturating_sub(paths.len())) {
        paths.extend(paths::last_path(reader, inode).ok().flatten());
    }
}

pub fn repair_suspects(engine: &Engine) -> Result<()> {
    let suspects = engine.store.take_suspects();
    let mut mover = Mover::new(engine, Claim::Insistent);
    for suspect in &suspects {
        if let Subject::Extent(id) = suspect {
            mover.extent(Order::plain(*id))?;
        }
    }
    let has_pages = suspects.iter().any(|suspect| matches!(suspect, Subject::Blob(_)));
    if has_pages {
        scan::pages(engine, |page| {
            if suspects.contains(&Subject::Blob(page.entry.blob.id)) { mover.page(&page) } else { Ok(()) }
        })?;
    }
    let moved = mover.finish()?;
    // Moving them has read their bad copies once more.
    engine.store.acquit(&suspects);
    match moved.count {
        _ if has_pages => engine.checkpoint(),
        0 => Ok(()),
        _ => engine.writer.lock().commit(engine, crate::persist::Durability::Flushed),
    }
}

/// One pass over all that is stored.
pub(super) struct Pass<'a> {
    engine: &'a Engine,
    mover: Mover<'a>,
    /// The extents to move next, each with the number of its bad copies.
    due: Vec<(Order, u64)>,
    /// Whether every copy is read.
    verifies: bool,
    /// Whether copies on absent devices are replaced, or wait for the device to come back.
    replaces_absent: bool,
    report: ScrubReport,
    lost: BTreeSet<Vec<u8>>,
    progress: Progress<'a>,
    total_bytes: u64,
}

impl<'a> Pass<'a> {
    pub fn run(
        engine: &'a Engine,
        verifies: bool,
        replaces_absent: bool,
        progress: Progress<'a>,
    ) -> Result<ScrubReport> {
        let (mover, total_bytes) = (Mover::new(engine, Claim::Insistent), engine.usage().used_bytes);
        let mut pass = Self {
            engine,
            mover,
            due: Vec::new(),
            verifies,
            replaces_absent,
            report: ScrubReport::default(),
            lost: BTreeSet::new(),
            progress,
            total_bytes,
        };
        // If there is not room for all copies, those of the pages matter most.
        scan::pages(engine, |page| pass.page(&page))?;
        scan::extents(engine, |extent| pass.extent(&extent))?;
        pass.move_due()?;
        if engine.store.lease.is_writable() {
            engine.checkpoint()?;
        }
        Ok(ScrubReport { lost: pass.lost.into_iter().collect(), ..pass.report })
    }

    /// Reads every copy. `None` if all are good, or the thing has moved meanwhile.
    fn verify(
        &mut self,
        places: &[Place],
        verify: impl Fn() -> Soundness,
        is_current: impl Fn() -> bool,
    ) -> Result<Option<Soundness>> {
        self.report.checked_bytes += places.iter().map(Place::len).sum::<u64>();
        report(self.progress, self.report.checked_bytes.min(self.total_bytes), self.total_bytes)?;
        if !self.verifies {
            return Ok(None);
        }
        let mut soundness = verify();
        soundness.bad.retain(|place| self.engine.store.is_online(place));
        if (soundness.is_readable && soundness.bad.is_empty()) || !is_current() {
            return Ok(None);
        }
        soundness.bad.iter().for_each(|place| self.engine.store.lease.note_bad_copy(place.device));
        Ok(Some(soundness))
    }

    /// The bad copies that a move would put right.
    fn repairable(&self, fault: Option<&Soundness>) -> u64 {
        let fault = fault.filter(|fault| fault.is_readable && self.engine.store.lease.is_writable());
        fault.map_or(0, |fault| fault.bad.len() as u64)
    }

    /// What finds no room is counted, and the pass goes on to read the rest.
    fn move_due(&mut self) -> Result<()> {
        let (orders, bad_copies): (Vec<_>, Vec<_>) = self.due.drain(..).unzip();
        let mut rest = orders.as_slice();
        match self.mover.work_off(&mut rest) {
            Ok(()) | Err(Error::NoSpace) => {}
            Err(error) => return Err(error),
        }
        self.report.repaired += bad_copies.iter().take(orders.len() - rest.len()).sum::<u64>();
        self.report.unrepaired += rest.len() as u64;
        Ok(())
    }

    fn may_move(&self, places: &[Place]) -> bool {
        self.engine.store.lease.is_writable()
            && (self.replaces_absent || places.iter().all(|place| self.engine.store.is_online(place)))
    }

    fn extent(&mut self, extent: &Extent) -> Result<()> {
        let engine = self.engine;
        let is_current = || engine.extent(extent.id).is_ok_and(|now| now.is_some_and(|now| now.key == extent.key));
        let fault = self.verify(&extent.places, || engine.store.frames(extent).verify(), is_current)?;
        let is_lost = fault.as_ref().is_some_and(|fault| !fault.is_readable);
        if is_lost || (self.verifies && has_lost_bytes(engine, extent) && is_current()) {
            add_paths_of(engine.catalog.read().reader(&engine.store, At::Now), extent.id, &mut self.lost);
        }
        let is_misplaced = !engine.allocator.lock().has_all_copies(&extent.places, extent.policy.copies.unwrap_or(1));
        let bad_copies = self.repairable(fault.as_ref());
        if bad_copies > 0 || (is_misplaced && self.may_move(&extent.places)) {
            let devices = engine.store.lease.devices();
            let is_gone = |place: &Place| {
                devices.iter().all(|device| {
                    device.number != place.device || (device.leaving && device.state != DeviceState::Online)
                })
            };
            let is_forced = self.replaces_absent && extent.places.iter().any(is_gone);
            self.due.push((Order { is_forced, needs_all_copies: is_misplaced, ..Order::plain(extent.id) }, bad_copies));
        }
        if self.due.len() >= MAX_QUEUED_ORDERS { self.move_due() } else { Ok(()) }
    }

    fn page(&mut self, page: &Page) -> Result<()> {
        let (engine, blob) = (self.engine, &page.entry.blob);
        let is_current = || match page.tree {
            scan::TreeName::Catalog => engine.catalog.read().tree.has_page(&engine.store, &page.entry),
            scan::TreeName::Extents => engine.extents.read().tree.has_page(&engine.store, &page.entry),
        };
        let fault = self.verify(&blob.places, || engine.store.verify_blob(blob), is_current)?;
        self.report.lost_metadata += u64::from(fault.as_ref().is_some_and(|fault| !fault.is_readable));
        let is_misplaced = !engine.allocator.lock().is_well_placed(&blob.places);
        if fault.is_some() && engine.store.lease.is_writable() {
            self.report.repaired += self.repairable(fault.as_ref());
            return self.mover.page(page);
        } else if !is_misplaced || !self.may_move(&blob.places) {
            return Ok(());
        }
        let has_room = || engine.allocator.lock().has_floor_for_all_copies(Class::Cleaning);
        match pressure::with_room(engine, || has_room().then_some(()).ok_or(Error::NoSpace)) {
            Ok(()) => self.mover.page(page)?,
            Err(Error::NoSpace) => self.report.unrepaired += 1,
            Err(error) => return Err(error),
        }
        Ok(())
    }
}

/// Whether facts show bytes that a forced move had to give up.
fn has_lost_bytes(engine: &Engine, extent: &Extent) -> bool {
    engine.read(At::Now, |reader| reader.shown(extent.id)).is_ok_and(|shown| shown.within(&extent.spans) != shown)
}

pub fn scrub(engine: &Engine, progress: Progress) -> Result<ScrubReport> {
    let mut repaired = 0;
    if engine.store.lease.is_writable() {
        // The checkpoint writes the rings, the manifest and the journal afresh.
        let mut writer = engine.writer.lock();
        repaired = writer.count_bad_anchors(engine);
        writer.checkpoint(engine)?;
    }
    engine.store.take_suspects();
    let report = Pass::run(engine, true, false, progress)?;
    engine.store.take_suspects();
    let has_losses = !report.lost.is_empty() || report.lost_metadata > 0;
    engine.store.has_lost_data.store(has_losses, std::sync::atomic::Ordering::Relaxed);
    Ok(ScrubReport { repaired: report.repaired + repaired, ..report })
}
