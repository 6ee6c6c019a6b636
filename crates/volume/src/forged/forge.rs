//! Rewrites any structure of the sample, and seals it and all above it properly.

use cameleon_pool::fake::FakeDevice;

use super::sample;
use crate::catalog::Summary;
use crate::commit::journal::Journal;
use crate::commit::manifest::Manifest;
use crate::commit::root::{Ring, Root};
use crate::space::Lifetime;
use crate::state::State;
use crate::state::{TreeName, scan};
use crate::store::{Batch, BlobRef};
use crate::{InodeId, Kind, Volume};

pub type Record = (Vec<u8>, Vec<u8>);

/// Works on its own copy of a device. The calls that return that copy end the work.
pub struct Forge {
    device: FakeDevice,
    pub volume: Volume,
}

fn encoded(blob: &BlobRef) -> Vec<u8> {
    let mut bytes = Vec::new();
    blob.encode(&mut bytes);
    bytes
}

impl Forge {
    pub fn new(original: &FakeDevice) -> Self {
        let device = original.fork();
        let volume = sample::open(&device, true).unwrap();
        // Opening notes the time, and only stored pages can be forged.
        volume.checkpoint().unwrap();
        Self { volume, device }
    }

    pub fn state(&self) -> &State {
        self.volume.state()
    }

    pub fn id(&self, path: &str) -> InodeId {
        self.volume.present().resolve(path.as_bytes()).unwrap().id
    }

    pub fn records(&self, name: TreeName) -> Vec<Record> {
        self.state().with_tree(name, |tree| {
            let mut cursor = tree.seek(&self.state().store, &[]).unwrap();
            let next = || cursor.next(&[]).unwrap().map(|(key, value)| (key.into(), value.into()));
            std::iter::from_fn(next).collect()
        })
    }

    /// Changes one record, and nothing that depends on it.
    pub fn put(&self, name: TreeName, key: &[u8], value: Option<&[u8]>) {
        self.state().with_tree(name, |tree| tree.update(&self.state().store, key, value).unwrap());
    }

    pub fn amend_summary(&self, amend: impl FnOnce(&mut Summary)) {
        self.state().with_catalog(|catalog| amend(&mut catalog.summary));
    }

    pub fn finish(self) -> FakeDevice {
        self.volume.checkpoint().unwrap();
        self.device.fork()
    }

    pub fn root(&self) -> Root {
        let store = &self.state().store;
        Ring::read(&store.lease, &*store.sealer).unwrap().newest
    }

    pub fn content(&self, blob: &BlobRef) -> Vec<u8> {
        self.state().store.read_blob(blob).unwrap().to_vec()
    }

    /// The stored pages of both trees, each before those beneath it.
    pub fn pages(&self) -> Vec<BlobRef> {
        let mut pages = Vec::new();
        let note = |page: scan::Page| {
            pages.push(BlobRef::clone(&page.entry.blob));
            Ok(())
        };
        scan::pages(self.state(), note).unwrap();
        pages
    }

    pub fn with_root(self, bytes: &[u8]) -> FakeDevice {
        let store = &self.state().store;
        let faults = store.lease.write_root(&[], &mut || store.sealer.seal_root(bytes, &**store.lease.entropy()));
        assert!(faults.is_empty());
        self.device.fork()
    }

    fn write_blob(&self, id: u64, content: &[u8]) -> BlobRef {
        let mut batch = Batch::new(&self.state().store, &self.state().space);
        let blob = batch.write_blob(id, content, Lifetime::Short).unwrap();
        assert!(batch.finish().faults.is_empty());
        blob
    }

    /// Replaces a page or the manifest's part. The free map does not learn of new pages.
    pub fn with_blob(self, old: &BlobRef, content: &[u8]) -> FakeDevice {
        let (root, new, pointer) = (self.root(), self.write_blob(old.id, content), encoded(old));
        if old.id == root.manifest.id {
            return self.with_root(&Root { manifest: new, ..root }.encode());
        }
        let holder = self.pages().into_iter().chain([root.manifest]).find_map(|parent| {
            let mut bytes = self.content(&parent);
            let at = bytes.windows(pointer.len()).position(|window| window == pointer)?;
            bytes.splice(at..at + pointer.len(), encoded(&new));
            Some((parent, bytes))
        });
        let (parent, bytes) = holder.unwrap();
        self.with_blob(&parent, &bytes)
    }

    pub fn with_manifest(self, amend: impl FnOnce(&mut Manifest)) -> FakeDevice {
        let (root, state) = (self.root(), self.state());
        let (mut manifest, _) = Manifest::read(&state.store, &root.manifest).unwrap();
        amend(&mut manifest);
        let mut batch = Batch::new(&state.store, &state.space);
        let manifest = manifest.write(&mut batch).unwrap().remove(0);
        assert!(batch.finish().faults.is_empty());
        self.with_root(&Root { manifest, ..root }.encode())
    }

    /// Makes a commit that changes both trees, and returns its record.
    pub fn commit(&self) -> Vec<u8> {
        let file = self.volume.create(InodeId::ROOT, b"new", &sample::new(Kind::File)).unwrap().id;
        self.volume.write(file, 0, &sample::noise(400)).unwrap();
        self.volume.commit().unwrap();
        self.volume
            .0
            .committer
            .with_writer(|writer| writer.journal.read(&self.state().store, &writer.journal.places))
            .records
            .remove(0)
    }

    pub fn with_journal(self, record: &[u8]) -> FakeDevice {
        let places = self.volume.0.committer.with_writer(|writer| writer.journal.places.clone());
        let mut journal = Journal::begin(places, self.root().journal_key);
        assert!(journal.append(&self.state().store, record).faults.is_empty());
        self.device.fork()
    }
}
