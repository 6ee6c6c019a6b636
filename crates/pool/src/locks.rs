//! The byte-range locks through which processes share a pool.
//!
//! A lock is taken on every device at hand, in order of their numbers, so two processes exclude
//! each other if they share any. Whoever needs several takes a volume's or [`MAINTENANCE`] first,
//! then [`ROOT_WRITERS`], then [`DESCRIPTION`]. A hidden volume also locks its segments' own bytes.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::layout::{HEADER_BYTES, Header, Ring};
use crate::member::Member;
use crate::{Claim, Device, DeviceLocks, DeviceNumber, Error, LockKind, Result};

/// Shared to read the description, exclusive to change it.
pub(crate) const DESCRIPTION: Range<u64> = 0..1;
/// Held for the whole of a fill, or of adding, growing or removing a device.
pub(crate) const MAINTENANCE: Range<u64> = 1..2;
/// Shared to write a root, exclusive to remove a device or repair its headers.
pub(crate) const ROOT_WRITERS: Range<u64> = 2..3;

const RETRY_AFTER: Duration = Duration::from_millis(20);

pub(crate) fn volume(ring: Ring) -> Range<u64> {
    let slot = Header::FRONT[0].root_slot(ring);
    slot..slot + 1
}

/// Tries until `attempt` succeeds or `patience` has passed.
pub(crate) fn patiently(patience: Duration, mut attempt: impl FnMut() -> Result<bool>) -> Result<bool> {
    let started = Instant::now();
    while !attempt()? {
        if started.elapsed() >= patience {
            return Ok(false);
        }
        std::thread::sleep(RETRY_AFTER);
    }
    Ok(true)
}

fn claim(device: &dyn Device, writable: bool, patience: Duration) -> Result<Claim> {
    let mut claim = None;
    patiently(patience, || {
        claim = device.try_claim(writable).map_err(Error::io("claim", device.path()))?;
        Ok(claim.is_some())
    })?;
    claim.ok_or_else(|| Error::InUse(format!("{:?}, or another name for the same disk,", device.path())))
}

/// Claims a device and takes every lock in its header at once, to format or erase it.
pub(crate) fn whole_device(device: &dyn Device, patience: Duration) -> Result<(Claim, Box<dyn DeviceLocks>)> {
    let (path, claim) = (device.path(), claim(device, true, patience)?);
    let owner = device.lock_owner().map_err(Error::io("lock", path))?;
    let attempt = || owner.try_lock(0..HEADER_BYTES, LockKind::Exclusive).map_err(Error::io("lock", path));
    if patiently(patience, attempt)? { Ok((claim, owner)) } else { Err(Error::InUse(format!("{path:?}"))) }
}

/// One owner's locks on one device.
pub(crate) struct MemberLocks {
    member: Arc<Member>,
    /// Declared before the locks, so that whoever waits for those finds the device free.
    _claim: Option<Claim>,
    owner: Box<dyn DeviceLocks>,
}

impl MemberLocks {
    pub fn try_lock(&self, range: Range<u64>, kind: LockKind) -> Result<bool> {
        self.owner.try_lock(range, kind).map_err(Error::io("lock", self.member.path()))
    }

    pub fn unlock(&self, range: Range<u64>) {
        self.owner.unlock(range);
    }

    /// Every part of `range` that somebody else has locked.
    pub fn held_by_others(&self, range: Range<u64>) -> Result<Vec<Range<u64>>> {
        self.owner.held_by_others(range).map_err(Error::io("lock", self.member.path()))
    }
}

/// One owner's locks across the pool, released on drop.
#[derive(Default)]
pub(crate) struct LockSet {
    holders: BTreeMap<DeviceNumber, MemberLocks>,
    held: Option<(Range<u64>, LockKind)>,
    /// Whether to claim each device for writing or only for reading, and how long to wait for it.
    claims: Option<(bool, Duration)>,
}

impl LockSet {
    pub fn over(members: &[Arc<Member>]) -> Result<Self> {
        let mut set = Self::default();
        set.follow(members)?;
        Ok(set)
    }

    /// Also keeps off each device whoever does not share its locks.
    pub fn claiming(members: &[Arc<Member>], writable: bool, patience: Duration) -> Result<Self> {
        let mut set = Self { claims: Some((writable, patience)), ..Self::default() };
        set.follow(members)?;
        Ok(set)
    }

    /// Lets go of devices that have left, and extends the lock to those that have joined.
    pub fn follow(&mut self, members: &[Arc<Member>]) -> Result<()> {
        self.holders.retain(|&number, _| members.iter().any(|member| member.number() == number));
        for member in members.iter().filter(|member| member.is_online()) {
            if !self.holders.contains_key(&member.number()) {
                let owner = member.device.lock_owner().map_err(Error::io("lock", member.path()))?;
                let claim = self.claims.map(|(writable, patience)| claim(&*member.device, writable, patience));
                let holder = MemberLocks { member: member.clone(), _claim: claim.transpose()?, owner };
                if let Some((range, kind)) = self.held.clone()
                    && !holder.try_lock(range, kind)?
                {
                    return Err(Error::InUse(format!("{:?}", member.path())));
                }
                self.holders.insert(member.number(), holder);
            }
        }
        Ok(())
    }

    pub fn on(&self, device: DeviceNumber) -> Option<&MemberLocks> {
        self.holders.get(&device)
    }

    /// Takes the lock on every device, or on none.
    pub fn try_lock(&mut self, range: Range<u64>, kind: LockKind) -> Result<bool> {
        for holder in self.holders.values() {
            if !holder.try_lock(range.clone(), kind)? {
                self.holders.values().for_each(|holder| holder.unlock(range.clone()));
                return Ok(false);
            }
        }
        self.held = Some((range, kind));
        Ok(true)
    }

    /// Waits for the lock on every device.
    pub fn lock(&self, range: Range<u64>, kind: LockKind) -> Result<()> {
        self.holders.values().try_for_each(|holder| {
            holder.owner.lock(range.clone(), kind).map_err(Error::io("lock", holder.member.path()))
        })
    }
}

/// Holds the description lock on the given devices until dropped.
pub(crate) struct DescriptionLock(Vec<Arc<Member>>);

impl DescriptionLock {
    pub fn take<'a>(members: impl Iterator<Item = &'a Arc<Member>>, kind: LockKind) -> Result<Self> {
        let mut held = Self(Vec::new());
        for member in members {
            member.locks.lock(DESCRIPTION, kind).map_err(Error::io("lock", member.path()))?;
            held.0.push(member.clone());
        }
        Ok(held)
    }
}

impl Drop for DescriptionLock {
    fn drop(&mut self) {
        self.0.iter().for_each(|member| member.locks.unlock(DESCRIPTION));
    }
}
