//! Finds or makes a volume's ring, and locks it.

use std::sync::Arc;

use super::Lease;
use super::roots::{RootSlot, read_ring};
use crate::entropy::random;
use crate::layout::{Ring, SPARE_RINGS};
use crate::locks::{self, LockSet};
use crate::pool::Pool;
use crate::state::PoolView;
use crate::{Error, FillState, LockKind, Result, repair, volume_table};

/// A root ring that holds either noise or a hidden volume.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SpareRing {
    ring: Ring,
    identity: [u8; 16],
}

impl SpareRing {
    /// The [`Lease::identity`] of any volume in this ring.
    pub fn identity(&self) -> [u8; 16] {
        self.identity
    }
}

/// For the crates that build volumes on a pool, and for tests.
#[doc(hidden)]
impl Pool {
    /// Starts a listed volume, with up to 1 KiB of `public` bytes that anyone can read.
    ///
    /// It exists only once [`Lease::publish`] is called.
    pub fn create_volume(self: &Arc<Self>, name: &str, public: &[u8]) -> Result<Lease> {
        let locks = self.claim_devices(true)?;
        let (record, locks) = volume_table::insert(&self.state, name, public, locks)?;
        Lease::new(self.clone(), record.ring, record.id, true, locks)
    }

    /// Locks a listed volume: alone if `writable`, else along with other readers.
    pub fn lease(self: &Arc<Self>, name: &str, writable: bool) -> Result<Lease> {
        let locks = self.claim_devices(writable)?;
        if writable {
            volume_table::remove_unpublished(&self.state)?;
        }
        let find = || {
            let view = self.fresh_view()?;
            let record = view.description.published(name).map(|record| (record.ring, record.id));
            record.ok_or_else(|| Error::NoSuchVolume(name.to_owned()))
        };
        let (ring, id) = find()?;
        let locks = self.lock_ring(locks, ring, writable, || format!("volume {name:?}"))?;
        if find()? != (ring, id) {
            return Err(Error::NoSuchVolume(name.to_owned()));
        }
        let lease = Lease::new(self.clone(), ring, id, writable, locks)?;
        if writable {
            repair::descriptions(&self.state)?;
        }
        Ok(lease)
    }

    /// Every spare ring with its slots, for finding hidden volumes. Needs a filled pool.
    pub fn spare_rings(&self) -> Result<Vec<(SpareRing, Vec<RootSlot>)>> {
        let view = self.fresh_view()?;
        Ok(spare_rings(&view)?.into_iter().map(|spare| (spare, read_ring(&view, spare.ring))).collect())
    }

    /// Locks the hidden volume in `ring`. Such a lease never writes anything public.
    ///
    /// A read-only one protects: nobody is granted the segments that it has claimed.
    pub fn lease_hidden(self: &Arc<Self>, ring: SpareRing, writable: bool) -> Result<Lease> {
        let locks =
            self.lock_ring(self.claim_devices(writable)?, ring.ring, writable, || "the hidden volume".into())?;
        Lease::new(self.clone(), ring.ring, ring.identity, writable, locks)
    }

    /// Starts a hidden volume in a random spare ring that nobody has locked.
    pub fn create_hidden(self: &Arc<Self>) -> Result<Lease> {
        let view = self.state.edit()?.view;
        let mut rings = spare_rings(&view)?;
        let [first] = random(&**self.entropy());
        rings.rotate_left(usize::from(first) % SPARE_RINGS);
        let mut locks = self.claim_devices(true)?;
        for spare in rings {
            if locks.try_lock(locks::volume(spare.ring), LockKind::Exclusive)? {
                return Lease::new(self.clone(), spare.ring, spare.identity, true, locks);
            }
        }
        Err(Error::NoSpareRing)
    }

    /// A writer also repairs the headers, before it writes anything else.
    fn claim_devices(&self, writable: bool) -> Result<LockSet> {
        if writable && !self.state.writable {
            return Err(Error::ReadOnly);
        }
        let locks = LockSet::claiming(&self.state.view().members, writable, self.state.host.patience)?;
        if writable {
            repair::headers_if_needed(&self.state)?;
        }
        Ok(locks)
    }

    fn lock_ring(&self, mut locks: LockSet, ring: Ring, writable: bool, name: impl Fn() -> String) -> Result<LockSet> {
        let kind = if writable { LockKind::Exclusive } else { LockKind::Shared };
        locks.follow(&self.state.view().members)?;
        let locked = locks::patiently(self.state.host.patience, || locks.try_lock(locks::volume(ring), kind))?;
        if locked { Ok(locks) } else { Err(Error::InUse(name())) }
    }
}

fn spare_rings(view: &PoolView) -> Result<Vec<SpareRing>> {
    if view.description.fill != FillState::Filled {
        return Err(Error::NotFilled);
    }
    let spare = |ring: Ring| {
        let material = [&view.description.pool[..], &[ring.0]].concat();
        let hash = blake3::derive_key("cameleonica 1 hidden volume identity", &material);
        SpareRing { ring, identity: std::array::from_fn(|index| hash[index]) }
    };
    Ok(Ring::spare().map(spare).collect())
}
