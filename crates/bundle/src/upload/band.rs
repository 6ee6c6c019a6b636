//! Makes one object of what has changed in a band.
//!
//! A small change must upload little, so the band's older objects stay for the sectors that are left to them.
//! They must not pile up either, so those that are small or mostly superseded are folded into the new one.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;

use crate::map::{BAND_SECTORS, Leaf};
use crate::object::{Object, tag_bytes};
use crate::objects::Objects;
use crate::runs::{Runs, SECTOR};
use crate::spool::Change;

/// This much may be folded into any object, however little has changed.
const FREE_FOLD_SECTORS: u64 = 32;
/// An object with more in use is worth a request of its own.
const SMALL_SECTORS: u64 = 64;

/// The sectors of a new object, none of them zeros.
#[derive(Default)]
pub(super) struct Band {
    pub runs: Vec<Range<u64>>,
    pub content: Vec<u8>,
}

impl Band {
    /// `leaf` has what is left of the band's older objects.
    pub fn gather(number: u64, changes: &Runs<Change>, leaf: &Leaf, objects: &Objects) -> io::Result<Self> {
        let (sectors, mut band) = (number * BAND_SECTORS..(number + 1) * BAND_SECTORS, Self::default());
        let changed_bytes = changes
            .within(sectors.clone())
            .filter(|(_, change)| matches!(change, Change::Data { .. }))
            .map(|(run, _)| (run.end - run.start) as usize * SECTOR)
            .sum();
        band.content.reserve_exact(changed_bytes + tag_bytes(changed_bytes));
        for (run, change) in changes.within(sectors.clone()) {
            if matches!(change, Change::Data { is_root: false, .. }) {
                band.add(run, |into| change.read(into))?;
            }
        }
        let folded = to_fold(leaf, sectors.clone(), (band.content.len() / SECTOR) as u64);
        for (run, stored) in leaf.within(sectors).filter(|(_, stored)| folded.contains(&stored.object)) {
            // What cannot be read stays where it is.
            let _ = band.add(run, |into| objects.read(&stored.object, stored.offset(), into));
        }
        Ok(band.sorted())
    }

    fn add(&mut self, run: Range<u64>, read: impl FnOnce(&mut [u8]) -> io::Result<()>) -> io::Result<()> {
        let start = self.content.len();
        self.content.resize(start + (run.end - run.start) as usize * SECTOR, 0);
        read(&mut self.content[start..]).inspect_err(|_| self.content.truncate(start))?;
        let mut end = start;
        for (sector, from) in run.zip((start..).step_by(SECTOR)) {
            if self.content[from..from + SECTOR] != [0; SECTOR] {
                if from != end {
                    self.content.copy_within(from..from + SECTOR, end);
                }
                end += SECTOR;
                push(&mut self.runs, sector..sector + 1);
            }
        }
        self.content.truncate(end);
        Ok(())
    }

    /// In the order of the device, so that neighbours take one entry in the map and one request.
    fn sorted(self) -> Self {
        if self.runs.is_sorted_by_key(|run| run.start) {
            return self;
        }
        let (mut rest, mut band) = (&self.content[..], Self::default());
        let parts = self.runs.iter().map(|run| (run, rest.split_off(..(run.end - run.start) as usize * SECTOR)));
        for (_, (run, bytes)) in BTreeMap::from_iter(parts.map(|part| (part.0.start, part))) {
            push(&mut band.runs, run.clone());
            band.content.extend_from_slice(bytes.unwrap_or_default());
        }
        band
    }
}

fn push(runs: &mut Vec<Range<u64>>, run: Range<u64>) {
    match runs.last_mut() {
        Some(last) if last.end == run.start => last.end = run.end,
        _ => runs.push(run),
    }
}

/// Small objects join only others of about their size, so a sector is uploaded again just a few times.
fn to_fold(leaf: &Leaf, sectors: Range<u64>, changed: u64) -> Vec<Object> {
    let mut in_use = BTreeMap::<Object, u64>::new();
    leaf.within(sectors).for_each(|(run, stored)| *in_use.entry(stored.object).or_default() += run.end - run.start);
    let mut candidates = Vec::from_iter(in_use.into_iter().map(|(object, live)| (live, object)));
    candidates.sort_unstable();
    let (limit, mut total) = (changed + changed.max(FREE_FOLD_SECTORS), changed);
    candidates.retain(|&(live, object)| {
        let is_wasteful = 2 * live <= (object.bytes / SECTOR) as u64;
        let is_folded = total + live <= limit && (is_wasteful || live <= SMALL_SECTORS.min(2 * total));
        total += if is_folded { live } else { 0 };
        is_folded
    });
    candidates.into_iter().map(|(_, object)| object).collect()
}
