//! Reading a directory in pieces.
//!
//! The kernel resumes at a number. An open directory keeps [`Windows`] of names under those
//! numbers, so a listing goes on after the right one whatever has been made or deleted meanwhile.
//!
//! The kernel's cached listing is shared by all readers of a directory, while the numbers belong to one.
//! So only one handle at a time may use the cache. Its names are numbered when it is opened, as the cached
//! ones were, since the kernel may turn to the server at any position.

mod window;

use std::collections::{HashMap, HashSet, VecDeque};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use cameleon_volume::{Kind, Owner, Timestamp};
use fuser::{FileHandle, FopenFlags, ReplyDirectoryPlus};
use parking_lot::Mutex;

use window::Windows;

use crate::kernel::KernelCache;
use crate::process::Caller;
use crate::refusal::Answer;
use crate::tree::{Found, Node, Tree};

/// The position after `.` and `..`.
const FIRST_NAME: u64 = 2;

/// The position after the last entry. It spares the volume the question that finds nothing more.
const END: u64 = i32::MAX as u64;

/// The kernel caches directories up to this size. Numbering a longer one at each opening would cost too much.
const CACHED_ENTRIES: u64 = 100;

/// How many listings that were closed half way are kept.
const MAX_SUSPENDED: usize = 16;

pub(crate) struct Listings {
    tree: Arc<Tree>,
    cache: Arc<KernelCache>,
    table: Mutex<Table>,
    all_windows_bytes: Arc<AtomicUsize>,
}

#[derive(Default)]
struct Table {
    open: HashMap<FileHandle, Listing>,
    /// The directories with a handle that uses the kernel's cache.
    cached: HashSet<Node>,
    /// Oldest first. An NFS server opens a directory anew for each piece, and resumes where it was.
    suspended: VecDeque<(Node, Windows)>,
    last_handle: u64,
}

#[derive(Default)]
struct Listing {
    windows: Option<Windows>,
    uses_cache: bool,
    /// The kernel has had some of the entries, and has not asked for the end.
    is_under_way: bool,
}

impl Listings {
    pub fn new(tree: Arc<Tree>, cache: Arc<KernelCache>) -> Self {
        Self { tree, cache, table: Mutex::default(), all_windows_bytes: Arc::default() }
    }

    pub fn open(&self, caller: Caller, node: Node) -> Answer<(FileHandle, FopenFlags)> {
        let size = self.tree.attributes(caller, node)?.attr.size;
        let mut listing = Listing::default();
        match node {
            Node::Live(_) if size <= CACHED_ENTRIES && self.table.lock().claim_cache(node) => {
                listing.uses_cache = true;
                // If this fails, so will the program's own read, which is the place to say so.
                let mut windows = self.new_windows();
                let is_read =
                    windows.names_from(0, &|after, limit| self.tree.names(caller, node, after, limit)).is_ok();
                listing.windows = is_read.then_some(windows);
            }
            Node::Past(number, _) => self.tree.past.pin(number, &self.tree.stored(caller, node)?.0)?,
            _ => {}
        }
        let mut flags = FopenFlags::FOPEN_KEEP_CACHE;
        flags.set(FopenFlags::FOPEN_CACHE_DIR, listing.uses_cache);
        let mut table = self.table.lock();
        table.last_handle += 1;
        let handle = FileHandle(table.last_handle);
        table.open.insert(handle, listing);
        Ok((handle, flags))
    }

    pub fn close(&self, node: Node, handle: FileHandle) {
        let listing = self.table.lock().open.remove(&handle).unwrap_or_default();
        self.drop_partial_cache(node, &listing);
        let mut table = self.table.lock();
        if listing.uses_cache {
            table.cached.remove(&node);
        }
        // The names of the past never change, and must not outlive a wipe here.
        if let (Node::Live(_), true, Some(windows)) = (node, listing.is_under_way, listing.windows) {
            table.suspend(node, windows);
        }
        drop(table);
        if let Node::Past(number, _) = node {
            self.tree.past.unpin(number);
        }
    }

    /// Fills `reply` with the entries after `position`.
    pub fn read(
        &self,
        caller: Caller,
        (node, handle): (Node, FileHandle),
        position: u64,
        reply: &mut ReplyDirectoryPlus,
    ) -> Answer<()> {
        // The kernel reads through one handle one request at a time.
        let mut table = self.table.lock();
        let mut listing = table.open.remove(&handle).unwrap_or_default();
        if listing.windows.is_none() {
            listing.windows = table.resume(node);
        }
        drop(table);
        if position == 0 {
            // A rewind sees the directory afresh.
            self.drop_partial_cache(node, &listing);
            listing.windows = None;
            add(reply, 1, b".", &directory(node));
        }
        if position <= 1 {
            add(reply, FIRST_NAME, b"..", &directory(self.tree.parent(caller, node).unwrap_or(node)));
        }
        let (room, mut outcome) = (reply.remaining_capacity(), Ok(()));
        if position < END {
            let windows = listing.windows.get_or_insert_with(|| self.new_windows());
            outcome = add_names(&self.tree, caller, (node, windows), position.saturating_sub(FIRST_NAME), reply);
        }
        listing.is_under_way = position < FIRST_NAME || reply.remaining_capacity() < room || outcome.is_err();
        self.table.lock().open.insert(handle, listing);
        outcome
    }

    /// The kernel would complete it later with entries that are numbered otherwise.
    fn drop_partial_cache(&self, node: Node, listing: &Listing) {
        if listing.uses_cache && listing.is_under_way {
            self.cache.drop_listing(node);
        }
    }

    fn new_windows(&self) -> Windows {
        Windows::new(Arc::clone(&self.all_windows_bytes))
    }
}

impl Table {
    fn claim_cache(&mut self, node: Node) -> bool {
        self.suspended.iter().all(|(directory, _)| *directory != node) && self.cached.insert(node)
    }

    fn suspend(&mut self, node: Node, windows: Windows) {
        self.resume(node);
        if self.suspended.len() >= MAX_SUSPENDED {
            self.suspended.pop_front();
        }
        self.suspended.push_back((node, windows));
    }

    fn resume(&mut self, node: Node) -> Option<Windows> {
        let index = self.suspended.iter().position(|(directory, _)| *directory == node)?;
        self.suspended.remove(index).map(|(_, windows)| windows)
    }
}

/// A reply ends with its window, since the kernel may ask for a part of it again.
fn add_names(
    tree: &Tree,
    caller: Caller,
    (node, windows): (Node, &mut Windows),
    first_index: u64,
    reply: &mut ReplyDirectoryPlus,
) -> Answer<()> {
    let (mut from, mut has_added) = (Some(first_index), false);
    while let Some(start) = from.filter(|_| !has_added) {
        let names;
        (names, from) = windows.names_from(start, &|after, limit| tree.names(caller, node, after, limit))?;
        let end = start + names.len() as u64;
        for (next, (_, name)) in (start + 1..).zip(names) {
            // The kernel keeps what it is told, so that must be of now and not of when the window was filled.
            let found = match tree.listed(caller, node, name) {
                // What was added counts as known to the kernel, and so must reach it. The next request meets the error.
                Err(_) if has_added => return Ok(()),
                found => found?,
            };
            let Some(found) = found else { continue };
            if add(reply, if next == end && from.is_none() { END } else { FIRST_NAME + next }, name, &found) {
                tree.forget(found.node(), 1);
                return Ok(());
            }
            has_added = true;
        }
    }
    Ok(())
}

/// Returns whether the reply was too full to take the entry.
fn add(reply: &mut ReplyDirectoryPlus, next: u64, name: &[u8], found: &Found) -> bool {
    let name = OsStr::from_bytes(name);
    reply.add(found.attr.ino, next, name, &found.lifetime, &found.attr, found.generation())
}

/// Of `.` and `..` the kernel takes only the number and the kind.
fn directory(node: Node) -> Found {
    Found::made_up(node, Kind::Directory, 0, Owner { uid: 0, gid: 0 }, Timestamp::default())
}
