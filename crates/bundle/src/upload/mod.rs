//! The one writer of a bundle's objects and heads.

mod band;
mod draft;
mod purger;
mod sweep;

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use draft::Draft;
pub(crate) use purger::Purger;
pub(crate) use sweep::Grace;

use crate::backlog::{Backlog, Work};
use crate::heads::{self, Head, Holder, Purge, Seat};
use crate::local::Memory;
use crate::map::Map;
use crate::name::{Session, Stamp};
use crate::spool::{Batch, base};

/// How often an idle writer looks whether it still is the writer.
const IDLE_CHECK: Duration = Duration::from_secs(90);
const FIRST_PURGE_PAUSE: Duration = Duration::from_secs(1);

pub(crate) struct Uploader {
    map: Arc<Map>,
    memory: Memory,
    seat: Seat,
    grace: Grace,
    session: Session,
    serial: AtomicU32,
    /// The newest in the store, but for what the next is to say differently.
    head: Head,
    /// A head that may or may not have reached the store. No other may be tried until that is known.
    unconfirmed: Option<Head>,
    /// Above that of every head in the store.
    next_sequence: u64,
    /// After a failed sweep, the time of the next try.
    sweep_after: u64,
    pub purger: Arc<Purger>,
    /// When the last purge failed, and how long until the next try.
    purge_pause: Option<(Instant, Duration)>,
}

impl Uploader {
    pub fn new(map: Arc<Map>, memory: Memory, seat: Seat, grace: Grace, head: Head, next_sequence: u64) -> Self {
        let (session, serial) = (Session::random(), AtomicU32::new(0));
        let purger = Arc::new(Purger::new(Arc::clone(&map.objects.store)));
        let (unconfirmed, sweep_after, purge_pause) = Default::default();
        Self {
            map,
            memory,
            seat,
            grace,
            session,
            serial,
            head,
            unconfirmed,
            next_sequence,
            sweep_after,
            purger,
            purge_pause,
        }
    }

    /// Puts a head that keeps other writers off.
    pub fn claim(&mut self, holder: Holder) -> io::Result<Arc<Head>> {
        let head = Head { holder: Some(holder), ..self.successor() };
        self.insist_on(&head)?;
        self.store_base()?;
        self.memory.remember(&self.head)?;
        Ok(Arc::new(self.head.clone()))
    }

    /// Puts a head that lets them in again.
    pub fn release(&mut self) -> io::Result<()> {
        self.purge_pause = None;
        self.purge();
        let head = Head { holder: None, ..self.successor() };
        self.insist_on(&head)?;
        self.memory.remember(&self.head)
    }

    /// Uploads until the backlog is stopped.
    pub fn serve(&mut self, backlog: &Backlog) {
        let is_remote = self.map.objects.store.remote().is_some();
        self.tidy();
        loop {
            let outcome = match backlog.next_work(self.purge_pause.map_or(IDLE_CHECK, |(_, pause)| pause)) {
                Work::End => return,
                Work::Upload(batch) => self.upload(batch, backlog).map(|()| {
                    let stored = self.store_base().inspect_err(|error| tracing::warn!("{error}"));
                    backlog.advance(Arc::new(self.head.clone()), stored.is_ok());
                }),
                Work::Idle => match self.seat.check(&*self.map.objects.store, &self.head) {
                    Err(error) if !heads::is_lost(&error) => Ok(()),
                    outcome => outcome,
                },
            };
            match outcome {
                Ok(()) => self.tidy(),
                Err(error) if is_remote && !heads::is_lost(&error) => {
                    tracing::warn!(%error, "an upload has failed, and will be tried again");
                    backlog.back_off(&error);
                }
                Err(error) => backlog.stop(&error),
            }
        }
    }

    /// Takes the batch, which keeps the spool's files open and so their room taken.
    fn upload(&mut self, batch: Batch, backlog: &Backlog) -> io::Result<()> {
        let head = self.unconfirmed.take().map_or_else(|| self.store_objects(batch, backlog), Ok)?;
        self.put(&head).inspect_err(|_| self.unconfirmed = Some(head.clone()))
    }

    /// Returns the head that names them.
    fn store_objects(&mut self, batch: Batch, backlog: &Backlog) -> io::Result<Head> {
        let successor = self.successor();
        let mut draft = Draft::new(&self.map, &self.serial, successor);
        // What has come meanwhile is often the commit that ends a large write, and somebody waits for it.
        let sequel = draft.add(&batch.changes)?.then(|| backlog.with_spool(|spool| spool.sequel(&batch))).flatten();
        sequel.as_ref().map(|sequel| draft.add(&sequel.changes)).transpose()?;
        let mut head = draft.finish()?;
        for Batch { new_size, purge, next_epoch, .. } in [batch].into_iter().chain(sequel) {
            head.device_bytes = new_size.unwrap_or(head.device_bytes);
            head.purge = Purge { is_due: head.purge.is_due || purge.is_due, ..purge };
            head.holder = head.holder.map(|holder| Holder { next_epoch, ..holder });
        }
        Ok(head)
    }

    fn store_base(&self) -> io::Result<()> {
        let Some(holder) = self.head.holder.filter(|_| self.map.objects.store.remote().is_some()) else {
            return Ok(());
        };
        let directory = self.memory.spool(holder.spool);
        base::store(&directory, &self.head)
            .map_err(|error| io::Error::other(format!("cannot write the local cache in {directory:?}: {error}")))
    }

    /// A store does not repeat a swap whose reply was lost.
    fn insist_on(&mut self, head: &Head) -> io::Result<()> {
        self.put(head).or_else(|error| if heads::is_lost(&error) { Err(error) } else { self.put(head) })
    }

    fn put(&mut self, head: &Head) -> io::Result<()> {
        self.seat.put(&*self.map.objects.store, &self.head, head)?;
        (self.head, self.next_sequence) = (head.clone(), self.next_sequence + 1);
        Ok(())
    }

    fn successor(&mut self) -> Head {
        sweep::anchor(&mut self.head, self.grace, now());
        let mut head = self.head.clone();
        (head.state.stamp, head.state.time) = (Stamp { sequence: self.next_sequence, session: self.session }, now());
        head.lineage.add(head.stamp());
        head
    }

    fn tidy(&mut self) {
        self.purge();
        self.sweep();
    }

    /// A purge that fails holds up no upload. It stays due in every head until it succeeds.
    fn purge(&mut self) {
        if !self.head.purge.is_due || self.purge_pause.is_some_and(|(failed, pause)| failed.elapsed() < pause) {
            return;
        }
        let outcome = self.purger.run(&self.head);
        let pause = self.purge_pause.map_or(FIRST_PURGE_PAUSE, |(_, pause)| IDLE_CHECK.min(2 * pause));
        (self.head.purge.is_due, self.purge_pause) =
            (outcome.is_err(), outcome.is_err().then(|| (Instant::now(), pause)));
        outcome.unwrap_or_else(|error| tracing::warn!(%error, "cannot delete the old roots, and will try again"));
    }

    fn sweep(&mut self) {
        sweep::anchor(&mut self.head, self.grace, now());
        if self.sweep_after <= now()
            && sweep::is_due(&self.head, self.grace, now())
            && let Err(error) = sweep::sweep(&self.map, &mut self.head, self.grace, now())
        {
            tracing::warn!(%error, "cannot delete superseded objects");
            self.sweep_after = now().saturating_add(self.grace.short.as_secs());
        }
    }
}

pub(crate) fn now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs()
}
