//! The stored list of the space in use. Most of a long one lies in sections, each for some segments of one device.
//!
//! A checkpoint writes only the sections whose segments have changed, and a mount reads one only when it needs its
//! room. Until then those segments count as full. No list names the manifest or a section, so writing one changes none.

use std::sync::atomic::{AtomicBool, Ordering};

use cameleon_pool::{Address, DeviceNumber, Run};
use parking_lot::Mutex;

use crate::Result;
use crate::codec::{Decoder, Encode};
use crate::lock::{Rank, Ranked};
use crate::space::runs::{self, between, join, subtract};
use crate::space::{FreeSpace, Vacancy, runs_of};
use crate::store::{BlobRef, Store};

const VERSION: u64 = 1;
/// While the pool has room, only sections with this part free are read for room, so that a mount reads few.
const ROOMY_DIVISOR: u64 = 4;

/// What the manifest says of a section.
#[derive(Clone)]
pub(crate) struct Section {
    /// Whole segments, none of them empty.
    pub segments: Vec<Run>,
    vacancy: Vacancy,
    pub blob: BlobRef,
}

impl Section {
    pub fn encode(&self, out: &mut Vec<u8>) {
        runs::encode(&self.segments, out);
        let Vacancy { usable_bytes, slack_bytes, runs } = self.vacancy;
        [usable_bytes, slack_bytes, runs].into_iter().for_each(|number| out.put(number));
        self.blob.encode(out);
    }

    pub fn decode(input: &mut Decoder) -> Result<Self> {
        let segments = runs::decode(input)?;
        let device = segments.first().ok_or_else(|| input.malformed())?.start.device();
        input.require(segments.iter().all(|run| run.start.device() == device))?;
        let bytes: u64 = segments.iter().map(|run| run.len).sum();
        let usable_bytes = input.at_most(bytes)?;
        let slack_bytes = input.at_most(bytes - usable_bytes)?;
        let vacancy = Vacancy { usable_bytes, slack_bytes, runs: input.at_most(usable_bytes + slack_bytes)? };
        Ok(Self { segments, vacancy, blob: BlobRef::decode(input)? })
    }

    fn device(&self) -> DeviceNumber {
        self.segments[0].start.device()
    }

    fn is_roomy(&self) -> bool {
        self.vacancy.usable_bytes >= self.segments.iter().map(|run| run.len).sum::<u64>() / ROOMY_DIVISOR
    }

    fn used_runs(&self, store: &Store) -> Result<Vec<Run>> {
        let bytes = store.read_blob(&self.blob)?;
        let mut input = Decoder::new(&bytes, "free map");
        input.version(VERSION).and_then(|()| runs::decode(&mut input))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Reading {
    NotYet,
    /// Its room is not counted on. Whatever has to read it tries again.
    Failed,
    Done,
}

struct Entry {
    section: Section,
    reading: Reading,
    /// The next checkpoint replaces it.
    is_due: bool,
}

#[derive(Default)]
struct Sections {
    entries: Vec<Entry>,
    /// What was in use at the mount though no section says so.
    unlisted: Vec<Run>,
}

impl Sections {
    /// The room of a section that cannot be read stays out of use.
    fn read(&mut self, index: usize, store: &Store, space: &FreeSpace) -> Result<()> {
        let Entry { section, reading, .. } = &mut self.entries[index];
        let expected = match reading {
            Reading::NotYet => section.vacancy,
            Reading::Failed => Vacancy::default(),
            Reading::Done => return Ok(()),
        };
        let used = section
            .used_runs(store)
            .inspect_err(|error| tracing::warn!(%error, "cannot tell what is free in some segments"));
        let free =
            used.as_ref().map(|used| subtract(&subtract(&section.segments, &join(used.clone()).0), &self.unlisted));
        space.discover(section.device(), expected, free.unwrap_or_default());
        *reading = if used.is_ok() { Reading::Done } else { Reading::Failed };
        used.map(drop)
    }
}

pub(crate) struct UsedList {
    sections: Ranked<Mutex<Sections>>,
    is_all_read: AtomicBool,
}

impl UsedList {
    /// `space` must count the sections' segments as full.
    pub fn new(space: &FreeSpace, sections: Vec<Section>, unlisted: Vec<Run>) -> Self {
        sections.iter().for_each(|section| space.expect(section.device(), section.vacancy));
        let is_all_read = sections.is_empty().into();
        let entries =
            sections.into_iter().map(|section| Entry { section, reading: Reading::NotYet, is_due: false }).collect();
        Self { sections: Ranked::new(Rank::UsedList, Sections { entries, unlisted }), is_all_read }
    }

    /// Reads sections, the roomiest first, until no device wants more. Returns whether it read any.
    pub fn read_as_needed(&self, store: &Store, space: &FreeSpace) -> bool {
        let mut has_read = false;
        while !self.is_all_read.load(Ordering::Relaxed) {
            let (mut sections, wanting) = (self.sections.lock(), space.wanting_devices());
            self.is_all_read
                .store(sections.entries.iter().all(|entry| entry.reading != Reading::NotYet), Ordering::Relaxed);
            let unread = sections.entries.iter().enumerate().filter(|(_, entry)| entry.reading == Reading::NotYet);
            let wanted = unread.filter(|(_, Entry { section, .. })| {
                wanting
                    .iter()
                    .any(|info| info.number == section.device() && (info.ungranted_bytes == 0 || section.is_roomy()))
            });
            let Some((index, _)) = wanted.max_by_key(|(_, entry)| entry.section.vacancy.usable_bytes) else { break };
            drop(sections.read(index, store, space));
            has_read = true;
        }
        has_read
    }

    /// For work that looks at all the free space. It goes on past a section that cannot be read, and then fails.
    pub fn read_all(&self, store: &Store, space: &FreeSpace) -> Result<()> {
        let mut sections = self.sections.lock();
        (0..sections.entries.len()).map(|index| sections.read(index, store, space)).fold(Ok(()), Result::and)
    }

    pub fn blobs(&self) -> Vec<BlobRef> {
        self.sections.lock().entries.iter().map(|entry| entry.section.blob.clone()).collect()
    }

    /// Has the next checkpoint write these sections afresh.
    pub fn move_if(&self, is_chosen: impl Fn(&BlobRef) -> bool) {
        self.sections.lock().entries.iter_mut().for_each(|entry| entry.is_due |= is_chosen(&entry.section.blob));
    }

    /// A checkpoint's part. Returns the sections, and the used runs that lie in none.
    pub fn renew(
        &self,
        store: &Store,
        space: &FreeSpace,
        section_runs: usize,
        write: &mut dyn FnMut(&[u8]) -> Result<BlobRef>,
    ) -> Result<(Vec<Section>, Vec<Run>)> {
        let (mut sections, budget, changed) = (self.sections.lock(), space.budget(), space.take_changed_segments());
        for index in (0..sections.entries.len()).rev() {
            let Entry { section, is_due, .. } = &sections.entries[index];
            let has_changed = subtract(&section.segments, &changed) != section.segments;
            if *is_due || has_changed || !budget.is_well_placed(&section.blob.places) || !budget.has(section.device()) {
                drop(sections.read(index, store, space));
                space.release_unlisted(runs_of(&sections.entries.remove(index).section.blob.places));
            }
        }
        let kept = || sections.entries.iter().map(|entry| &entry.section);
        let covered = join(kept().flat_map(|section| section.segments.iter().copied()).collect()).0;
        let blobs = join(kept().flat_map(|section| runs_of(&section.blob.places)).collect()).0;
        let segment_bytes = store.lease.segment_bytes();
        let (groups, rest) = group(subtract(&space.used_runs_outside(&covered), &blobs), segment_bytes, section_runs);
        for used in groups {
            let mut bytes = Vec::new();
            bytes.put(VERSION);
            runs::encode(&used, &mut bytes);
            let segments = runs::segments_of(&used, segment_bytes);
            let section = Section { vacancy: Vacancy::of(&subtract(&segments, &used)), segments, blob: write(&bytes)? };
            sections.entries.push(Entry { section, reading: Reading::Done, is_due: false });
        }
        Ok((sections.entries.iter().map(|entry| entry.section.clone()).collect(), rest))
    }
}

/// Cuts joined runs into groups of `least` or more that share no segment, and the few of each device that are left.
fn group(used: Vec<Run>, segment_bytes: u64, least: usize) -> (Vec<Vec<Run>>, Vec<Run>) {
    let (mut groups, mut rest) = (Vec::new(), Vec::new());
    for on_device in used.chunk_by(|one, next| one.start.device() == next.start.device()) {
        let mut open: Vec<Run> = Vec::new();
        for run in on_device {
            let full = open.last().filter(|_| open.len() >= least);
            let boundary = full.map(|last| Address(last.end().0.next_multiple_of(segment_bytes)));
            let Some(boundary) = boundary.filter(|boundary| *boundary < run.end()) else {
                open.push(*run);
                continue;
            };
            open.extend((run.start < boundary).then(|| between(run.start.0, boundary.0)));
            groups.push(std::mem::replace(&mut open, vec![between(run.start.max(boundary).0, run.end().0)]));
        }
        if open.len() >= least { groups.push(open) } else { rest.append(&mut open) }
    }
    (groups, rest)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn groups_lose_no_byte_and_share_no_segment(steps in prop::collection::vec((1..150u64, 1..150u64), 0..60), least in 1..9usize) {
            let mut end = 0;
            let used = Vec::from_iter(steps.into_iter().map(|(gap, len)| (end += gap + len, between(end - len, end)).1));
            let (mut groups, rest) = group(used.clone(), 64, least);
            prop_assert!(rest.len() < least && groups.iter().all(|group| group.len() >= least));
            groups.push(rest);
            prop_assert_eq!(join(groups.concat()), (used, 0));
            prop_assert_eq!(join(groups.iter().flat_map(|group| runs::segments_of(group, 64)).collect()).1, 0);
        }
    }
}
