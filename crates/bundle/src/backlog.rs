//! Where those who write meet the thread that uploads.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::cache::Cache;
use crate::heads::Head;
use crate::runs::Runs;
use crate::spool::{Batch, Change, Record, Spool};

/// A flush waits so long for others to share its head.
const UPLOAD_DELAY: Duration = Duration::from_secs(2);
const MAX_BATCH_BYTES: u64 = 128 << 20;
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(70);
/// How often the copies are deleted to make room on a full disk, when there is nothing to upload instead.
const MAX_CLEARINGS: u32 = 5;
/// The longest pause while somebody waits.
const URGENT_PAUSE: Duration = Duration::from_secs(1);

pub(crate) struct Backlog {
    state: Mutex<State>,
    changed: Condvar,
    cache: Option<Arc<Cache>>,
}

struct State {
    spool: Spool,
    due: Option<Instant>,
    waiters: usize,
    is_uploading: bool,
    /// Why the last upload failed, and how many in a row have.
    trouble: Option<(String, u32)>,
    /// Why nothing more can be written.
    failure: Option<(ErrorKind, String)>,
}

pub(crate) enum Work {
    Upload(Batch),
    Idle,
    End,
}

impl State {
    fn check(&self) -> io::Result<()> {
        self.failure.as_ref().map_or(Ok(()), |(kind, text)| Err(io::Error::new(*kind, text.clone())))
    }

    fn local_error(&self, error: &io::Error) -> io::Error {
        let place = self.spool.directory().map(|directory| format!(" in {directory:?}")).unwrap_or_default();
        io::Error::new(error.kind(), format!("cannot write the local cache{place}: {error}"))
    }
}

impl Backlog {
    pub fn new(spool: Spool, cache: Option<Arc<Cache>>) -> Self {
        let state = State { spool, due: None, waiters: 0, is_uploading: false, trouble: None, failure: None };
        Self { state: Mutex::new(state), changed: Condvar::new(), cache }
    }

    pub fn with_spool<T>(&self, look: impl FnOnce(&Spool) -> T) -> T {
        look(&self.state.lock().spool)
    }

    /// The newest head, and what has changed in these sectors since.
    pub fn view(&self, sectors: Range<u64>) -> (Arc<Head>, Runs<Change>) {
        self.with_spool(|spool| (Arc::clone(&spool.base), spool.changes(sectors)))
    }

    pub fn check(&self) -> io::Result<()> {
        self.state.lock().check()
    }

    /// Whether the uploader is between two tries, or has nothing to try.
    pub fn is_paused(&self) -> bool {
        !self.state.lock().is_uploading
    }

    pub fn trouble(&self) -> Option<String> {
        let state = self.state.lock();
        let failure = state.failure.as_ref().map(|(_, text)| text);
        failure.or(state.trouble.as_ref().map(|(text, _)| text)).cloned()
    }

    /// Waits for as long as there is no room.
    pub fn append(&self, record: Record) -> io::Result<()> {
        let (mut state, mut clearings) = (self.state.lock(), 0);
        loop {
            state.check()?;
            if state.spool.has_room_for(&record) {
                let bytes = state.spool.bytes() + record.data().len() as u64;
                self.cache.iter().for_each(|cache| cache.leave_room(bytes));
                let Err(error) = state.spool.append(record) else { break };
                let is_full = matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded);
                if is_full && clearings < if state.spool.has_changes() { 1 } else { MAX_CLEARINGS } {
                    // Others may be adding copies, or still have a file of the spool open.
                    self.changed.wait_for(&mut state, FIRST_PAUSE * clearings);
                    self.cache.iter().for_each(|cache| cache.clear());
                    clearings += 1;
                    continue;
                } else if !is_full || !state.spool.has_changes() {
                    return Err(state.local_error(&error));
                }
            }
            // Each upload makes room in the spool, and takes some for copies.
            let first = state.spool.first_epoch();
            self.wait_for(&mut state, first + 1, None)?;
            clearings = 0;
        }
        if state.spool.has_closed_epoch() {
            self.changed.notify_all();
        }
        Ok(())
    }

    /// Makes the spool durable, and has it uploaded soon.
    pub fn sync(&self) -> io::Result<()> {
        let unsynced = self.with_spool(Spool::unsynced);
        let outcome = unsynced.sync();
        let mut state = self.state.lock();
        outcome.map_err(|error| state.local_error(&error))?;
        state.spool.mark_synced(&unsynced);
        state.due.get_or_insert_with(|| Instant::now() + UPLOAD_DELAY);
        self.changed.notify_all();
        state.check()
    }

    /// Returns once the store has every change so far. Gives up if uploads have only failed for `patience`.
    pub fn upload(&self, patience: Option<Duration>) -> io::Result<()> {
        let mut state = self.state.lock();
        state.spool.cut();
        let end = state.spool.next_epoch;
        self.wait_for(&mut state, end, patience)
    }

    fn wait_for(&self, state: &mut MutexGuard<State>, epoch: u64, patience: Option<Duration>) -> io::Result<()> {
        if !state.spool.has_closed_epoch() {
            state.spool.cut();
        }
        state.waiters += 1;
        self.changed.notify_all();
        let (mut progress, mut since) = (state.spool.first_epoch(), Instant::now());
        let outcome = loop {
            if state.spool.first_epoch() >= epoch {
                break Ok(());
            } else if let Err(error) = state.check() {
                break Err(error);
            } else if state.spool.first_epoch() > progress {
                (progress, since) = (state.spool.first_epoch(), Instant::now());
            } else if let Some((trouble, _)) = &state.trouble
                && patience.is_some_and(|patience| since.elapsed() >= patience)
            {
                break Err(io::Error::new(ErrorKind::TimedOut, trouble.clone()));
            }
            self.changed.wait_for(state, URGENT_PAUSE);
        };
        state.waiters -= 1;
        outcome
    }

    /// For the uploader. Returns `Idle` if there has been nothing to do for that long.
    pub fn next_work(&self, idle: Duration) -> Work {
        let (mut state, start) = (self.state.lock(), Instant::now());
        state.is_uploading = false;
        loop {
            if state.due.take_if(|due| *due <= Instant::now()).is_some() && !state.spool.has_closed_epoch() {
                state.spool.cut();
            } else if state.due.is_none() && state.spool.has_changes() {
                state.due = Some(Instant::now() + UPLOAD_DELAY);
            }
            // On a bad line, small batches waste less.
            let bytes = if state.trouble.is_some() { 0 } else { MAX_BATCH_BYTES };
            if state.failure.is_some() {
                return Work::End;
            } else if let Some(batch) = state.spool.batch(bytes) {
                state.is_uploading = true;
                return Work::Upload(batch);
            } else if start.elapsed() >= idle {
                return Work::Idle;
            }
            let deadline = state.due.unwrap_or(start + idle);
            self.changed.wait_until(&mut state, deadline);
        }
    }

    pub fn advance(&self, head: Arc<Head>, is_stored: bool) {
        let mut state = self.state.lock();
        let files = state.spool.advance(head, is_stored);
        self.cache.iter().for_each(|cache| cache.leave_room(state.spool.bytes()));
        state.trouble = None;
        // Before the waiters hear of it: only closing them gives their room back.
        MutexGuard::unlocked(&mut state, || drop(files));
        self.changed.notify_all();
    }

    /// Notes a failed upload, and returns when it is time for the next try.
    pub fn back_off(&self, error: &io::Error) {
        let (mut state, start) = (self.state.lock(), Instant::now());
        let failures = state.trouble.as_ref().map_or(0, |(_, failures)| failures.saturating_add(1));
        (state.trouble, state.is_uploading) = (Some((error.to_string(), failures)), false);
        self.changed.notify_all();
        let pause = FIRST_PAUSE.saturating_mul(1 << failures.min(16)).min(LONGEST_PAUSE);
        while state.failure.is_none() {
            let deadline = start + if state.waiters > 0 { pause.min(URGENT_PAUSE) } else { pause };
            if self.changed.wait_until(&mut state, deadline).timed_out() {
                break;
            }
        }
    }

    /// Ends all writing and uploading. The first cause is kept.
    pub fn stop(&self, cause: &io::Error) {
        self.state.lock().failure.get_or_insert_with(|| (cause.kind(), cause.to_string()));
        self.changed.notify_all();
    }
}
