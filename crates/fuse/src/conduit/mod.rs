//! The server's side of conduits. `docs/conduit.md` describes the protocol.
//!
//! Each open conduit has a thread, so that its requests may take long and may notify the kernel.
//! `.cameleon/stats` is a conduit with no thread, that holds its one answer from the start.

mod changes;
mod content;
mod exit;
mod failure;
mod health;
mod history;
mod input;
mod job;
mod log;
mod patch;
mod pipe;
mod points;
mod session;
mod settings;
mod undo;
mod upkeep;
mod versions;

use std::collections::HashMap;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use cameleon_volume::InodeId;
use fuser::{Errno, FileHandle, FopenFlags};
use parking_lot::Mutex;

pub(crate) use exit::ExitWatchers;
pub use patch::{MAX_TEXT_BYTES, hunks};
use pipe::Pipe;
pub use points::view_at;

use crate::coherence::Coherence;
use crate::kernel::scheduling;
use crate::process::Caller;
use crate::refusal::{Answer, without_panic};
use crate::tree::Tree;

const MAX_OPEN_CONDUITS: usize = 256;

/// What requests work with.
struct Services {
    tree: Arc<Tree>,
    coherence: Arc<Coherence>,
    exit: Arc<ExitWatchers>,
    is_read_only: bool,
}

pub(crate) struct Conduits {
    services: Arc<Services>,
    table: Mutex<Table>,
}

#[derive(Default)]
struct Table {
    pipes: HashMap<FileHandle, Arc<Pipe>>,
    threads: Vec<JoinHandle<()>>,
    last_handle: u64,
    is_shut: bool,
}

impl Conduits {
    /// No cache, since the kernel shares caches between users, and no file position.
    pub const OPEN_FLAGS: FopenFlags = FopenFlags::FOPEN_DIRECT_IO
        .union(FopenFlags::FOPEN_NONSEEKABLE)
        .union(FopenFlags::FOPEN_STREAM)
        .union(FopenFlags::FOPEN_NOFLUSH);

    pub fn new(tree: Arc<Tree>, coherence: Arc<Coherence>, exit: Arc<ExitWatchers>) -> Self {
        let is_read_only = !tree.volume.is_writable();
        let services = Arc::new(Services { tree, coherence, exit, is_read_only });
        Self { services, table: Mutex::default() }
    }

    pub fn open(&self, caller: Caller, directory: InodeId) -> Answer<FileHandle> {
        self.services.tree.admit(caller)?;
        let mut table = self.table.lock();
        if table.is_shut {
            return Err(Errno::ENOTCONN.into());
        }
        table.threads.retain(|thread| !thread.is_finished());
        if table.threads.len() >= MAX_OPEN_CONDUITS {
            return Err(Errno::EMFILE.into());
        }
        let pipe = Arc::new(Pipe::default());
        let (services, own_pipe) = (Arc::clone(&self.services), Arc::clone(&pipe));
        let thread = thread::Builder::new().name("conduit".into()).spawn(move || {
            scheduling::take_cores_of_process();
            let serve = || session::serve(&services, &own_pipe, caller, directory);
            without_panic(&services.tree.volume, serve);
        });
        table.threads.push(thread.map_err(Errno::from)?);
        Ok(table.add(pipe))
    }

    pub fn open_stats(&self, caller: Caller) -> Answer<FileHandle> {
        self.services.tree.admit(caller)?;
        let text = upkeep::stats_text(&self.services.tree.volume);
        let pipe = Arc::new(Pipe::default());
        pipe.finish(&text.map_err(|failure| failure.0.code)?, Err(Errno::EROFS.into()), true);
        Ok(self.table.lock().add(pipe))
    }

    pub fn pipe(&self, caller: Caller, handle: FileHandle) -> Answer<Arc<Pipe>> {
        self.services.tree.admit(caller)?;
        Ok(self.table.lock().pipes.get(&handle).cloned().ok_or(Errno::EBADF)?)
    }

    /// For a conduit that is written by `ioctl`. Only the kernel knows whether the caller's mount is read-only,
    /// as a bind mount or a remount can make it, and it says so by opening nothing for writing.
    pub fn forbid_changes(&self, caller: Caller, handle: FileHandle) {
        if let Ok(pipe) = self.pipe(caller, handle) {
            pipe.make_read_only();
        }
    }

    pub fn close(&self, handle: FileHandle) {
        if let Some(pipe) = self.table.lock().pipes.remove(&handle) {
            pipe.close();
        }
    }

    pub fn is_any_open(&self) -> bool {
        !self.table.lock().pipes.is_empty()
    }

    /// Cancels all work, rolls back all transactions, and waits for both.
    pub fn shut(&self) {
        let mut table = self.table.lock();
        table.is_shut = true;
        table.pipes.values().for_each(|pipe| pipe.close());
        let threads = std::mem::take(&mut table.threads);
        drop(table);
        threads.into_iter().for_each(|thread| drop(thread.join()));
    }
}

impl Table {
    fn add(&mut self, pipe: Arc<Pipe>) -> FileHandle {
        self.last_handle += 1;
        self.pipes.insert(FileHandle(self.last_handle), pipe);
        FileHandle(self.last_handle)
    }
}
