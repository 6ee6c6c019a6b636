//! The options that name a pool and say where passphrases come from.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::Args;

#[derive(Args)]
pub struct Devices {
    /// The pool's image files, block devices, directories or s3://BUCKET/PREFIX, in any order
    #[arg(long = "pool", value_name = "DEV[,DEV...]", env = "CAMELEON_POOL", value_delimiter = ',', required = true)]
    pub paths: Vec<PathBuf>,
}

/// With none of these, the passphrase comes from standard input, or from a prompt on a terminal.
#[derive(Args)]
#[group(multiple = false)]
pub struct PassphraseSource {
    /// Take the passphrase from the first line of FILE [default: standard input, or a prompt]
    #[arg(long, value_name = "FILE")]
    pub passfile: Option<PathBuf>,

    /// Take the passphrase from the first line that the shell command CMD prints
    #[arg(long, value_name = "CMD")]
    pub passcommand: Option<OsString>,

    /// Use the raw bytes of FILE in place of a passphrase
    #[arg(long, value_name = "FILE")]
    pub keyfile: Option<PathBuf>,
}

impl PassphraseSource {
    pub fn is_given(&self) -> bool {
        self.passfile.is_some() || self.passcommand.is_some() || self.keyfile.is_some()
    }
}

/// All that it takes to unlock a volume.
#[derive(Args)]
pub struct Open {
    #[command(flatten)]
    pub devices: Devices,

    #[command(flatten)]
    pub passphrase: PassphraseSource,

    /// The volume is a hidden one, listed nowhere
    #[arg(long)]
    pub hidden: bool,

    /// Keep clear of the hidden volume whose passphrase is in FILE; can be repeated
    #[arg(long, value_name = "FILE")]
    pub protect: Vec<PathBuf>,
}
