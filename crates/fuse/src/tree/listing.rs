//! Reading a directory in pieces.
//!
//! The kernel resumes at a number. An open directory keeps [`Windows`] of names under those
//! numbers, so a listing goes on after the right one whatever has been made or deleted meanwhile.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use cameleon_volume::{Kind, Owner, Timestamp};
use fuser::{FileHandle, FopenFlags, Generation, ReplyDirectoryPlus};
use parking_lot::Mutex;

use super::window::Windows;
use super::{Found, Node, Tree};
use crate::process::Caller;
use crate::refusal::Answer;

/// The position after `.` and `..`.
const FIRST_NAME: u64 = 2;

/// The position after the last entry. It spares the volume the question that finds nothing more.
const END: u64 = i32::MAX as u64;

/// The kernel caches directories up to this size, which a program reads in one call. It could
/// resume a longer cached listing at a position that no open directory remembers.
const CACHED_ENTRIES: u64 = 100;

#[derive(Default)]
pub(crate) struct Listings {
    windows: Mutex<HashMap<FileHandle, Windows>>,
    all_windows_bytes: Arc<AtomicUsize>,
    last_handle: AtomicU64,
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
        self.windows.lock().remove(&handle);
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
        if position == 0 {
            add(reply, 1, b".", &directory(node));
        }
        if position <= 1 {
            add(reply, FIRST_NAME, b"..", &directory(tree.parent(caller, node)));
        }
        // The kernel reads through one handle one request at a time. A rewind sees the directory afresh.
        let kept = self.windows.lock().remove(&handle).filter(|_| position > FIRST_NAME);
        let mut windows = kept.unwrap_or_else(|| Windows::new(Arc::clone(&self.all_windows_bytes)));
        let outcome = add_names(tree, caller, (node, &mut windows), position.saturating_sub(FIRST_NAME), reply);
        self.windows.lock().insert(handle, windows);
        outcome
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
    reply.add(found.attr.ino, next, name, &found.lifetime, &found.attr, Generation(0))
}

/// Of `.` and `..` the kernel takes only the number and the kind.
fn directory(node: Node) -> Found {
    Found::made_up(node, Kind::Directory, 0, Owner { uid: 0, gid: 0 }, Timestamp::default())
}
