//! The calls about space, copies and devices.

use cameleon_pool::DeviceNumber;

use crate::catalog::{Inode, paths};
use crate::cleaner::{Price, Reach};
use crate::ids::At;
use crate::jobs::policy::PolicyChange;
use crate::jobs::{dedup, defrag, layout, rebalance, regroup, scrub};
use crate::settings::validate_copies;
use crate::space::Floor;
use crate::state::scan;
use crate::{CheckReport, Error, Info, Point, Policy, Progress, Result, ScrubReport, ScrubStatus, Volume, check};

impl Volume {
    /// Brings the figures up to date, if the volume can be written.
    pub(super) fn settle(&self) -> Result<()> {
        let settle = || self.0.cleaner.catch_up().and_then(|()| self.0.committer.commit());
        match settle().and_then(|()| settle()) {
            Err(Error::ReadOnly | Error::Halted(_) | Error::Damaged(_)) => Ok(()),
            outcome => outcome,
        }
    }

    /// Sets the fields that `policy` has on a subtree, and stores its data again to match, history too.
    /// On the root, copies and compression become the volume's settings.
    pub fn set_policy(&self, path: &[u8], policy: Policy, progress: Progress) -> Result<()> {
        self.change_policy(path, PolicyChange { set: policy, unpins: false }, progress)
    }

    /// Unpins a subtree from its tier.
    pub fn clear_tier(&self, path: &[u8], progress: Progress) -> Result<()> {
        self.change_policy(path, PolicyChange { set: Policy::default(), unpins: true }, progress)
    }

    fn change_policy(&self, path: &[u8], change: PolicyChange, progress: Progress) -> Result<()> {
        let (state, cleaner) = (self.state(), &self.0.cleaner);
        state.space.refresh();
        validate_copies(change.set.copies)?;
        let devices = self.lease().devices().iter().filter(|device| !device.leaving).count();
        if let Some(wanted) = change.set.copies.filter(|wanted| usize::from(*wanted) > devices) {
            return Err(Error::TooFewDevices { wanted, devices });
        }
        let metadata_copies = state.summary().metadata_copies;
        let top = self.0.changes.exclusive().stage(Floor::Naming, |stage| {
            self.resolve(path).and_then(|top| change.record(state, stage, top).map(|()| top))
        })?;
        self.0.committer.commit()?;
        cleaner.with_room(Floor::Naming, || state.require_floor(Floor::Deleting))?;
        cleaner.with_room(Floor::Naming, || change.enforce(state, cleaner.mover(Floor::Naming), top, progress))?;
        if state.summary().metadata_copies > metadata_copies {
            scan::pages(state, |page| cleaner.move_page(&page))?;
        }
        self.checkpoint()
    }

    /// Hands `sink` a line of JSON for each structure, until it returns `false`. None holds a name, content or key.
    #[doc(hidden)]
    pub fn outline(&self, sink: &mut dyn FnMut(&str) -> bool) -> Result<()> {
        check::outline(self.state(), &self.0.committer, sink)
    }

    fn resolve(&self, path: &[u8]) -> Result<Inode> {
        self.state().read(At::Now, |reader| paths::resolve_path(reader, path))
    }

    /// How a file, or all in a directory, is stored.
    pub fn info(&self, path: &[u8]) -> Result<Info> {
        self.settle()?;
        layout::info(self.state(), &self.0.committer, self.resolve(path)?)
    }

    /// Drops history before a point, cleans, moves tiers and gives segments back. Returns the bytes freed.
    pub fn gc(&self, before: Option<&Point>, progress: Progress) -> Result<u64> {
        let before = match before.map(|point| self.view(point)).transpose() {
            Err(Error::ExpiredRevision { .. }) => None,
            view => view?.map(|view| view.revision()),
        };
        self.0.upkeep.collect(before, progress)
    }

    /// Stores each scattered file again in order. Returns how many files that was.
    pub fn defrag(&self, path: &[u8], progress: Progress) -> Result<u64> {
        defrag::defragment(self.state(), &self.0.committer, &self.0.cleaner, self.resolve(path)?, progress)
    }

    /// Makes a directory a load set, or an ordinary one again. The files in a load set are stored together, now and
    /// whenever the volume is idle, and [`Self::preload`] reads them as one. It makes no revision.
    pub fn set_preload(&self, path: &[u8], is_on: bool, progress: Progress) -> Result<()> {
        let top = self.resolve(path)?.require_directory()?;
        let floor = if is_on { Floor::Naming } else { Floor::Deleting };
        self.0.changes.change(floor, |edit| edit.set_load_set(top.id, is_on))?;
        if is_on {
            regroup::gather(self.state(), &self.0.committer, &self.0.cleaner, top, progress)
        } else {
            self.0.committer.commit()
        }
    }

    /// Whether a path is a load set, or is in one.
    pub fn is_preloaded(&self, path: &[u8]) -> Result<bool> {
        let inode = self.resolve(path)?.id;
        Ok(self.state().read(At::Now, |reader| reader.load_set_of(inode))?.is_some())
    }

    /// Shares equal data within a subtree, history included. Returns the bytes newly shared.
    pub fn dedup(&self, path: &[u8], progress: Progress) -> Result<u64> {
        let top = self.resolve(path)?;
        self.checkpoint()?;
        let shared_bytes = dedup::dedup(self.state(), &self.0.changes, top, progress)?;
        self.0.committer.commit()?;
        self.0.cleaner.trim(Price::High, Reach::Whole, u64::MAX)?;
        self.0.cleaner.catch_up()?;
        self.checkpoint().map(|()| shared_bytes)
    }

    /// Reads every copy of everything, and repairs the bad ones.
    pub fn scrub(&self, progress: Progress) -> Result<ScrubReport> {
        let report = scrub::scrub(self.state(), &self.0.committer, &self.0.cleaner, progress)?;
        if self.state().health.is_open() {
            self.0.cleaner.step(|edit| ScrubStatus::default().record(edit, &report, None))?;
            if report.unrepaired == 0 {
                self.0.upkeep.retry_copies()?;
            }
        }
        Ok(report)
    }

    /// Verifies every structure and every byte. Changes wait meanwhile.
    pub fn check(&self, progress: Progress) -> Result<CheckReport> {
        check::check(&self.0.changes.exclusive(), &self.0.committer, progress)
    }

    /// Fails if the data or its copies would not fit without a device.
    pub fn check_evacuation(&self, device: DeviceNumber) -> Result<()> {
        rebalance::check_evacuation(self.state(), device)
    }

    /// Moves everything off the devices that are leaving, and gives everything its copies.
    /// What only a missing, leaving device held is given up: reading it gives an error from then on.
    pub fn rebalance(&self, progress: Progress) -> Result<()> {
        rebalance::rebalance(self.state(), &self.0.committer, &self.0.cleaner, progress)
    }
}
