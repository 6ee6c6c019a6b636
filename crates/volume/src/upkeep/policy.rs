//! Changes how a subtree is to be stored, and stores what it has again to match.

use super::layout::{extents_of, resolve};
use super::{Claim, Mover, Order, pressure, scan};
use crate::catalog::Inode;
use crate::engine::Engine;
use crate::history::walk::walk;
use crate::history::{paths, stage};
use crate::ids::At;
use crate::observe::report;
use crate::settings::validate_copies;
use crate::space::Class;
use crate::store::Extent;
use crate::{ChangeKind, Error, InodeId, Policy, Progress, Result};

/// Sets the fields that `change` has, and with `clears_tier` unpins, on a subtree and on all that it has stored.
pub fn set_policy(engine: &Engine, path: &[u8], change: Policy, clears_tier: bool, progress: Progress) -> Result<()> {
    validate_copies(change.copies)?;
    engine.refresh();
    let devices = engine.store.lease.devices().iter().filter(|device| !device.leaving).count();
    if let Some(wanted) = change.copies.filter(|wanted| usize::from(*wanted) > devices) {
        return Err(Error::TooFewDevices { wanted, devices });
    }
    let metadata_copies = engine.summary().metadata_copies;
    let top = stage::run(engine, Class::Growth, |stage| {
        let top = resolve(engine, path)?;
        let is_root = top.id == InodeId::ROOT;
        let changed = |old: Policy| {
            let new = Policy { tier: change.tier.or(old.tier).filter(|_| !clears_tier), ..change.or(old) };
            // At the root these become the volume's settings, which files follow by making no choice.
            let copies = new.copies.filter(|_| !is_root || change.copies.is_none());
            Policy { copies, compression: new.compression.filter(|_| !is_root || change.compression.is_none()), ..new }
        };
        walk(engine, top, |inode| match changed(inode.policy) {
            policy if policy == inode.policy => Ok(()),
            policy => stage.step(|edit| edit.inode(inode.id).map(|inode| edit.save(Inode { policy, ..inode }))),
        })?;
        stage.publish(|edit| {
            let summary = edit.summary();
            summary.metadata_copies = summary.metadata_copies.max(change.copies.unwrap_or(0));
            if is_root {
                summary.settings.copies = change.copies.or(summary.settings.copies);
                summary.settings.compression = change.compression.unwrap_or(summary.settings.compression);
            }
            edit.begin_revision(ChangeKind::Attributes, &top).map(|()| top)
        })
    })?;
    engine.commit()?;
    engine.make_room(Class::Freeing)?;
    pressure::with_room(engine, || restore_as(engine, top, change, clears_tier, progress))?;
    if engine.summary().metadata_copies > metadata_copies {
        let mut mover = Mover::new(engine, Claim::Modest);
        scan::pages(engine, |page| mover.page(&page))?;
    }
    engine.checkpoint()
}

fn restore_as(engine: &Engine, top: Inode, change: Policy, clears_tier: bool, progress: Progress) -> Result<()> {
    let (mut mover, mut done_bytes) = (Mover::new(engine, Claim::Modest), 0);
    let mut order = |extent: Extent, is_shared_outside: bool| {
        let mut policy =
            Policy { tier: change.tier.or(extent.policy.tier).filter(|_| !clears_tier), ..change.or(extent.policy) };
        if is_shared_outside {
            policy.copies = policy.copies.max(extent.policy.copies);
        }
        done_bytes += extent.stored_bytes();
        report(progress, done_bytes, 0)?;
        if policy == extent.policy {
            return Ok(());
        }
        // The mover may use the reserve, which copies that stay must not.
        if policy.copies > extent.policy.copies && !engine.allocator.lock().has_room_for_data() {
            return Err(Error::NoSpace);
        }
        mover.extent(Order { policy: Some(policy), needs_all_copies: true, ..Order::plain(extent.id) })?;
        if policy.copies > extent.policy.copies {
            mover.drain_if_over(engine.limits.dirty_bytes / 4, extent.stored_bytes())
        } else {
            Ok(())
        }
    };
    if top.id == InodeId::ROOT {
        scan::extents(engine, |extent| order(extent, false))?;
    } else {
        walk(engine, top, |inode| {
            let visit = |extent: Extent| {
                let is_shared = engine.read(At::Now, |reader| {
                    let mut others = reader.sharers(extent.id)?.into_iter().filter(|other| *other != inode.id);
                    others.try_fold(false, |any, other| {
                        Ok(any
                            || (!paths::is_within(reader, other, top.id)?
                                && paths::last_path(reader, other)?.is_some()))
                    })
                })?;
                order(extent, is_shared)
            };
            extents_of(engine, inode.id, true, visit).map(drop)
        })?;
    }
    mover.finish().map(drop)
}
