//! Reading a directory in pieces.
//!
//! The kernel resumes at a number. An open directory keeps [`Windows`] of names under those
//! numbers, so a listing goes on after the right one whatever has been made or deleted meanwhile.
//!
//! The kernel's cached listing is shared by all readers of a directory, while the numbers belong to one.
//! So only one handle at a time may use the cache. Its names are numbered when it is opened, as the cached
//! ones were, since the kernel may turn to the server at any position.
//!
//! An NFS server opens a directory anew for each piece. So a new handle that does not start at the
//! beginning takes the numbers of the directory's last unfinished listing.

mod window;

use std::collections::{HashMap, VecDeque};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::time::{Duration, Instant};

use cameleon_volume::{Kind, Owner, Timestamp};
use fuser::{Errno, FileHandle, FopenFlags, ReplyDirectoryPlus};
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

/// How many unfinished listings can be taken up by another handle, and for how long.
const MAX_UNFINISHED: usize = 16;
const UNFINISHED_LIFETIME: Duration = Duration::from_secs(60);

/// How often a listing starts again because a name went just as it began.
const MAX_RESTARTS: usize = 3;

/// What an entry takes in a reply before its name, which is padded to 8 bytes.
const ENTRY_HEADER_BYTES: usize = 152;

type Numbering = Arc<Mutex<Windows>>;

pub(crate) struct Listings {
    tree: Arc<Tree>,
    cache: Arc<KernelCache>,
    table: Mutex<Table>,
    all_windows_bytes: Arc<AtomicUsize>,
}

#[derive(Default)]
struct Table {
    open: HashMap<FileHandle, Listing>,
    /// The directories with a handle that uses the kernel's cache, and its numbers.
    cached: HashMap<Node, Numbering>,
    /// Oldest first.
    unfinished: VecDeque<(Node, Numbering, Instant)>,
    last_handle: u64,
}

#[derive(Clone)]
struct Listing {
    numbering: Numbering,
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
        if let Node::Past(number, _) = node {
            self.tree.past.pin(number, &self.tree.stored(caller, node)?.0)?;
        }
        let mut table = self.table.lock();
        let earlier = table.numbering_in_use(node);
        let uses_cache = earlier.is_none() && matches!(node, Node::Live(_)) && size <= CACHED_ENTRIES;
        let numbering = earlier.unwrap_or_else(|| self.new_numbering());
        table.last_handle += 1;
        let handle = FileHandle(table.last_handle);
        table.open.insert(handle, Listing { numbering: numbering.clone(), uses_cache, is_under_way: false });
        if !uses_cache {
            return Ok((handle, FopenFlags::FOPEN_KEEP_CACHE));
        }
        table.cached.insert(node, numbering.clone());
        drop(table);
        // If this fails, so will the program's own read, which is the place to say so.
        let _ = numbering.lock().names_from(0, &|after, limit| self.tree.names(caller, node, after, limit));
        Ok((handle, FopenFlags::FOPEN_KEEP_CACHE | FopenFlags::FOPEN_CACHE_DIR))
    }

    pub fn close(&self, node: Node, handle: FileHandle) {
        let listing = self.table.lock().open.remove(&handle);
        if let Some(listing) = listing.filter(|listing| listing.uses_cache) {
            self.drop_partial_cache(node, &listing);
            self.table.lock().cached.remove(&node);
        }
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
        let mut listing = self.table.lock().open.get(&handle).cloned().ok_or(Errno::EBADF)?;
        let room = reply.remaining_capacity();
        if position == 0 {
            // A rewind sees the directory afresh.
            self.drop_partial_cache(node, &listing);
            listing.numbering = self.new_numbering();
            add(reply, 1, b".", &directory(node));
        }
        if position <= 1 {
            add(reply, FIRST_NAME, b"..", &directory(self.tree.parent(caller, node).unwrap_or(node)));
        }
        let outcome = self.next_page(caller, (node, &mut listing), position, reply.remaining_capacity());
        // A listing with gaps shows what is left, and ends in an error.
        let outcome = outcome.and_then(|page| match position >= FIRST_NAME && page.entries.is_empty() {
            true => self.tree.require_whole(caller, node).map(|()| page),
            false => Ok(page),
        });
        let outcome =
            outcome.map(|page| page.entries.iter().for_each(|(next, name, found)| add(reply, *next, name, found)));
        listing.is_under_way = reply.remaining_capacity() < room || outcome.is_err();
        self.table.lock().update((node, handle), listing);
        outcome
    }

    /// A directory that fits in one reply is listed as it was at one moment, also during a revert.
    fn next_page(
        &self,
        caller: Caller,
        (node, listing): (Node, &mut Listing),
        position: u64,
        room: usize,
    ) -> Answer<Page> {
        if position >= END {
            return Ok(Page::default());
        }
        let read = |numbering: &Numbering| {
            read_page(&self.tree, caller, (node, &mut numbering.lock()), position.saturating_sub(FIRST_NAME), room)
        };
        let mut page = read(&listing.numbering)?;
        for _ in 0..MAX_RESTARTS {
            if position > 0 || !page.has_gaps {
                break;
            }
            page.entries.iter().for_each(|(.., found)| self.tree.forget(found.node(), 1));
            listing.numbering = self.new_numbering();
            page = read(&listing.numbering)?;
        }
        Ok(page)
    }

    /// The kernel would complete it later with entries that are numbered otherwise.
    fn drop_partial_cache(&self, node: Node, listing: &Listing) {
        if listing.uses_cache && listing.is_under_way {
            self.cache.drop_listing(node);
        }
    }

    fn new_numbering(&self) -> Numbering {
        Arc::new(Mutex::new(Windows::new(Arc::clone(&self.all_windows_bytes))))
    }
}

impl Table {
    fn numbering_in_use(&mut self, node: Node) -> Option<Numbering> {
        self.unfinished.retain(|(.., last_read)| last_read.elapsed() < UNFINISHED_LIFETIME);
        let unfinished = self.unfinished.iter().find(|(directory, ..)| *directory == node);
        unfinished.map(|(_, numbering, _)| numbering).or(self.cached.get(&node)).cloned()
    }

    fn update(&mut self, (node, handle): (Node, FileHandle), listing: Listing) {
        self.unfinished.retain(|(directory, ..)| *directory != node);
        // Past directories do not change, so any handle numbers them alike.
        if listing.is_under_way && matches!(node, Node::Live(_)) {
            if self.unfinished.len() >= MAX_UNFINISHED {
                self.unfinished.pop_front();
            }
            self.unfinished.push_back((node, listing.numbering.clone(), Instant::now()));
        }
        if listing.uses_cache {
            self.cached.insert(node, listing.numbering.clone());
        }
        self.open.insert(handle, listing);
    }
}

/// The entries of one reply. They count as known to the kernel, and so must reach it.
#[derive(Default)]
struct Page {
    /// Each with the position after it.
    entries: Vec<(u64, Box<[u8]>, Found)>,
    /// Some names have gone since they were numbered.
    has_gaps: bool,
}

/// A page ends with its window, since the kernel may ask for a part of it again.
fn read_page(
    tree: &Tree,
    caller: Caller,
    (node, windows): (Node, &mut Windows),
    first_index: u64,
    mut room: usize,
) -> Answer<Page> {
    let (mut from, mut page) = (Some(first_index), Page::default());
    while let Some(start) = from.filter(|_| page.entries.is_empty()) {
        let names;
        (names, from) = windows.names_from(start, &|after, limit| tree.names(caller, node, after, limit))?;
        let end = start + names.len() as u64;
        for (next, (_, name)) in (start + 1..).zip(names) {
            let Some(rest) = room.checked_sub(ENTRY_HEADER_BYTES + name.len().next_multiple_of(8)) else {
                return Ok(page);
            };
            // The kernel keeps what it is told, so that must be of now and not of when the window was filled.
            match tree.listed(caller, node, name) {
                Ok(Some(found)) => {
                    let position = if next == end && from.is_none() { END } else { FIRST_NAME + next };
                    page.entries.push((position, name.clone(), found));
                    room = rest;
                }
                Ok(None) => page.has_gaps = true,
                Err(refusal) if page.entries.is_empty() => return Err(refusal),
                // The next request meets the error.
                Err(_) => return Ok(page),
            }
        }
    }
    Ok(page)
}

fn add(reply: &mut ReplyDirectoryPlus, next: u64, name: &[u8], found: &Found) {
    let is_full =
        reply.add(found.attr.ino, next, OsStr::from_bytes(name), &found.lifetime, &found.attr, found.generation());
    debug_assert!(!is_full, "a page is cut to fit its reply");
}

/// Of `.` and `..` the kernel takes only the number and the kind.
fn directory(node: Node) -> Found {
    Found::synthetic(node, Kind::Directory, 0, Owner { uid: 0, gid: 0 }, Timestamp::default())
}
