//! How much of each extent has been read lately. It is counted only where the pool has two tiers.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::Mutex;

use super::Extent;
use crate::ExtentId;

const MAX_TRACKED: usize = 1 << 16;
/// An extent is hot once it has been read so many times over.
const HOT_READS: u64 = 2;

#[derive(Default)]
pub(crate) struct Heat {
    pub is_on: AtomicBool,
    pub newly_hot_bytes: AtomicU64,
    read_bytes: Mutex<HashMap<ExtentId, u64>>,
}

fn threshold(extent: &Extent) -> u64 {
    HOT_READS * u64::from(extent.spans.held_bytes())
}

impl Heat {
    pub fn note(&self, extent: &Extent, bytes: u32) {
        if !self.is_on.load(Ordering::Relaxed) {
            return;
        }
        let mut read_bytes = self.read_bytes.lock();
        if read_bytes.len() >= MAX_TRACKED {
            *read_bytes = HashMap::new();
        }
        let total = read_bytes.entry(extent.id).or_default();
        if (*total + 1..=*total + u64::from(bytes)).contains(&threshold(extent)) {
            self.newly_hot_bytes.fetch_add(extent.spans.held_bytes().into(), Ordering::Relaxed);
        }
        *total += u64::from(bytes);
    }

    pub fn is_hot(&self, extent: &Extent) -> bool {
        self.read_bytes.lock().get(&extent.id).is_some_and(|bytes| *bytes >= threshold(extent))
    }
}
