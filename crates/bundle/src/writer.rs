//! The life of a bundle's writer. It claims the bundle only at the first change, so that a mistyped passphrase
//! takes nothing over.

use std::io::{self, ErrorKind};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

use parking_lot::Mutex;

use crate::backlog::Backlog;
use crate::heads::{self, Holder};
use crate::local::{Lock, make_directories, remove_spool};
use crate::parallel;
use crate::spool::{Record, Spool};
use crate::upload::{Purger, Uploader};

pub(crate) struct Writer {
    phase: Mutex<Phase>,
    backlog: Arc<Backlog>,
    pub purger: Arc<Purger>,
    /// The spools that opening found empty, or was told to give up. They go with the claim.
    given_up: Vec<PathBuf>,
    flush_uploads: bool,
    patience: Duration,
    /// The last wait for the store was in vain, and its caller has been told.
    has_given_up: AtomicBool,
}

/// The locks stay with the uploader, for as long as it may still put anything.
enum Phase {
    Ready(Box<Uploader>, Holder, Vec<Lock>),
    Writing(JoinHandle<(Box<Uploader>, Vec<Lock>)>),
    Closed,
}

impl Writer {
    pub fn new(
        uploader: Uploader,
        holder: Holder,
        backlog: Arc<Backlog>,
        given_up: Vec<PathBuf>,
        locks: Vec<Lock>,
        flush_uploads: bool,
        patience: Duration,
    ) -> Self {
        let purger = Arc::clone(&uploader.purger);
        let phase = Mutex::new(Phase::Ready(Box::new(uploader), holder, locks));
        Self { phase, backlog, purger, given_up, flush_uploads, patience, has_given_up: AtomicBool::new(false) }
    }

    pub fn append(&self, record: Record) -> io::Result<()> {
        self.start()?;
        self.backlog.append(record).map_err(|error| self.advise(error))
    }

    pub fn flush(&self) -> io::Result<()> {
        self.start_if_behind()?;
        self.sync_spool()?;
        if self.flush_uploads { self.backlog.upload(None).map_err(|error| self.advise(error)) } else { Ok(()) }
    }

    /// Fails once nothing more can be written.
    pub fn check(&self) -> io::Result<()> {
        self.backlog.check().map_err(|error| self.advise(error))
    }

    /// Returns once the store has every change.
    pub fn upload(&self) -> io::Result<()> {
        self.start_if_behind()?;
        let outcome = self.backlog.upload(Some(self.patience));
        self.has_given_up.store(outcome.is_err(), Ordering::Relaxed);
        outcome.map_err(|error| self.advise(error))
    }

    /// Returns once the store has every change, and no superseded root. After a failure that is still done later.
    pub fn purge(&self) -> io::Result<()> {
        self.append(Record::Purge)?;
        self.sync_spool()?;
        self.upload()?;
        self.purger.run(&self.backlog.with_spool(|spool| Arc::clone(&spool.base))).map_err(|error| {
            io::Error::new(error.kind(), format!("{error}; this mount or the next deletes them once it can"))
        })
    }

    /// Uploads the rest, and lets the next writer in.
    pub fn close(&self) -> io::Result<()> {
        let was_told = self.has_given_up.load(Ordering::Relaxed) && self.backlog.with_spool(Spool::has_changes);
        let is_writing = matches!(*self.phase.lock(), Phase::Writing(_));
        let uploaded = if is_writing && !was_told { self.flush_and_upload() } else { Ok(()) };
        let is_clean = !was_told && uploaded.is_ok() && !self.backlog.with_spool(Spool::has_changes);
        self.backlog.stop(&io::Error::other("the bundle is closed"));
        let Phase::Writing(thread) = std::mem::replace(&mut *self.phase.lock(), Phase::Closed) else { return Ok(()) };
        // Otherwise it may be in a request that takes long to fail.
        if (is_clean || self.backlog.is_paused())
            && let Ok((mut uploader, _locks)) = thread.join()
            && is_clean
        {
            match uploader.release() {
                // The next writer has all of it.
                Err(error) if heads::is_lost(&error) => {}
                released => released.map_err(|error| {
                    let advice = "it has every change, but another machine will need --take-over";
                    io::Error::new(error.kind(), format!("{error}; {advice}"))
                })?,
            }
            self.backlog.with_spool(|spool| spool.directory().map_or(Ok(()), remove_spool))?;
        }
        uploaded
    }

    fn sync_spool(&self) -> io::Result<()> {
        let is_on_disk = self.backlog.with_spool(|spool| spool.directory().is_some());
        if is_on_disk { self.backlog.sync().map_err(|error| self.advise(error)) } else { Ok(()) }
    }

    fn flush_and_upload(&self) -> io::Result<()> {
        if self.backlog.with_spool(|spool| spool.directory().is_some() && spool.has_changes()) {
            self.backlog.sync()?;
        }
        self.upload()
    }

    fn advise(&self, error: io::Error) -> io::Error {
        let advice = match error.kind() {
            _ if self.backlog.with_spool(|spool| spool.directory().is_none()) => return error,
            ErrorKind::TimedOut => {
                "the changes are safe in the local cache, and a mount here uploads them once it can; after a wipe or a \
                 change of passphrase, old keys remain in the store until then"
            }
            _ if heads::is_lost(&error) => "`cameleon dump` here saves what was not uploaded",
            _ => return error,
        };
        io::Error::new(error.kind(), format!("{error}; {advice}"))
    }

    /// An earlier process may have left changes, or old roots.
    fn start_if_behind(&self) -> io::Result<()> {
        let is_behind = |spool: &Spool| spool.first_epoch() < spool.next_epoch || spool.base.purge.is_due;
        if self.backlog.with_spool(is_behind) { self.start() } else { Ok(()) }
    }

    fn start(&self) -> io::Result<()> {
        let mut phase = self.phase.lock();
        if !matches!(*phase, Phase::Ready(..)) {
            return Ok(());
        }
        let Phase::Ready(mut uploader, holder, locks) = std::mem::replace(&mut *phase, Phase::Closed) else {
            return Ok(());
        };
        let backlog = Arc::clone(&self.backlog);
        let started = self.claim(&mut uploader, holder).and_then(|()| {
            parallel::start("upload", move || {
                if catch_unwind(AssertUnwindSafe(|| uploader.serve(&backlog))).is_err() {
                    backlog.stop(&io::Error::other("the thread that uploads panicked"));
                }
                (uploader, locks)
            })
        });
        *phase = Phase::Writing(started.inspect_err(|error| self.backlog.stop(error))?);
        Ok(())
    }

    fn claim(&self, uploader: &mut Uploader, holder: Holder) -> io::Result<()> {
        let directory = self.backlog.with_spool(|spool| spool.directory().map(ToOwned::to_owned));
        directory.as_deref().map_or(Ok(()), make_directories)?;
        self.backlog.advance(uploader.claim(holder)?, true);
        self.backlog.with_spool(Spool::remove_strays)?;
        self.given_up.iter().try_for_each(|spool| remove_spool(spool))
    }
}
