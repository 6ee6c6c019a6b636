//! Machines, and volumes on bundles.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use cameleon_bundle::fake::FakeStore;
use cameleon_bundle::{Bundle, Bundles, Purpose, Settings};
use cameleon_crypto::{Access, KdfCost, Passphrase, Protection};
use cameleon_pool::{Device, Host, OpenOptions, Pool};
use cameleon_volume::{InodeId, Kind, NewInode, Options, Owner, View, Volume};
use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use tempfile::TempDir;

pub const SECTOR: usize = 4096;
pub const MIB: u64 = 1 << 20;

pub type Files = BTreeMap<Vec<u8>, Vec<u8>>;

/// `count` seeds: twenty times as many with `CAMELEON_LONG=1`, or just `CAMELEON_SEED`.
pub fn seeds(count: u64) -> impl Iterator<Item = u64> {
    let seeds: Range<u64> = match std::env::var("CAMELEON_SEED") {
        Ok(seed) => seed.parse().map(|seed| seed..seed + 1).unwrap(),
        Err(_) if std::env::var_os("CAMELEON_LONG").is_some() => 0..count * 20,
        Err(_) => 0..count,
    };
    seeds.inspect(|seed| println!("CAMELEON_SEED={seed}"))
}

pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    StdRng::seed_from_u64(seed).fill_bytes(&mut bytes);
    bytes
}

pub struct Machine {
    pub home: TempDir,
    pub settings: Settings,
    pub warnings: Arc<Mutex<Vec<String>>>,
}

impl Machine {
    pub fn new() -> Self {
        let home = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        let mut settings = Settings::from_environment();
        (settings.state_directory, settings.cache_directory) = (home.path().join("state"), home.path().join("cache"));
        Self { home, settings, warnings: Arc::default() }
    }

    pub fn with(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(&mut self.settings);
        self
    }

    pub fn impatient() -> Self {
        Self::new().with(|settings| settings.patience = Duration::ZERO)
    }

    /// The same machine after all its processes were killed.
    pub fn restarted(&self) -> Self {
        let next = Self::new().with(|next| {
            let directories = (next.state_directory.clone(), next.cache_directory.clone());
            *next = self.settings.clone();
            (next.state_directory, next.cache_directory) = directories;
        });
        copy_tree(self.home.path(), next.home.path());
        next
    }

    pub fn bundle(&self, store: &Arc<FakeStore>, purpose: Purpose) -> cameleon_pool::Result<Arc<Bundle>> {
        let warnings = Arc::clone(&self.warnings);
        let bundles = Bundles::new(self.settings.clone(), move |text| warnings.lock().push(text.to_owned()));
        bundles.open_in(Path::new("fake"), store.clone(), purpose)
    }

    pub fn new_bundle(&self, store: &Arc<FakeStore>, size: u64) -> Arc<Bundle> {
        self.bundle(store, Purpose::Create { size: Some(size), force: false }).unwrap()
    }

    pub fn create(&self, store: &Arc<FakeStore>, size: u64) -> Volume {
        create_on(vec![self.new_bundle(store, size)])
    }

    pub fn open(&self, store: &Arc<FakeStore>, purpose: Purpose) -> cameleon_crypto::Result<Volume> {
        open_on(vec![self.bundle(store, purpose)?], purpose == Purpose::Write)
    }

    pub fn was_warned(&self, words: &str) -> bool {
        self.warnings.lock().iter().any(|warning| warning.contains(words))
    }
}

pub fn create_on(devices: Vec<Arc<dyn Device>>) -> Volume {
    let (pool, passphrase) =
        (Pool::create_on(devices, Host::system(), false).unwrap(), Passphrase::from_text(b"p").unwrap());
    let (protection, settings) = (Protection::Encrypted(KdfCost::CHEAPEST), Default::default());
    Access::listed(&pool, "v", Some(&passphrase))
        .create(protection, settings, Owner::default(), Options::default())
        .unwrap()
}

pub fn open_on(devices: Vec<Arc<dyn Device>>, writable: bool) -> cameleon_crypto::Result<Volume> {
    let options = OpenOptions::default().with_read_only(!writable).with_degraded(true);
    let (pool, passphrase) = (Pool::open_on(devices, Host::system(), options)?, Passphrase::from_text(b"p")?);
    Access::listed(&pool, "v", Some(&passphrase)).open(writable, Options::default())
}

/// Files that vanish meanwhile are left out.
fn copy_tree(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for entry in std::fs::read_dir(from).into_iter().flatten().flatten() {
        match entry.path().is_dir() {
            true => copy_tree(&entry.path(), &to.join(entry.file_name())),
            false => drop(std::fs::copy(entry.path(), to.join(entry.file_name()))),
        }
    }
}

/// Writes into a file, which it makes if need be.
pub fn write(volume: &Volume, name: &[u8], offset: u64, bytes: &[u8]) {
    let file = volume.present().lookup(InodeId::ROOT, name);
    let file =
        file.or_else(|_| volume.create(InodeId::ROOT, name, &NewInode::new(Kind::File, 0o600, Owner::default())));
    volume.write(file.unwrap().id, offset, bytes).unwrap();
}

pub fn files_of(view: &View) -> Files {
    let entries = view.entries(InodeId::ROOT, None, usize::MAX).unwrap().into_iter();
    entries
        .map(|entry| {
            (entry.name, view.read(entry.inode, 0, view.attributes(entry.inode).unwrap().size as usize).unwrap())
        })
        .collect()
}

pub fn names_of(volume: &Volume) -> Vec<String> {
    files_of(volume.present()).into_keys().map(|name| String::from_utf8(name).unwrap()).collect()
}

#[track_caller]
pub fn assert_sound(volume: &Volume) {
    let report = volume.check(&mut |_, _| true).unwrap();
    assert!(report.is_clean(), "{report:?}");
}

pub fn read(device: &dyn Device, offset: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0xee; len];
    device.read(offset, &mut bytes).unwrap();
    bytes
}

pub fn stored_bytes(store: &FakeStore) -> u64 {
    store.remains().iter().map(|(_, bytes)| bytes.len() as u64).sum()
}

#[track_caller]
pub fn assert_says<T>(outcome: Result<T, impl ToString>, words: &str) {
    let message = outcome.err().map(|error| error.to_string());
    assert!(message.as_ref().is_some_and(|message| message.contains(words)), "expected {words:?}, got {message:?}");
}
