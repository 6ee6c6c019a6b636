//! Changes how a subtree is to be stored, and stores what it has again to match.

use crate::catalog::{Inode, Reader, paths};
use crate::changes::Stage;
use crate::cleaner::{Mover, Order};
use crate::ids::At;
use crate::observe::report;
use crate::state::scan::extents_of;
use crate::state::{State, scan, walk};
use crate::store::Extent;
use crate::{ChangeKind, Error, InodeId, Policy, Progress, Result};

/// Sets the fields that `set` has, and with `unpins` clears the tier.
#[derive(Clone, Copy)]
pub(crate) struct PolicyChange {
    pub set: Policy,
    pub unpins: bool,
}

impl PolicyChange {
    fn applied_to(self, old: Policy) -> Policy {
        Policy { tier: self.set.tier.or(old.tier).filter(|_| !self.unpins), ..self.set.or(old) }
    }

    /// Changes the inodes, in one revision.
    pub fn record(self, state: &State, stage: &Stage, top: Inode) -> Result<()> {
        let (is_root, set) = (top.id == InodeId::ROOT, self.set);
        walk(state, top, |inode| {
            let mut policy = self.applied_to(inode.policy);
            // At the root these become the volume's settings, which files follow by making no choice.
            policy.copies.take_if(|_| is_root && set.copies.is_some());
            policy.compression.take_if(|_| is_root && set.compression.is_some());
            if policy == inode.policy {
                return Ok(());
            }
            stage.step(|edit| edit.inode(inode.id).map(|inode| edit.save(Inode { policy, ..inode })))
        })?;
        stage.publish(|edit| {
            let summary = edit.summary();
            summary.metadata_copies = summary.metadata_copies.max(set.copies.unwrap_or(0));
            if is_root {
                summary.settings.copies = set.copies.or(summary.settings.copies);
                summary.settings.compression = set.compression.unwrap_or(summary.settings.compression);
            }
            edit.begin_revision(ChangeKind::Attributes, &top)
        })
    }

    /// Stores the data again where it does not match, history too.
    pub fn enforce(self, state: &State, mut mover: Mover, top: Inode, progress: Progress) -> Result<()> {
        let mut done_bytes = 0;
        let mut order = |extent: Extent, is_shared_outside: bool| {
            let mut policy = self.applied_to(extent.policy);
            policy.copies = policy.copies.max(extent.policy.copies.filter(|_| is_shared_outside));
            done_bytes += extent.stored_bytes();
            report(progress, done_bytes, 0)?;
            let (budget, adds_copies) = (state.space.budget(), policy.copies > extent.policy.copies);
            // The mover may borrow from the reserve, which copies that stay must not.
            if adds_copies && !budget.has_room_for_data() {
                return Err(Error::NoSpace);
            } else if policy != extent.policy {
                mover.queue(Order { policy: Some(policy), needs_all_copies: true, ..Order::plain(extent.id) })?;
            }
            mover.drain_if_over(budget.unit_bytes() / 4, if adds_copies { extent.stored_bytes() } else { 0 })
        };
        if top.id == InodeId::ROOT {
            scan::extents(state, |extent| order(extent, false))?;
        } else {
            walk(state, top, |inode| {
                let visit = |extent: Extent| {
                    let is_shared =
                        state.read(At::Now, |reader| is_shown_outside(reader, &extent, inode.id, top.id))?;
                    order(extent, is_shared)
                };
                extents_of(state, inode.id, true, visit).map(drop)
            })?;
        }
        mover.drain()
    }
}

fn is_shown_outside(reader: Reader, extent: &Extent, own: InodeId, top: InodeId) -> Result<bool> {
    for other in reader.sharers(extent.id)?.into_iter().filter(|other| *other != own) {
        if !paths::is_within(reader, other, top)? && paths::last_path(reader, other)?.is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}
