//! How a subtree is stored: telling it, changing its policy, and defragmenting it.

use std::collections::BTreeSet;
use std::path::PathBuf;

use cameleon_pool::Tier;

use super::{Claim, Mover, Order, pressure, scan};
use crate::catalog::{ContentRange, Inode};
use crate::engine::Engine;
use crate::history::walk::walk;
use crate::history::{paths, stage};
use crate::ids::At;
use crate::observe::report;
use crate::settings::validate_copies;
use crate::space::Class;
use crate::store::{Extent, Place};
use crate::{ChangeKind, Compression, Error, ExtentId, InodeId, Policy, Progress, Result};

/// Free bytes up to this many between two extents of a file are padding, not a new fragment.
const GAP_BYTES: u64 = cameleon_pool::SECTOR_BYTES;

/// How a file or directory is stored.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Info {
    /// Its length.
    pub size: u64,
    /// What its present data takes on the devices, with all copies and with what it shares.
    pub stored_bytes: u64,
    /// In how many unbroken stretches one copy of that lies.
    pub fragments: u64,
    /// The devices that hold it.
    pub devices: Vec<PathBuf>,
    /// Whether all its content is inside its inode.
    pub inline: bool,
    /// How many copies new data gets.
    pub copies: u8,
    /// How new data is compressed.
    pub compression: Compression,
    /// The tier that it is pinned to.
    pub tier: Option<Tier>,
}

fn resolve(engine: &Engine, path: &[u8]) -> Result<Inode> {
    engine.read(At::Now, |reader| paths::resolve(reader, &paths::split(path)?))
}

/// Visits each extent of a file once, in the file's order. Returns how many bytes are inline.
fn extents_of(
    engine: &Engine,
    inode: InodeId,
    with_history: bool,
    mut visit: impl FnMut(Extent) -> Result<()>,
) -> Result<u64> {
    let (mut seen, mut inline_bytes) = (BTreeSet::<ExtentId>::new(), 0);
    scan::ranges(engine, inode, |fact| {
        let range = ContentRange::decode(&fact.key, &fact.body)?;
        match range.extent() {
            _ if fact.died.is_some() && !with_history => {}
            Some(id) if seen.insert(id) => engine.extent(id)?.map_or(Ok(()), &mut visit)?,
            Some(_) => {}
            None => inline_bytes += range.len(),
        }
        Ok(())
    })?;
    Ok(inline_bytes)
}

/// Counts the stretches of a file, on each device apart.
#[derive(Default)]
struct Fragments {
    ends: std::collections::BTreeMap<cameleon_pool::DeviceNumber, u64>,
    stretches: u64,
    copies: u64,
}

impl Fragments {
    fn add(&mut self, places: &[Place]) {
        self.copies = self.copies.max(places.len() as u64);
        for run in crate::store::runs_of(places) {
            let end = self.ends.insert(run.start.device(), run.end().0);
            self.stretches += u64::from(end.is_none_or(|end| !(end..end + GAP_BYTES).contains(&run.start.0)));
        }
    }

    fn count(&self) -> u64 {
        self.stretches.div_ceil(self.copies.max(1))
    }
}

pub fn info(engine: &Engine, path: &[u8]) -> Result<Info> {
    let (top, mut stored_bytes, mut fragments, mut devices) = (resolve(engine, path)?, 0, 0, BTreeSet::new());
    let metadata_homes = Vec::from_iter(
        engine.writer.lock().manifest().iter().take(1).flat_map(|blob| &blob.places).map(|place| place.device),
    );
    let (mut has_extents, mut linked) = (false, BTreeSet::new());
    walk(engine, top, |inode| {
        let mut own = Fragments::default();
        if inode.data_bytes > 0 && (inode.names == 1 || linked.insert(inode.id)) {
            stored_bytes += extents_of(engine, inode.id, false, |extent| {
                own.add(&extent.places);
                stored_bytes += extent.stored_bytes();
                Ok(())
            })? * metadata_homes.len() as u64;
        }
        (fragments, has_extents) = (fragments + own.count(), has_extents || own.copies > 0);
        devices.extend(own.ends.into_keys());
        Ok(())
    })?;
    let inline = !has_extents && !top.is_directory() && top.data_bytes > 0;
    devices.extend(metadata_homes.iter().filter(|_| inline));
    let policy = top.policy.or(engine.summary().settings.policy());
    Ok(Info {
        size: top.size,
        stored_bytes,
        fragments,
        devices: engine
            .store
            .lease
            .devices()
            .into_iter()
            .filter(|device| devices.contains(&device.number))
            .map(|device| device.path)
            .collect(),
        inline,
        copies: policy.copies.unwrap_or(1),
        compression: policy.compression.unwrap_or(Compression::Off),
        tier: policy.tier,
    })
}

/// Writes each scattered file's extents again, in order. Returns how many files that was.
pub fn defragment(engine: &Engine, path: &[u8], progress: Progress) -> Result<u64> {
    engine.checkpoint()?;
    let (mut mover, mut files, mut visited) = (Mover::new(engine, Claim::Insistent), 0, 0);
    walk(engine, resolve(engine, path)?, |inode| {
        visited += 1;
        report(progress, visited, 0)?;
        let (mut fragments, mut ids, mut bytes) = (Fragments::default(), Vec::new(), 0);
        extents_of(engine, inode.id, false, |extent| {
            fragments.add(&extent.places);
            ids.push(extent.id);
            bytes += u64::from(extent.sealed_bytes());
            Ok(())
        })?;
        let segment_bytes = engine.store.lease.segment_bytes();
        if fragments.count() > fragments.ends.len() as u64 / fragments.copies.max(1) + bytes / segment_bytes {
            files += 1;
            ids.into_iter().try_for_each(|id| mover.extent(Order::plain(id)))?;
        }
        Ok(())
    })?;
    mover.finish()?;
    engine.checkpoint().map(|()| files)
}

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
