//! A volume on fake devices, with calls that take paths.

use std::ops::Deref;
use std::sync::Arc;

use cameleon_pool::Pool;
use cameleon_pool::fake::{self, FakeDevice};
use cameleon_volume::testing::TestSealer;
use cameleon_volume::{
    AttributeChange, InodeId, Kind, NewInode, Options, Owner, Point, RenameMode, Result, Revision, Settings,
    SteppingClock, View, Volume,
};
use rand::{Rng, SeedableRng};

pub const MIB: u64 = 1 << 20;

pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    rand::rngs::StdRng::seed_from_u64(seed).fill_bytes(&mut bytes);
    bytes
}

pub fn text(len: usize) -> Vec<u8> {
    (0..).flat_map(|line| format!("this is line {line} of a dull text\n").into_bytes()).take(len).collect()
}

pub fn go_on(_: u64, _: u64) -> bool {
    true
}

pub fn read(view: &View, path: &str) -> Result<Vec<u8>> {
    view.read(view.resolve(path.as_bytes())?.id, 0, usize::MAX)
}

pub fn strings(paths: &[Vec<u8>]) -> Vec<&str> {
    paths.iter().map(|path| std::str::from_utf8(path).unwrap()).collect()
}

/// Every path, in order.
pub fn paths(view: &View) -> Vec<String> {
    let (mut found, mut open) = (Vec::new(), vec![(InodeId::ROOT, String::new())]);
    while let Some((directory, prefix)) = open.pop() {
        for entry in view.entries(directory, None, usize::MAX).unwrap() {
            let path = prefix.clone() + std::str::from_utf8(&entry.name).unwrap();
            open.extend((entry.kind == Kind::Directory).then(|| (entry.inode, format!("{path}/"))));
            found.push(path);
        }
    }
    found.sort();
    found
}

pub struct Rig {
    pub volume: Volume,
    pub devices: Vec<FakeDevice>,
    pub clock: Arc<SteppingClock>,
}

impl Deref for Rig {
    type Target = Volume;

    fn deref(&self) -> &Volume {
        &self.volume
    }
}

impl Rig {
    pub fn new() -> Self {
        Self::with(&[64 * MIB], Settings::default())
    }

    pub fn with(sizes: &[u64], settings: Settings) -> Self {
        let (pool, devices) = fake::pool(sizes, 1);
        Self::format(&pool, devices, settings, Arc::default())
    }

    pub fn format(pool: &Arc<Pool>, devices: Vec<FakeDevice>, settings: Settings, clock: Arc<SteppingClock>) -> Self {
        let (lease, options) = (pool.create_volume("v", &[]).unwrap(), Options::default().with_clock(clock.clone()));
        Self {
            volume: Volume::format(lease, TestSealer::shared(), settings, Owner::default(), options).unwrap(),
            devices,
            clock,
        }
    }

    pub fn open(devices: Vec<FakeDevice>, clock: Arc<SteppingClock>) -> Result<Self> {
        let (lease, options) =
            (fake::open(&devices, 2, true)?.lease("v", true)?, Options::default().with_clock(clock.clone()));
        Ok(Self { volume: Volume::open(lease, TestSealer::shared(), options)?, devices, clock })
    }

    pub fn shut(self) -> (Vec<FakeDevice>, Arc<SteppingClock>) {
        self.close().unwrap();
        (self.devices, self.clock)
    }

    pub fn reopen(self) -> Self {
        self.assert_clean();
        let (devices, clock) = self.shut();
        Self::open(devices, clock).unwrap()
    }

    pub fn after_power_cut(&self) -> Self {
        Self::open(fake::after_power_cut(&self.devices, 3), self.clock.clone()).unwrap()
    }

    #[track_caller]
    pub fn assert_clean(&self) {
        let report = self.check(&mut go_on).unwrap();
        assert!(report.is_clean(), "{report:#?}");
    }

    pub fn id(&self, path: &str) -> InodeId {
        self.present().resolve(path.as_bytes()).unwrap().id
    }

    fn place<'a>(&self, path: &'a str) -> (InodeId, &'a [u8]) {
        let (directory, name) = path.rsplit_once('/').unwrap_or(("", path));
        (self.id(directory), name.as_bytes())
    }

    pub fn make(&self, path: &str, kind: Kind) -> Result<InodeId> {
        let (directory, name) = self.place(path);
        Ok(self.create(directory, name, &NewInode::new(kind, 0o755, Owner::default()))?.id)
    }

    pub fn mkdir(&self, path: &str) -> InodeId {
        self.make(path, Kind::Directory).unwrap()
    }

    pub fn truncate(&self, file: InodeId, size: u64) {
        self.set_attributes(file, &AttributeChange { size: Some(size), ..Default::default() }).unwrap();
    }

    /// As a shell's `>` does.
    pub fn save(&self, path: &str, content: impl AsRef<[u8]>) -> InodeId {
        let file = match self.present().resolve(path.as_bytes()) {
            Ok(file) => (self.truncate(file.id, 0), file.id).1,
            Err(_) => self.make(path, Kind::File).unwrap(),
        };
        content.as_ref().chunks(MIB as usize).for_each(|chunk| _ = self.append(file, chunk).unwrap());
        self.mark_saved(file).unwrap();
        file
    }

    /// As an editor does.
    pub fn save_by_rename(&self, path: &str, content: impl AsRef<[u8]>) {
        self.save("temporary", content);
        self.mv("temporary", path).unwrap();
    }

    pub fn mv(&self, from: &str, to: &str) -> Result<()> {
        let (from, to) = (self.place(from), self.place(to));
        self.rename(from.0, from.1, to.0, to.1, RenameMode::Replace)
    }

    pub fn ln(&self, file: &str, path: &str) {
        let (directory, name) = self.place(path);
        self.link(self.id(file), directory, name).unwrap();
    }

    /// Removes a file or a whole tree.
    pub fn rm(&self, path: &str) {
        let (directory, name) = self.place(path);
        let Ok(entries) = self.present().entries(self.id(path), None, usize::MAX) else {
            return self.unlink(directory, name).unwrap();
        };
        entries.iter().for_each(|entry| self.rm(&format!("{path}/{}", std::str::from_utf8(&entry.name).unwrap())));
        self.remove_directory(directory, name).unwrap();
    }

    #[track_caller]
    pub fn cat(&self, path: &str) -> Vec<u8> {
        read(self.present(), path).unwrap()
    }

    pub fn at(&self, revision: Revision) -> View {
        self.view(&Point::Revision(revision)).unwrap()
    }

    pub fn restore(&self, path: &str, revision: Revision) -> Revision {
        self.revert(path.as_bytes(), &Point::Revision(revision), &mut |_| {}).unwrap().undo
    }

    pub fn copy(&self, source: &str, target: &str) {
        self.clone_path(source.as_bytes(), target.as_bytes(), None, &mut |_| {}, &mut go_on).unwrap();
    }

    pub fn drop_history(&self) {
        self.gc(Some(&Point::Revision(self.revision())), &mut go_on).unwrap();
    }

    /// Appends noise until the volume is full, and returns the file's size.
    pub fn fill(&self, path: &str) -> u64 {
        let (file, chunk) = (self.make(path, Kind::File).unwrap(), noise(7, 128 << 10));
        let error = std::iter::repeat_with(|| self.append(file, &chunk)).find_map(Result::err).unwrap();
        assert!(matches!(error, cameleon_volume::Error::NoSpace), "{error}");
        self.present().attributes(file).unwrap().size
    }
}
