//! Telling the kernel to drop what it has cached.
//!
//! Dropping a name locks its directory, and dropping content locks each page and writes changed
//! ones back. Both wait for requests in flight. So neither may be done by a thread that serves
//! requests, or under a lock that one needs.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use fuser::{INodeNo, Notifier};
use parking_lot::Mutex;
use rustix::fs::{AtFlags, CWD, StatxFlags, statx};

use super::mount_table::device_at;
use super::preload::Preloader;
use crate::tree::Node;

/// An offset that leaves a file's pages alone.
const NO_PAGES: i64 = -1;

#[derive(Default)]
pub(crate) struct KernelCache {
    pub preloader: Preloader,
    notifier: OnceLock<Notifier>,
    /// Where the mount was made, and its device number.
    mount: OnceLock<(PathBuf, Option<(u32, u32)>)>,
    /// The nodes for which a thread has been started, and has not yet begun.
    queued: Mutex<HashSet<Node>>,
}

impl KernelCache {
    pub fn connect(&self, notifier: Notifier, mount_point: &Path) {
        self.mount.get_or_init(|| (mount_point.to_owned(), device_at(mount_point)));
        self.notifier.get_or_init(|| notifier);
    }

    /// This one waits for nothing, and is safe anywhere.
    pub fn drop_attributes(&self, node: Node) {
        self.notify(|kernel| kernel.inval_inode(node.into(), NO_PAGES, 0));
    }

    /// Drops attributes, and content or listing. Changed mapped pages are written first.
    pub fn drop_content(&self, node: Node) {
        if let Node::Live(inode) = node {
            drop(self.preloader.lock(inode));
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

    /// Drops a directory's listing. Its pages are never changed, so this is safe anywhere.
    pub fn drop_listing(&self, directory: Node) {
        self.notify(|kernel| kernel.inval_inode(directory.into(), 0, 0));
    }

    /// Has the kernel ask for a file's size, and returns the size that it then holds.
    ///
    /// No notification shortens a file, and the kernel appends without asking. Only a `stat` makes it ask.
    pub fn refresh_size(&self, node: Node, path: &[u8]) -> Option<u64> {
        let (mount_point, device) = self.mount.get().filter(|(point, device)| device_at(point) == *device)?;
        let path = mount_point.join(OsStr::from_bytes(path));
        let stat = |how| statx(CWD, &path, how | AtFlags::SYMLINK_NOFOLLOW, StatxFlags::SIZE).ok();
        let held = stat(AtFlags::STATX_FORCE_SYNC).and_then(|_| stat(AtFlags::STATX_DONT_SYNC))?;
        let is_same_file =
            Some((held.stx_dev_major, held.stx_dev_minor)) == *device && INodeNo(held.stx_ino) == node.into();
        is_same_file.then_some(held.stx_size)
    }

    /// The caller must hold the file's preload lock, and its only handle.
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
