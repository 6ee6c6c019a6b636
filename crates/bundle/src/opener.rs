//! Opens bundles by the names that users give them.

use std::collections::HashSet;
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};

use cameleon_pool::{Device, DeviceKind, Error, Result};
use parking_lot::Mutex;

use crate::bundle::{Bundle, Mishaps};
use crate::opening::{Opening, Purpose};
use crate::settings::Settings;
use crate::store::{Directory, Store};

const S3_SCHEME: &str = "s3://";

/// Whether a device's name is a URL, and so no path.
pub fn is_url(name: &Path) -> bool {
    name.as_os_str().as_bytes().starts_with(S3_SCHEME.as_bytes())
}

/// Opens bundles for one process.
pub struct Bundles {
    settings: Settings,
    warn: Box<dyn Fn(&str) + Send + Sync>,
    warned: Mutex<HashSet<String>>,
    /// By their stores' fingerprints. A command may open its pool more than once, and is still one writer.
    writers: Mutex<Vec<(Vec<u8>, Weak<Bundle>)>>,
    mishaps: Mutex<Vec<Arc<Mishaps>>>,
}

impl Bundles {
    /// `warn` hears once of each thing that a user should know about a bundle which still opens.
    pub fn new(settings: Settings, warn: impl Fn(&str) + Send + Sync + 'static) -> Self {
        let (warned, writers, mishaps) = Default::default();
        Self { settings, warn: Box::new(warn), warned, writers, mishaps }
    }

    /// From now on, a pool takes a directory or an `s3://` URL wherever it takes an image. It works once in a process.
    pub fn install(self) -> Arc<Self> {
        let bundles = Arc::new(self);
        cameleon_pool::install_device_kind(bundles.clone());
        bundles
    }

    /// Closes the bundles that are still open. Fails if closing any has failed, now or earlier.
    pub fn finish(&self) -> Result<()> {
        let open = Vec::from_iter(self.writers.lock().iter().filter_map(|(_, bundle)| bundle.upgrade()));
        let outcomes = Vec::from_iter(open.iter().map(|bundle| bundle.close()));
        let earlier = self.mishaps.lock().iter().find_map(|mishaps| mishaps.closing.lock().take());
        earlier.map(Err).into_iter().chain(outcomes).collect()
    }

    /// Why a bundle last failed to read, which a volume reports only as damage.
    pub fn read_failure(&self) -> Option<String> {
        self.mishaps.lock().iter().rev().find_map(|mishaps| mishaps.last_read.lock().clone())
    }

    /// Where old keys may remain, after a command has destroyed some.
    pub fn unreached_keys(&self) -> Vec<String> {
        self.mishaps.lock().iter().flat_map(|mishaps| mishaps.unreached.lock().clone()).collect()
    }

    /// Opens the bundle in any kind of store.
    #[doc(hidden)]
    pub fn open_in(&self, name: &Path, store: Arc<dyn Store>, purpose: Purpose) -> Result<Arc<Bundle>> {
        let (fingerprint, mut writers) = (store.fingerprint(), self.writers.lock());
        if let Some(open) =
            writers.iter().filter(|(other, _)| *other == fingerprint).find_map(|(_, open)| open.upgrade())
        {
            return Ok(open);
        }
        let warn = |text: String| {
            if self.warned.lock().insert(text.clone()) {
                (self.warn)(&text);
            }
        };
        let bundle = Arc::new(Opening { name, store, settings: &self.settings, purpose, warn: &warn }.open()?);
        self.mishaps.lock().push(Arc::clone(&bundle.mishaps));
        writers.extend((purpose != Purpose::Read).then(|| (fingerprint, Arc::downgrade(&bundle))));
        Ok(bundle)
    }

    fn open_named(&self, path: &Path, purpose: Purpose) -> Result<Arc<dyn Device>> {
        // What comes before an `@` may be credentials.
        let is_secret = is_url(path) && path.as_os_str().as_bytes().contains(&b'@');
        let shown = if is_secret { Path::new("s3://...") } else { path };
        let failed = |error: io::Error| match error.kind() {
            ErrorKind::NotFound if !matches!(purpose, Purpose::Create { size: Some(_), .. }) => {
                Error::NotFound(shown.to_owned())
            }
            _ => Error::Io { action: "open", path: shown.to_owned(), error },
        };
        if is_url(path) {
            let url = path.to_str().ok_or_else(|| failed(io::Error::other("a URL must be in UTF-8")))?;
            let place = url[S3_SCHEME.len()..].trim_end_matches('/');
            let name = PathBuf::from(format!("{S3_SCHEME}{place}"));
            return Ok(self.open_in(&name, s3(place).map_err(failed)?, purpose)?);
        }
        let is_new = matches!(purpose, Purpose::Create { size: Some(_), .. }) && !path.exists();
        is_new.then(|| Directory::make(path)).transpose().map_err(failed)?;
        let name = PathBuf::from_iter(std::path::absolute(path).map_err(failed)?.components());
        let bundle = self.open_in(&name, Arc::new(Directory::open(path).map_err(failed)?), purpose);
        Ok(bundle.inspect_err(|_| drop(is_new.then(|| std::fs::remove_dir(path))))?)
    }
}

impl DeviceKind for Bundles {
    fn is_named_by(&self, path: &Path) -> bool {
        is_url(path) || path.is_dir() || (path.as_os_str().as_bytes().ends_with(b"/") && !path.exists())
    }

    fn open(&self, path: &Path, writable: bool) -> Result<Arc<dyn Device>> {
        self.open_named(path, if writable { Purpose::Write } else { Purpose::Read })
    }

    fn prepare(&self, path: &Path, size: Option<u64>, force: bool) -> Result<Arc<dyn Device>> {
        self.open_named(path, Purpose::Create { size, force })
    }
}

#[cfg(feature = "s3")]
fn s3(place: &str) -> io::Result<Arc<dyn Store>> {
    Ok(Arc::new(crate::store::S3::from_environment(place)?))
}

#[cfg(not(feature = "s3"))]
fn s3(_place: &str) -> io::Result<Arc<dyn Store>> {
    Err(io::Error::other("this build has no S3; build it with the feature `s3`"))
}
