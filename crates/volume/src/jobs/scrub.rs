//! Puts copies right: those that a read found bad, or all of them in one pass.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering;

use cameleon_pool::OutageWatch;

use crate::catalog::paths::add_paths_of;
use crate::cleaner::{Cleaner, MAX_QUEUED_ORDERS, Order};
use crate::commit::{Committer, Durability};
use crate::ids::At;
use crate::observe::report;
use crate::space::{Floor, Place};
use crate::state::State;
use crate::state::scan::{self, Page};
use crate::store::{Extent, Soundness, Subject};
use crate::{Error, ExtentId, Progress, Result};

const EXTENTS_PER_LOOK: usize = 32;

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

pub fn repair_suspects(state: &State, committer: &Committer, cleaner: &Cleaner) -> Result<()> {
    let suspects = state.store.take_suspects();
    let orders = Vec::from_iter(suspects.iter().filter_map(|suspect| match suspect {
        Subject::Extent(id) => Some(Order::plain(*id)),
        Subject::Blob(_) => None,
    }));
    cleaner.move_extents(Floor::Naming, &mut &orders[..])?;
    if orders.len() < suspects.len() {
        state.used_list.move_if(|section| suspects.contains(&Subject::Blob(section.id)));
        let is_suspect = |page: &Page| suspects.contains(&Subject::Blob(page.entry.blob.id));
        scan::pages(state, |page| if is_suspect(&page) { cleaner.move_page(&page) } else { Ok(()) })?;
        committer.checkpoint()?;
    } else if !orders.is_empty() {
        committer.with_writer(|writer| writer.commit(state, Durability::Flushed))?;
    }
    // Moving them has read their bad copies once more.
    state.store.acquit(&suspects);
    Ok(())
}

pub fn scrub(state: &State, committer: &Committer, cleaner: &Cleaner, progress: Progress) -> Result<ScrubReport> {
    let mut pass = Pass::new(state, cleaner, Aim { verifies: true, replaces_absent: false }, progress);
    pass.anchors(committer)?;
    let report = pass.run(committer)?;
    state.store.has_lost_data.store(!report.lost.is_empty() || report.lost_metadata > 0, Ordering::Relaxed);
    Ok(report)
}

#[derive(Clone, Copy)]
pub(super) struct Aim {
    /// Whether every copy is read.
    pub verifies: bool,
    /// Whether copies on absent devices are replaced, or wait for the device to come back.
    pub replaces_absent: bool,
}

/// One pass over all that is stored.
pub(super) struct Pass<'a> {
    state: &'a State,
    cleaner: &'a Cleaner,
    aim: Aim,
    /// The extents to move next, each with the number of its bad copies.
    due: Vec<(Order, u64)>,
    report: ScrubReport,
    lost: BTreeSet<Vec<u8>>,
    progress: Progress<'a>,
    total_bytes: u64,
    outages: OutageWatch<'a>,
}

impl<'a> Pass<'a> {
    pub fn new(state: &'a State, cleaner: &'a Cleaner, aim: Aim, progress: Progress<'a>) -> Self {
        let ((due, report, lost), total_bytes) = (Default::default(), state.usage().used_bytes);
        let outages = state.store.lease.watch_outages();
        if aim.verifies {
            state.store.lease.drop_cache();
            state.store.take_suspects();
        }
        Self { state, cleaner, aim, due, report, lost, progress, total_bytes, outages }
    }

    /// If there is not room for all copies, those of the pages matter most.
    pub fn run(mut self, committer: &Committer) -> Result<ScrubReport> {
        self.pages()?;
        self.extents(ExtentId(0), u64::MAX)?;
        let (is_writable, report) = (self.state.health.is_open(), self.finish()?);
        if is_writable { committer.checkpoint().map(|()| report) } else { Ok(report) }
    }

    /// A checkpoint writes the rings, the manifest and the journal afresh.
    pub fn anchors(&mut self, committer: &Committer) -> Result<()> {
        self.outages.check()?;
        if self.state.health.is_open() {
            self.report.repaired += committer.with_writer(|writer| writer.count_bad_anchors(self.state));
            committer.checkpoint()?;
            self.state.store.lease.drop_cache();
        }
        Ok(())
    }

    pub fn pages(&mut self) -> Result<()> {
        let outcome = scan::pages(self.state, |page| self.page(&page));
        outcome.or_else(|error| self.outages.check().map_err(Error::from).and(Err(error)))
    }

    /// Goes on from an extent for about `most_bytes`. Returns the one to go on from, if any is left.
    pub fn extents(&mut self, from: ExtentId, most_bytes: u64) -> Result<Option<ExtentId>> {
        let (mut next, end_bytes) = (Some(from), self.report.checked_bytes.saturating_add(most_bytes));
        while let Some(from) = next.filter(|_| self.report.checked_bytes < end_bytes) {
            self.state.health.go_on()?;
            let batch;
            (batch, next) = self.state.extents.list(from, EXTENTS_PER_LOOK);
            batch.iter().try_for_each(|extent| self.extent(extent))?;
        }
        Ok(next)
    }

    pub fn finish(mut self) -> Result<ScrubReport> {
        self.move_due()?;
        if self.aim.verifies {
            self.state.store.take_suspects();
        }
        Ok(ScrubReport { lost: self.lost.into_iter().collect(), ..self.report })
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
        let Some(mut soundness) = self.aim.verifies.then(verify) else { return Ok(None) };
        self.outages.check()?;
        soundness.bad.retain(|place| self.state.store.is_online(place));
        if (soundness.is_readable && soundness.bad.is_empty()) || !is_current() {
            return Ok(None);
        }
        soundness.bad.iter().for_each(|place| self.state.store.lease.note_bad_copy(place.device));
        Ok(Some(soundness))
    }

    /// The bad copies that a move would put right.
    fn repairable(&self, fault: Option<&Soundness>) -> u64 {
        fault.filter(|fault| fault.is_readable && self.state.health.is_open()).map_or(0, |fault| fault.bad.len() as u64)
    }

    /// What finds no room is counted, and the pass goes on to read the rest.
    fn move_due(&mut self) -> Result<()> {
        let (orders, bad_copies): (Vec<_>, Vec<_>) = self.due.drain(..).unzip();
        let mut rest = orders.as_slice();
        match self.cleaner.move_extents(Floor::Naming, &mut rest) {
            Ok(()) | Err(Error::NoSpace) => {}
            Err(error) => return Err(error),
        }
        self.report.repaired += bad_copies.iter().take(orders.len() - rest.len()).sum::<u64>();
        self.report.unrepaired += rest.len() as u64;
        Ok(())
    }

    fn may_move(&self, places: &[Place]) -> bool {
        let store = &self.state.store;
        self.state.health.is_open() && (self.aim.replaces_absent || places.iter().all(|place| store.is_online(place)))
    }

    fn extent(&mut self, extent: &Extent) -> Result<()> {
        let state = self.state;
        let is_current = || state.extents.get(extent.id).is_ok_and(|now| now.is_some_and(|now| now.key == extent.key));
        let fault = self.verify(&extent.places, || state.store.frames(extent).verify(), is_current)?;
        // A forced move gives up bytes that facts still show.
        let has_lost_bytes = || {
            state
                .read(At::Now, |reader| reader.shown(extent.id))
                .is_ok_and(|shown| shown.within(&extent.spans) != shown)
        };
        if fault.as_ref().is_some_and(|fault| !fault.is_readable)
            || (self.aim.verifies && has_lost_bytes() && is_current())
        {
            state.read(At::Now, |reader| add_paths_of(reader, extent.id, &mut self.lost));
        }
        let (budget, bad_copies) = (state.space.budget(), self.repairable(fault.as_ref()));
        let is_misplaced = !budget.has_all_copies(&extent.places, extent.policy.copies.unwrap_or(1));
        if bad_copies > 0 || (is_misplaced && self.may_move(&extent.places)) {
            let is_gone = |place: &Place| !state.store.is_online(place) && !budget.may_come_back(place);
            let is_forced = self.aim.replaces_absent && extent.places.iter().any(is_gone);
            self.due.push((Order { is_forced, needs_all_copies: is_misplaced, ..Order::plain(extent.id) }, bad_copies));
        }
        if self.due.len() >= MAX_QUEUED_ORDERS { self.move_due() } else { Ok(()) }
    }

    fn page(&mut self, page: &Page) -> Result<()> {
        let (state, blob) = (self.state, &page.entry.blob);
        let is_current = || state.read_tree(page.tree, |tree| tree.has_page(&state.store, &page.entry));
        let fault = self.verify(&blob.places, || state.store.verify_blob(blob), is_current)?;
        self.report.lost_metadata += u64::from(fault.as_ref().is_some_and(|fault| !fault.is_readable));
        if fault.is_some() && state.health.is_open() {
            self.report.repaired += self.repairable(fault.as_ref());
            return self.cleaner.move_page(page);
        } else if state.space.budget().is_well_placed(&blob.places) || !self.may_move(&blob.places) {
            return Ok(());
        }
        let has_room =
            || state.space.budget().has_floor_for_all_copies(Floor::Cleaning).then_some(()).ok_or(Error::NoSpace);
        match self.cleaner.with_room(Floor::Naming, has_room) {
            Ok(()) => self.cleaner.move_page(page)?,
            Err(Error::NoSpace) => self.report.unrepaired += 1,
            Err(error) => return Err(error),
        }
        Ok(())
    }
}
