//! Telling the kernel to drop what it has cached.
//!
//! Dropping a name locks its directory, and dropping content locks each page and writes changed
//! ones back. Both wait for requests in flight. So neither may be done by a thread that serves
//! requests, or under a lock that one needs.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::sync::{Arc, OnceLock};

use fuser::Notifier;
use parking_lot::Mutex;

use super::preload::Preloader;
use crate::tree::Node;

/// An offset that leaves a file's pages alone.
const NO_PAGES: i64 = -1;

#[derive(Default)]
pub(crate) struct KernelCache {
    pub preloader: Preloader,
    notifier: OnceLock<Notifier>,
    /// The nodes for which a thread has been started, and has not yet begun.
    queued: Mutex<HashSet<Node>>,
}

impl KernelCache {
    pub fn connect(&self, notifier: Notifier) {
        self.notifier.get_or_init(|| notifier);
    }

    /// This one waits for nothing, and is safe anywhere.
    pub fn drop_attributes(&self, node: Node) {
        self.notify(|kernel| kernel.inval_inode(node.into(), NO_PAGES, 0));
    }

    /// Drops attributes, and content or listing. Changed mapped pages are written first.
    pub fn drop_content(&self, node: Node) {
        if let Node::Live(inode) = node {
            drop(self.preloader.wait_turn(inode));
        }
        self.notify(|kernel| kernel.inval_inode(node.into(), 0, 0));
    }

    /// [`drop_content`](Self::drop_content), for a thread that serves a request.
    pub fn drop_later(self: &Arc<Self>, node: Node) {
        if !self.queued.lock().insert(node) {
            return;
        }
        let cache = Arc::clone(self);
        let started = std::thread::Builder::new().spawn(move || {
            cache.queued.lock().remove(&node);
            cache.drop_content(node);
        });
        if let Err(cause) = started {
            self.queued.lock().remove(&node);
            tracing::error!("cannot start a thread to update the kernel's cache: {cause}");
        }
    }

    /// Also waits for every lookup and listing that is under way in the directory.
    pub fn drop_name(&self, directory: Node, name: &[u8]) {
        self.notify(|kernel| kernel.inval_entry(directory.into(), OsStr::from_bytes(name)));
    }

    /// The caller must have the file's turn, and its only handle.
    pub fn preload(&self, node: Node, content: &[u8]) {
        self.notify(|kernel| kernel.store(node.into(), 0, content));
    }

    fn notify(&self, send: impl FnOnce(&Notifier) -> io::Result<()>) {
        // This fails when the mount is going, and its caches with it.
        if let Some(Err(cause)) = self.notifier.get().map(send) {
            tracing::debug!("the kernel refused a change to its cache: {cause}");
        }
    }
}
