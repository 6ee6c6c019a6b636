//! The pool: the way in to everything else in this crate.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::file::NewImages;
use crate::kinds;
use crate::layout::FORMAT_VERSION;
use crate::state::{PoolState, PoolView};
use crate::{
    CreateOptions, Device, DeviceNumber, Entropy, Error, Host, Maintenance, OpenOptions, Result, Status, assembly,
    erase, format,
};

/// A set of devices that volumes share, also across processes.
pub struct Pool {
    pub(crate) state: PoolState,
}

impl Pool {
    /// Formats images or block devices as a new pool. Checks them all before it writes to any.
    pub fn create(paths: &[PathBuf], options: CreateOptions) -> Result<Arc<Self>> {
        let mut made = NewImages::default();
        let mut devices: Vec<Arc<dyn Device>> = Vec::new();
        for path in paths {
            devices.push(kinds::prepare(path, options.size, options.force, &mut made)?);
        }
        Self::create_on(devices, Host::system(), options.force).inspect(|_| made.keep())
    }

    /// Opens the pool on the images or block devices at `paths`, in any order. Writes nothing.
    pub fn open(paths: &[PathBuf], options: OpenOptions) -> Result<Arc<Self>> {
        let host = Host::system();
        let devices = paths.iter().map(|path| (host.finder)(path, !options.read_only)).collect();
        Ok(Arc::new(Self { state: assembly::assemble(devices, host, options)? }))
    }

    /// Opens a pool to add `new`, which an earlier attempt may already have made a member.
    pub fn open_for_adding(paths: &[PathBuf], new: &Path, options: OpenOptions) -> Result<Arc<Self>> {
        let with_new: Vec<_> = paths.iter().cloned().chain([new.to_owned()]).collect();
        Self::open(&with_new, options).or_else(|_| Self::open(paths, options))
    }

    /// Destroys every key of every volume, hidden ones too, and frees the devices for other use.
    ///
    /// Refuses if members are missing, unless `degraded`. Returns the devices that keep their keys.
    pub fn erase(paths: &[PathBuf], degraded: bool) -> Result<Vec<String>> {
        let host = Host::system();
        let devices = paths.iter().map(|path| (host.finder)(path, true)).collect::<Result<_>>()?;
        Self::erase_on(devices, &host, degraded)
    }

    /// Reads the description afresh and sums it up.
    pub fn status(&self) -> Result<Status> {
        Status::of(&*self.fresh_view()?)
    }

    /// Takes the right to fill the pool, to upgrade it, and to add, grow and remove devices.
    pub fn maintenance(&self) -> Result<Maintenance<'_>> {
        Maintenance::begin(&self.state)
    }

    /// The member that is at `path`, or was last seen there, or has that number.
    pub fn find_device(&self, path: &Path) -> Result<DeviceNumber> {
        let view = self.state.view();
        let fingerprint = kinds::open(path, false).ok().map(|device| device.fingerprint());
        let absolute = std::path::absolute(path).unwrap_or_default();
        let present = view.members.iter().find(|member| Some(member.device.fingerprint()) == fingerprint);
        let named = view.description.devices.iter().find(|record| {
            [&*absolute, path].contains(&view.path(record)) || path == Path::new(&record.number.to_string())
        });
        let found = present.map(|member| member.number()).or(named.map(|record| record.number));
        found.ok_or_else(|| Error::NoSuchDevice(format!("{path:?}")))
    }

    /// Fails with [`Error::Degraded`] unless every member is online.
    pub fn require_whole(&self) -> Result<()> {
        self.state.view().require_whole()
    }
}

/// For the crates that build volumes on a pool, and for tests.
#[doc(hidden)]
impl Pool {
    /// [`Self::create`] on any kind of device.
    pub fn create_on(devices: Vec<Arc<dyn Device>>, host: Host, force: bool) -> Result<Arc<Self>> {
        Ok(Arc::new(Self { state: format::create(devices, host, force, FORMAT_VERSION)? }))
    }

    /// [`Self::open`] on any kind of device.
    pub fn open_on(devices: Vec<Arc<dyn Device>>, host: Host, options: OpenOptions) -> Result<Arc<Self>> {
        let devices = devices.into_iter().map(Ok).collect();
        Ok(Arc::new(Self { state: assembly::assemble(devices, host, options)? }))
    }

    /// [`Self::erase`] on any kind of device.
    pub fn erase_on(devices: Vec<Arc<dyn Device>>, host: &Host, degraded: bool) -> Result<Vec<String>> {
        erase::erase(devices, host, degraded)
    }

    /// The source of this pool's randomness.
    pub fn entropy(&self) -> &Arc<dyn Entropy> {
        &self.state.host.entropy
    }

    /// A public random value, for deriving the keys of volumes that can store none of their own.
    pub fn salt(&self) -> [u8; 16] {
        self.state.view().description.salt
    }

    /// The public bytes that a listed volume was created with.
    pub fn public(&self, name: &str) -> Result<Vec<u8>> {
        let view = self.fresh_view()?;
        let public = view.description.published(name).map(|record| record.public.clone());
        public.ok_or_else(|| Error::NoSuchVolume(name.to_owned()))
    }

    pub(crate) fn fresh_view(&self) -> Result<Arc<PoolView>> {
        Ok(self.state.inspect()?.view)
    }
}

impl fmt::Debug for Pool {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let view = self.state.view();
        formatter.write_str("Pool")?;
        formatter.debug_list().entries(view.members.iter().map(|member| member.path())).finish()
    }
}
