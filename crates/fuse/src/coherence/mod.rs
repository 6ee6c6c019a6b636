//! Keeps the kernel's caches true when a conduit changes files behind its back.
//!
//! The volume changes in one step, but the kernel drops its pages and names one by one, and a
//! reader in between would get some of each state. So a [`Rewrite`] goes like this:
//!
//! 1. New opens beneath its paths are held back, and recent ones get a moment to finish.
//! 2. Changed mapped pages are written, so that they cannot land on top of the change.
//! 3. The volume changes, and everything that it touched is dropped from the caches.
//! 4. The opens go on, the kernel learns the sizes of files that are open for writing, and only then does the conduit reply.
//!
//! A descriptor that stays open throughout sees the change as it would see another's write.

mod gate;

use std::sync::Arc;
use std::time::{Duration, Instant};

use cameleon_conduit::CONDUIT_NAME;
use cameleon_volume::{InodeId, Touch};
use fuser::FileHandle;

use gate::{Gate, is_within};

use crate::kernel::KernelCache;
use crate::open_files::OpenFiles;
use crate::tree::{Control, Node, Tree};

/// How long after opening a file a program can count on not seeing it rewritten.
const GRACE: Duration = Duration::from_millis(500);

pub(crate) struct Coherence {
    tree: Arc<Tree>,
    open: Arc<OpenFiles>,
    cache: Arc<KernelCache>,
    gate: Gate,
}

/// A change to some paths that is under way. Dropping it lets readers in again.
pub(crate) struct Rewrite<'a> {
    coherence: &'a Coherence,
    paths: Vec<Vec<u8>>,
    /// The last directory whose lookups were waited for.
    drained: Option<InodeId>,
}

impl Coherence {
    pub fn new(tree: Arc<Tree>, open: Arc<OpenFiles>, cache: Arc<KernelCache>) -> Self {
        Self { tree, open, cache, gate: Gate::default() }
    }

    /// Runs `open` now, or when the rewrite of the file is over.
    ///
    /// The handle must be in the table already: then a rewrite that starts meanwhile waits for it.
    pub fn after_rewrite(&self, node: Node, handle: FileHandle, open: impl FnOnce() + Send + 'static) {
        let path = match node {
            Node::Live(inode) if !self.gate.is_all_open() => self.path_of(inode),
            _ => None,
        };
        let Some(path) = path else { return open() };
        if self.gate.is_closed(&path) {
            self.open.mark_size_stale(node);
        }
        let files = Arc::clone(&self.open);
        let open_late = move || {
            files.renew(node, handle);
            open();
        };
        self.gate.pass(&path, Box::new(open_late));
    }

    pub fn rewrite(&self, paths: &[impl AsRef<[u8]>]) -> Rewrite<'_> {
        let paths: Vec<_> = paths.iter().map(|path| path.as_ref().to_vec()).collect();
        paths.iter().for_each(|path| self.gate.close(path));
        let rewrite = Rewrite { coherence: self, paths, drained: None };
        let closed = Instant::now();
        for inode in self.open.nodes().into_iter().filter_map(|node| node.changeable().ok()) {
            if self.path_of(inode).is_some_and(|path| rewrite.covers(&path)) {
                self.open.mark_size_stale(Node::Live(inode));
                self.open.wait_for_close(Node::Live(inode), closed, GRACE);
            }
        }
        self.write_back(|path| rewrite.covers(path));
        rewrite
    }

    /// Brings the volume up to date with mapped files at and beneath `top`.
    pub fn write_back_under(&self, top: &[u8]) {
        self.write_back(|path| is_within(path, top));
    }

    /// After a wipe: returns once the kernel would show nothing of the past from its caches.
    pub fn drop_past(&self) {
        let open = self.open.nodes().into_iter().filter(|node| matches!(node, Node::Past(..)));
        open.for_each(|node| self.cache.drop_content(node));
        self.tree.past.wait_for_expiry();
    }

    /// Makes the kernel let go of a transaction's private directory, and all that is in it.
    pub fn drop_transaction(&self, root: InodeId) {
        self.tree.transactions.hide(root);
        let directory = Node::Control(Control::Transactions);
        self.cache.drop_name(directory, root.0.to_string().as_bytes());
    }

    fn write_back(&self, is_wanted: impl Fn(&[u8]) -> bool) {
        let present = self.tree.volume.present();
        for inode in self.open.mappable() {
            // A file in a transaction has no path, and one with several has more than this one.
            let has_one_name = present.attributes(inode).is_ok_and(|file| file.links == 1);
            if !has_one_name || self.path_of(inode).is_none_or(|path| is_wanted(&path)) {
                self.cache.drop_content(Node::Live(inode));
            }
        }
    }

    /// A file that this cannot reach, or that is being written just now, stays marked.
    fn refresh_sizes(&self) {
        for (node, mark) in self.open.stale_sizes() {
            let Node::Live(inode) = node else { continue };
            let path = self.path_of(inode).filter(|path| !self.gate.is_closed(path));
            if let Some(held) = path.and_then(|path| self.cache.refresh_size(node, &path))
                && self.tree.volume.present().attributes(inode).is_ok_and(|file| file.size == held)
            {
                self.open.mark_size_fresh(node, mark);
            }
        }
    }

    fn path_of(&self, inode: InodeId) -> Option<Vec<u8>> {
        self.tree.volume.present().path_of(inode).ok()
    }
}

impl Rewrite<'_> {
    /// Takes in what the volume reports as changed.
    pub fn touch(&mut self, touch: Touch<'_>) {
        let cache = &self.coherence.cache;
        match touch {
            Touch::Name(directory, name) => {
                cache.drop_name(Node::Live(directory), name);
                cache.drop_content(Node::Live(directory));
                self.drained = Some(directory);
            }
            Touch::Inode(inode) => {
                self.coherence.open.mark_size_stale(Node::Live(inode));
                self.drain_lookups(inode);
                cache.drop_content(Node::Live(inode));
            }
        }
    }

    /// A lookup in flight may be about to give the kernel the file's old attributes, too late for
    /// them to be dropped. Dropping any name in its directory waits for it.
    fn drain_lookups(&mut self, inode: InodeId) {
        let links = self.coherence.tree.volume.present().links(inode).unwrap_or_default();
        for (directory, _) in links {
            if self.drained.replace(directory) != Some(directory) {
                self.coherence.cache.drop_name(Node::Live(directory), CONDUIT_NAME.as_bytes());
            }
        }
    }

    fn covers(&self, path: &[u8]) -> bool {
        self.paths.iter().any(|top| is_within(path, top))
    }
}

impl Drop for Rewrite<'_> {
    fn drop(&mut self) {
        self.paths.iter().for_each(|path| self.coherence.gate.reopen(path));
        self.coherence.refresh_sizes();
    }
}
