//! Fetches what a reader is likely to want next.
//!
//! A volume stores together what was written together. So a band that is read in two places is fetched whole,
//! and each further band that a reader goes on to takes the fetching further ahead.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::{Condvar, Mutex};

use crate::map::{BAND_SECTORS, Map, Tree};
use crate::object::Object;
use crate::objects::BLOCK_BYTES;
use crate::parallel;
use crate::runs::SECTOR;

const WORKERS: usize = 16;
const MAX_BANDS_AHEAD: u64 = 10;
const REMEMBERED_BANDS: usize = 32;
const BLOCKS_PER_REQUEST: usize = 8;
const MAX_QUEUED: usize = 512;

/// Some blocks of an object.
pub(crate) type Request = (Object, Range<usize>);

pub(crate) struct ReadAhead {
    map: Arc<Map>,
    max_bands: u64,
    visits: Mutex<VecDeque<Visit>>,
    queue: Arc<Queue>,
}

struct Visit {
    band: u64,
    first_block: u64,
    /// How many bands, from this one on, have been asked for.
    depth: u64,
}

#[derive(Default)]
struct Queue {
    state: Mutex<Requests>,
    changed: Condvar,
}

#[derive(Default)]
struct Requests {
    waiting: VecDeque<Request>,
    workers: usize,
    is_closed: bool,
}

impl ReadAhead {
    /// `None` without a cache to fetch into.
    pub fn new(map: Arc<Map>) -> Option<Self> {
        let bands = map.objects.cache.as_ref()?.limit_bytes / (BAND_SECTORS * SECTOR as u64);
        Some(Self { map, max_bands: MAX_BANDS_AHEAD.min(bands / 4), visits: Mutex::default(), queue: Arc::default() })
    }

    pub fn notice(&self, tree: &Tree, sectors: &Range<u64>) {
        let bands = self.bands_to_fetch(sectors);
        // The reader itself will meet and report whatever goes wrong here.
        if !bands.is_empty()
            && let Ok(found) = self.map.locate(tree, bands.start * BAND_SECTORS..bands.end * BAND_SECTORS)
        {
            self.request(found.iter().flat_map(|(run, stored)| {
                let end = (stored.offset() + (run.end - run.start) as usize * SECTOR).div_ceil(BLOCK_BYTES);
                let firsts = (stored.offset() / BLOCK_BYTES..end).step_by(BLOCKS_PER_REQUEST);
                firsts.map(move |first| (stored.object, first..end.min(first + BLOCKS_PER_REQUEST)))
            }));
        }
    }

    fn bands_to_fetch(&self, sectors: &Range<u64>) -> Range<u64> {
        let block_of = |sector: u64| sector / (BLOCK_BYTES / SECTOR) as u64;
        let (band, mut visits) = ((sectors.end - 1) / BAND_SECTORS, self.visits.lock());
        let before = visits.iter().find(|visit| visit.band + 1 == band).map_or(0, |visit| visit.depth);
        let known = visits.iter().position(|visit| visit.band == band).and_then(|index| visits.remove(index));
        let mut visit = known.unwrap_or(Visit { band, first_block: block_of(sectors.start), depth: 0 });
        let is_wanted = visit.depth == 0 && (before > 0 || visit.first_block != block_of(sectors.end - 1));
        let depth = if is_wanted { (3 * before).max(2).min(self.max_bands) } else { 0 };
        visit.depth = visit.depth.max(depth);
        visits.truncate(REMEMBERED_BANDS - 1);
        visits.push_front(visit);
        band + before.saturating_sub(1)..band + depth
    }

    pub fn request(&self, requests: impl Iterator<Item = Request>) {
        let mut state = self.queue.state.lock();
        let room = MAX_QUEUED - state.waiting.len();
        state.waiting.extend(requests.take(room));
        while state.workers < WORKERS && !state.waiting.is_empty() {
            let (queue, map) = (Arc::clone(&self.queue), Arc::clone(&self.map));
            if parallel::start("fetch", move || queue.serve(&map)).is_err() {
                break;
            }
            state.workers += 1;
        }
        self.queue.changed.notify_all();
    }
}

impl Queue {
    fn serve(&self, map: &Map) {
        while let Some((object, blocks)) = self.next() {
            if map.objects.prefetch(&object, blocks).is_err() {
                self.state.lock().waiting.clear();
            }
        }
    }

    fn next(&self) -> Option<Request> {
        let mut state = self.state.lock();
        self.changed.wait_while(&mut state, |state| state.waiting.is_empty() && !state.is_closed);
        state.waiting.pop_front().filter(|_| !state.is_closed)
    }
}

impl Drop for ReadAhead {
    fn drop(&mut self) {
        self.queue.state.lock().is_closed = true;
        self.queue.changed.notify_all();
    }
}
