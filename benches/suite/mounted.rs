//! A mount and its server. All filesystems are started and stopped in the same way.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use rustix::fs::{Mode, OFlags};

use crate::process::{cpu_seconds, peak_memory_bytes, run};
use crate::site::Site;
use crate::synthetic::large_noise;
use rustix::process::{Pid, WaitId, WaitIdOptions, waitid};

const PATIENCE: Duration = Duration::from_secs(120);

/// Dropping it kills the server and clears the mount point.
pub struct Mounted<'site> {
    site: &'site Site,
    path: PathBuf,
    /// For a filesystem in the kernel, the `mount` command.
    server: Child,
}

impl<'site> Mounted<'site> {
    /// Runs a server that stays in the foreground, and waits until its mount answers.
    pub fn start(site: &'site Site, mut server: Command) -> Result<Self> {
        let log = File::create(site.join("log"))?;
        let server = server.stdin(Stdio::null()).stdout(Stdio::null()).stderr(log).spawn()?;
        let (mut mounted, start) = (Self { site, path: site.join("mnt"), server }, Instant::now());
        while !mounted.is_attached() {
            let is_hopeful =
                mounted.server.try_wait()?.is_none_or(|status| status.success()) && start.elapsed() < PATIENCE;
            ensure!(is_hopeful, "could not mount: {}", mounted.log());
            std::thread::sleep(Duration::from_micros(500));
        }
        fs::metadata(&mounted.path)?;
        Ok(mounted)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn join(&self, path: impl AsRef<Path>) -> PathBuf {
        self.path.join(path)
    }

    /// Creates or replaces a file of noise.
    pub fn write_large(&self, name: &str, bytes: u64) -> Result<()> {
        let mut file = File::create(self.join(name))?;
        large_noise(bytes).try_for_each(|chunk| file.write_all(chunk))?;
        Ok(file.sync_all()?)
    }

    /// Opens a file past the kernel's page cache, so that every read reaches the server.
    pub fn open_direct(&self, name: &str) -> Result<File> {
        let flags = OFlags::RDONLY | OFlags::DIRECT | OFlags::CLOEXEC;
        Ok(rustix::fs::open(self.join(name), flags, Mode::empty())?.into())
    }

    pub fn conduit(&self) -> Result<cameleon_conduit::Mount> {
        Ok(cameleon_conduit::Mount::containing(&self.path)?)
    }

    /// The server's peak so far, once a checkpoint has done what it had put off.
    pub fn peak_memory_bytes(&self) -> Result<u64> {
        self.conduit()?.sync()?;
        peak_memory_bytes(self.server.id())
    }

    /// What the server has used so far. A filesystem in the kernel has none.
    pub fn cpu_seconds(&self) -> Result<f64> {
        if self.site.is_in_kernel() { Ok(f64::NAN) } else { cpu_seconds(self.server.id()) }
    }

    /// Returns once the server has ended and the host has written everything out.
    pub fn unmount(self) -> Result<()> {
        self.unmount_for_cpu_seconds().map(drop)
    }

    /// The same. Returns all that the server has used.
    pub fn unmount_for_cpu_seconds(mut self) -> Result<f64> {
        // gocryptfs looks into its own mount as it starts, which keeps that busy for a moment.
        let start = Instant::now();
        while let Err(error) = run(&mut self.unmounter()) {
            ensure!(start.elapsed() < Duration::from_secs(10), error);
            std::thread::sleep(Duration::from_millis(10));
        }
        if !self.site.is_in_kernel() {
            waitid(WaitId::Pid(Pid::from_child(&self.server)), WaitIdOptions::EXITED | WaitIdOptions::NOWAIT)?;
        }
        let (cpu_seconds, status) = (self.cpu_seconds()?, self.server.wait()?);
        ensure!(status.success(), "the server ended with {status}: {}", self.log());
        self.site.sync().map(|()| cpu_seconds)
    }

    fn unmounter(&self) -> Command {
        let (program, flags) = if self.site.is_in_kernel() { ("umount", "-q") } else { ("fusermount3", "-uq") };
        let mut command = Command::new(program);
        command.arg(flags).arg(&self.path);
        command
    }

    fn log(&self) -> String {
        fs::read_to_string(self.site.join("log")).unwrap_or_default()
    }

    fn is_attached(&self) -> bool {
        let table = fs::read("/proc/self/mounts").unwrap_or_default();
        let listed = format!(" {} ", self.path.to_string_lossy().replace(' ', "\\040"));
        String::from_utf8_lossy(&table).contains(&listed)
    }
}

impl Drop for Mounted<'_> {
    fn drop(&mut self) {
        let _ = self.server.kill();
        if self.is_attached() {
            eprint!("{}", self.log());
            let _ = run(self.unmounter().arg(if self.site.is_in_kernel() { "-l" } else { "-z" }));
        }
        let _ = self.server.wait();
    }
}
