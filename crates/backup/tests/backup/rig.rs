//! A volume on fake devices, worked by path.

use std::ops::{Deref, Range};
use std::sync::Arc;

use cameleon_backup::{Error, Received, Result, Sent, receive, send};
use cameleon_pool::fake::{self, FakeDevice};
use cameleon_volume::testing::TestSealer;
use cameleon_volume::{
    AttributeChange, InodeId, Kind, NewInode, Options, Owner, Point, RenameMode, Settings, SteppingClock, Timestamp,
    Volume, XattrMode,
};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::picture::Picture;

pub const MIB: usize = 1 << 20;

pub struct Rig {
    volume: Volume,
    pub devices: Vec<FakeDevice>,
    options: Options,
}

impl Deref for Rig {
    type Target = Volume;

    fn deref(&self) -> &Volume {
        &self.volume
    }
}

/// The seeds of a sweep: `CAMELEON_SEED` alone, or 25 times as many under `CAMELEON_LONG`.
pub fn seeds(count: u64) -> Range<u64> {
    match std::env::var("CAMELEON_SEED").map(|seed| seed.parse().unwrap()) {
        Ok(seed) => seed..seed + 1,
        Err(_) if std::env::var("CAMELEON_LONG").is_ok_and(|long| long == "1") => 0..25 * count,
        Err(_) => 0..count,
    }
}

pub fn noise(len: usize, seed: u64) -> Vec<u8> {
    let mut bytes = vec![0; len];
    StdRng::seed_from_u64(seed).fill_bytes(&mut bytes);
    bytes
}

/// Whoever runs the tests, so that a dump can give files their owner.
pub fn me() -> Owner {
    Owner { uid: rustix::process::geteuid().as_raw(), gid: rustix::process::getegid().as_raw() }
}

/// An ACL that gives user 4242 and the mask `rights`.
pub fn acl(rights: u16) -> Vec<u8> {
    let entries =
        [(1_u16, 7, u32::MAX), (2, rights, 4242), (4, 5, u32::MAX), (16, rights, u32::MAX), (32, 0, u32::MAX)];
    let entries =
        entries.map(|(tag, rights, id)| [&tag.to_le_bytes()[..], &rights.to_le_bytes(), &id.to_le_bytes()].concat());
    [2_u32.to_le_bytes().to_vec(), entries.concat()].concat()
}

impl Rig {
    pub fn new(seed: u64) -> Self {
        Self::with(&[256 << 20], Settings::default(), seed)
    }

    pub fn with(device_bytes: &[u64], settings: Settings, seed: u64) -> Self {
        let (pool, devices) = fake::pool(device_bytes, seed);
        let options = Options::default().with_clock(Arc::new(SteppingClock::default()));
        let lease = pool.create_volume("vol", &[]).unwrap();
        let volume = Volume::format(lease, TestSealer::shared(), settings, me(), options.clone()).unwrap();
        Self { volume, devices, options }
    }

    /// Opens the volume on some or all of its devices.
    pub fn open(devices: Vec<FakeDevice>, writable: bool, options: Options) -> cameleon_volume::Result<Self> {
        let lease = fake::open(&devices, 0, true)?.lease("vol", writable)?;
        Ok(Self { volume: Volume::open(lease, TestSealer::shared(), options.clone())?, devices, options })
    }

    /// Opens the volume again, after an unmount or after its process was killed.
    pub fn remount(&mut self, killed: bool) {
        if killed { self.commit().map(drop) } else { self.close() }.unwrap();
        *self = Self::open(self.devices.iter().map(FakeDevice::fork).collect(), true, self.options.clone()).unwrap();
    }

    pub fn inode(&self, path: impl AsRef<[u8]>) -> InodeId {
        self.present().resolve(path.as_ref()).unwrap().id
    }

    fn place<'a>(&self, path: &'a [u8]) -> (InodeId, &'a [u8]) {
        let name = path.rsplit(|byte| *byte == b'/').next().unwrap();
        (self.inode(&path[..(path.len() - name.len()).saturating_sub(1)]), name)
    }

    pub fn make(&self, path: impl AsRef<[u8]>, new: &NewInode) -> InodeId {
        let (directory, name) = self.place(path.as_ref());
        self.create(directory, name, new).unwrap().id
    }

    pub fn mkdir(&self, path: impl AsRef<[u8]>) -> InodeId {
        self.make(path, &NewInode::new(Kind::Directory, 0o755, me()))
    }

    pub fn file(&self, path: impl AsRef<[u8]>, content: &[u8]) -> InodeId {
        let file = self.make(path, &NewInode::new(Kind::File, 0o644, me()));
        self.write(file, 0, content).unwrap();
        file
    }

    pub fn symlink(&self, path: impl AsRef<[u8]>, target: &[u8]) {
        self.make(path, &NewInode { target, ..NewInode::new(Kind::Symlink, 0o777, me()) });
    }

    pub fn ln(&self, from: &str, to: &str) {
        let (directory, name) = self.place(to.as_bytes());
        self.link(self.inode(from), directory, name).unwrap();
    }

    pub fn mv(&self, from: &str, to: &str) {
        let (from, to) = (self.place(from.as_bytes()), self.place(to.as_bytes()));
        self.rename(from.0, from.1, to.0, to.1, RenameMode::Replace).unwrap();
    }

    pub fn rm(&self, path: &str) {
        let (directory, name) = self.place(path.as_bytes());
        self.unlink(directory, name).unwrap();
    }

    pub fn cp(&self, from: &str, to: &str) {
        self.clone_path(from.as_bytes(), to.as_bytes(), None, &mut |_| {}, &mut |_, _| true).unwrap();
    }

    pub fn destroy(&self, path: &str) {
        self.wipe(&[path.as_bytes()], false, &mut |_| {}, &mut |_, _| true).unwrap();
    }

    pub fn go_back(&self, path: &str, snapshot: &str) {
        self.revert(path.as_bytes(), &Point::Snapshot(snapshot.into()), &mut |_| {}).unwrap();
    }

    pub fn snap(&self, name: &str) {
        self.snapshot(name).unwrap();
    }

    /// One of everything that a tree can hold and any user can make on the host.
    pub fn furnish(&self) {
        let long = "long".repeat(60);
        for directory in ["d", "d/empty", &format!("d/{long}")] {
            self.mkdir(directory);
        }
        self.file("nothing", b"");
        self.file(b"odd \xff\n\x1b name", b"odd");
        self.file("d/text", &b"the same line again\n".repeat(9000));
        self.file(format!("d/{long}/{long}"), b"far down");
        self.ln(&format!("d/{long}/{long}"), "near");
        self.symlink("link", format!("d/{long}").as_bytes());
        self.make("pipe", &NewInode::new(Kind::Fifo, 0o600, me()));

        let sparse = self.file("sparse", b"");
        self.write(sparse, 3 << 20, &noise(70_001, 1)).unwrap();
        self.write(sparse, (9 << 20) + 13, b"island").unwrap();
        let (accessed, modified) =
            (Timestamp { seconds: 5, nanos: 6 }, Timestamp { seconds: -1000, nanos: 123_456_789 });
        let change = AttributeChange { mode: Some(0o6751), size: Some(20 << 20), ..Default::default() };
        self.set_attributes(sparse, &change).unwrap();
        let change = AttributeChange { accessed: Some(accessed), modified: Some(modified), ..Default::default() };
        self.set_attributes(sparse, &change).unwrap();

        for (path, name, value) in [
            ("d/text", "user.a=b%c", &b"\0binary\n"[..]),
            ("d/text", "system.posix_acl_access", &acl(6)),
            ("d", "system.posix_acl_default", &acl(4)),
            ("", "user.top", b""),
        ] {
            self.set_xattr(self.inode(path), name.as_bytes(), value, XattrMode::Any).unwrap();
        }
    }

    pub fn picture(&self, path: &str) -> Picture {
        Picture::of_volume(self.present(), path.as_bytes())
    }

    pub fn picture_at(&self, path: &str, snapshot: &str) -> Picture {
        Picture::of_volume(&self.view(&Point::Snapshot(snapshot.into())).unwrap(), path.as_bytes())
    }

    pub fn try_send(&self, path: &str, to: &str, from: Option<&str>) -> Result<(Vec<u8>, Sent)> {
        let mut stream = Vec::new();
        let sent = send(self, path.as_bytes(), to, from, &mut stream, &mut |_, _| true)?;
        assert_eq!(sent.stream_bytes, stream.len() as u64);
        Ok((stream, sent))
    }

    /// The stream of the whole volume.
    pub fn stream(&self, to: &str, from: Option<&str>) -> Vec<u8> {
        self.try_send("", to, from).unwrap().0
    }

    pub fn take(&self, path: &str, mut stream: &[u8]) -> Result<Received> {
        receive(self, path.as_bytes(), &mut stream, &mut |_| {}, &mut |_, _| true)
    }

    /// Sends the whole volume, and asserts that the target is equal to it then.
    #[track_caller]
    pub fn copy_to(&self, target: &Rig, to: &str, from: Option<&str>) -> Sent {
        let (stream, sent) = self.try_send("", to, from).unwrap();
        target.take("", &stream).unwrap();
        self.picture_at("", to).assert_same(&target.picture(""));
        sent
    }

    /// Asserts that `attempt` fails and changes nothing, and returns its error.
    #[track_caller]
    pub fn unchanged_by(&self, attempt: impl FnOnce() -> Result<Received>) -> Error {
        let (tree, snapshots) = (self.picture(""), self.snapshot_names());
        let error = attempt().unwrap_err();
        tree.assert_same(&self.picture(""));
        assert_eq!(snapshots, self.snapshot_names());
        error
    }

    #[track_caller]
    pub fn refusal(&self, path: &str, stream: &[u8]) -> Error {
        self.unchanged_by(|| self.take(path, stream))
    }

    pub fn snapshot_names(&self) -> Vec<String> {
        self.snapshots().into_iter().map(|snapshot| snapshot.name).collect()
    }

    pub fn used_bytes(&self) -> usize {
        self.checkpoint().unwrap();
        self.stats().unwrap().used_bytes as usize
    }

    #[track_caller]
    pub fn assert_sound(&self) {
        let report = self.check(&mut |_, _| true).unwrap();
        assert!(report.is_clean(), "{report:?}");
    }
}

/// Asserts that a value fits a pattern, and shows it if not.
macro_rules! assert_is {
    ($value:expr, $pattern:pat $(if $guard:expr)?) => {
        match $value {
            $pattern $(if $guard)? => {}
            other => panic!("expected {}, got {other:?}", stringify!($pattern)),
        }
    };
}
pub(crate) use assert_is;
