//! The spellings of mount(8): `mount.cameleon DEVS:NAME DIR -o OPTIONS`, and `-o` forms of the long options.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use clap::Parser;

/// Mount a Cameleonica volume; mount(8) runs this for the type `cameleon`
#[derive(Parser)]
#[command(
    name = "mount.cameleon",
    version,
    after_help = "Example:
  mount -t cameleon /srv/a.img,/srv/b.img:home /mnt/home -o passfile=/etc/home.pass,allow_other

The long options of `cameleon mount` are mount options here: passfile=FILE, passcommand=CMD, keyfile=FILE, hidden, \
protect=FILE, degraded, allow_other, fsync=durable|ordered, cache=SIZE and no_history_names."
)]
pub struct MountHelper {
    /// The pool's devices and the volume's name
    #[arg(value_name = "DEV[,DEV...]:NAME", value_parser = source)]
    source: (String, String),

    /// Where to mount it
    #[arg(value_name = "DIR")]
    directory: OsString,

    /// Mount options, separated by commas
    #[arg(short = 'o', value_name = "OPTIONS")]
    options: Vec<OsString>,

    /// Do not mount; only check the arguments
    #[arg(short = 'f')]
    pub fake: bool,

    #[arg(short = 's', short_aliases = ['n', 'v'], hide = true, action = clap::ArgAction::Count)]
    _ignored: u8,

    #[arg(short = 't', hide = true)]
    _filesystem_type: Option<OsString>,
}

impl MountHelper {
    /// Whether the program was started under the name of a mount helper.
    pub fn is_called_as(program: &OsStr) -> bool {
        Path::new(program).file_name().is_some_and(|name| name.as_bytes().starts_with(b"mount."))
    }

    /// The `cameleon mount` command line that means the same.
    pub fn into_words(self) -> Vec<OsString> {
        let (devices, name) = self.source;
        let mut words = vec!["cameleon".into(), "mount".into(), format!("--pool={devices}").into()];
        words.extend(self.options.into_iter().flat_map(|options| ["-o".into(), options]));
        words.extend(["--".into(), name.into(), self.directory]);
        words
    }
}

fn source(text: &str) -> Result<(String, String), &'static str> {
    match text.rsplit_once(':') {
        Some((devices, name)) if !devices.is_empty() && !name.is_empty() => Ok((devices.into(), name.into())),
        _ => Err("give the devices, a colon and the volume's name, as in /srv/vault.img:home"),
    }
}

const LONG_OPTIONS: [&str; 10] = [
    "allow-other",
    "cache",
    "degraded",
    "fsync",
    "hidden",
    "keyfile",
    "no-history-names",
    "passcommand",
    "passfile",
    "protect",
];

/// The long option that a mount option stands for, if any: `--allow-other` for `allow_other`.
pub fn long_form(option: &str) -> Option<String> {
    let (key, value) = option.split_at(option.find('=').unwrap_or(option.len()));
    let key = key.replace('_', "-");
    LONG_OPTIONS.contains(&key.as_str()).then(|| format!("--{key}{value}"))
}
