//! An encrypted volume on fake devices, with a tap on all that it seals.

use std::ops::{Deref, Range};
use std::sync::Arc;

use cameleon_crypto::{Access, Cipher, KdfCost, Passphrase, Protection, Result, Unlocked};
use cameleon_pool::Entropy;
use cameleon_pool::fake::{self, FakeDevice};
use cameleon_volume::{
    AttributeChange, InodeId, Key, Kind, NewInode, Options, Owner, Point, RenameMode, Revision, Sealer, Settings,
    SteppingClock, View, Volume,
};
use parking_lot::Mutex;
use zeroize::Zeroizing;

use crate::reader::{File, Pool, Tree};

pub const MIB: u64 = 1 << 20;
/// Apart from the seeds of content, which would otherwise spell out the keys.
const KEY_SEED: u64 = u64::MAX;
pub const PASSPHRASE: &[u8] = b"known to the auditor";

/// `count` seeds: twenty times as many with `CAMELEON_LONG=1`, or just `CAMELEON_SEED`.
pub fn seeds(count: u64) -> impl Iterator<Item = u64> {
    let seeds: Range<u64> = match std::env::var("CAMELEON_SEED") {
        Ok(seed) => seed.parse().map(|seed| seed..seed + 1).unwrap(),
        Err(_) if std::env::var_os("CAMELEON_LONG").is_some() => 0..count * 20,
        Err(_) => 0..count,
    };
    seeds.inspect(|seed| println!("CAMELEON_SEED={seed}"))
}

pub fn go_on(_: u64, _: u64) -> bool {
    true
}

/// The devices, as the independent reader opens them.
pub fn from_outside(devices: &[FakeDevice]) -> Pool {
    Pool::new(devices, PASSPHRASE)
}

/// One frame or journal sector, as it went to the devices.
pub struct Sealed {
    pub key: [u8; 32],
    pub nonce: [u8; 24],
    pub context: Vec<u8>,
    pub bytes: Vec<u8>,
}

/// How the real sealer is used. All but the first are planted faults.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Sealing {
    #[default]
    Sound,
    /// Accepts a frame of data whatever its tag.
    Unverified,
    /// Seals all data under one key, nonce and context.
    Unbound,
}

/// Outlives a mount: what was sealed so far, and the time.
#[derive(Clone, Default)]
pub struct Bench {
    pub sealed: Arc<Mutex<Vec<Arc<Sealed>>>>,
    pub sealing: Sealing,
    pub accept_journal_loss: bool,
    pub clock: Arc<SteppingClock>,
    pub cipher: Cipher,
    pub section_runs: Option<usize>,
}

impl Bench {
    /// For a copy of the devices, which goes its own way.
    pub fn fork(&self) -> Self {
        Self { sealed: Arc::new(self.sealed.lock().clone().into()), ..self.clone() }
    }

    fn options(&self) -> Options {
        let (clock, accept_journal_loss) = (self.clock.clone(), self.accept_journal_loss);
        let mut options = Options::default().with_clock(clock).with_accept_journal_loss(accept_journal_loss);
        options.section_runs = self.section_runs.unwrap_or(options.section_runs);
        options.with_cache_bytes(8 * MIB)
    }

    pub fn tap(&self, real: Arc<dyn Sealer>) -> Arc<dyn Sealer> {
        Arc::new(Tap { real, bench: self.clone() })
    }

    pub fn create(self, sizes: &[u64], protection: Protection, settings: Settings) -> Rig {
        let ((pool, devices), passphrase) = (fake::pool(sizes, KEY_SEED), Passphrase::from_text(PASSPHRASE));
        devices.iter().for_each(FakeDevice::record_history);
        let Unlocked { lease, sealer } = Access::listed(&pool, "v", Some(&passphrase.unwrap()))
            .with_cipher(self.cipher)
            .prepare(protection)
            .unwrap();
        let (sealer, options) = (self.tap(sealer), self.options());
        let volume = Volume::format(lease, sealer, settings, Owner::default(), options).unwrap();
        Rig { volume, devices, bench: self }
    }

    pub fn open(self, devices: Vec<FakeDevice>, writable: bool) -> Result<Rig> {
        let (pool, passphrase) = (fake::open(&devices, KEY_SEED, true)?, Passphrase::from_text(PASSPHRASE)?);
        let is_clear = cameleon_crypto::protection_of(&pool, "v")? == Protection::Checksums;
        let Unlocked { lease, sealer } =
            Access::listed(&pool, "v", Some(&passphrase).filter(|_| !is_clear)).unlock(writable)?;
        let volume = Volume::open(lease, self.tap(sealer), self.options())?;
        Ok(Rig { volume, devices, bench: self })
    }
}

fn is_data(context: &[u8]) -> bool {
    context.len() == 25 && context[16] == b'E'
}

struct Tap {
    real: Arc<dyn Sealer>,
    bench: Bench,
}

impl Sealer for Tap {
    fn encrypts(&self) -> bool {
        self.real.encrypts()
    }

    fn seal(&self, key: &Key, nonce: &[u8; 24], context: &[u8], data: &mut [u8]) -> [u8; 16] {
        if self.bench.sealing == Sealing::Unbound && is_data(context) {
            return self.real.seal(&Key::from_bytes([0; 32]), &[0; 24], &[], data);
        }
        let tag = self.real.seal(key, nonce, context, data);
        let (key, context, bytes) = (*key.expose(), context.to_vec(), [data, &tag[..]].concat());
        self.bench.sealed.lock().push(Arc::new(Sealed { key, nonce: *nonce, context, bytes }));
        tag
    }

    fn open(&self, key: &Key, nonce: &[u8; 24], context: &[u8], data: &mut [u8], tag: &[u8; 16]) -> bool {
        match self.bench.sealing {
            _ if !is_data(context) => self.real.open(key, nonce, context, data, tag),
            Sealing::Unbound => self.real.open(&Key::from_bytes([0; 32]), &[0; 24], &[], data, tag),
            // Encrypting again decrypts.
            Sealing::Unverified => {
                self.real.seal(key, nonce, context, data);
                true
            }
            Sealing::Sound => self.real.open(key, nonce, context, data, tag),
        }
    }

    fn seal_root(&self, root: &[u8], entropy: &dyn Entropy) -> Vec<u8> {
        self.real.seal_root(root, entropy)
    }

    fn open_root(&self, slot: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        self.real.open_root(slot)
    }
}

pub struct Rig {
    pub volume: Volume,
    pub devices: Vec<FakeDevice>,
    pub bench: Bench,
}

impl Deref for Rig {
    type Target = Volume;

    fn deref(&self) -> &Volume {
        &self.volume
    }
}

pub const ENCRYPTED: Protection = Protection::Encrypted(KdfCost::CHEAPEST);

impl Rig {
    pub fn new(sizes: &[u64], settings: Settings) -> Self {
        Bench::default().create(sizes, ENCRYPTED, settings)
    }

    /// The devices as they are now, without this mount.
    pub fn forked_devices(&self) -> Vec<FakeDevice> {
        self.devices.iter().map(FakeDevice::fork).collect()
    }

    /// Mounts again, as after `kill -9`.
    pub fn remount(&self) -> Self {
        self.bench.fork().open(self.forked_devices(), true).unwrap()
    }

    #[track_caller]
    pub fn assert_clean(&self) {
        let report = self.check(&mut go_on).unwrap();
        assert!(report.is_clean(), "{report:#?}");
    }

    pub fn find(&self, path: &str) -> Option<InodeId> {
        self.present().resolve(path.as_bytes()).ok().map(|file| file.id)
    }

    #[track_caller]
    pub fn id(&self, path: &str) -> InodeId {
        self.find(path).unwrap()
    }

    pub fn place<'a>(&self, path: &'a str) -> (InodeId, &'a [u8]) {
        let (directory, name) = path.rsplit_once('/').unwrap_or(("", path));
        (self.id(directory), name.as_bytes())
    }

    pub fn make(&self, path: &str, kind: Kind) -> InodeId {
        let (directory, name) = self.place(path);
        self.create(directory, name, &NewInode::new(kind, 0o640, Owner::default())).unwrap().id
    }

    pub fn truncate(&self, file: InodeId, size: u64) {
        let change = AttributeChange { size: Some(size), ..AttributeChange::default() };
        self.set_attributes(file, &change).unwrap();
    }

    /// As a shell's `>` does.
    pub fn save(&self, path: &str, content: &[u8]) -> InodeId {
        let old = self.find(path).inspect(|file| self.truncate(*file, 0));
        let file = old.unwrap_or_else(|| self.make(path, Kind::File));
        self.write(file, 0, content).unwrap();
        file
    }

    pub fn mv(&self, from: &str, to: &str) {
        let (from, to) = (self.place(from), self.place(to));
        self.rename(from.0, from.1, to.0, to.1, RenameMode::Replace).unwrap();
    }

    /// Removes a file or a whole tree.
    pub fn rm(&self, path: &str) {
        let (directory, name) = self.place(path);
        let Ok(entries) = self.present().entries(self.id(path), None, usize::MAX) else {
            return self.unlink(directory, name).unwrap();
        };
        for entry in entries {
            self.rm(&format!("{path}/{}", str::from_utf8(&entry.name).unwrap()));
        }
        self.remove_directory(directory, name).unwrap();
    }

    pub fn copy(&self, source: &str, target: &str) {
        let (source, target) = (source.as_bytes(), target.as_bytes());
        self.clone_path(source, target, None, &mut |_| {}, &mut go_on).unwrap();
    }

    pub fn cat(&self, path: &str) -> Vec<u8> {
        self.present().read(self.id(path), 0, usize::MAX).unwrap()
    }

    pub fn drop_history(&self) {
        self.gc(Some(&Point::Revision(self.revision())), &mut go_on).unwrap();
    }

    /// Every revision that can be read, oldest first.
    pub fn kept(&self) -> impl Iterator<Item = View> {
        let revisions = (1..=self.revision().0).map(|revision| Point::Revision(Revision(revision)));
        revisions.filter_map(|point| self.view(&point).ok())
    }
}

/// What the product shows, in the reader's terms. Also the paths whose content it refuses.
pub fn shown(view: &View) -> cameleon_volume::Result<(Tree, Vec<String>)> {
    let (mut tree, mut refused) = (Tree::new(), Vec::new());
    let mut open = vec![(String::new(), InodeId::ROOT)];
    while let Some((path, id)) = open.pop() {
        let found = view.attributes(id)?;
        let content = match found.kind {
            Kind::File => view.read(id, 0, usize::MAX),
            Kind::Symlink => view.read_link(id),
            _ => Ok(Vec::new()),
        };
        refused.extend(content.is_err().then(|| path.clone()));
        if found.kind == Kind::Directory {
            for entry in view.entries(id, None, usize::MAX)? {
                let name = String::from_utf8(entry.name).unwrap();
                open.push((if path.is_empty() { name } else { format!("{path}/{name}") }, entry.inode));
            }
        }
        let xattr = |name: Vec<u8>| view.xattr(id, &name).map(|value| (name, value));
        let times = [found.changed, found.modified, found.created, found.accessed];
        let file = File {
            inode: id.0,
            kind: found.kind as u64,
            mode: found.mode.into(),
            owner: [found.uid.into(), found.gid.into()],
            links: found.links.into(),
            size: found.size,
            device: found.device.into(),
            content_revision: found.content_revision.0,
            times: times.map(|time| (time.seconds, time.nanos)),
            xattrs: view.xattr_names(id)?.into_iter().map(xattr).collect::<std::result::Result<_, _>>()?,
            content: content.unwrap_or_default(),
        };
        tree.insert(path, file);
    }
    Ok((tree, refused))
}

/// The same, of a volume that must be whole.
#[track_caller]
pub fn tree_of(view: &View) -> Tree {
    let (tree, refused) = shown(view).unwrap();
    assert!(refused.is_empty(), "{refused:?} cannot be read");
    tree
}
