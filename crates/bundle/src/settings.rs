//! How bundles are opened.

use std::path::PathBuf;
use std::time::Duration;

use crate::local::Machine;
use crate::upload::Grace;

const HOUR: Duration = Duration::from_secs(3600);

/// How bundles are opened.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// Holds this machine's id, its locks, and the last head that it wrote of each bundle.
    pub state_directory: PathBuf,
    /// Holds ciphertext from S3, and the changes that are not uploaded yet.
    pub cache_directory: PathBuf,
    /// The most that one bundle keeps there.
    pub cache_bytes: u64,
    /// Whether a flush waits for S3, and not only for the cache.
    pub waits_for_uploads: bool,
    /// Goes on although another machine has the bundle open, and stops that one from writing.
    pub take_over: bool,
    /// Which side of a fork to open, as its error names them. With `take_over`, the others are given up.
    pub side: Option<String>,
    /// How long every superseded object stays, in place of the usual times.
    pub grace: Option<Duration>,
    /// For how long uploads may only fail before whoever waits for them is told.
    pub patience: Duration,
}

impl Settings {
    /// The least [`Self::cache_bytes`] that is of use: two bands on their way up, and two on their way down.
    pub const MIN_CACHE_BYTES: u64 = 16 << 20;

    /// With the directories that `XDG_STATE_HOME` and `XDG_CACHE_HOME` name, or their usual ones.
    pub fn from_environment() -> Self {
        let directory = |variable, usual| {
            let named = std::env::var_os(variable).map(PathBuf::from).filter(|path| path.is_absolute());
            let usual = || std::env::home_dir().filter(|home| home.is_absolute()).unwrap_or("/".into()).join(usual);
            named.unwrap_or_else(usual).join("cameleon/bundles")
        };
        Self {
            state_directory: directory("XDG_STATE_HOME", ".local/state"),
            cache_directory: directory("XDG_CACHE_HOME", ".cache"),
            cache_bytes: 1 << 30,
            waits_for_uploads: false,
            take_over: false,
            side: None,
            grace: None,
            patience: Duration::from_secs(20),
        }
    }

    pub(crate) fn machine(&self) -> Machine {
        Machine { state: self.state_directory.clone(), cache: self.cache_directory.clone() }
    }

    /// A directory may be a copy that has been out of touch for weeks. On S3 only a fenced writer needs old objects.
    pub(crate) fn grace(&self, is_remote: bool) -> Grace {
        let long = HOUR * 24 * if is_remote { 1 } else { 30 };
        Grace { short: self.grace.unwrap_or(HOUR), long: self.grace.unwrap_or(long) }
    }
}
