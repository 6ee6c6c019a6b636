//! Reading a directory in pieces.
//!
//! The volume lists by name, and the kernel resumes at a number: how many entries it has had.
//! An open directory remembers the last names that it gave, so a listing goes on after the right
//! one whatever has been made or deleted meanwhile.

use std::collections::{HashMap, VecDeque};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::sync::atomic::{AtomicU64, Ordering};

use cameleon_volume::{Kind, Owner, Timestamp};
use fuser::{FileHandle, FopenFlags, Generation, ReplyDirectoryPlus};
use parking_lot::Mutex;

use super::{Found, Node, Tree};
use crate::process::Caller;
use crate::refusal::Answer;

/// The position after `.` and `..`.
const FIRST_NAME: u64 = 2;

/// The position after the last entry. It spares the volume the question that finds nothing more.
const END: u64 = i32::MAX as u64;

/// The least room that an entry takes in a reply.
const ENTRY_BYTES: usize = 160;

/// How many names are remembered, and so the most that one reply holds.
const REMEMBERED_NAMES: usize = 2048;

/// The kernel caches directories up to this size, which a program reads in one call. It could
/// resume a longer cached listing at a position that no open directory remembers.
const CACHED_ENTRIES: u64 = 100;

#[derive(Default)]
pub(crate) struct Listings {
    cursors: Mutex<HashMap<FileHandle, Cursor>>,
    last_handle: AtomicU64,
}

#[derive(Default)]
struct Cursor {
    /// How many names were given before those in `recent`.
    earlier: u64,
    recent: VecDeque<Vec<u8>>,
}

impl Listings {
    pub fn open(&self, tree: &Tree, caller: Caller, node: Node) -> Answer<(FileHandle, FopenFlags)> {
        let size = tree.attributes(caller, node)?.attr.size;
        let mut flags = FopenFlags::empty();
        match node {
            Node::Live(_) if size <= CACHED_ENTRIES => {
                flags = FopenFlags::FOPEN_CACHE_DIR | FopenFlags::FOPEN_KEEP_CACHE;
            }
            Node::Past(number, _) => tree.past.pin(number, &tree.stored(caller, node)?.0)?,
            _ => {}
        }
        Ok((FileHandle(self.last_handle.fetch_add(1, Ordering::Relaxed)), flags))
    }

    pub fn close(&self, tree: &Tree, node: Node, handle: FileHandle) {
        self.cursors.lock().remove(&handle);
        if let Node::Past(number, _) = node {
            tree.past.unpin(number);
        }
    }

    /// Fills `reply` with the entries after `position`.
    pub fn read(
        &self,
        tree: &Tree,
        caller: Caller,
        (node, handle): (Node, FileHandle),
        position: u64,
        reply: &mut ReplyDirectoryPlus,
    ) -> Answer<()> {
        if position >= END {
            return Ok(());
        }
        // The kernel reads through one handle one request at a time.
        let mut cursor = self.cursors.lock().remove(&handle).unwrap_or_default();
        let outcome = cursor.read(tree, caller, node, position, reply);
        self.cursors.lock().insert(handle, cursor);
        outcome
    }
}

impl Cursor {
    fn read(
        &mut self,
        tree: &Tree,
        caller: Caller,
        node: Node,
        position: u64,
        reply: &mut ReplyDirectoryPlus,
    ) -> Answer<()> {
        if position == 0 {
            add(reply, 1, b".", &directory(node));
        }
        if position <= 1 {
            add(reply, FIRST_NAME, b"..", &directory(tree.parent(caller, node)));
        }
        self.seek(tree, caller, node, position.saturating_sub(FIRST_NAME))?;
        let limit = (reply.remaining_capacity() / ENTRY_BYTES + 1).min(REMEMBERED_NAMES - 1);
        let children = tree.children(caller, node, self.last_name(), limit)?;
        let (count, mut is_full) = (children.len(), false);
        for (index, (name, found)) in children.into_iter().enumerate() {
            let is_last = count < limit && index + 1 == count;
            let next = if is_last { END } else { FIRST_NAME + self.given() + 1 };
            is_full = is_full || add(reply, next, &name, &found);
            if is_full {
                tree.forget(found.node(), 1);
            } else {
                self.push(name);
            }
        }
        Ok(())
    }

    /// Goes to where `wanted` names have been given. Beyond what is remembered, it counts.
    fn seek(&mut self, tree: &Tree, caller: Caller, node: Node, wanted: u64) -> Answer<()> {
        match wanted.checked_sub(self.earlier) {
            Some(kept @ 1..) => self.recent.truncate(kept as usize),
            _ => *self = Self::default(),
        }
        while self.given() < wanted {
            let limit = (wanted - self.given()).min(REMEMBERED_NAMES as u64) as usize;
            let skipped = tree.children(caller, node, self.last_name(), limit)?;
            if skipped.is_empty() {
                break;
            }
            for (name, found) in skipped {
                tree.forget(found.node(), 1);
                self.push(name);
            }
        }
        Ok(())
    }

    fn given(&self) -> u64 {
        self.earlier + self.recent.len() as u64
    }

    fn last_name(&self) -> Option<&[u8]> {
        self.recent.back().map(Vec::as_slice)
    }

    fn push(&mut self, name: Vec<u8>) {
        if self.recent.len() == REMEMBERED_NAMES {
            self.recent.pop_front();
            self.earlier += 1;
        }
        self.recent.push_back(name);
    }
}

/// Returns whether the reply was too full to take the entry.
fn add(reply: &mut ReplyDirectoryPlus, next: u64, name: &[u8], found: &Found) -> bool {
    let name = OsStr::from_bytes(name);
    reply.add(found.attr.ino, next, name, &found.lifetime, &found.attr, Generation(0))
}

/// Of `.` and `..` the kernel takes only the number and the kind.
fn directory(node: Node) -> Found {
    Found::made_up(node, Kind::Directory, 0, Owner { uid: 0, gid: 0 }, Timestamp::default())
}
