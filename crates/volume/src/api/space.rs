//! The calls about space, copies and devices.

use cameleon_pool::DeviceNumber;

use crate::upkeep::{self, dedup, defrag, layout, mend, policy, rebalance};
use crate::{CheckReport, Error, Info, Point, Policy, Progress, Result, ScrubReport, Volume};

impl Volume {
    /// Brings the figures up to date, if the volume can be written.
    pub(super) fn settle(&self) -> Result<()> {
        let engine = self.engine();
        let settle = || upkeep::catch_up(engine).and_then(|()| engine.commit());
        match settle().and_then(|()| settle()) {
            Err(Error::ReadOnly | Error::Halted(_) | Error::Damaged(_)) => Ok(()),
            outcome => outcome,
        }
    }

    /// Sets the fields that `policy` has on a subtree, and stores its data again to match, history too.
    /// On the root, copies and compression become the volume's settings.
    pub fn set_policy(&self, path: &[u8], policy: Policy, progress: Progress) -> Result<()> {
        policy::set_policy(self.engine(), path, policy, false, progress)
    }

    /// Unpins a subtree from its tier.
    pub fn clear_tier(&self, path: &[u8], progress: Progress) -> Result<()> {
        policy::set_policy(self.engine(), path, Policy::default(), true, progress)
    }

    /// How a file, or all in a directory, is stored.
    pub fn info(&self, path: &[u8]) -> Result<Info> {
        self.settle()?;
        layout::info(self.engine(), path)
    }

    /// Drops history before a point, cleans, moves tiers and gives segments back. Returns the bytes freed.
    pub fn gc(&self, before: Option<&Point>, progress: Progress) -> Result<u64> {
        let before = match before.map(|point| self.view(point)).transpose() {
            Err(Error::ExpiredRevision { .. }) => None,
            view => view?.map(|view| view.revision()),
        };
        upkeep::collect(self.engine(), before, progress)
    }

    /// Stores each scattered file again in order. Returns how many files that was.
    pub fn defrag(&self, path: &[u8], progress: Progress) -> Result<u64> {
        defrag::defragment(self.engine(), path, progress)
    }

    /// Shares equal data within a subtree, history included. Returns the bytes newly shared.
    pub fn dedup(&self, path: &[u8], progress: Progress) -> Result<u64> {
        dedup::dedup(self.engine(), path, progress)
    }

    /// Reads every copy of everything, and repairs the bad ones.
    pub fn scrub(&self, progress: Progress) -> Result<ScrubReport> {
        mend::scrub(self.engine(), progress)
    }

    /// Verifies every structure and every byte. Changes wait meanwhile.
    pub fn check(&self, progress: Progress) -> Result<CheckReport> {
        crate::check::check(self.engine(), progress)
    }

    /// Fails if the data or its copies would not fit without a device.
    pub fn check_evacuation(&self, device: DeviceNumber) -> Result<()> {
        rebalance::check_evacuation(self.engine(), device)
    }

    /// Moves everything off the devices that are leaving, and gives everything its copies.
    /// What only a missing, leaving device held is given up: reading it gives an error from then on.
    pub fn rebalance(&self, progress: Progress) -> Result<()> {
        rebalance::rebalance(self.engine(), progress)
    }
}
