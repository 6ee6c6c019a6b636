//! The table of stored files that are open.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use cameleon_volume::InodeId;
use fuser::FileHandle;
use parking_lot::{Condvar, Mutex};
use rustix::fs::OFlags;

use crate::tree::Node;

/// The kernel reads ahead in several requests at once, which may overtake each other by so much.
const REORDER_BYTES: u64 = 512 << 10;

/// A smaller read is not the kernel reading ahead.
const STREAMING_READ_BYTES: u64 = 64 << 10;

/// The kernel's `__FMODE_EXEC`, which marks the open that `execve` makes.
const FOR_EXECUTION: OFlags = OFlags::from_bits_retain(0x20);

#[derive(Default)]
pub(crate) struct OpenFiles {
    files: Mutex<HashMap<Node, OpenFile>>,
    closed: Condvar,
    last_handle: AtomicU64,
    last_mark: AtomicU64,
}

#[derive(Default)]
struct OpenFile {
    handles: Vec<Handle>,
    /// The handle that made the newest change since the last save point.
    last_writer: Option<FileHandle>,
    /// Where the last read ended.
    read_end: u64,
    /// Set while the kernel may hold a size from before a rewrite.
    stale_size: Option<StaleMark>,
}

/// Tells one marking of a size as stale from a later one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct StaleMark(u64);

struct Handle {
    id: FileHandle,
    opened: Instant,
    flags: OFlags,
    bypasses_cache: bool,
}

impl OpenFiles {
    pub fn add(&self, node: Node, flags: OFlags) -> FileHandle {
        let id = FileHandle(self.last_handle.fetch_add(1, Ordering::Relaxed));
        let handle = Handle { id, opened: Instant::now(), flags, bypasses_cache: false };
        self.files.lock().entry(node).or_default().handles.push(handle);
        id
    }

    pub fn remove(&self, node: Node, id: FileHandle) {
        let mut files = self.files.lock();
        if let Some(file) = files.get_mut(&node) {
            file.handles.retain(|handle| handle.id != id);
            if file.handles.is_empty() {
                files.remove(&node);
            }
        }
        self.closed.notify_all();
    }

    /// Counts the handle as opened only now.
    pub fn renew(&self, node: Node, id: FileHandle) {
        self.with_handle(node, id, |handle| handle.opened = Instant::now());
    }

    pub fn note_cache_bypass(&self, node: Node, id: FileHandle) {
        self.with_handle(node, id, |handle| handle.bypasses_cache = true);
    }

    pub fn bypasses_cache(&self, node: Node, id: FileHandle) -> bool {
        self.with_handle(node, id, |handle| handle.bypasses_cache) == Some(true)
    }

    pub fn note_write(&self, inode: InodeId, id: FileHandle) {
        if let Some(file) = self.files.lock().get_mut(&Node::Live(inode)) {
            file.last_writer = Some(id);
        }
    }

    /// Whether the handle was opened with `O_SYNC` or `O_DSYNC`.
    pub fn is_synchronous(&self, node: Node, id: FileHandle) -> bool {
        self.with_handle(node, id, |handle| handle.flags.intersects(OFlags::SYNC)) == Some(true)
    }

    /// Notes that the file's size may change behind the kernel, if it is open for writing.
    pub fn mark_size_stale(&self, node: Node) {
        if let Some(file) = self.files.lock().get_mut(&node)
            && file.handles.iter().any(|handle| handle.flags.intersects(OFlags::RWMODE))
        {
            file.stale_size = Some(StaleMark(self.last_mark.fetch_add(1, Ordering::Relaxed)));
        }
    }

    pub fn has_stale_size(&self, node: Node) -> bool {
        self.files.lock().get(&node).is_some_and(|file| file.stale_size.is_some())
    }

    pub fn stale_sizes(&self) -> Vec<(Node, StaleMark)> {
        self.files.lock().iter().filter_map(|(node, file)| Some((*node, file.stale_size?))).collect()
    }

    /// Takes the mark away, unless the file has been marked again since.
    pub fn mark_size_fresh(&self, node: Node, mark: StaleMark) {
        if let Some(file) = self.files.lock().get_mut(&node) {
            file.stale_size.take_if(|latest| *latest == mark);
        }
    }

    /// Whether a writer that `counts` made the newest change. The file is then taken as saved.
    pub fn take_unsaved(&self, inode: InodeId, counts: impl Fn(FileHandle) -> bool) -> bool {
        let mut files = self.files.lock();
        let file = files.get_mut(&Node::Live(inode));
        file.and_then(|file| file.last_writer.take_if(|writer| counts(*writer))).is_some()
    }

    /// Notes a read, and returns whether it goes on from the last one.
    pub fn note_read(&self, node: Node, offset: u64, len: u64) -> bool {
        let mut files = self.files.lock();
        let Some(file) = files.get_mut(&node) else { return false };
        let gap = offset.abs_diff(std::mem::replace(&mut file.read_end, offset + len));
        gap == 0 || (len >= STREAMING_READ_BYTES && gap <= REORDER_BYTES)
    }

    pub fn handle_count(&self, node: Node) -> usize {
        self.files.lock().get(&node).map_or(0, |file| file.handles.len())
    }

    pub fn is_running(&self, node: Node) -> bool {
        self.files.lock().get(&node).is_some_and(|file| file.handles.iter().any(|it| it.flags.contains(FOR_EXECUTION)))
    }

    pub fn nodes(&self) -> Vec<Node> {
        self.files.lock().keys().copied().collect()
    }

    /// The files of which the kernel may hold changed pages that it has not sent yet.
    pub fn mappable(&self) -> Vec<InodeId> {
        let files = self.files.lock();
        let is_mappable = |file: &OpenFile| file.handles.iter().any(|it| it.flags.contains(OFlags::RDWR));
        let nodes = files.iter().filter(|(_, file)| is_mappable(file));
        nodes.filter_map(|(node, _)| node.changeable().ok()).collect()
    }

    /// Waits until each present handle of `node` is closed, or has been open for `age`.
    pub fn wait_for_close(&self, node: Node, before: Instant, age: Duration) {
        let mut files = self.files.lock();
        loop {
            let handles = files.get(&node).into_iter().flat_map(|file| &file.handles);
            let opened = handles.map(|handle| handle.opened).filter(|opened| *opened <= before);
            let Some(youngest) = opened.max() else { return };
            if self.closed.wait_until(&mut files, youngest + age).timed_out() {
                return;
            }
        }
    }

    fn with_handle<T>(&self, node: Node, id: FileHandle, work: impl FnOnce(&mut Handle) -> T) -> Option<T> {
        self.files.lock().get_mut(&node)?.handles.iter_mut().find(|handle| handle.id == id).map(work)
    }
}
