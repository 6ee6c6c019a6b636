//! The power supply of fake devices.

use std::io;
use std::sync::Arc;

use parking_lot::Mutex;

type Hook = Arc<dyn Fn(u64) + Send + Sync>;

/// One switch over several devices. It counts their writes and flushes as steps, from 0.
#[derive(Clone, Default)]
pub struct Power(Arc<Mutex<Supply>>);

#[derive(Default)]
struct Supply {
    steps: u64,
    flushes: u64,
    cut_at: Option<u64>,
    ignored_flush: Option<u64>,
    ignores_all_flushes: bool,
    hook: Option<Hook>,
}

impl Power {
    /// Fails during the given step: a write may still arrive, and all later I/O fails.
    pub fn cut_at(&self, step: u64) {
        self.0.lock().cut_at = Some(step);
    }

    /// Whether the power has failed.
    pub fn is_cut(&self) -> bool {
        let supply = self.0.lock();
        supply.cut_at.is_some_and(|step| step < supply.steps)
    }

    /// How many writes and flushes there have been.
    pub fn steps(&self) -> u64 {
        self.0.lock().steps
    }

    /// Calls `hook` during each step: after a write has been issued, and before a flush has
    /// any effect. It may call [`super::FakeDevice::after_power_cut`].
    pub fn on_step(&self, hook: impl Fn(u64) + Send + Sync + 'static) {
        self.0.lock().hook = Some(Arc::new(hook));
    }

    /// Removes the hook, and with it any handles on devices that it holds.
    pub fn clear_hook(&self) {
        self.0.lock().hook = None;
    }

    /// Makes the given flush, counted from 0, report success and do nothing.
    pub fn ignore_flush(&self, flush: u64) {
        self.0.lock().ignored_flush = Some(flush);
    }

    /// Makes every flush from now on report success and do nothing.
    pub fn ignore_all_flushes(&self) {
        self.0.lock().ignores_all_flushes = true;
    }

    pub(super) fn check(&self) -> io::Result<()> {
        if self.is_cut() { Err(io::Error::other("the power is cut")) } else { Ok(()) }
    }

    pub(super) fn step(&self) -> io::Result<()> {
        let (step, hook) = {
            let mut supply = self.0.lock();
            supply.steps += 1;
            (supply.steps - 1, supply.hook.clone())
        };
        if let Some(hook) = hook {
            hook(step);
        }
        self.check()
    }

    /// Counts a flush, and says whether it takes effect.
    pub(super) fn honours_flush(&self) -> bool {
        let mut supply = self.0.lock();
        supply.flushes += 1;
        !supply.ignores_all_flushes && supply.ignored_flush != Some(supply.flushes - 1)
    }
}
