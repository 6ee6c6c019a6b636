//! A scratch directory with a store in it: a Cameleonica image, a gocryptfs directory or a btrfs image.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use tempfile::TempDir;

use crate::mounted::Mounted;
use crate::plan::Plan;
use crate::process::run;

pub const PASSPHRASE: &str = "benchmark";
pub const VOLUME: &str = "bench";
/// Keeps the key derivation from hiding the cost of a mount.
pub const CHEAP_KDF: &[&str] = &["--kdf-memory", "64K", "--kdf-passes", "1"];

pub struct Site {
    root: TempDir,
    pub cameleon: PathBuf,
}

impl Site {
    pub fn empty(plan: &Plan) -> Result<Self> {
        fs::create_dir_all(&plan.scratch)?;
        let root = tempfile::Builder::new().prefix("bench-").tempdir_in(plan.scratch.canonicalize()?);
        let root = root.with_context(|| format!("cannot write in {:?}", plan.scratch))?;
        let site = Self { root, cameleon: plan.command.canonicalize()? };
        fs::write(site.join("pass"), PASSPHRASE)?;
        fs::create_dir(site.join("mnt"))?;
        Ok(site)
    }

    /// A sparse image that holds one volume, made with `options`.
    pub fn cameleon(plan: &Plan, image_bytes: u64, options: &[&str]) -> Result<Self> {
        let site = Self::empty(plan)?;
        run(site.cameleon_command().args(["pool", "create", "--size", &image_bytes.to_string()]))?;
        let create = ["volume", "create", "--passfile", "pass", VOLUME];
        run(site.cameleon_command().args(create).args(options))?;
        Ok(site)
    }

    pub fn gocryptfs(plan: &Plan) -> Result<Self> {
        let site = Self::empty(plan)?;
        fs::create_dir(site.join("cipher"))?;
        run(site.gocryptfs_command().args(["-init", "cipher"]))?;
        Ok(site)
    }

    /// Mounting it needs root.
    pub fn btrfs(plan: &Plan, image_bytes: u64) -> Result<Self> {
        let site = Self::empty(plan)?;
        File::create(site.join("btrfs"))?.set_len(image_bytes)?;
        run(Command::new("mkfs.btrfs").arg("-q").arg(site.join("btrfs")))?;
        Ok(site)
    }

    pub fn is_in_kernel(&self) -> bool {
        self.join("btrfs").exists()
    }

    /// Makes the next reads of the store come from the disk. It must not be mounted.
    pub fn drop_host_cache(&self) -> Result<()> {
        let mut open = vec![self.root.path().to_owned()];
        while let Some(path) = open.pop() {
            let kind = fs::symlink_metadata(&path)?.file_type();
            if kind.is_dir() {
                fs::read_dir(&path)?.try_for_each(|entry| entry.map(|entry| open.push(entry.path())))?;
            } else if kind.is_file() {
                rustix::fs::fadvise(File::open(&path)?, 0, None, rustix::fs::Advice::DontNeed)?;
            }
        }
        Ok(())
    }

    pub fn join(&self, path: impl AsRef<Path>) -> PathBuf {
        self.root.path().join(path)
    }

    fn cameleon_command(&self) -> Command {
        let mut command = Command::new(&self.cameleon);
        command.current_dir(&self.root).env("CAMELEON_POOL", "image");
        command.env("CAMELEON_SYSLOG", self.join("syslog")).env("XDG_STATE_HOME", self.join("state"));
        command
    }

    fn gocryptfs_command(&self) -> Command {
        let mut command = Command::new("gocryptfs");
        command.current_dir(&self.root).args(["-q", "-nosyslog", "-passfile", "pass"]);
        command
    }

    pub fn mount(&self) -> Result<Mounted<'_>> {
        self.mount_with(&[])
    }

    pub fn mount_with(&self, options: &[&str]) -> Result<Mounted<'_>> {
        let mut server;
        if self.join("cipher").exists() {
            server = self.gocryptfs_command();
            server.args(options).args(["-fg", "cipher", "mnt"]);
        } else if self.is_in_kernel() {
            server = Command::new("mount");
            server.args(["-o", "loop"]).args([self.join("btrfs"), self.join("mnt")]);
        } else {
            server = self.cameleon_command();
            server.args(["mount", "--foreground", "--passfile", "pass", VOLUME, "mnt"]).args(options);
        }
        Mounted::start(self, server)
    }

    /// Waits until the host's filesystem has nothing left to write.
    pub fn sync(&self) -> Result<()> {
        Ok(rustix::fs::syncfs(File::open(&self.root)?)?)
    }
}
