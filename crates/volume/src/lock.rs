//! Locks that know their place in the order. A debug build panics if one is taken out of turn.
//!
//! Each part keeps its locks to itself and calls only the parts beneath it, so the order mostly follows
//! from the imports. Callbacks could still break it, which is what the check is for.

use std::cell::Cell;
use std::ops::{Deref, DerefMut};

use parking_lot::{Mutex, MutexGuard, RwLock, RwLockReadGuard, RwLockWriteGuard};

/// A thread may take only a lock that comes after all that it holds. Locks without a rank are held
/// for a few lines, and nothing is taken under them.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Rank {
    Gate,
    Cleaner,
    Trim,
    Writer,
    UsedList,
    Grants,
    Catalog,
    ExtentMap,
    Allocator,
}

thread_local! {
    /// A bit for each rank.
    static HELD: Cell<u16> = const { Cell::new(0) };
}

pub(crate) struct Ranked<L> {
    rank: Rank,
    lock: L,
}

pub(crate) struct Guard<G> {
    rank: Rank,
    guard: G,
}

impl<L> Ranked<L> {
    pub fn new(rank: Rank, lock: impl Into<L>) -> Self {
        Self { rank, lock: lock.into() }
    }

    fn take<'a, G>(&'a self, take: impl FnOnce(&'a L) -> G) -> Guard<G> {
        if cfg!(debug_assertions) {
            assert!(HELD.get() >> self.rank as u8 == 0, "the lock {:?} is taken out of order", self.rank);
            HELD.set(HELD.get() | 1 << self.rank as u8);
        }
        Guard { rank: self.rank, guard: take(&self.lock) }
    }
}

impl<T> Ranked<Mutex<T>> {
    pub fn lock(&self) -> Guard<MutexGuard<'_, T>> {
        self.take(Mutex::lock)
    }

    pub fn try_lock_for(&self, limit: std::time::Duration) -> Option<Guard<MutexGuard<'_, T>>> {
        self.lock.try_lock_for(limit).map(|guard| self.take(|_| guard))
    }
}

impl<T> Ranked<RwLock<T>> {
    pub fn read(&self) -> Guard<RwLockReadGuard<'_, T>> {
        self.take(RwLock::read)
    }

    pub fn write(&self) -> Guard<RwLockWriteGuard<'_, T>> {
        self.take(RwLock::write)
    }

    pub fn is_held_alone(&self) -> bool {
        self.lock.is_locked_exclusive()
    }
}

impl<G> Drop for Guard<G> {
    fn drop(&mut self) {
        if cfg!(debug_assertions) {
            HELD.set(HELD.get() & !(1 << self.rank as u8));
        }
    }
}

impl<G: Deref> Deref for Guard<G> {
    type Target = G::Target;

    fn deref(&self) -> &G::Target {
        &self.guard
    }
}

impl<G: DerefMut> DerefMut for Guard<G> {
    fn deref_mut(&mut self) -> &mut G::Target {
        &mut self.guard
    }
}

#[cfg(all(test, debug_assertions))]
mod tests {
    use super::*;

    #[test]
    #[should_panic(expected = "the lock Writer is taken out of order")]
    fn a_checkpoint_under_the_catalog_is_caught() {
        let [writer, catalog] = [Rank::Writer, Rank::Catalog].map(|rank| Ranked::<Mutex<()>>::new(rank, ()));
        drop((writer.lock(), catalog.lock()));
        drop((catalog.lock(), writer.lock()));
    }
}
