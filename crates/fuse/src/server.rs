//! The life of a mount, from mounting to the last checkpoint.

use std::future::poll_fn;
use std::io;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use cameleon_volume::Volume;
use fuser::{Session, SessionUnmounter};
use rustix::fs::{AtFlags, CWD, StatxFlags, statx};
use rustix::process::Signal;
use tokio::runtime::{self, Runtime};
use tokio::signal::unix::{self as signals, SignalKind};
use tokio::sync::oneshot;

use crate::adapter::Adapter;
use crate::conduit::ExitWatchers;
use crate::mount_point::mount_failure;
use crate::parts::Parts;
use crate::{MountError, MountOptions, prepare_mount_point, process};

/// How long programs may go on using their open files after a signal.
const LINGER: Duration = Duration::from_secs(1);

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
    signals: Signals,
}

impl Server {
    /// Mounts `volume` on `directory`, and returns once the mount answers.
    ///
    /// It starts the volume's background work, and takes over the process's SIGTERM, SIGINT and
    /// SIGHUP. If it fails, the volume is closed.
    pub fn start(volume: Volume, directory: &Path, options: &MountOptions) -> Result<Self, MountError> {
        Self::mount(volume.clone(), directory, options).inspect_err(|_| drop(volume.close()))
    }

    /// Serves until the volume is unmounted or a signal comes, and then closes the volume.
    ///
    /// After a signal the mount is detached even if it is in use. Files that are still open then
    /// fail from then on, and keep the server's threads alive until the process ends.
    pub fn wait(mut self) -> Result<(), MountError> {
        let mut served = self.signals.run_until_signal(&mut self.ended);
        if served.is_none() {
            self.detach();
            let ended = async { tokio::time::timeout(LINGER, &mut self.ended).await };
            served = self.signals.runtime.block_on(ended).ok();
            self.parts.coherence.write_back_under(b"");
        }
        self.parts.conduits.shut();
        *self.parts.is_serving.write() = false;
        self.parts.content.save_all();
        let closed = self.parts.tree.volume.close().map_err(MountError::from);
        // Whoever hears of the end may mount the volume at once, so its locks go first.
        drop(self.parts);
        let served = served.and_then(Result::ok).unwrap_or(Ok(()));
        let outcome = closed.and(served.map_err(|cause| MountError::io("serve", &self.path, cause)));
        self.exit.tell(outcome.as_ref().err().map(ToString::to_string));
        outcome
    }

    fn mount(volume: Volume, directory: &Path, options: &MountOptions) -> Result<Self, MountError> {
        let path = prepare_mount_point(directory)?;
        let config = options.config(volume.is_writable())?;
        let failed = |cause| MountError::io("serve", &path, cause);
        let signals = Signals::take_over().map_err(failed)?;
        let exit = Arc::<ExitWatchers>::default();
        let parts = Arc::new(Parts::new(volume, options, exit.clone()));
        let session = Session::new(Adapter(parts.clone()), &path, &config);
        let mut session = session.map_err(|cause| mount_failure(&path, cause))?;
        parts.cache.connect(session.notifier());
        parts.vigil.connect(session.as_fd()).map_err(failed)?;
        parts.tree.volume.start_background();
        let (unmounter, (end, ended)) = (session.unmount_callable(), oneshot::channel());
        let thread = std::thread::Builder::new().name("fuse".into());
        thread.spawn(move || end.send(session.run())).map_err(failed)?;
        let device = device_at(&path);
        // The handshake is done, so the mount answers. Do not ask it: a server that is killed while
        // it waits for its own answer can never exit.
        Ok(Self { parts, exit, path, device, unmounter, ended, signals })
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

fn device_at(path: &Path) -> Option<(u32, u32)> {
    let found = statx(CWD, path, AtFlags::STATX_DONT_SYNC, StatxFlags::empty()).ok()?;
    Some((found.stx_dev_major, found.stx_dev_minor))
}

/// The signals that ask the server to end.
struct Signals {
    runtime: Runtime,
    streams: Vec<signals::Signal>,
}

impl Signals {
    fn take_over() -> io::Result<Self> {
        let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
        let mut kinds = vec![SignalKind::terminate(), SignalKind::interrupt()];
        if !process::ignores(Signal::HUP) {
            kinds.push(SignalKind::hangup());
        }
        let listen = async { kinds.into_iter().map(signals::signal).collect::<io::Result<_>>() };
        Ok(Self { streams: runtime.block_on(listen)?, runtime })
    }

    /// `None` if a signal came first.
    fn run_until_signal<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        let signalled = poll_fn(|context| {
            let came = self.streams.iter_mut().any(|stream| stream.poll_recv(context).is_ready());
            if came { Poll::Ready(()) } else { Poll::Pending }
        });
        self.runtime.block_on(async {
            tokio::select! {
                outcome = work => Some(outcome),
                () = signalled => None,
            }
        })
    }
}
