//! After a wipe, nothing that a bundle's store or this machine still keeps leads to the wiped path.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use cameleon_bundle::fake::{FakeStore, Faults, Kind};
use cameleon_bundle::{Bundle, Bundles, Purpose};
use cameleon_crypto::{Access, Passphrase, Unlocked};
use cameleon_pool::fake::FakeDevice;
use cameleon_pool::{Device, Host, Pool};
use cameleon_volume::{Options, Owner, Settings, Volume};
use rand::SeedableRng;
use rand::rngs::StdRng;
use tempfile::TempDir;

use crate::history::secret;
use crate::rig::{Bench, ENCRYPTED, MIB, PASSPHRASE, Rig, from_outside, go_on};
use crate::search::{Loot, by_any_key};

const SECRET: &str = "hush-name-of-a-secret";
const SECTOR: usize = 4096;
const SIZE: u64 = 8 * MIB;
/// The sectors of the first header's spare rings, and of the second's.
const SPARE_SLOTS: [std::ops::Range<u64>; 2] = [224..256, 480..512];
const STORED_CHUNK_BYTES: usize = 8 * SECTOR + 16;

struct Site {
    rig: Rig,
    bundle: Arc<Bundle>,
    store: Arc<FakeStore>,
    home: TempDir,
}

impl Site {
    /// With a secret that several heads have led to.
    fn new(kind: Kind) -> Self {
        let (home, store) = (tempfile::tempdir().unwrap(), FakeStore::new(kind, 0, &[]));
        let mut settings = cameleon_bundle::Settings::from_environment();
        (settings.state_directory, settings.cache_directory) = (home.path().join("state"), home.path().join("cache"));
        let purpose = Purpose::Create { size: Some(SIZE), force: false };
        let bundle = Bundles::new(settings, |_| {}).open_in(Path::new("fake"), store.clone(), purpose).unwrap();
        let pool = Pool::create_on(vec![bundle.clone()], Host::system(), false).unwrap();
        let (bench, passphrase) = (Bench::default(), Passphrase::from_text(PASSPHRASE).unwrap());
        let Unlocked { lease, sealer } = Access::listed(&pool, "v", Some(&passphrase)).prepare(ENCRYPTED).unwrap();
        let volume =
            Volume::format(lease, bench.tap(sealer), Settings::default(), Owner::default(), Options::default());
        let rig = Rig { volume: volume.unwrap(), devices: Vec::new(), bench };
        for round in 0..3 {
            rig.save(SECRET, &secret(&mut StdRng::seed_from_u64(round), 20_000, true));
            rig.save("plain", b"stays");
            rig.commit().and_then(|_| rig.checkpoint()).unwrap();
            rig.lease().upload().unwrap();
        }
        Self { rig, bundle, store, home }
    }

    fn wipe(&self) {
        self.rig.wipe(&[SECRET.as_bytes()], false, &mut |_| {}, &mut go_on).unwrap();
    }

    /// Every sector of every object and version, and of the local copies.
    fn remaining_sectors(&self) -> BTreeSet<[u8; SECTOR]> {
        let mut sectors = BTreeSet::new();
        let mut add =
            |bytes: &[u8]| bytes.chunks(STORED_CHUNK_BYTES).for_each(|chunk| sectors.extend(chunk.as_chunks().0));
        let objects = self.store.remains();
        objects.iter().for_each(|(_, bytes)| add(bytes));
        let mut paths = vec![self.home.path().to_owned()];
        while let Some(path) = paths.pop() {
            paths.extend(path.read_dir().into_iter().flatten().map(|entry| entry.unwrap().path()));
            let bytes = std::fs::read(&path).unwrap_or_default();
            if !bytes.is_empty() && path.iter().any(|part| part == "spool") {
                // An empty spool keeps only a copy of the store's head, between its length and padding.
                let (len, rest) = bytes.split_first_chunk().unwrap();
                let head = rest.get(..u64::from_le_bytes(*len) as usize);
                assert!(objects.iter().any(|(_, object)| Some(&object[..]) == head), "{path:?} is left");
            }
            add(&bytes);
        }
        sectors
    }

    /// Puts each remaining sector that opens as a root where the search takes it for one.
    fn loot(&mut self) -> Loot {
        let (image, mut bytes) = (FakeDevice::new(SIZE), vec![0; SIZE as usize]);
        self.bundle.read(0, &mut bytes).unwrap();
        image.write(0, &[&bytes]).unwrap();
        let (sectors, slots) = (self.remaining_sectors(), Vec::from_iter(SPARE_SLOTS.into_iter().flatten()));
        let outside = from_outside(std::slice::from_ref(&image));
        let roots = Vec::from_iter(sectors.iter().filter(|sector| outside.open_slot(*sector).is_some()));
        assert!((3..=slots.len()).contains(&roots.len()), "{} roots", roots.len());
        slots.iter().zip(roots).for_each(|(slot, root)| image.set_sector(*slot, root));
        // The rest only has to be seen.
        let free = Vec::from_iter((SIZE / SECTOR as u64..).zip(&sectors));
        image.resize(SIZE + (free.len() * SECTOR) as u64).unwrap();
        free.into_iter().for_each(|(index, sector)| image.set_sector(index, sector));
        self.rig.devices = vec![image];
        by_any_key(&self.rig, &BTreeSet::new())
    }

    fn unreached(&self) -> String {
        self.rig.lease().uploads().into_iter().flat_map(|(_, uploads)| uploads.unreached).collect()
    }
}

#[test]
fn a_wipe_leaves_nothing_in_a_folder_or_a_bucket_or_its_versions() {
    for kind in [Kind::Folder, Kind::Bucket, Kind::VersionedBucket] {
        let mut site = Site::new(kind);
        site.wipe();
        assert!(site.loot().is_empty(), "{kind:?}");
        assert_eq!(site.rig.cat("plain"), b"stays");
        assert!(!site.unreached().contains("locked"));
    }
}

#[test]
fn deleting_and_dropping_history_leave_it_in_the_superseded_objects() {
    let mut site = Site::new(Kind::Bucket);
    site.rig.rm(SECRET);
    site.rig.drop_history();
    site.rig.checkpoint().unwrap();
    site.rig.lease().upload().unwrap();
    assert!(!site.loot().tokens.is_empty());
}

#[test]
fn versions_that_are_locked_keep_the_secret_and_the_wipe_says_so() {
    let mut site = Site::new(Kind::VersionedBucket);
    site.store.set_faults(Faults { locks_versions: true, ..Faults::default() });
    site.wipe();
    assert!(!site.loot().tokens.is_empty() && site.unreached().contains("locked"));
}
