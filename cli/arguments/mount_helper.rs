//! The spellings of mount(8): `mount.cameleon DEVS:NAME DIR -o OPTIONS`, and `-o` forms of the long options.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use clap::error::ErrorKind;
use clap::{ArgAction, CommandFactory, Parser};

/// Stands for a source, a pool or a volume that need not be named.
const NONE: &str = "none";

/// mount(8) passes on only the options that differ from these.
const DEFAULTS: &str = "rw,suid,dev,exec,async,symfollow,nolazytime";

/// Mount a Cameleonica volume; mount(8) runs this for the type `cameleon`
#[derive(Parser)]
#[command(
    name = "mount.cameleon",
    version,
    args_override_self = true,
    after_help = "Examples:
  mount -t cameleon /srv/a.img,/srv/b.img:home /mnt/home -o passfile=/etc/home.pass,allow_other
  mount -t cameleon /dev/sdb /mnt/home -o volume=home,device=/dev/sdc,passfile=/etc/home.pass
  mount -o remount,ro /mnt/home

volume=NAME names the volume, and each device=DEV (or pool=DEV) adds a device. In /etc/fstab a block device must be \
named in this way, since systemd would wait for a device called /dev/sdb:home.

The long options of `cameleon mount` are mount options here: passfile=FILE, passcommand=CMD, keyfile=FILE, hidden, \
protect=FILE, degraded, idle=TIME, refuse_rollback, allow_other, fsync=durable|ordered, cache=SIZE and no_history_names."
)]
pub struct MountHelper {
    /// The pool's devices and the volume's name, but for what the options give
    #[arg(value_name = "DEV[,DEV...]:NAME")]
    source: String,

    /// Where to mount it
    #[arg(value_name = "DIR")]
    directory: OsString,

    /// Mount options, separated by commas
    #[arg(short = 'o', value_name = "OPTIONS", value_delimiter = ',')]
    options: Vec<String>,

    /// Do not mount; only check the arguments
    #[arg(short = 'f')]
    fake: bool,

    /// Warn of unknown options, and go on without them
    #[arg(short = 's')]
    sloppy: bool,

    /// Say what was mounted
    #[arg(short = 'v')]
    verbose: bool,

    /// /etc/mtab is never written anyway.
    #[arg(short = 'n', hide = true, action = ArgAction::Count)]
    _no_mtab: u8,

    #[arg(short = 't', hide = true)]
    _filesystem_type: Option<OsString>,
}

impl MountHelper {
    /// Whether the program was started under the name of a mount helper.
    pub fn is_called_as(program: &OsStr) -> bool {
        Path::new(program).file_name().is_some_and(|name| name.as_bytes().starts_with(b"mount."))
    }

    /// The `cameleon mount` command line that means the same. Exits on a usage error.
    pub fn into_words(self) -> Vec<OsString> {
        let is_remount = self.options.iter().any(|option| option == "remount");
        let Some((devices, name)) = (if is_remount { Some((NONE.into(), NONE)) } else { self.volume() }) else {
            let advice = "give the devices, a colon and the volume's name, as in /srv/vault.img:home, \
                          or the options device= and volume=";
            Self::command().error(ErrorKind::ValueValidation, advice).exit()
        };
        let mut words = vec!["cameleon".into(), "mount".into(), format!("--pool={devices}")];
        let flags = [("--fake", self.fake), ("--sloppy", self.sloppy), ("--verbose", self.verbose)];
        words.extend(flags.into_iter().filter(|(_, is_given)| *is_given).map(|(flag, _)| flag.into()));
        // `mount --all` knows a mount by its source. A hidden volume's could hold its name.
        if self.options.iter().any(|option| names_the_volume(option)) && !self.options.contains(&"hidden".into()) {
            words.push(format!("--source={}", self.source));
        }
        if rustix::process::geteuid().is_root() && (!is_remount || self.repeats_the_old_options()) {
            words.push(format!("-o{DEFAULTS}"));
        }
        let passed_on = self.options.iter().filter(|option| !option.is_empty() && !names_the_volume(option));
        words.extend(passed_on.map(|option| format!("-o={option}")));
        words.extend(["--".into(), name.into()]);
        words.into_iter().map(OsString::from).chain([self.directory]).collect()
    }

    /// The devices and the name, from the source and the options together.
    fn volume(&self) -> Option<(String, &str)> {
        let more = Vec::from_iter(self.values_of(&["device", "pool"]));
        let source = self.source.as_str();
        let (first, name) = match (self.values_of(&["volume"]).last(), source.rsplit_once(':')) {
            (Some(name), Some((devices, last))) if last == name => (devices, name),
            // Beside devices in the options, a source that is no path is only a label.
            (Some(name), _) => (if more.is_empty() || source.contains('/') { source } else { "" }, name),
            (None, Some((devices, name))) => (devices, name),
            (None, None) => ("", source),
        };
        let mut devices = Vec::from_iter(first.split(',').filter(|device| !device.is_empty()));
        let is_new = |device: &&str| !first.split(',').any(|known| is_same_device(known, device));
        devices.extend(more.into_iter().filter(is_new));
        (!devices.is_empty() && !name.is_empty()).then(|| (devices.join(","), name))
    }

    fn values_of<'a>(&'a self, keys: &'a [&str]) -> impl Iterator<Item = &'a str> {
        let pairs = self.options.iter().filter_map(|option| option.split_once('='));
        pairs.filter(|(key, _)| keys.contains(key)).map(|(_, value)| value)
    }

    /// In a remount, mount(8) adds the options from fstab or from the kernel's table, and leaves out those that
    /// are to go. A list of bare flags has not been through that, and must not cost the mount its `nosuid`.
    fn repeats_the_old_options(&self) -> bool {
        self.options.iter().any(|option| option.contains('=') || long_form(option).is_some())
    }
}

fn names_the_volume(option: &str) -> bool {
    matches!(option.split_once('='), Some(("device" | "pool" | "volume", _)))
}

/// mount(8) resolves the links in a source, and not those in an option.
fn is_same_device(one: &str, other: &str) -> bool {
    let resolve = |device: &str| Path::new(device).canonicalize().unwrap_or_else(|_| device.into());
    resolve(one) == resolve(other)
}

/// `cameleon mount -o remount,... DIR`, which needs neither the pool nor the volume.
#[derive(Parser)]
struct ShortRemount {
    #[arg(value_parser = ["mount"])]
    _command: String,
    directory: OsString,
    #[arg(short = 'o', value_delimiter = ',')]
    options: Vec<String>,
    #[arg(long)]
    json: bool,
}

/// The same command line, with stand-ins for what a remount may leave out.
pub fn complete_remount(words: Vec<OsString>) -> Vec<OsString> {
    match ShortRemount::try_parse_from(&words) {
        Ok(short) if short.options.iter().any(|option| option == "remount") => {
            let options = short.options.join(",");
            let start = ["cameleon", "mount", "--pool", NONE, "-o", &options].into_iter();
            let start = start.chain(short.json.then_some("--json")).chain(["--", NONE]);
            start.map(OsString::from).chain([short.directory]).collect()
        }
        _ => words,
    }
}

const LONG_OPTIONS: [&str; 14] = [
    "local-cache",
    "take-over",
    "allow-other",
    "cache",
    "degraded",
    "fsync",
    "hidden",
    "idle",
    "keyfile",
    "no-history-names",
    "passcommand",
    "passfile",
    "protect",
    "refuse-rollback",
];

/// The long option that a mount option stands for, if any: `--allow-other` for `allow_other`.
pub fn long_form(option: &str) -> Option<String> {
    let (key, value) = option.split_at(option.find('=').unwrap_or(option.len()));
    let key = key.replace('_', "-");
    LONG_OPTIONS.contains(&key.as_str()).then(|| format!("--{key}{value}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_source_and_the_options_name_the_volume_together() {
        for (source, options, wanted) in [
            ("/a,/b:home", "ro", Some("/a,/b home")),
            ("/a:home", "device=/b", Some("/a,/b home")),
            ("/dev/pci-0:1", "volume=home", Some("/dev/pci-0:1 home")),
            ("/a:home", "volume=home", Some("/a home")),
            ("/a", "volume=home,device=/a,device=/b", Some("/a,/b home")),
            ("none", "volume=home,pool=/a,pool=/b", Some("/a,/b home")),
            ("home", "pool=/a", Some("/a home")),
            ("/a", "ro", None),
            ("/a:", "ro", None),
        ] {
            let helper = MountHelper::parse_from(["mount.cameleon", source, "/mnt", "-o", options]);
            let found = helper.volume().map(|(devices, name)| format!("{devices} {name}"));
            assert_eq!(found.as_deref(), wanted, "{source} {options}");
        }
    }
}
