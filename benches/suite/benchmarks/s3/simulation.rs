//! What a bundle's map costs as more of it is used, in a store that is simulated.
//!
//! One sector in each band gives the same map as full bands: an entry for each.

use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, ensure};
use cameleon_bundle::fake::{FakeStore, Kind};
use cameleon_bundle::{Bundle, Bundles, Purpose, Remote, Settings, Store};
use cameleon_pool::{Device, ObjectDevice, SECTOR_BYTES};

use crate::output::{Figure, Report, Table};
use crate::plan::{GIB, MIB, Plan};
use crate::site::Site;

const BAND_BYTES: u64 = 4 * MIB;
const SECTOR: [u8; SECTOR_BYTES as usize] = [1; _];
/// A sector and its tag.
const BAND_OBJECT_BYTES: usize = SECTOR.len() + 16;

pub fn run(plan: &Plan, report: &mut Report) -> Result<()> {
    let columns = ["used", "requests to open", "requests for a head", "bytes for a head", "heap"];
    let mut table = Table::new("A bundle of 1 TiB, simulated", &columns);
    for used_gibibytes in plan.size(&[1, 64, 1024][..], &[1, 8]) {
        table.row(format!("{used_gibibytes} GiB"), measure(plan, used_gibibytes * GIB)?);
    }
    report.add(table);
    Ok(())
}

fn measure(plan: &Plan, used_bytes: u64) -> Result<[Figure; 4]> {
    let (store, bands) = (FakeStore::new(Kind::Bucket, 0, &[]), (0..used_bytes).step_by(BAND_BYTES as usize));
    let [first_machine, second_machine] = [Site::empty(plan)?, Site::empty(plan)?];
    let purpose = Purpose::Create { size: Some(1024 * GIB), force: false };
    let bundle = open(&first_machine, Arc::new(WithoutBands(Arc::clone(&store))), purpose)?;
    bands.clone().try_for_each(|band| bundle.write(band, &[&SECTOR]))?;
    bundle.close()?;
    drop(bundle);

    let (heap_before, requests_before) = (heap_bytes(), store.requests());
    let bundle = open(&second_machine, store.clone(), Purpose::Write)?;
    let change = |offset| bundle.write(offset, &[&SECTOR]).and_then(|()| bundle.upload());
    let requests_to_open = store.requests() - requests_before;
    change(0)?;
    ensure!(bands.into_iter().all(|band| bundle.next_data(band) == Some(band)), "the map has lost a band");
    let heap = heap_bytes().saturating_sub(heap_before);

    let (events_before, requests_before) = (store.events().len(), store.requests());
    change(used_bytes - BAND_BYTES)?;
    let requests = store.requests() - requests_before;
    let bytes =
        store.events()[events_before..].iter().flat_map(|(_, bytes)| bytes).map(|bytes| bytes.len() as u64).sum();
    Ok([Figure::count(requests_to_open), Figure::count(requests), Figure::count(bytes), Figure::kibibytes(heap)])
}

fn open(machine: &Site, store: Arc<dyn Store>, purpose: Purpose) -> Result<Arc<Bundle>> {
    let mut settings = Settings::from_environment();
    (settings.state_directory, settings.cache_directory) = (machine.join("state"), machine.join("cache"));
    settings.cache_bytes = Settings::MIN_CACHE_BYTES;
    Ok(Bundles::new(settings, |_| {}).open_in(Path::new("simulated"), store, purpose)?)
}

#[allow(unsafe_code, reason = "only the C library knows what is allocated, apart from what it keeps for reuse")]
fn heap_bytes() -> u64 {
    // SAFETY: it takes nothing, locks the arenas that it reads, and returns numbers.
    let heap = unsafe { libc::mallinfo2() };
    (heap.uordblks + heap.hblkhd) as u64
}

/// Keeps the map and the head, and forgets the data.
struct WithoutBands(Arc<FakeStore>);

impl Store for WithoutBands {
    fn put(&self, key: &str, bytes: Vec<u8>) -> io::Result<()> {
        if bytes.len() == BAND_OBJECT_BYTES && bytes.starts_with(&SECTOR) { Ok(()) } else { self.0.put(key, bytes) }
    }

    fn fingerprint(&self) -> Vec<u8> {
        self.0.fingerprint()
    }

    fn lasting_name(&self) -> Vec<u8> {
        self.0.lasting_name()
    }

    fn get(&self, key: &str, range: Range<u64>) -> io::Result<Vec<u8>> {
        self.0.get(key, range)
    }

    fn size(&self, key: &str) -> io::Result<u64> {
        self.0.size(key)
    }

    fn list(&self, folder: &str) -> io::Result<Vec<String>> {
        self.0.list(folder)
    }

    fn delete(&self, keys: &[String]) -> io::Result<()> {
        self.0.delete(keys)
    }

    fn destroy(&self, folder: &str, doomed: &(dyn Fn(&str) -> bool + Sync)) -> io::Result<Vec<String>> {
        self.0.destroy(folder, doomed)
    }

    fn remote(&self) -> Option<&dyn Remote> {
        self.0.remote()
    }
}
