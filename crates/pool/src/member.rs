//! A device of the pool that this process has open.

use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use crate::identity::Identity;
use crate::layout::WHOLE_DEVICE;
use crate::{Device, DeviceLocks, DeviceNumber, Error, Result};

/// Whether this process can use a device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DeviceState {
    /// It can.
    Online,
    /// The device was not there when the pool was opened.
    Missing,
    /// It was dropped after a write or flush failed.
    Failed,
}

pub(crate) struct Member {
    pub identity: Identity,
    pub device: Arc<dyn Device>,
    /// This process's owner of the description lock.
    pub locks: Box<dyn DeviceLocks>,
    failure: OnceLock<io::Error>,
    /// Starts ahead of `flushed`: an earlier process may have died with writes unflushed.
    writes: AtomicU64,
    flushed: Mutex<u64>,
    /// How long the description says that the device is.
    required_bytes: AtomicU64,
}

impl Member {
    pub fn new(identity: Identity, device: Arc<dyn Device>) -> Result<Arc<Self>> {
        let locks = device.lock_owner().map_err(Error::io("lock", device.path()))?;
        let (writes, flushed) = (AtomicU64::new(1), Mutex::new(0));
        Ok(Arc::new(Self {
            identity,
            device,
            locks,
            failure: OnceLock::new(),
            writes,
            flushed,
            required_bytes: AtomicU64::new(0),
        }))
    }

    pub fn number(&self) -> DeviceNumber {
        self.identity.number
    }

    pub fn path(&self) -> &Path {
        self.device.path()
    }

    pub fn is_remote(&self) -> bool {
        self.device.as_objects().is_some_and(|objects| objects.is_remote())
    }

    pub fn is_online(&self) -> bool {
        self.failure.get().is_none()
    }

    /// The error for which the device was dropped.
    pub fn failure(&self) -> Option<io::Error> {
        self.failure.get().map(|error| match error.raw_os_error() {
            Some(code) => io::Error::from_raw_os_error(code),
            None => io::Error::new(error.kind(), error.to_string()),
        })
    }

    /// An error if the device has been dropped.
    pub fn check(&self) -> Result<()> {
        self.failure().map_or(Ok(()), |error| Err(Error::io("write", self.path())(error)))
    }

    /// Changes the device unless it has been dropped, and drops it if that fails.
    pub fn attempt(&self, change: impl FnOnce(&dyn Device) -> io::Result<()>) {
        if self.is_online()
            && let Err(error) = change(&*self.device)
        {
            tracing::error!(device = ?self.path(), %error, "dropping a device that failed");
            self.failure.get_or_init(|| error);
            // Linux keeps what it failed to write, and would serve it as if it were on the medium.
            self.device.drop_cache(&[WHOLE_DEVICE]);
        }
    }

    pub fn write(&self, offset: u64, parts: &[&[u8]]) {
        self.attempt(|device| self.check_length().and_then(|()| device.write(offset, parts)));
        self.writes.fetch_add(1, Ordering::SeqCst);
    }

    pub fn write_root(&self, offset: u64, bytes: &[u8]) {
        match self.device.as_objects() {
            Some(objects) => {
                self.attempt(|_| objects.write_root(offset, bytes));
                self.writes.fetch_add(1, Ordering::SeqCst);
            }
            None => self.write(offset, &[bytes]),
        }
    }

    pub fn write_durably(&self, offset: u64, bytes: &[u8]) {
        // The host reports a failure to one caller only, and that must not be while a flush succeeds.
        let _flushed = self.flushed.lock();
        self.attempt(|device| self.check_length().and_then(|()| device.write_durably(offset, bytes)));
        self.verify();
    }

    pub fn require_bytes(&self, bytes: u64) {
        self.required_bytes.store(bytes, Ordering::Relaxed);
    }

    /// Drops a device that was cut short or deleted, though writing to it would still succeed.
    pub fn verify(&self) {
        self.attempt(|device| self.check_length().and_then(|()| device.check_reachable()));
    }

    /// Before each write, which would lengthen an image again and so hide the cut.
    fn check_length(&self) -> io::Result<()> {
        let (bytes, required) = (self.device.size()?, self.required_bytes.load(Ordering::Relaxed));
        if bytes >= required {
            return Ok(());
        }
        Err(io::Error::other(format!(
            "the device was cut from {required} to {bytes} bytes while it was in use; unless a mirror has \
             your files, copy them out of the mount before you unmount it, or `cameleon dump` what is left"
        )))
    }

    /// Makes the next reads of these ranges come from the medium.
    pub fn drop_cache(&self, ranges: &[Range<u64>]) {
        // The host reports a failure only once, so no flush may pass by meanwhile.
        let _flushed = self.flushed.lock();
        let outcome = self.device.write_back();
        let ranges = if outcome.is_ok() { ranges } else { &[WHOLE_DEVICE] };
        // Until this process has written, a failure is an earlier one's, and dropping the cache settles it.
        if self.writes.load(Ordering::SeqCst) > 1 {
            self.attempt(|_| outcome);
        }
        self.device.drop_cache(ranges);
    }

    pub fn needs_flush(&self) -> bool {
        // A flush that is under way may yet fail, so it has to be waited for.
        self.flushed.try_lock().is_none_or(|flushed| *flushed < self.writes.load(Ordering::SeqCst))
    }

    pub fn was_ever_flushed(&self) -> bool {
        *self.flushed.lock() > 0
    }

    /// Returns once every earlier write is durable, or the device is dropped.
    pub fn flush(&self) {
        let needed = self.writes.load(Ordering::SeqCst);
        let mut flushed = self.flushed.lock();
        if *flushed < needed {
            *flushed = self.writes.load(Ordering::SeqCst);
            self.attempt(|device| device.flush());
        }
    }
}

/// Runs one job per device, all at once if the devices are worth threads.
pub(crate) fn in_parallel<T: Sync>(jobs: &[(&Arc<Member>, T)], run: impl Fn(&Member, &T) + Sync) {
    let Some(((last, last_job), others)) = jobs.split_last() else { return };
    std::thread::scope(|scope| {
        for (member, job) in others {
            let work = || run(member, job);
            if !member.device.makes_callers_wait() || std::thread::Builder::new().spawn_scoped(scope, work).is_err() {
                work();
            }
        }
        run(last, last_job);
    });
}

pub(crate) fn flush_all<'a>(members: impl Iterator<Item = &'a Arc<Member>>) {
    let members: Vec<_> = members.collect();
    let jobs: Vec<_> = members.iter().filter(|member| member.needs_flush()).map(|&member| (member, ())).collect();
    in_parallel(&jobs, |member, ()| member.flush());
    members.iter().for_each(|member| member.verify());
}
