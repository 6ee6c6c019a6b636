//! A volume on a fake device, served by this process.

use std::path::Path;
use std::process::Command;
use std::thread::{self, JoinHandle};

use cameleon_fuse::{MountError, MountOptions, Server};
use cameleon_pool::fake::{self, FakeDevice};
use cameleon_volume::testing::TestSealer;
use cameleon_volume::{InodeId, Kind, NewInode, Options, Owner, Settings, Volume};
use rustix::mount::UnmountFlags;
use rustix::process::{getegid, geteuid};
use tempfile::TempDir;

pub fn me() -> Owner {
    Owner { uid: geteuid().as_raw(), gid: getegid().as_raw() }
}

pub fn format(options: Options) -> (Volume, FakeDevice) {
    let (pool, mut devices) = fake::pool(&[64 << 20], 1);
    let lease = pool.create_volume("vault", &[]).unwrap();
    (Volume::format(lease, TestSealer::shared(), Settings::default(), me(), options).unwrap(), devices.remove(0))
}

/// Opens a copy of the device, as the next mount would.
pub fn reopen(device: &FakeDevice) -> (Volume, FakeDevice) {
    let devices = [device.fork()];
    let lease = fake::open(&devices, 2, false).unwrap().lease("vault", true).unwrap();
    let [device] = devices;
    (Volume::open(lease, TestSealer::shared(), Options::default()).unwrap(), device)
}

pub fn put(volume: &Volume, name: &str, content: &[u8]) -> InodeId {
    let file = volume.create(InodeId::ROOT, name.as_bytes(), &NewInode::new(Kind::File, 0o644, me())).unwrap().id;
    volume.write(file, 0, content).unwrap();
    file
}

/// Dropping it clears the mount point.
pub struct Served {
    directory: TempDir,
    server: Option<JoinHandle<Result<(), MountError>>>,
}

impl Served {
    pub fn start(volume: Volume) -> Self {
        let directory = TempDir::new().unwrap();
        let server = Server::start(volume, directory.path(), &MountOptions::default()).unwrap();
        Self { directory, server: Some(thread::spawn(|| server.wait())) }
    }

    pub fn path(&self) -> &Path {
        self.directory.path()
    }

    pub fn client(&self) -> cameleon_conduit::Mount {
        cameleon_conduit::Mount::containing(self.path()).unwrap()
    }

    /// Runs a script in the mount. Gives its output, or its complaint if it fails.
    pub fn sh(&self, script: &str) -> Result<String, String> {
        let mut shell = Command::new("sh");
        shell.args(["-ec", &format!("cd \"$0\"; {script}")]).arg(self.path()).env("LC_ALL", "C");
        let output = shell.output().unwrap();
        let text = |bytes| String::from_utf8_lossy(bytes).trim_end().to_owned();
        if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) }
    }

    /// Unmounts, and returns how the server ended.
    pub fn end(mut self) -> Result<(), MountError> {
        self.detach();
        self.server.take().unwrap().join().unwrap()
    }

    /// Lazily, since a child that another test has just forked may hold a file for a moment.
    fn detach(&self) {
        if rustix::mount::unmount(self.path(), UnmountFlags::DETACH).is_err() {
            let _ = Command::new("fusermount3").arg("-uz").arg(self.path()).status();
        }
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        if self.server.is_some() {
            self.detach();
        }
    }
}
