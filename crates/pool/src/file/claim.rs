//! Keeps everyone off a device but the processes that share its locks.
//!
//! Locks belong to one file or device node. Whoever reaches the same bytes by another route does not
//! see them, and the kernel's filesystems never look. So a block device is also opened with `O_EXCL`,
//! and a writer marks its route in every file beneath it.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::sync::{Arc, Weak};
use std::time::Duration;

use nix::libc;
use parking_lot::Mutex;

use super::locks::FileLocks;
use super::sysfs::{self, Layer};
use crate::device::{DeviceLocks, LockKind};
use crate::layout::{MIB, WHOLE_DEVICE};

/// Shared by all who hold the `O_EXCL` claim or wait to inherit it. These locks lie past any device's end.
const CLAIMANTS: Range<u64> = 1 << 61..(1 << 61) + 1;
/// Exclusive to the one who holds it, unless that one may only read.
const CLAIM_HOLDER: Range<u64> = CLAIMANTS.end..CLAIMANTS.end + 1;
/// Each route has a stretch of this range, with a byte for each mebibyte of the file.
const ROUTES: Range<u64> = 1 << 62..(1 << 62) + (1 << 61);
const ROUTE_STRIDE: u64 = WHOLE_DEVICE.end / MIB;
const INHERIT_RETRY: Duration = Duration::from_millis(20);

/// `O_EXCL` on a block device. Only one process can have it, so the others each wait to take it over.
pub(super) struct BlockClaim {
    /// Declared first, so that it is closed before the locks wake a successor.
    exclusive: Mutex<Option<File>>,
    locks: FileLocks,
    may_lock_exclusively: bool,
}

impl BlockClaim {
    /// `None` if the device is claimed by someone who does not share this node's locks.
    pub fn join(node: &Path, writable: bool) -> io::Result<Option<Arc<Self>>> {
        let locks = FileLocks(File::options().read(true).write(writable).open(node)?);
        let claim = Arc::new(Self { exclusive: Mutex::new(None), locks, may_lock_exclusively: writable });
        let is_holder = claim.try_hold(node)?;
        if !is_holder && claim.locks.held_by_other(CLAIMANTS)?.is_none() {
            return Ok(None);
        }
        claim.locks.lock(CLAIMANTS, LockKind::Shared)?;
        if !is_holder {
            let (heir, watch) = (Arc::downgrade(&claim), FileLocks(File::open(node)?));
            std::thread::Builder::new().name("device claim".into()).spawn(move || {
                if let Err(error) = inherit(&heir, &watch) {
                    tracing::warn!(%error, "cannot take over the claim on a block device");
                }
            })?;
        }
        Ok(Some(claim))
    }

    fn try_hold(&self, node: &Path) -> io::Result<bool> {
        let Some(exclusive) = open_exclusively(node)? else { return Ok(false) };
        *self.exclusive.lock() = Some(exclusive);
        if self.may_lock_exclusively {
            self.locks.lock(CLAIM_HOLDER, LockKind::Exclusive)?;
        }
        Ok(true)
    }
}

/// Sleeps on the holder's lock. It has to poll only while the holder is read-only.
fn inherit(heir: &Weak<BlockClaim>, watch: &FileLocks) -> io::Result<()> {
    loop {
        watch.lock(CLAIM_HOLDER, LockKind::Shared)?;
        watch.unlock(CLAIM_HOLDER);
        if heir.upgrade().map_or(Ok(true), |claim| claim.try_hold(&sysfs::path_of(&watch.0)))? {
            return Ok(());
        }
        std::thread::sleep(INHERIT_RETRY);
    }
}

fn open_exclusively(node: &Path) -> io::Result<Option<File>> {
    match File::options().read(true).custom_flags(libc::O_EXCL).open(node) {
        Err(error) if error.kind() == ErrorKind::ResourceBusy => Ok(None),
        opened => opened.map(Some),
    }
}

/// Marks the bytes of `top` as written through it, in it and in all that lies beneath.
///
/// `None` if some are written by another route, or shown by another loop device that is claimed.
pub(super) fn mark_route(top: File) -> io::Result<Option<Vec<FileLocks>>> {
    let metadata = top.metadata()?;
    let name = blake3::hash([metadata.dev(), metadata.ino()].map(u64::to_le_bytes).as_flattened());
    let route = u64::from_le_bytes(std::array::from_fn(|index| name.as_bytes()[index]));
    let route = ROUTES.start + route % ((ROUTES.end - ROUTES.start) / ROUTE_STRIDE) * ROUTE_STRIDE;
    let mut marks = Vec::new();
    for layer in sysfs::layers(top) {
        if sysfs::other_loops_over(&layer).iter().any(|node| matches!(open_exclusively(node), Ok(None))) {
            return Ok(None);
        }
        match mark_layer(layer, route) {
            Ok(Some(mark)) => marks.push(mark),
            Ok(None) => return Ok(None),
            Err(error) => tracing::debug!(%error, "the host cannot mark who writes to an image"),
        }
    }
    Ok(Some(marks))
}

fn mark_layer(Layer { file, bytes, .. }: Layer, route: u64) -> io::Result<Option<FileLocks>> {
    // Rounded inwards, so that neighbouring partitions never meet.
    let own = bytes.start.div_ceil(MIB).min(ROUTE_STRIDE)..(bytes.end / MIB).min(ROUTE_STRIDE);
    let locks = FileLocks(file);
    if own.is_empty() {
        return Ok(Some(locks));
    }
    // Marking comes before looking, so that of two who start at once, one at least sees the other.
    let is_marked = locks.try_lock(route + own.start..route + own.end, LockKind::Shared)?;
    let others = [ROUTES.start..route, route + ROUTE_STRIDE..ROUTES.end].map(|routes| locks.held_by_others(routes));
    let overlaps = |mark: &Range<u64>| {
        let start = mark.start % ROUTE_STRIDE;
        start < own.end && own.start < start + (mark.end - mark.start)
    };
    let [before, after] = others;
    Ok((is_marked && !before?.iter().chain(&after?).any(overlaps)).then_some(locks))
}
