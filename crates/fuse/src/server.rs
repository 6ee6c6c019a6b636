//! The life of a mount, from mounting to the last checkpoint.

use std::io;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use cameleon_conduit::mount_table::MountTable;
use cameleon_volume::Volume;
use fuser::{Session, SessionUnmounter};
use rustix::mount::{MountFlags, UnmountFlags};
use tokio::runtime::{self, Runtime};
use tokio::sync::oneshot::{self, error::RecvError};

use crate::adapter::Adapter;
use crate::conduit::ExitWatchers;
use crate::error::MountError;
use crate::idle::{IdleTimer, is_safely_stored};
use crate::kernel::{MountEntry, device_at, scheduling};
use crate::mount_point::{mount_failure, prepare_mount_point, unmount_point};
use crate::options::{self, MountOptions};
use crate::parts::Parts;
use crate::remount;
use crate::signals::StopSignals;

/// How long programs may go on using their open files after a signal.
const LINGER: Duration = Duration::from_secs(1);

/// How often the caller of [`Server::wait_with`] gets to look at the volume.
const LOOK_PERIOD: Duration = Duration::from_secs(15);

/// A mounted volume, and the threads that serve it.
///
/// ```no_run
/// # fn serve(volume: cameleon_volume::Volume) -> Result<(), cameleon_fuse::MountError> {
/// use cameleon_fuse::{MountOptions, Server};
///
/// let server = Server::start(volume, "vault".as_ref(), &MountOptions::default())?;
/// println!("mounted");
/// server.wait()
/// # }
/// ```
#[must_use = "only `wait` closes the volume"]
pub struct Server {
    parts: Arc<Parts>,
    exit: Arc<ExitWatchers>,
    path: PathBuf,
    device: Option<(u32, u32)>,
    unmounter: SessionUnmounter,
    ended: oneshot::Receiver<io::Result<()>>,
    signals: StopSignals,
    runtime: Runtime,
    warnings: Vec<String>,
    idle: Option<Duration>,
}

impl Server {
    /// Mounts `volume` on `directory`, and returns once the mount answers.
    ///
    /// It starts the volume's background work, and takes over the process's SIGTERM, SIGINT and
    /// SIGHUP. If it fails, the volume is closed.
    pub fn start(volume: Volume, directory: &Path, options: &MountOptions) -> Result<Self, MountError> {
        Self::mount(volume.clone(), directory, options).inspect_err(|_| drop(volume.close()))
    }

    /// A sentence for each mount option that was accepted, and has no effect.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Serves until the volume is unmounted or a signal comes, and then closes the volume.
    ///
    /// After a signal the mount is detached even if it is in use. Files that are still open then
    /// fail from then on, and keep the server's threads alive until the process ends.
    pub fn wait(self) -> Result<(), MountError> {
        self.wait_with(|_| (), |_| ())
    }

    /// [`Self::wait`], with a look at the volume every few seconds, and a last one before anyone hears that it
    /// is closed. Neither may touch the mount.
    pub fn wait_with(
        mut self,
        meanwhile: impl FnMut(&Volume),
        once_closed: impl FnOnce(&Volume),
    ) -> Result<(), MountError> {
        let mut served = self.serve(meanwhile);
        if served.is_none() {
            self.detach();
            let ended = async { tokio::time::timeout(LINGER, &mut self.ended).await };
            served = self.runtime.block_on(ended).ok();
            self.parts.coherence.write_back_under(b"");
        }
        self.parts.conduits.shut();
        *self.parts.is_serving.write() = false;
        self.parts.content.save_all();
        let closed = self.parts.tree.volume.close().map_err(MountError::from);
        once_closed(&self.parts.tree.volume);
        // Whoever hears of the end may mount the volume at once, so its locks go first.
        drop(self.parts);
        let served = served.and_then(Result::ok).unwrap_or(Ok(()));
        let outcome = closed.and(served.map_err(|cause| MountError::io("serve", &self.path, cause)));
        self.exit.tell(outcome.as_ref().err().map(ToString::to_string));
        outcome
    }

    /// `None` if it is the server that ends the mount, for a signal or for idleness.
    fn serve(&mut self, mut meanwhile: impl FnMut(&Volume)) -> Option<Result<io::Result<()>, RecvError>> {
        let mut timer = self.idle.map(IdleTimer::new);
        let (period, mut looked) = (timer.as_ref().map_or(LOOK_PERIOD, IdleTimer::period), Instant::now());
        loop {
            let ended = async { tokio::time::timeout(period, self.signals.interrupt(&mut self.ended)).await };
            if let Ok(served) = self.runtime.block_on(ended) {
                return served;
            }
            if looked.elapsed() >= LOOK_PERIOD {
                meanwhile(&self.parts.tree.volume);
                looked = Instant::now();
            }
            let is_used = || self.parts.is_anything_open() || self.parts.activity.take();
            if timer.as_mut().is_some_and(|timer| timer.has_run_out(is_used()))
                && is_safely_stored(&self.parts.tree.volume)
                && self.unmount_unless_busy()
            {
                return None;
            }
        }
    }

    /// Any other mount of the volume goes dead: none may keep the keys in memory.
    fn unmount_unless_busy(&self) -> bool {
        let leads_here = |point: &Path| device_at(point) == self.device;
        let unmount = |point: &Path| unmount_point(point, point, UnmountFlags::empty()).is_ok();
        if leads_here(&self.path) {
            return unmount(&self.path);
        }
        // It was moved, covered or detached. Of one that is covered, the kernel cannot be asked whether it is busy.
        let (Ok(table), Some((major, minor))) = (MountTable::own(), self.device) else { return false };
        let mount = table.of_device(rustix::fs::makedev(major, minor)).next();
        mount.is_none_or(|mount| leads_here(&mount.point) && unmount(&mount.point))
    }

    fn mount(volume: Volume, directory: &Path, options: &MountOptions) -> Result<Self, MountError> {
        let path = prepare_mount_point(directory)?;
        let flags = options.initial_flags(volume.is_writable())?;
        let failed = |cause| MountError::io("serve", &path, cause);
        let signals = StopSignals::take_over().map_err(failed)?;
        let runtime = runtime::Builder::new_current_thread().enable_time().build().map_err(failed)?;
        let exit = Arc::<ExitWatchers>::default();
        let parts = Arc::new(Parts::new(volume, options, flags, exit.clone()));
        let session = Session::new(Adapter::new(parts.clone()), &path, &options.config(flags));
        let mut session = session.map_err(|cause| mount_failure(&path, cause))?;
        let (device, mut warnings) = (device_at(&path), options.warnings());
        // No request is answered yet, so nothing meets the mount without these. What fails shows in the table.
        if flags.intersects(MountFlags::NOSYMFOLLOW | MountFlags::LAZYTIME) {
            let _ = remount::set_flags(&path, flags);
        }
        warnings.extend(options::unmet(flags, MountEntry::at(&path).map_or(flags, |entry| entry.flags())));
        device.into_iter().for_each(|device| parts.superblock.watch(device));
        parts.cache.connect(session.notifier(), &path);
        parts.escort.connect(session.as_fd()).map_err(failed)?;
        let superblock = parts.superblock.clone();
        parts.tree.volume.pause_upkeep_while(move || superblock.flags().contains(MountFlags::RDONLY));
        let start_background = || {
            scheduling::set_slice(scheduling::WORKING);
            parts.tree.volume.start_background();
        };
        std::thread::scope(|scope| std::thread::Builder::new().spawn_scoped(scope, start_background).map(drop))
            .map_err(failed)?;
        let (unmounter, (end, ended)) = (session.unmount_callable(), oneshot::channel());
        let thread = std::thread::Builder::new().name("fuse".into());
        let serve = move || {
            scheduling::set_slice(scheduling::ANSWERING);
            end.send(session.run())
        };
        thread.spawn(serve).map_err(failed)?;
        // The handshake is done, so the mount answers. Do not ask it: a server that is killed while
        // it waits for its own answer can never exit.
        Ok(Self { parts, exit, path, device, unmounter, ended, signals, runtime, warnings, idle: options.idle })
    }

    /// The mount may have been detached already, and another made in its place.
    fn detach(&mut self) {
        if device_at(&self.path) == self.device
            && let Err(cause) = self.unmounter.unmount()
        {
            tracing::error!("cannot unmount: {cause}");
        }
    }
}
