//! Holds back the work that no caller asks for, while whoever serves the volume says so.

use std::sync::OnceLock;

use parking_lot::Mutex;

use crate::Result;

#[derive(Default)]
pub(crate) struct Pause {
    pub condition: OnceLock<Box<dyn Fn() -> bool + Send + Sync>>,
    working: Mutex<()>,
}

impl Pause {
    pub fn is_on(&self) -> bool {
        self.condition.get().is_some_and(|holds| holds())
    }

    /// Does `work`, unless the pause is on.
    pub fn or<T: Default>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let _working = self.working.lock();
        if self.is_on() { Ok(T::default()) } else { work() }
    }

    /// If the pause is on, waits for the work that began before it.
    pub fn take_hold(&self) {
        if self.is_on() {
            drop(self.working.lock());
        }
    }
}
