//! Locks that know their place in the order. A debug build panics if one is taken out of turn.
//!
//! Each part keeps its locks to itself and calls only the parts beneath it, so the order mostly follows
//! from the imports. Callbacks could still break it, which is what the check is for.

use std::cell::Cell;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard, RwLock, RwLockReadGuard, RwLockWriteGuard};

/// Most holders are done within this. A thread that goes on to wait first yields its core, and may lose it for a whole tick.
const SPIN_TIME: Duration = Duration::from_micros(30);
/// Long enough for a thread that has waited to take the lock a few more times, as one request does.
const STEP_ASIDE_FOR: Duration = Duration::from_micros(200);
const MOST_STEPS_ASIDE: u32 = 20;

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
    waiting: AtomicU32,
}

pub(crate) struct Guard<G> {
    rank: Rank,
    guard: G,
}

impl<L> Ranked<L> {
    pub fn new(rank: Rank, lock: impl Into<L>) -> Self {
        Self { rank, lock: lock.into(), waiting: 0.into() }
    }

    /// For long work, between two steps. It would otherwise have the lock again before a waiter has a core.
    pub fn let_waiters_pass(&self) {
        for _ in (0..MOST_STEPS_ASIDE).take_while(|_| self.waiting.load(Ordering::Relaxed) > 0) {
            std::thread::sleep(STEP_ASIDE_FOR);
        }
    }

    fn acquire<'a, G>(&'a self, attempt: impl Fn(&'a L) -> Option<G>, wait: impl FnOnce(&'a L) -> G) -> Guard<G> {
        self.take(|lock| {
            attempt(lock).or_else(|| spin(|| attempt(lock))).unwrap_or_else(|| {
                self.waiting.fetch_add(1, Ordering::Relaxed);
                let guard = wait(lock);
                self.waiting.fetch_sub(1, Ordering::Relaxed);
                guard
            })
        })
    }

    fn take<'a, G>(&'a self, take: impl FnOnce(&'a L) -> G) -> Guard<G> {
        if cfg!(debug_assertions) {
            assert!(HELD.get() >> self.rank as u8 == 0, "the lock {:?} is taken out of order", self.rank);
            HELD.set(HELD.get() | 1 << self.rank as u8);
        }
        Guard { rank: self.rank, guard: take(&self.lock) }
    }
}

fn spin<G>(attempt: impl Fn() -> Option<G>) -> Option<G> {
    let start = Instant::now();
    std::iter::repeat_with(std::hint::spin_loop).take_while(|()| start.elapsed() < SPIN_TIME).find_map(|()| attempt())
}

impl<T> Ranked<Mutex<T>> {
    pub fn lock(&self) -> Guard<MutexGuard<'_, T>> {
        self.acquire(Mutex::try_lock, Mutex::lock)
    }

    pub fn try_lock_for(&self, limit: Duration) -> Option<Guard<MutexGuard<'_, T>>> {
        self.lock.try_lock_for(limit).map(|guard| self.take(|_| guard))
    }
}

impl<T> Ranked<RwLock<T>> {
    pub fn read(&self) -> Guard<RwLockReadGuard<'_, T>> {
        self.acquire(RwLock::try_read, RwLock::read)
    }

    pub fn write(&self) -> Guard<RwLockWriteGuard<'_, T>> {
        self.acquire(RwLock::try_write, RwLock::write)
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
    fn long_work_steps_aside_while_someone_waits_but_not_for_ever() {
        let steps = Ranked::<RwLock<u32>>::new(Rank::Catalog, 0);
        std::thread::scope(|scope| {
            let step = steps.write();
            let reader = scope.spawn(|| *steps.read());
            while steps.waiting.load(Ordering::Relaxed) == 0 {
                std::thread::yield_now();
            }
            let start = Instant::now();
            steps.let_waiters_pass();
            assert!(start.elapsed() >= MOST_STEPS_ASIDE * STEP_ASIDE_FOR);
            drop(step);
            assert_eq!(reader.join().unwrap(), 0);
        });
        assert_eq!(steps.waiting.into_inner(), 0);
    }

    #[test]
    #[should_panic(expected = "the lock Writer is taken out of order")]
    fn a_checkpoint_under_the_catalog_is_caught() {
        let [writer, catalog] = [Rank::Writer, Rank::Catalog].map(|rank| Ranked::<Mutex<()>>::new(rank, ()));
        drop((writer.lock(), catalog.lock()));
        drop((catalog.lock(), writer.lock()));
    }
}
