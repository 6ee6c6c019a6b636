//! Where heads are kept, and how one writer learns of another.
//!
//! A remote store has one head, which is swapped. A directory may be a copy that is synced late or never, so
//! there each head is a new file, and one that the writer does not descend from shows that there is another.

mod arrival;
mod head;
mod lineage;
mod purge;
mod sides;

use std::io::{self, ErrorKind};

pub(crate) use head::{Head, Holder, MAX_DEVICE_BYTES, MachineId, State, Sweep};
pub(crate) use lineage::Lineage;
pub(crate) use purge::Purge;
pub(crate) use sides::{Choice, Sides};

use crate::name::{Folder, Stamp};
use crate::store::{Remote, Store, Version};

const SWAPPED_KEY: &str = "head";

/// Whether a name at the top of a store is a bundle's.
pub(crate) fn is_own_name(name: &str) -> bool {
    name == SWAPPED_KEY || Folder::NAMES.contains(&name)
}

pub(crate) fn load_swapped(remote: &dyn Remote) -> io::Result<Option<(Head, Version)>> {
    remote.load(SWAPPED_KEY)?.map(|(bytes, version)| Ok((Head::decode(&bytes)?, version))).transpose()
}

/// The heads in a directory, newest first.
pub(crate) fn list(store: &dyn Store) -> io::Result<Vec<Stamp>> {
    let mut stamps =
        Vec::from_iter(store.list(&Folder::Heads.to_string())?.iter().filter_map(|name| Stamp::parse(name)));
    stamps.sort_unstable_by(|one, other| other.cmp(one));
    Ok(stamps)
}

/// Fails unless the server refuses the writes that it must, to keep a second writer out.
pub(crate) fn test_swapping(store: &dyn Store, remote: &dyn Remote) -> io::Result<()> {
    let key = format!(".probe-{:016x}", rand::random::<u64>());
    let swap = |expected: Option<&Version>| remote.swap(&key, rand::random::<[u8; 16]>().to_vec(), expected);
    let test = || {
        swap(None)?;
        let Some((_, first)) = remote.load(&key)? else { return Ok(false) };
        // A swap that was sent twice is refused the second time, so the object tells whether it took effect.
        swap(Some(&first))?;
        let second = remote.load(&key)?.map(|(_, version)| version);
        Ok(second.is_some_and(|second| second != first) && swap(None)?.is_none() && swap(Some(&first))?.is_none())
    };
    let outcome: io::Result<bool> = test();
    let deleted = store.delete(&[key]);
    match outcome {
        Ok(true) => deleted,
        Err(error) if error.kind() != ErrorKind::Unsupported => Err(error),
        _ => Err(io::Error::other(
            "the server does not honour conditional writes (If-Match and If-None-Match), so two machines could \
             overwrite each other; use one that does, or sync a directory to it",
        )),
    }
}

/// The right to put the next head, for as long as nobody else has.
pub(crate) struct Seat {
    /// Of the head in a remote store, unless there is none yet.
    pub version: Option<Version>,
}

impl Seat {
    /// Makes `head` the newest. After any error but [`is_lost`] it can be tried again, with the same head.
    pub fn put(&mut self, store: &dyn Store, parent: &Head, head: &Head) -> io::Result<()> {
        let bytes = head.encode();
        let Some(remote) = store.remote() else {
            check_listed(store, parent.stamp(), &head.lineage)?;
            return store.put(&head.stamp().key(), bytes);
        };
        self.version = Some(match remote.swap(SWAPPED_KEY, bytes.clone(), self.version.as_ref())? {
            Some(version) => version,
            // An earlier try may have succeeded, and only its reply was lost.
            None => match remote.load(SWAPPED_KEY)? {
                Some((found, version)) if found == bytes => version,
                found => return Err(lost(found.is_some())),
            },
        });
        Ok(())
    }

    /// Fails with [`is_lost`] if `own` is no longer the newest head.
    pub fn check(&self, store: &dyn Store, own: &Head) -> io::Result<()> {
        let Some(remote) = store.remote() else { return check_listed(store, own.stamp(), &own.lineage) };
        match remote.load(SWAPPED_KEY)? {
            Some((_, version)) if Some(&version) == self.version.as_ref() => Ok(()),
            found => Err(lost(found.is_some())),
        }
    }
}

fn check_listed(store: &dyn Store, own: Stamp, lineage: &Lineage) -> io::Result<()> {
    let stamps = list(store)?;
    if stamps.iter().any(|stamp| !lineage.includes(*stamp)) {
        return Err(lost(true));
    }
    if own.sequence == 0 || stamps.contains(&own) { Ok(()) } else { Err(lost(false)) }
}

fn lost(has_successor: bool) -> io::Error {
    let cause = match has_successor {
        true => "another machine has taken the bundle over, or has written it too",
        false => "the bundle was deleted, moved or replaced while it was in use",
    };
    io::Error::new(ErrorKind::StaleNetworkFileHandle, cause)
}

/// Whether this writer may never write again.
pub(crate) fn is_lost(error: &io::Error) -> bool {
    error.kind() == ErrorKind::StaleNetworkFileHandle
}
