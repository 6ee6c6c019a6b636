//! Joins the kernel's reads and writes of one conduit to the thread that runs its requests.
//!
//! No thread that serves the kernel ever waits here: a read or write that cannot be answered yet
//! is kept, and the conduit's own thread answers it. A write is kept until that thread asks for
//! the next, which is what makes a request finish inside its `write`.

use std::collections::VecDeque;
use std::mem;
use std::time::Duration;

use cameleon_conduit::ErrorCode;
use cameleon_conduit::wire::{self, Reply};
use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::process::Caller;
use crate::refusal::{Answer, Refusal};

/// With this much unread, work waits and new requests are refused.
const MAX_UNREAD_BYTES: usize = 1 << 20;

/// A kept read is answered this often, since no signal can interrupt it.
const HEARTBEAT: Duration = Duration::from_millis(200);

pub(crate) type WriteReply = Box<dyn FnOnce(Answer<()>) + Send>;
pub(crate) type ReadReply = Box<dyn FnOnce(&[u8]) + Send>;

#[derive(Default)]
pub(crate) struct Pipe {
    state: Mutex<State>,
    changed: Condvar,
    work_ended: Condvar,
}

#[derive(Default)]
struct State {
    input: Option<Vec<u8>>,
    write: Option<(Caller, WriteReply)>,
    output: VecDeque<u8>,
    reads: VecDeque<(usize, ReadReply)>,
    was_read: bool,
    /// Between a write and the wish for the next one.
    is_busy: bool,
    is_working: bool,
    progress: (u64, u64),
    /// Why no more is taken: what followed could be file content that reads as a request.
    broken: Option<Refusal>,
    is_closed: bool,
    is_read_only: bool,
}

/// The kernel's side.
impl Pipe {
    pub fn write(&self, caller: Caller, bytes: &[u8], reply: WriteReply) {
        let mut state = self.state.lock();
        if let Some(refusal) = state.broken {
            reply(Err(refusal));
        } else if state.is_closed {
            reply(Err(ErrorCode::Cancelled.into()));
        } else if state.is_busy || state.output.len() >= MAX_UNREAD_BYTES {
            reply(Err(ErrorCode::Busy.into()));
        } else {
            (state.input, state.write) = (Some(bytes.to_vec()), Some((caller, reply)));
            state.is_busy = true;
            self.changed.notify_all();
        }
    }

    /// Gives the end of the file if nothing is unread and nothing is being worked on.
    pub fn read(&self, len: usize, reply: ReadReply) {
        let mut state = self.state.lock();
        state.reads.push_back((len, reply));
        state.was_read = true;
        state.answer_reads();
        self.changed.notify_all();
    }

    pub fn make_read_only(&self) {
        self.state.lock().is_read_only = true;
    }

    /// Cancels the work in hand.
    pub fn close(&self) {
        self.state.lock().is_closed = true;
        self.changed.notify_all();
    }
}

/// The side of the conduit's thread.
impl Pipe {
    /// Lets the last write return, and waits for the next. `None` once the conduit is closed.
    pub fn next_write(&self) -> Option<Vec<u8>> {
        let mut state = self.state.lock();
        if state.input.is_none() {
            state.rest(Ok(()));
        }
        self.changed.wait_while(&mut state, |state| state.input.is_none() && !state.is_closed);
        if state.is_closed {
            state.rest(Err(ErrorCode::Cancelled.into()));
            return None;
        }
        state.input.take()
    }

    /// Lets the last write return while the work goes on.
    pub fn release_write(&self) {
        self.state.lock().answer_write(Ok(()));
    }

    /// Queues a line and what follows it. Returns false once the conduit is closed.
    pub fn send(&self, line: &[u8], payload: &[u8]) -> bool {
        let mut state = self.state.lock();
        let is_full = |state: &mut State| state.output.len() >= MAX_UNREAD_BYTES;
        self.changed.wait_while(&mut state, |state| is_full(state) && !state.is_closed);
        if !state.is_closed {
            state.output.extend(line);
            state.output.extend(payload);
            state.answer_reads();
        }
        !state.is_closed
    }

    /// Returns whether the work should go on.
    pub fn progress(&self, done: u64, total: u64) -> bool {
        let mut state = self.state.lock();
        state.progress = (done, total);
        !state.is_closed
    }

    pub fn is_read_only(&self) -> bool {
        self.state.lock().is_read_only
    }

    pub fn is_backed_up(&self) -> bool {
        self.state.lock().output.len() >= MAX_UNREAD_BYTES
    }

    /// Runs `work`, and meanwhile reports its progress and watches for its caller's death.
    pub fn with_heartbeat<T>(&self, work: impl FnOnce() -> T) -> std::io::Result<T> {
        struct Working<'a>(&'a Pipe);
        impl Drop for Working<'_> {
            fn drop(&mut self) {
                self.0.state.lock().is_working = false;
                self.0.work_ended.notify_all();
            }
        }
        let mut state = self.state.lock();
        (state.is_working, state.progress, state.was_read) = (true, (0, 0), false);
        drop(state);
        std::thread::scope(|scope| {
            let _working = Working(self);
            std::thread::Builder::new().spawn_scoped(scope, || self.beat(self.state.lock()))?;
            Ok(work())
        })
    }

    /// Queues a request's last line, with more requests of the same write to follow.
    pub fn answer(&self, line: &[u8]) {
        let mut state = self.state.lock();
        state.output.extend(line);
        state.answer_reads();
    }

    /// Queues a request's last line and ends its write. Whoever sees either may write again.
    pub fn finish(&self, line: &[u8], outcome: Answer<()>, breaks: bool) {
        let mut state = self.state.lock();
        state.output.extend(line);
        state.broken = outcome.err().filter(|_| breaks);
        state.rest(outcome);
    }

    fn beat(&self, mut state: MutexGuard<'_, State>) {
        while self.work_ended.wait_while_for(&mut state, |it| it.is_working, HEARTBEAT).timed_out() {
            if state.write.as_ref().is_some_and(|(caller, _)| caller.is_dying()) {
                state.is_closed = true;
                self.changed.notify_all();
            }
            if mem::take(&mut state.was_read) || !state.reads.is_empty() {
                let (done, total) = state.progress;
                state.output.extend(wire::line(&Reply::<()>::Progress { done, total }));
                state.answer_reads();
            }
        }
    }
}

impl State {
    fn rest(&mut self, outcome: Answer<()>) {
        self.is_busy = false;
        self.answer_write(outcome);
        self.answer_reads();
    }

    fn answer_write(&mut self, outcome: Answer<()>) {
        if let Some((_, reply)) = self.write.take() {
            reply(outcome);
        }
    }

    fn answer_reads(&mut self) {
        while !(self.output.is_empty() && self.is_busy)
            && let Some((len, reply)) = self.reads.pop_front()
        {
            let unread = self.output.as_slices().0;
            let len = len.min(unread.len());
            reply(&unread[..len]);
            self.output.drain(..len);
        }
    }
}
