//! The three filesystems, each encrypted and otherwise with its default settings.

use std::ffi::OsStr;
use std::fs;
use std::process::{Command, Stdio};

use anyhow::{Context, Result};

use super::line::ENDPOINT;
use crate::mounted::Mounted;
use crate::process::run;
use crate::site::{CHEAP_KDF, PASSPHRASE, Site, VOLUME};

pub const KEY_ID: &str = "test";
pub const SECRET_KEY: &str = "testtest";
pub const BUCKET: &str = "bench";
const JUICEFS_METADATA: &str = "sqlite3://metadata.db";

#[derive(Clone, Copy, Debug)]
pub enum Contender {
    Cameleonica,
    JuiceFs,
    Rclone,
}

/// With nothing of the caller's environment, so that no real account or proxy is ever used.
pub fn command(site: &Site, program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    command.current_dir(site.join(".")).env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
    command.env("HOME", site.join("home")).env("XDG_CACHE_HOME", site.join("cache"));
    command.envs([("AWS_ACCESS_KEY_ID", KEY_ID), ("AWS_SECRET_ACCESS_KEY", SECRET_KEY), ("AWS_REGION", "us-east-1")]);
    command
}

impl Contender {
    pub const ALL: [Self; 3] = [Self::Cameleonica, Self::JuiceFs, Self::Rclone];

    pub fn format(self, site: &Site, prefix: &str) -> Result<()> {
        fs::create_dir(site.join("home"))?;
        let mut command = self.command(site, prefix);
        match self {
            Self::Cameleonica => {
                run(command.args(["pool", "create", "--size", "1T"]))?;
                run(self
                    .command(site, prefix)
                    .args(["volume", "create", "--passfile", "pass", VOLUME])
                    .args(CHEAP_KDF))?;
            }
            Self::JuiceFs => {
                let password = format!("pass:{PASSPHRASE}");
                run(self::command(site, "openssl")
                    .args(["genrsa", "-aes256", "-passout", &password, "-out", "key", "2048"]))?;
                command.args(["format", "--quiet", "--storage", "minio", "--bucket", &format!("{ENDPOINT}/{BUCKET}")]);
                command.args(["--access-key", KEY_ID, "--secret-key", SECRET_KEY, "--encrypt-rsa-key", "key"]);
                run(command.args([JUICEFS_METADATA, prefix]))?;
            }
            Self::Rclone => {
                let password = command.args(["obscure", PASSPHRASE]).stdin(Stdio::null()).output();
                let password = String::from_utf8(password.context("cannot start rclone; is it installed?")?.stdout)?;
                let config = format!(
                    "[s3]\ntype = s3\nprovider = SeaweedFS\nendpoint = {ENDPOINT}\naccess_key_id = {KEY_ID}\n\
                     secret_access_key = {SECRET_KEY}\nno_check_bucket = true\n\
                     [vault]\ntype = crypt\nremote = s3:{BUCKET}/{prefix}\npassword = {password}\n"
                );
                fs::write(site.join("rclone.conf"), config)?;
            }
        }
        Ok(())
    }

    pub fn mount<'site>(self, site: &'site Site, prefix: &str) -> Result<Mounted<'site>> {
        let mut command = self.command(site, prefix);
        match self {
            Self::Cameleonica => command.args(["mount", "--foreground", "--passfile", "pass", VOLUME, "mnt"]),
            Self::JuiceFs => {
                command.args(["mount", "--no-usage-report", "--no-syslog", "--backup-meta", "0", "--cache-dir"]);
                command.arg(site.join("cache")).arg(JUICEFS_METADATA).arg(site.join("mnt"))
            }
            Self::Rclone => command.args(["mount", "vault:", "mnt"]),
        };
        Mounted::start(site, command)
    }

    fn command(self, site: &Site, prefix: &str) -> Command {
        let (program, variables) = match self {
            Self::Cameleonica => {
                let pool = format!("s3://{BUCKET}/{prefix}");
                (site.cameleon.as_os_str(), vec![("AWS_ENDPOINT_URL", ENDPOINT.into()), ("CAMELEON_POOL", pool)])
            }
            Self::JuiceFs => ("juicefs".as_ref(), vec![("JFS_RSA_PASSPHRASE", PASSPHRASE.into())]),
            Self::Rclone => ("rclone".as_ref(), vec![("RCLONE_CONFIG", "rclone.conf".into())]),
        };
        let mut command = command(site, program);
        command.envs(variables);
        command
    }
}
