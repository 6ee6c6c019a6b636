//! A scratch directory with a store in it: a Cameleonica image, or a gocryptfs directory.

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
